#!/bin/sh
# Makes the folder that the other scripts here take: a corpus's features, labels and questions, and its monophones.
#
#   recipes/papers/prepare.sh OUT FLAGS...
#
# FLAGS are those of `ctxtts build`: --wav, and either --text and --language, or --labels and --questions.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 OUT FLAGS..." >&2; exit 2; }
out=$1
shift
labels=$out/built/labels-from-text questions=$out/built/labels-from-text/questions.hed previous=
for word; do
    case $previous in
    --labels) labels=$word ;;
    --questions) questions=$word ;;
    esac
    previous=$word
done
[ ! -e "$out/aligner.ctxtts" ] || { echo "$out is prepared already. To begin again, delete it." >&2; exit 1; }

# Only the monophones are kept, so the trees after them are made as cheaply as they can be.
mkdir -p "$out"
printf '[clustering]\nrounds = 1\nmdl_factor = 8\n' >"$out/cheap.toml"
ctxtts build --config "$out/cheap.toml" "$@" --out "$out/built"
ln -s built/features "$out/features"
ln -s "$(realpath "$labels")" "$out/labels"
cp "$questions" "$out/questions.hed"
cp "$out"/built/stages/monophones-*.ctxtts "$out/aligner.ctxtts"
