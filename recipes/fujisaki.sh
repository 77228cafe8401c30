#!/bin/sh
# Compares Fujisaki intonation with the hard tree, in whole voices, and draws their contours as the paper's figure 4 does.
#
#   recipes/fujisaki.sh CORPUS OUT
#
# All are scored on the alignment of the voice that they start from. papers/fujisaki.py has the cross-validated comparison.
# CORPUS, SIZES and F0_RANGE are as for soft.sh.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 CORPUS OUT" >&2; exit 2; }
corpus=$1 out=$2
. "$(dirname "$0")/experiment.sh"

# variant NAME SETTING RESIDUAL
variant() {
    printf '[fujisaki]\n%s\nresidual = "%s"\n' "$2" "$3" >"$here/$1.toml"
    system "$1" --method fujisaki --config "$here/$1.toml"
}

for list in ${SIZES:-train400}; do
    begin "$list"
    system f0-hard-factor-1 --streams lf0 --mdl-factor 1
    system fujisaki-paper --method fujisaki --config "$configs/fujisaki-paper.toml"
    variant two-stage 'trainer = "two-stage"' none
    variant unified '' none
    variant hard-residual '' hard
    variant soft-residual '' soft

    set -- f0-hard-factor-1 fujisaki-paper two-stage unified hard-residual soft-residual
    table=$(against "$@"; against two-stage unified)
    echo "$table" | awk '/^[^ ]/ { shown = /^(F0|[0-9])/ } shown'
    quietly generate --model "$here/$1" --labels "$here/test/aligned" --durations labels --out "$here/test/hard-with-gv"
    for name; do
        shift
        set -- "$@" "$here/test/$name"
    done
    python3 "$(dirname "$0")/../scripts/contours.py" --natural "$out/feat" --plot "$here/contours.png" "$@" "$here/test/hard-with-gv"
done
