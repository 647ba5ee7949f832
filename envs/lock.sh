#!/bin/sh
# Writes requirements.lock from pyproject.toml, for every platform and Python. It needs uv.
# Pinned versions stay where they can. Pass --upgrade for the newest.
cd "$(dirname "$0")/.." || exit
exec uv pip compile pyproject.toml envs/tools.in --quiet --universal --python-version 3.11 --no-header --no-annotate \
    --extra large --extra vtk --extra slurm --extra test --extra lint --extra docs --extra benchmark \
    --output-file envs/requirements.lock "$@"
