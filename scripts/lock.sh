#!/bin/sh
# Pins the packages of pyproject.toml in requirements/, for every platform. Pass --upgrade for newer versions.
set -eu
cd "$(dirname "$0")/.."
PATH=$PWD/.venv/bin:$PATH
compile() { uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate "$@" >/dev/null; }
compile pyproject.toml --extra dask --group dev --output-file requirements/dev.txt "$@"
compile pyproject.toml --constraint requirements/dev.txt --output-file requirements/run.txt "$@"
compile --group build --constraint requirements/dev.txt --output-file requirements/build.txt "$@"
