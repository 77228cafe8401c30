#!/bin/sh
# Runs the stages of `ctxtts build` one by one, and then writes audio and scores.
#
#   recipes/voice.sh CORPUS OUT [CONFIG]
#
# CORPUS holds wav/, full/ (labels), questions.hed, gen/ (labels of new sentences), and
# lists/train.ids and lists/test.ids. TRAIN=train200 or TEST=dev picks another list.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 CORPUS OUT [CONFIG]" >&2; exit 2; }
corpus=$1 out=$2 config=${3:-$(dirname "$0")/../configs/default.toml}
train=$corpus/lists/${TRAIN:-train}.ids test=$corpus/lists/${TEST:-test}.ids

stage() { echo "== $1"; ctxtts "$@" --config "$config"; }
on_training_set() { stage "$@" --features "$out/feat" --labels "$corpus/full" --list "$train"; }

stage extract --wav "$corpus/wav" --out "$out/feat" --list "$train"
stage extract --wav "$corpus/wav" --out "$out/feat" --list "$test"

on_training_set train --out "$out/mono"
on_training_set cluster --method hard --mdl-factor 1 --questions "$corpus/questions.hed" \
    --model "$out/mono" --out "$out/clustered1"
on_training_set train --model "$out/clustered1" --out "$out/tied1"
on_training_set cluster --questions "$corpus/questions.hed" --model "$out/tied1" --out "$out/clustered2"
on_training_set train --model "$out/clustered2" --out "$out/voice"

# Speak new sentences.
stage generate --model "$out/voice" --labels "$corpus/gen" --out "$out/gen"
stage vocode --params "$out/gen" --out "$out/wav"

# Generate held-out sentences with their natural durations, and score them against the recordings.
stage align --model "$out/voice" --features "$out/feat" --labels "$corpus/full" --list "$test" --out "$out/ali"
stage generate --model "$out/voice" --labels "$out/ali" --list "$test" --durations labels --no-gv --out "$out/test"
stage evaluate --reference "$out/feat" --generated "$out/test" --labels "$out/ali" --list "$test"
