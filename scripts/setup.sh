#!/bin/sh
# Makes .venv with ctxtts and the locked versions of its packages, which needs no compiler. An argument adds to it:
# `world` or `sptk` adds that extra, and `dev` adds both with the test tools. These need a C and C++ compiler.
set -eu
cd "$(dirname "$0")/.."
part=${1:-run}
case $part in run | world | sptk | dev) ;; *) echo "usage: $0 [world|sptk|dev]" >&2; exit 2 ;; esac
lock=requirements/$part.txt
stamp=.venv/installed-$part
wanted=$(cat "$lock" requirements/build.txt pyproject.toml | cksum; pwd)
[ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || exit 0

python=${PYTHON:-python3}
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    { echo "error: ctxtts needs Python 3.11 or later. Set PYTHON to one." >&2; exit 1; }
[ "$part" = run ] || command -v c++ >/dev/null ||
    { echo "error: pysptk and pyworld need a C and C++ compiler. On Debian: apt install build-essential python3-dev" >&2; exit 1; }

if [ ! -x .venv/bin/uv ]; then
    "$python" -m venv .venv ||
        { echo "error: could not make .venv. On Debian: apt install python3-venv" >&2; exit 1; }
    .venv/bin/python -m pip install --quiet --disable-pip-version-check uv
fi
echo "Installing packages into .venv."
[ "$part" = run ] || echo "The extras are compiled, which takes a minute or two."
# Python compiles the few modules that are imported in far less time than all take, if it may keep the result.
bytecode=--no-compile-bytecode
[ -z "${PYTHONDONTWRITEBYTECODE:-}" ] || bytecode=--compile-bytecode
.venv/bin/uv pip install --quiet --python .venv $bytecode --build-constraint requirements/build.txt \
    --requirement "$lock" --editable .
.venv/bin/python -m compileall -q ctxtts
echo "$wanted" >"$stamp"
