#!/bin/sh
# The error that CD-DSM minimises (equation 3 of Khorram, Sameti and Bahmaninezhad), on held-out pulses, against DSM's.
# The paper's own evidence is listening tests, which no script can repeat.
#
#   recipes/papers/cd_dsm.sh FOLDER WAV SIZE
#
# FOLDER is from prepare.sh, and WAV holds its recordings. It trains on SIZE sentences, and scores up to 40 others.
set -eu
[ $# -eq 3 ] || { echo "usage: $0 FOLDER WAV SIZE" >&2; exit 2; }
folder=$1 wav=$2 size=$3 root=$(dirname "$0")/../..
out=$folder/results/cd-dsm-$size
mkdir -p "$out"
quietly() { ctxtts "$@" >>"$out/log" 2>&1 || { tail -n 3 "$out/log" >&2; exit 1; }; }

python3 - "$folder" "$size" "$out" <<'EOF'
import sys
from pathlib import Path

from ctxtts.evaluation.cross_validation import AlignedCorpus

folder, size, out = sys.argv[1:]
fold = AlignedCorpus.open(Path(folder)).folds(int(size))[0]
Path(out, "train.ids").write_text("\n".join(fold.training))
Path(out, "test.ids").write_text("\n".join(fold.held_out[:: -(-len(fold.held_out) // 40)]))
EOF

set -- --labels "$folder/labels" --list "$out/train.ids" --features "$out/features"
quietly extract --wav "$wav" --vocoder dsm --list "$out/train.ids" --out "$out/features"
quietly train "$@" --iterations 2 --out "$out/monophones"
quietly cluster "$@" --mdl-factor 1 --questions "$folder/questions.hed" --model "$out/monophones" --out "$out/tied"
quietly extract --wav "$wav" --model "$out/tied" --list "$out/test.ids" --out "$out/dsm"
cp "$root/configs/cd-dsm-paper.toml" "$out"
: >"$out/default.toml"
for name in cd-dsm-paper default; do
    quietly excite "$@" --config "$out/$name.toml" --questions "$folder/questions.hed" \
        --model "$out/tied" --out "$out/$name-model" --out-features "$out/$name-features"
    quietly extract --wav "$wav" --model "$out/$name-model" --labels "$folder/labels" --list "$out/test.ids" \
        --out "$out/$name"
    python3 "$root/scripts/pulse_errors.py" "$out/dsm" "$out/$name" | grep '^emphasised'
done
