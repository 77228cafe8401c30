#!/bin/sh
# Trains every method at every corpus size, as the papers do. It writes OUT/report/index.html and OUT/sizes.png.
#
#   recipes/papers.sh CORPUS OUT
#
# CORPUS is laid out as for voice.sh, and F0_RANGE is the speaker's, or "auto". SIZES are numbers of sentences: each
# takes lists/trainN.ids, or else the first N of lists/train.ids. What exists is kept, so the recipe can be resumed.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 CORPUS OUT" >&2; exit 2; }
corpus=$1 out=$2
. "$(dirname "$0")/experiment.sh"
range="--f0-range ${F0_RANGE:-110 320}"
[ "${F0_RANGE:-}" != auto ] || range=

stage() { quietly "$@" --features "$out/feat" --labels "$corpus/full" --list "$here/ids"; }

# voice NAME FROM FLAGS...: cluster the model FROM, re-estimate it, and note how long that took.
voice() {
    own=$here/$1 from=$here/$2 began=$(date +%s)
    shift 2
    [ ! -e "$own/training-seconds.txt" ] || return 0
    mkdir -p "$own"
    stage cluster --questions "$questions" --model "$from" --out "$own" "$@"
    stage train --iterations 2 --model "$own" --out "$own"
    echo $(($(date +%s) - began)) >"$own/training-seconds.txt"
}

# shellcheck disable=SC2086
compared() {
    ctxtts compare "$here/hard" "$here/soft" "$here/hmem" "$here/shared" "$here/fujisaki" "$@" $range \
        --aligner "$here/start" --wav "$corpus/wav" --labels "$corpus/full" --list "$corpus/lists/test.ids"
}

mkdir -p "$out"
# shellcheck disable=SC2086
quietly extract --wav "$corpus/wav" --out "$out/feat" $range
set --
for size in ${SIZES:-50 100 200 400 800}; do
    here=$out/$size list=$corpus/lists/train$size.ids
    [ -e "$list" ] || list=$corpus/lists/train.ids
    [ "$(grep -c . "$list")" -ge "$size" ] || { echo "$list has under $size sentences: stopping"; here=${last:?}; break; }
    echo "== $size sentences"
    mkdir -p "$here"
    grep . "$list" | head -n "$size" >"$here/ids"
    [ -e "$here/mono" ] || stage train --out "$here/mono"
    voice start mono --mdl-factor 1
    voice hard start --mdl-factor 1
    voice soft hard --method soft
    voice hmem start --method hmem
    voice shared start --method shared
    printf '[fujisaki]\nresidual = "none"\n' >"$here/commands.toml"
    voice fujisaki hard --method fujisaki --config "$here/commands.toml"
    [ -e "$here/scores/report.json" ] || compared --no-audio --out "$here/scores"
    set -- "$@" "$size" "$here/scores/report.json"
    last=$here
done
python3 "$(dirname "$0")/../scripts/size_plot.py" --plot "$out/sizes.png" "$@"

# The vocoder changes no figure here, but the report lets it be heard.
# shellcheck disable=SC2086
quietly build --vocoder cd-dsm --mdl-factor 1 --iterations 2 --wav "$corpus/wav" $range --labels "$corpus/full" \
    --questions "$questions" --list "$here/ids" --out "$here/cd-dsm"
set --
[ ! -e "$corpus/txt.done.data" ] || set -- --text "$corpus/txt.done.data"
compared "$here/cd-dsm" "$@" --out "$out/report"
