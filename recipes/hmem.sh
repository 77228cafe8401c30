#!/bin/sh
# Compares HMEM with hard trees for every stream, at several corpus sizes, for docs/results.md.
#
#   recipes/hmem.sh CORPUS OUT
#
# CORPUS, SIZES and F0_RANGE are as for soft.sh. LISTED is a regular expression for the questions of the paper's
# list variant; the default suits the HTS demo's English questions.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 CORPUS OUT" >&2; exit 2; }
corpus=$1 out=$2
. "$(dirname "$0")/experiment.sh"

classes='Vowel|Stop|Nasal|Fricative|Liquid|Front|Back|High_Vowel|Low_Vowel|Rounded_Vowel|Unvoiced_Consonant|silences'
listed=${LISTED:-"\"(C-[a-z#]+|[LCR]-($classes)|.-Syl_(Stress|Accent)==1|(Seg_|Pos_C-).*(==1|<=3)|C-Word_GPOS==content)\""}
mkdir -p "$out"
grep -E "$listed" "$questions" >"$out/listed.hed"

for list in ${SIZES:-train50 train100 train200 train400 train800}; do
    begin "$list"
    # One trial tries a value for each stream.
    for values in 0.35,1,0.35 0.5,1.4,0.5 0.6,2,0.7 0.7,2.8,1 1,4,1.4; do
        echo $values | awk -F, '{ printf "[clustering]\nmdl_factor = { mgc = %s, lf0 = %s, dur = %s }\n", $1, $2, $3 }' >"$here/try.toml"
        trial hard $values --config "$here/try.toml"
    done
    # Small corpora can afford several searches, as they get by default.
    merged="merged_searches = $(awk 'END { n = int(800 / NR); print (n > 6 ? 6 : n < 1 ? 1 : n) }' "$corpus/lists/$list.ids")"
    for values in 1.5,0.15,0.5 3,0.3,1.5; do
        echo $values | awk -F, '{ printf "[hmem]\nsize = { mgc = %s, lf0 = %s, dur = %s }\n", $1, $2, $3 }' >"$here/try.toml"
        echo "$merged" >>"$here/try.toml"
        trial hmem $values --method hmem --config "$here/try.toml"
    done
    tuned() {
        echo "{ mgc = $(best "$1" mel | cut -d, -f1), lf0 = $(best "$1" F0 | cut -d, -f2), dur = $(best "$1" pho | cut -d, -f3) }"
    }
    printf '[clustering]\nmdl_factor = %s\n' "$(tuned hard)" | tee "$here/hard.toml" | tail -n 1
    printf '[hmem]\n%s\nsize = %s\n' "$merged" "$(tuned hmem)" | tee "$here/hmem.toml" | tail -n 1
    printf '[hmem]\nsize = 1\n' >"$here/equal.toml"

    system hard-factor-1 --mdl-factor 1
    system hard-tuned --config "$here/hard.toml"
    system hmem-paper-trees --config "$configs/hmem-paper-trees.toml"
    system hmem-paper-list --config "$configs/hmem-paper-list.toml" --questions "$out/listed.hed"
    system hmem-equal --method hmem --config "$here/equal.toml"
    system hmem-tuned --method hmem --config "$here/hmem.toml"
    system hmem-default --method hmem

    against hard-factor-1 hmem-paper-trees hmem-paper-list hmem-equal
    against hard-tuned hmem-tuned hmem-default
done
