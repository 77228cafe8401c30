#!/bin/sh
# Takes labels and audio to speech through the six stages, once for each method, with only HTS's files between them.
#
#   recipes/hts_files.sh WAV LABELS QUESTIONS NEW_LABELS OUT [CONFIG]
#
# LABELS and NEW_LABELS are full-context labels of the recordings in WAV, and of the sentences to speak.
# CONFIG must state the analysis, since HTS's files do not; the default is configs/hts.toml, for 16 kHz.
# METHODS="hard soft" picks methods, LIST=FILE utterances, and SPEAKERS=FILE or a mask says who speaks, for `shared`.
set -eu
[ $# -ge 5 ] || { echo "usage: $0 WAV LABELS QUESTIONS NEW_LABELS OUT [CONFIG]" >&2; exit 2; }
wav=$1 labels=$2 questions=$3 new=$4 out=$5 config=${6:-$(dirname "$0")/../configs/hts.toml}
[ ! -e "$out" ] || { echo "$0: $out exists. Name a new folder." >&2; exit 1; }

# ctxtts notes the analysis beside its outputs. The notes are removed, to show that no stage needs them.
stage() {
    echo "== $*"
    ctxtts "$@" --config "$config"
    find "$out" -name '*.json' -exec rm {} +
}
on_corpus() {
    stage "$@" --features "$out/cmp" --labels "$labels" ${LIST:+--list "$LIST"} ${SPEAKERS:+--speakers "$SPEAKERS"}
}

stage extract --wav "$wav" --out "$out/data" ${LIST:+--list "$LIST"} ${SPEAKERS:+--speakers "$SPEAKERS"}
stage export --features "$out/data" --format cmp --out "$out/cmp"

# Monophones, and a first round of clustering as HHEd does it: from untied models and their statistics.
on_corpus train --out "$out/mono/cmp.mmf"
on_corpus train --model "$out/mono" --untie --out "$out/untied/cmp.mmf"
stage cluster --model "$out/untied" --stats "$out/untied/cmp.stats" --questions "$questions" \
    --out "$out/clustered/cmp.mmf"
on_corpus train --model "$out/clustered" --out "$out/tied/cmp.mmf"

for method in ${METHODS:-hard shared soft hmem fujisaki}; do
    own=$out/$method
    # An MMF holds only hard trees, so a method is re-estimated in its own form, before it is written.
    on_corpus cluster --method "$method" --model "$out/tied" --questions "$questions" --reestimate 2 \
        --out "$own/models/cmp.mmf"
    on_corpus align --model "$own/models" --format hsmmalign --out "$own/aligned"
    stage generate --model "$own/models" --labels "$new" --out "$own/gen"
    stage vocode --params "$own/gen" --out "$own/wav"
done
