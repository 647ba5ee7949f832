#!/usr/bin/env bash
# Snakemake runs this in the environment that it has made from environment.yaml. The library is not copied
# in, where it would go stale: the jobs import the one whose code the workflow has hashed.
set -euo pipefail
packages=$(python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
echo 'import os, sys; sys.path += filter(None, [os.environ.get("KERNEL_MANIFOLDS_PATH")])' >"$packages/kernel_manifolds.pth"
