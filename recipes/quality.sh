#!/bin/sh
# The scores of docs/results.md: HTS's settings, the same from a flat start, and the defaults.
#
#   recipes/quality.sh SLT OUT
#
# SLT is CMU ARCTIC slt, laid out as for voice.sh. TRAIN=train200 picks another training list.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 SLT OUT" >&2; exit 2; }
corpus=$1 out=$2 hts=$(dirname "$0")/../configs/hts.toml
train=$corpus/lists/${TRAIN:-train}.ids test=$corpus/lists/${TEST:-test}.ids

ctxtts extract --wav "$corpus/wav" --list "$test" --config "$hts" --out "$out/feat" >/dev/null

score() {
    echo "== $1"
    shift
    ctxtts build --wav "$corpus/wav" --labels "$corpus/full" --questions "$corpus/questions.hed" \
        --list "$train" --f0-range 110 320 --out "$out/voice" "$@" >"$out/build.log" 2>&1
    tail -n 2 "$out/build.log"
    ctxtts align --model "$out/voice" --features "$out/feat" --labels "$corpus/full" --list "$test" --out "$out/ali"
    ctxtts generate --model "$out/voice" --labels "$out/ali" --list "$test" --durations labels --no-gv --out "$out/gen"
    ctxtts evaluate --reference "$out/feat" --generated "$out/gen" --labels "$out/ali" --list "$test"
}

score "HTS settings, flat start" --config "$hts" --ignore-times
score "HTS settings" --config "$hts"
score "defaults"
