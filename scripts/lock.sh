#!/bin/sh
# Pins the packages of pyproject.toml in requirements/, for every platform. Pass --upgrade for newer versions.
set -eu
cd "$(dirname "$0")/.."
PATH=$PWD/.venv/bin:$PATH
compile() { uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate "$@" >/dev/null; }
compile pyproject.toml --extra dask --extra sptk --extra world --group dev --output-file requirements/dev.txt "$@"
compile pyproject.toml --constraint requirements/dev.txt --output-file requirements/run.txt "$@"
for extra in sptk world; do
    compile pyproject.toml --extra $extra --constraint requirements/dev.txt --output-file requirements/$extra.txt "$@"
done
compile --group build --constraint requirements/dev.txt --output-file requirements/build.txt "$@"
