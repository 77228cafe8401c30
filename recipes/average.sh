#!/bin/sh
# Trains average voices with pooled and shared trees, and adapts them to new speakers, for docs/results.md.
#
#   recipes/average.sh CORPUS OUT [TARGET...]
#
# CORPUS has a folder for each speaker, with wav/ and text.tsv, in English. AVERAGE names those who make the average voice,
# and TARGETS those to adapt to, whose last 20 sentences are scored. The defaults are speakers of LibriSpeech test-clean.
# Each further TARGET is a folder with wav/, txt.done.data and lists/test.ids, as in CMU ARCTIC.
# COUNTS are the numbers of sentences to adapt with. What exists is kept, so the recipe can be resumed.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 CORPUS OUT [TARGET...]" >&2; exit 2; }
corpus=$1 out=$2 scripts=$(dirname "$0")/../scripts
shift 2
. "$(dirname "$0")/experiment.sh"

ids_in() { for file in "$1"/wav/*; do basename "${file%.*}"; done; }

# average NAME FLAGS...
average() {
    name=$1
    shift
    [ ! -e "$out/$name" ] || return 0
    quietly build --wav "$corpus" --text "$corpus" --list "$out/average.ids" --language en --out "$out/work" "$@"
    cp "$out/work/voice.ctxtts" "$out/$name"
}

# scored NAME MODEL: generate the test sentences with the durations of this model's Viterbi alignment.
scored() {
    [ ! -e "$here/test/$1" ] || return 0
    quietly align --model "$2" --features "$here/whole/features" --labels "$here/test/aligned" --ignore-times \
        --out "$here/heard"
    quietly generate --model "$2" --labels "$here/heard" --durations labels --no-gv --out "$here/scratch" --overwrite
    mv "$here/scratch" "$here/test/$1"
}

# target FOLDER TEXT: adapt to one speaker and score the voices. $here/test.ids must exist.
target() {
    folder=$1 text=$2
    echo "== $(basename "$folder")"
    ids_in "$folder" | grep -vxFf "$here/test.ids" | head -n 200 >"$here/train.ids"
    # A voice of all this speaker's sentences gives the pauses and the phone lengths that every system is scored against.
    cat "$here/train.ids" "$here/test.ids" >"$here/whole.ids"
    set -- --wav "$folder/wav" --text "$text"
    quietly build "$@" --language en --list "$here/whole.ids" --out "$here/whole"
    quietly align --model "$here/whole" --features "$here/whole/features" --labels "$here/whole/labels-from-text" \
        --list "$here/test.ids" --out "$here/test/aligned"
    scored average "$out/shared-sat"
    for count in ${COUNTS:-5 10 20}; do
        head -n "$count" "$here/train.ids" >"$here/few.ids"
        quietly build "$@" --language en --list "$here/few.ids" --out "$here/alone-$count"
        scored "alone-$count" "$here/alone-$count"
        for start in shared-sat pooled-sat; do
            voice=$here/$start-$count
            [ -e "$voice" ] || quietly adapt --model "$out/$start" "$@" --list "$here/few.ids" --out "$voice"
            scored "$start-$count" "$voice"
        done
        ctxtts evaluate --reference "$here/whole/features" --labels "$here/test/aligned" \
            --generated "$here/test/shared-sat-$count" --generated "$here/test/pooled-sat-$count" \
            --generated "$here/test/alone-$count" --generated "$here/test/average"
    done
}

mkdir -p "$out"
for speaker in ${AVERAGE:-ls4446 ls6829 ls237 ls7127 ls8455 ls7176}; do ids_in "$corpus/$speaker"; done >"$out/average.ids"
average pooled --method hard --mdl-factor 1
average shared --method shared
average pooled-sat --method hard --sat
average shared-sat --method shared --sat

for speaker in ${TARGETS:-ls5683 ls1089}; do ids_in "$corpus/$speaker"; done >"$out/unseen.ids"
quietly label --text "$corpus" --list "$out/unseen.ids" --language en --out "$out/unseen"
for name in pooled shared pooled-sat shared-sat; do
    echo "== $name"
    ctxtts inspect --model "$out/$name" --top 0 | grep -e ' leaves'
    quietly generate --model "$out/$name" --labels "$out/unseen" --no-gv --out "$out/contours/$name"
done
python3 "$scripts/contours.py" --plot "$out/contours.png" "$out"/contours/*

for speaker in ${TARGETS:-ls5683 ls1089}; do
    here=$out/$speaker
    mkdir -p "$here"
    ids_in "$corpus/$speaker" | tail -n 20 >"$here/test.ids"
    target "$corpus/$speaker" "$corpus/$speaker/text.tsv"
done
for speaker; do
    here=$out/$(basename "$speaker")
    mkdir -p "$here"
    awk 1 "$speaker/lists/test.ids" >"$here/test.ids"
    target "$speaker" "$speaker/txt.done.data"
done
