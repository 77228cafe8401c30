#!/bin/sh
# Compares the four vocoders in copy synthesis, and CD-PCA with PCA, for docs/results.md.
# The audio is left in OUT/speech.
#
#   recipes/vocoders.sh CORPUS OUT
#
# CORPUS, SIZES and F0_RANGE are as for soft.sh, and TEST and LABELLED as for quality.sh. The last size makes the audio,
# which is scored if the Python packages pesq and pystoi are installed.
# WORLD is an extra: `scripts/setup.sh world` or `pip install 'ctxtts[world]'` adds it.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 CORPUS OUT" >&2; exit 2; }
corpus=$1 out=$2 scripts=$(dirname "$0")/../scripts
. "$(dirname "$0")/experiment.sh"
test=$corpus/lists/${TEST:-test}.ids labels=${LABELLED:-$corpus}/full questions=${LABELLED:-$corpus}/questions.hed
mkdir -p "$out"
printf '[training]\niterations = 2\nstart = "%s"\n' "$([ -z "${LABELLED:-}" ] && echo auto || echo flat)" >"$out/settings.toml"

# shellcheck disable=SC2086
extracted() { quietly extract --wav "$corpus/wav" --f0-range ${F0_RANGE:-110 320} --config "$out/settings.toml" "$@"; }
stage() { quietly "$@" --labels "$labels" --list "$corpus/lists/$size.ids" --config "$out/settings.toml"; }

# WORLD comes first, so that its absence shows before the long work.
for vocoder in world mlsa; do
    extracted --vocoder $vocoder --list "$test" --out "$out/$vocoder"
done

for size in ${SIZES:-train100 train200 train400 train800}; do
    here=$out/$size
    echo "== $size"
    if [ ! -e "$here/ready" ]; then
        extracted --vocoder dsm --list "$corpus/lists/$size.ids" --out "$out/feat"
        stage train --features "$out/feat" --out "$here/mono"
        set -- --questions "$questions"
        stage excite "$@" --model "$here/mono" --features "$out/feat" --out "$here/excited" --out-features "$here/feat"
        stage cluster "$@" --mdl-factor 1 --model "$here/excited" --features "$here/feat" --out "$here/clustered"
        stage train --model "$here/clustered" --features "$here/feat" --out "$here/tied"
        stage excite "$@" --model "$here/tied" --features "$here/feat" --out "$here/voice" --out-features "$here/feat"
        touch "$here/ready"
    fi
    extracted --model "$here/mono" --list "$test" --out "$here/dsm"
    extracted --model "$here/voice" --labels "$labels" --list "$test" --out "$here/cd-dsm"
    python3 "$scripts/pulse_errors.py" "$here/dsm" "$here/cd-dsm"
done

set --
for vocoder in mlsa world; do
    quietly vocode --params "$out/$vocoder" --out "$out/speech/$vocoder"
    set -- "$@" "$out/speech/$vocoder"
done
for weights in 0 4 16; do
    for vocoder in dsm cd-dsm; do
        quietly vocode --params "$here/$vocoder" --used-weights $weights --out "$out/speech/$vocoder-$weights"
        set -- "$@" "$out/speech/$vocoder-$weights"
    done
done
if python3 -c 'import pesq, pystoi' 2>/dev/null; then
    python3 "$scripts/benchmarks/copy_quality.py" --wav "$corpus/wav" "$@"
else
    echo "to score the audio in $out/speech: pip install pesq pystoi, and run this again"
fi
