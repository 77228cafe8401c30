#!/bin/sh
# Makes .venv with ctxtts and the locked versions of its packages. `scripts/setup.sh dev` adds the test tools.
set -eu
cd "$(dirname "$0")/.."
lock=requirements/${1:-run}.txt
stamp=.venv/installed-${1:-run}
wanted=$(cat "$lock" requirements/build.txt pyproject.toml | cksum; pwd)
[ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || exit 0

python=${PYTHON:-python3}
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    { echo "error: ctxtts needs Python 3.11 or later. Set PYTHON to one." >&2; exit 1; }
command -v c++ >/dev/null ||
    { echo "error: pysptk and pyworld need a C and C++ compiler. On Debian: apt install build-essential python3-dev" >&2; exit 1; }

if [ ! -x .venv/bin/uv ]; then
    "$python" -m venv .venv ||
        { echo "error: could not make .venv. On Debian: apt install python3-venv" >&2; exit 1; }
    .venv/bin/python -m pip install --quiet --disable-pip-version-check uv
fi
echo "Installing packages into .venv; two of them compile, which takes a minute or two."
.venv/bin/uv pip install --quiet --python .venv --compile-bytecode --build-constraint requirements/build.txt \
    --requirement "$lock" --editable .
.venv/bin/python -m compileall -q ctxtts
echo "$wanted" >"$stamp"
