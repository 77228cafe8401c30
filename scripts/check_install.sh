#!/bin/sh
# Installs ctxtts as users do, into new environments outside the checkout: from a wheel, and from a git URL of the
# last commit. The demo runs from the wheel's, which is read-only. With --both it runs from the other too.
# Neither install may use a compiler: the first takes wheels only, and the compilers are named as programs that fail.
set -eu
cd "$(dirname "$0")/.."
root=$PWD
scripts/setup.sh
uv=$root/.venv/bin/uv
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT

install() {
    place=$work/$1
    shift
    "$uv" venv --quiet --python "$root/.venv/bin/python" "$place"
    CC=false CXX=false "$uv" pip install --quiet --python "$place" --link-mode copy --no-compile-bytecode \
        --constraint requirements/run.txt --build-constraint requirements/build.txt "$@"
    "$place/bin/python" -c 'import importlib.util as u, sys; sys.exit(any(map(u.find_spec, ["pysptk", "pyworld"])))'
}

# Root may write anywhere, unless it gives that right up.
limited() {
    if [ "$(id -u)" = 0 ]; then setpriv --bounding-set=-dac_override --inh-caps=-dac_override "$@"; else "$@"; fi
}

logged() {
    limited env XDG_CACHE_HOME="$work/cache" PYTHONWARNINGS=error "$@" >log 2>&1 || { cat log >&2; exit 1; }
}

demo() (
    cd "$work"
    "$1/bin/python" -m compileall -q -j 0 "$1"/lib/*/site-packages/numba "$1"/lib/*/site-packages/numpy >/dev/null
    chmod -R a-w "$1"
    if limited touch "$1/probe" 2>/dev/null; then echo "error: could not make $1 read-only" >&2; exit 1; fi
    seq -f demo_%03g 30 >ids
    logged "$1/bin/ctxtts" demo --list ids --out "$1-demo"
    logged "$1/bin/ctxtts" export --model "$1-demo/voice" --format htsvoice --out "$1.htsvoice"
    test -s "$1-demo/wav/unseen_5.wav"
    find cache -name '*.nbc' | grep -q .
    echo "$1: the demo speaks and exports from a read-only install without a compiler"
)

"$uv" build --quiet --wheel --build-constraint requirements/build.txt --out-dir "$work"
install wheel --only-binary :all: "$(ls "$work"/*.whl)"
diff -r -x __pycache__ ctxtts "$work"/wheel/lib/*/site-packages/ctxtts
demo wheel

if git rev-parse --quiet --verify HEAD >/dev/null 2>&1; then
    install git "ctxtts @ git+file://$(printf %s "$root" | sed 's/%/%25/g; s/ /%20/g')@$(git rev-parse HEAD)"
    git archive HEAD ctxtts | tar -x -C "$work"
    diff -r -x __pycache__ "$work/ctxtts" "$work"/git/lib/*/site-packages/ctxtts
    echo "git: installed every file of the last commit"
    [ "${1:-}" != --both ] || demo git
else
    echo "git: skipped, as this is not a git checkout"
fi
