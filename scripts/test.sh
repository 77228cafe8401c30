#!/bin/sh
# From a fresh checkout to passing tests. Arguments go to pytest. With --quick, the slow tests are left out.
set -eu
cd "$(dirname "$0")/.."
scripts/setup.sh dev
exec .venv/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder "$@"
