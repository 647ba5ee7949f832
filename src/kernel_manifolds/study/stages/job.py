"""What surrounds each of the workflow's scripts: its log, its threads, and how it ends."""

import atexit
import faulthandler
import gc
import logging
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import psutil

from kernel_manifolds.checks import is_refusal

if TYPE_CHECKING:
    from snakemake.iocontainers import Snakemake

PACKAGE = "kernel_manifolds"

logger = logging.getLogger(f"{PACKAGE}.job")


class CodeHash(str):
    """The parameter `code` of a job, with the library's modules that it covers."""

    modules: frozenset[str]


@contextmanager
def job(snakemake: "Snakemake") -> Iterator[None]:
    """Send all output to the job's log. Bad input ends it with a message, and a defect with its traceback."""
    # Otherwise the collector goes through all that the libraries load, again and again, and at exit.
    gc.freeze()
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    _end_with_snakemake()
    _limit_threads(snakemake.threads)
    with open(os.dup(sys.stderr.fileno()), "w", errors="backslashreplace") as terminal:
        try:
            _log_to(snakemake.log[0])
            yield
        except Exception as error:
            with suppress(OSError):  # the log's disk may be full
                traceback.print_exc()
            terminal.write(f"\nError: {_message(error)}\n\n" if is_refusal(error) else traceback.format_exc())
            sys.exit(1)
    loaded = {name for name in list(sys.modules) if name.startswith(f"{PACKAGE}.")}
    code = getattr(snakemake.params, "code", None)  # a run of the user's solver has none
    if code and (missed := sorted(loaded - code.modules)):
        logger.warning("The code hash misses %s, so editing that will not rerun this job.", ", ".join(missed))
    logger.info("Done.")


def _log_to(path: str) -> None:
    with open(path, "w", encoding="utf-8") as log:
        # At the level of descriptors, to catch what compiled libraries print.
        os.dup2(log.fileno(), sys.stdout.fileno())
        os.dup2(log.fileno(), sys.stderr.fileno())
    faulthandler.enable()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S", force=True)
    logging.getLogger(PACKAGE).setLevel(logging.INFO)


def _limit_threads(threads: int) -> None:
    """Snakemake limits BLAS and OpenMP, but not dask, which reads this when it is first imported."""
    os.environ["DASK_NUM_WORKERS"] = str(threads)
    if dask := sys.modules.get("dask"):
        dask.config.refresh()


def _end_with_snakemake() -> None:
    """A killed Snakemake's locks die with it, so a job that went on could meet the next run's jobs."""

    def watch(snakemake: psutil.Process) -> None:
        with suppress(psutil.NoSuchProcess):
            while snakemake.is_running() and snakemake.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        children = psutil.Process().children(recursive=True)  # such as a user's solver
        for child in children:
            with suppress(psutil.Error):
                child.terminate()
        os._exit(1)

    with suppress(psutil.Error, StopIteration):  # a container may hide it
        above_the_shell = next(own for own in psutil.Process().parents() if not own.name().endswith("sh"))
        threading.Thread(target=watch, args=[above_the_shell], daemon=True).start()


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return str(error) or "The machine ran out of memory."
