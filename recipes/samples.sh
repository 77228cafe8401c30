#!/bin/sh
# Builds a voice at each quality, and has each speak the same text, into OUT/fast.wav, OUT/good.wav and OUT/best.wav.
#
#   recipes/samples.sh WAV TEXT OUT "A sentence to hear." --language CODE
set -eu
[ $# -ge 6 ] || { echo "usage: $0 WAV TEXT OUT SENTENCE --language CODE" >&2; exit 2; }
wav=$1 text=$2 out=$3 sentence=$4
shift 4

for quality in fast good best; do
    ctxtts build --wav "$wav" --text "$text" --quality "$quality" --out "$out/$quality" "$@"
    ctxtts say --model "$out/$quality" --out "$out/$quality.wav" -- "$sentence"
done
