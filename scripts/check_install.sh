#!/bin/sh
# Installs ctxtts as users do, into new environments outside the checkout: from a wheel, and from a git URL of the
# last commit. The demo runs from the wheel's, which is read-only. With --both it runs from the other too.
set -eu
cd "$(dirname "$0")/.."
root=$PWD
scripts/setup.sh
uv=$root/.venv/bin/uv
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT

install() {
    "$uv" venv --quiet --python "$root/.venv/bin/python" "$work/$1"
    "$uv" pip install --quiet --python "$work/$1" --link-mode copy --constraint requirements/run.txt \
        --build-constraint requirements/build.txt "$2"
}

# Root may write anywhere, unless it gives that right up.
limited() {
    if [ "$(id -u)" = 0 ]; then setpriv --bounding-set=-dac_override --inh-caps=-dac_override "$@"; else "$@"; fi
}

demo() (
    cd "$work"
    "$1/bin/python" -m compileall -q -j 0 "$1"/lib/*/site-packages/numba "$1"/lib/*/site-packages/numpy >/dev/null
    chmod -R a-w "$1"
    if limited touch "$1/probe" 2>/dev/null; then echo "error: could not make $1 read-only" >&2; exit 1; fi
    limited env XDG_CACHE_HOME="$work/cache" PYTHONWARNINGS=error "$1/bin/ctxtts" demo --out "$1-demo" >log 2>&1 ||
        { cat log >&2; exit 1; }
    test -s "$1-demo/wav/unseen_5.wav"
    find cache -name '*.nbc' | grep -q .
    echo "$1: the demo speaks from a read-only install"
)

"$uv" build --quiet --wheel --build-constraint requirements/build.txt --out-dir "$work"
install wheel "$(ls "$work"/*.whl)"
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
