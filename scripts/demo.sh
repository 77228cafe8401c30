#!/bin/sh
# From a fresh checkout to a speaking voice. Arguments go to `ctxtts demo`.
set -eu
root=$(dirname "$0")/..
"$root/scripts/setup.sh"
exec "$root/.venv/bin/ctxtts" demo "$@"
