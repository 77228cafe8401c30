#!/bin/sh
# Builds a voice from recordings and text alone, and then speaks and scores held-out sentences.
#
#   recipes/text.sh WAV TEXT TRAIN.ids TEST.ids OUT --language CODE [--front-end NAME]
set -eu
[ $# -ge 6 ] || { echo "usage: $0 WAV TEXT TRAIN.ids TEST.ids OUT --language CODE" >&2; exit 2; }
wav=$1 text=$2 train=$3 test=$4 out=$5
shift 5

ctxtts build --wav "$wav" --text "$text" --list "$train" --out "$out/voice" "$@"

# Speak from the text alone, as `say` would speak it.
ctxtts label --text "$text" --list "$test" --out "$out/written" "$@"
ctxtts generate --model "$out/voice" --labels "$out/written" --out "$out/gen" --wav "$out/speech"

# Generate with the speaker's pauses and durations, and score against the recordings.
awk 1 "$train" "$test" >"$out/all.ids"
ctxtts extract --wav "$wav" --list "$out/all.ids" --out "$out/feat"
ctxtts label --text "$text" --list "$out/all.ids" --features "$out/feat" --out "$out/heard" "$@"
ctxtts align --model "$out/voice" --features "$out/feat" --labels "$out/heard" --list "$test" --out "$out/ali"
ctxtts generate --model "$out/voice" --labels "$out/ali" --durations labels --no-gv --out "$out/gen"
ctxtts evaluate --reference "$out/feat" --generated "$out/gen" --labels "$out/ali" --list "$test"
