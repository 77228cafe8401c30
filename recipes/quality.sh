#!/bin/sh
# Builds whole voices and scores each on its own alignment, as HTS's were scored, for docs/results.md.
#
#   recipes/quality.sh CORPUS OUT
#
# CORPUS, TRAIN and TEST are as for voice.sh, and F0_RANGE as for soft.sh. CONFIGS names files of configs/; "flat" is
# hts.toml from a flat start. For a speaker with no labels, LABELLED names a corpus of the same sentences that has them.
# The test sentences, as each voice speaks them, are left in OUT/speech.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 CORPUS OUT" >&2; exit 2; }
corpus=$1 out=$2 configs=$(dirname "$0")/../configs
train=$corpus/lists/${TRAIN:-train}.ids test=$corpus/lists/${TEST:-test}.ids
labels=${LABELLED:-$corpus}/full questions=${LABELLED:-$corpus}/questions.hed untimed=${LABELLED:+--ignore-times}

# shellcheck disable=SC2086
on_recordings() { ctxtts "$@" --wav "$corpus/wav" --f0-range ${F0_RANGE:-110 320}; }

on_recordings extract --list "$test" --out "$out/feat" >/dev/null
for name in ${CONFIGS:-flat hts default best}; do
    echo "== $name"
    if [ "$name" = flat ]; then
        set -- --config "$configs/hts.toml" --ignore-times
    else
        set -- --config "$configs/$name.toml" ${untimed:+"$untimed"}
    fi
    on_recordings build --labels "$labels" --questions "$questions" --list "$train" --out "$out/voice" "$@" >"$out/$name.log"
    set -- --model "$out/voice" --list "$test"
    ctxtts align "$@" --features "$out/feat" --labels "$labels" ${untimed:+"$untimed"} --out "$out/ali"
    ctxtts generate "$@" --labels "$labels" --out "$out/gen" --wav "$out/speech/$name"
    ctxtts generate "$@" --labels "$out/ali" --durations labels --no-gv --out "$out/gen"
    ctxtts evaluate --reference "$out/feat" --generated "$out/gen" --labels "$out/ali" --list "$test"
done
