#!/bin/sh
# Compares soft trees with hard ones for F0, at several corpus sizes, for docs/results.md.
#
#   recipes/soft.sh CORPUS OUT
#
# CORPUS is laid out as for voice.sh, with lists/dev.ids too. SIZES names the training lists, and F0_RANGE the
# speaker's; the defaults are for CMU ARCTIC slt.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 CORPUS OUT" >&2; exit 2; }
corpus=$1 out=$2
. "$(dirname "$0")/experiment.sh"

for list in ${SIZES:-train100 train200 train400 train800}; do
    begin "$list"
    for factor in 1 1.4 2 2.8 4; do
        trial f0-hard $factor --streams lf0 --mdl-factor $factor
    done
    tuned=$(best f0-hard F0)
    echo "the best MDL factor on dev: $tuned"
    printf '[clustering]\nvoicing_tree = true\n' >"$here/voicing.toml"

    system f0-hard-factor-1 --streams lf0 --mdl-factor 1
    system f0-hard-voicing-tree --streams lf0 --mdl-factor 1 --config "$here/voicing.toml"
    system f0-hard-tuned --streams lf0 --mdl-factor "$tuned"
    system f0-hard-default --streams lf0
    system f0-soft-paper --method soft --config "$configs/soft-paper.toml"
    system f0-soft --method soft --curves "$here/soft-curves.png"
    [ -e "$here/f0-soft.htsvoice" ] || quietly export --model "$here/f0-soft" --format htsvoice --out "$here/f0-soft.htsvoice"
    speak f0-soft.htsvoice test

    table=$(against f0-hard-factor-1 f0-hard-voicing-tree f0-hard-tuned f0-hard-default f0-soft-paper f0-soft f0-soft.htsvoice
        against f0-hard-tuned f0-soft)
    echo "$table" | awk '/^[^ ]/ { shown = /^(F0|V|[0-9])/ } shown'
done
