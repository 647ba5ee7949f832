"""What surrounds every job of the workflow."""

import glob
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

logger = logging.getLogger(__name__)


@contextmanager
def job(snakemake: Any, streams: bool = False) -> Iterator[None]:
    """Send all output and any traceback to the rule's log, and keep to the rule's threads.

    Scripts import the library inside this block, so that a failed import is logged too. Only a job that
    `streams` its data can import dask.
    """
    with open(snakemake.log[0], "w", encoding="utf-8") as log:
        # At the level of descriptors, to catch what compiled libraries print.
        os.dup2(log.fileno(), sys.stdout.fileno())
        os.dup2(log.fileno(), sys.stderr.fileno())
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S", force=True)
    logging.getLogger("kernel_manifolds").setLevel(logging.INFO)
    # Snakemake sets the limits of OpenMP and BLAS.
    os.environ["NUMBA_NUM_THREADS"] = os.environ["DASK_NUM_WORKERS"] = str(snakemake.threads)
    # Finished files never change, so HDF5's locks guard nothing, and some file systems refuse them.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    if not streams:
        # xarray imports dask wherever it is installed, which would double the time of a short job.
        sys.modules.update(dict.fromkeys(["dask", "distributed"]))  # type: ignore[arg-type]
    for output in map(Path, snakemake.output):
        for left_by_a_kill in output.parent.glob(f".{glob.escape(output.name)}.*.partial"):
            left_by_a_kill.unlink(missing_ok=True)
    start = time.perf_counter()
    yield
    logger.info("Done in %.1f s.", time.perf_counter() - start)
