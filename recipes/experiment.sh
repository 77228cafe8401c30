# Shell functions for the experiment recipes, which set $corpus and $out, and source this file.
#
# At each corpus size, every system starts from one model (the first round of `build`), clusters, and is
# re-estimated. All are scored on that model's alignment. What exists is kept, so a recipe can be resumed.
configs=$(dirname "$0")/../configs
questions=$corpus/questions.hed

quietly() { ctxtts "$@" >>"$out/log" 2>&1 || { tail -n 3 "$out/log" >&2; exit 1; }; }
on_training_set() { quietly "$@" --features "$out/feat" --labels "$corpus/full" --list "$corpus/lists/$size.ids"; }

# begin SIZE: train the common starting model and align with it, from lists/SIZE.ids.
begin() {
    size=$1 here=$out/$1
    echo "== $size"
    mkdir -p "$here"
    [ ! -e "$here/ready" ] || return 0
    # shellcheck disable=SC2086
    quietly extract --wav "$corpus/wav" --out "$out/feat" --f0-range ${F0_RANGE:-110 320}
    on_training_set train --out "$here/mono"
    on_training_set cluster --mdl-factor 1 --questions "$questions" --model "$here/mono" --out "$here/first"
    on_training_set train --model "$here/first" --out "$here/start"
    for split in dev test; do
        quietly align --model "$here/start" --features "$out/feat" --labels "$corpus/full" \
            --list "$corpus/lists/$split.ids" --out "$here/$split/aligned"
    done
    touch "$here/ready"
}

speak() { quietly generate --model "$here/$1" --labels "$here/$2/aligned" --durations labels --no-gv --out "$here/$2/$1"; }

# clustered NAME FLAGS...
clustered() {
    name=$1
    shift
    [ -e "$here/$name" ] || on_training_set cluster --questions "$questions" --model "$here/start" --out "$here/$name" "$@"
}

# system NAME FLAGS...: cluster, re-estimate, and generate the test sentences.
system() {
    own=$1
    shift
    clustered "$own.clustered" "$@"
    [ -e "$here/$own" ] || on_training_set train --iterations 2 --model "$here/$own.clustered" --out "$here/$own"
    speak "$own" test
}

# trial NAME VALUE FLAGS...: cluster, and note the dev scores in NAME.trials, each after VALUE.
trial() {
    family=$1 value=$2
    shift 2
    ! grep -qs "^$value " "$here/$family.trials" || return 0
    clustered "$family-$value" "$@"
    speak "$family-$value" dev
    scores=$(ctxtts evaluate --reference "$out/feat" --labels "$here/dev/aligned" --generated "$here/dev/$family-$value")
    echo "$scores" | sed "1d; s/^\(...\).\{21\} */$value \1 /" >>"$here/$family.trials"
}

# best NAME mel|F0|pho: the value whose trial had the least distortion, F0 error or phone duration error.
best() { awk -v key="$2" '$2 == key { print $3, $1 }' "$here/$1.trials" | LC_ALL=C sort -n | awk 'NR == 1 { print $2 }'; }

# against BASELINE SYSTEM...: print the test scores, with paired intervals.
against() {
    for name; do
        shift
        set -- "$@" --generated "$here/test/$name"
    done
    ctxtts evaluate --reference "$out/feat" --labels "$here/test/aligned" "$@"
}
