"""A job's own process: its log, its script, and the record of its time and memory.

`planning.dispatch` starts `main` in a new Python. Given a socket's descriptor, it stays, imports the
libraries that jobs need, and forks a process for each. Given nothing, it runs the one job on standard input.
"""

import faulthandler
import gc
import io
import logging
import os
import pickle
import runpy
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple, NoReturn

import psutil

PACKAGE = "kernel_manifolds"

logger = logging.getLogger(f"{PACKAGE}.job")


class Named(list):
    """Values by position and by name, as in a Snakemake script."""

    def __init__(self, values: Iterable[Any] = (), names: Iterable[tuple[str, Any]] = ()) -> None:
        super().__init__(values)
        vars(self).update(names)


@dataclass
class Job:
    """What a script knows as `snakemake`.

    `modules` are those of this package that the job's code hash covers, and `libraries` are the other
    packages' modules that they import.
    """

    script: str
    log: str
    benchmark: str
    threads: int = 1
    input: Named = field(default_factory=Named)
    output: Named = field(default_factory=Named)
    params: Named = field(default_factory=Named)
    wildcards: Named = field(default_factory=Named)
    resources: Named = field(default_factory=Named)
    config: dict[str, Any] = field(default_factory=dict)
    modules: frozenset[str] = frozenset()
    libraries: tuple[str, ...] = ()


class Outcome(NamedTuple):
    kind: str  # "done", "refused" (bad input, or too little memory or disk), "crashed" or "interrupted"
    message: str = ""


def _run(job: Job) -> None:
    started = time.perf_counter()
    with open(job.log, "w", encoding="utf-8") as log:
        # At the level of descriptors, to catch what compiled libraries print.
        os.dup2(log.fileno(), sys.stdout.fileno())
        os.dup2(log.fileno(), sys.stderr.fileno())
    faulthandler.enable()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S", force=True)
    logging.getLogger(PACKAGE).setLevel(logging.INFO)
    if folder := getattr(job.resources, "tmpdir", None):
        os.environ["TMPDIR"] = tempfile.tempdir = folder

    before = set(sys.modules)
    runpy.run_path(job.script, {"snakemake": job}, run_name="__main__")
    loaded = {name for name in set(sys.modules) - before if name.startswith(f"{PACKAGE}.")}
    if missed := sorted(loaded - job.modules):
        logger.warning("The code hash misses %s, so editing that will not rerun this job.", ", ".join(missed))

    seconds = time.perf_counter() - started
    logger.info("Done in %.1f s.", seconds)
    # The columns of Snakemake's benchmark files, whose sampler would watch the wrong process.
    record = f"s\tmax_rss\tcpu_time\n{seconds:.4f}\t{_peak_mib():.2f}\t{sum(os.times()[:4]):.2f}\n"
    Path(job.benchmark).parent.mkdir(parents=True, exist_ok=True)
    Path(job.benchmark).write_text(record, encoding="utf-8")


def _peak_mib() -> float:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _run_and_answer(job: Job, requests: IO[bytes], answers: IO[bytes]) -> NoReturn:
    def end_with_snakemake() -> None:
        # Its locks die with it, so a job that went on could meet the next run's jobs.
        with suppress(OSError):
            requests.read()
        os._exit(1)

    try:
        threading.Thread(target=end_with_snakemake, daemon=True).start()
        try:
            _run(job)
            outcome = Outcome("done")
        except BaseException as error:
            with suppress(OSError):  # the log's disk may be full
                traceback.print_exc()
            outcome = _outcome_of(error)
        for stream in sys.stdout, sys.stderr:
            with suppress(OSError):
                stream.flush()
        pickle.dump(tuple(outcome), answers)
        answers.flush()
    finally:
        os._exit(0)


def _outcome_of(error: BaseException) -> Outcome:
    if isinstance(error, KeyboardInterrupt):
        return Outcome("interrupted", "The run was interrupted.")
    if isinstance(error, OSError) and error.filename is not None and error.strerror:
        return Outcome("refused", f"{error.filename}: {error.strerror}.")
    if isinstance(error, ValueError | OSError | MemoryError):
        return Outcome("refused", str(error) or "The machine ran out of memory.")
    return Outcome("crashed", f"{type(error).__name__}: {error}")


def _prepare(job: Job) -> None:
    """Import what the job will, and use xarray and matplotlib once, since they load much at first use."""
    # With this variable, each job imports our modules itself, and so shows all that its hash misses.
    ours = () if os.environ.get("KERNEL_MANIFOLDS_CHECK_HASHES") else sorted(job.modules)
    gc.disable()
    # A real failure is for the job to meet and to log. Some of the names are functions', too.
    for name in *job.libraries, *ours:
        if name not in _TRIED:
            _TRIED.add(name)
            with suppress(Exception):
                import_module(name)
                _FIRST_USES.get(name, lambda: None)()
    # The collector would otherwise touch, and so copy, all of these objects in every job.
    gc.freeze()
    gc.enable()


def _use_netcdf() -> None:
    import xarray as xr

    with tempfile.TemporaryDirectory() as folder:
        xr.Dataset({"u": ("x", [1.0])}, {"x": ["a"]}).to_netcdf(f"{folder}/a.nc", engine="netcdf4")
        xr.load_dataset(f"{folder}/a.nc", engine="netcdf4")


def _use_matplotlib() -> None:
    import matplotlib.figure
    import matplotlib.style

    with matplotlib.style.context(["default", {"pdf.fonttype": 42}]):
        figure = matplotlib.figure.Figure((1, 1))
        figure.text(0, 0, "a")
        for suffix in "png", "pdf":
            figure.savefig(io.BytesIO(), format=suffix)


_FIRST_USES = {"xarray": _use_netcdf, "matplotlib.figure": _use_matplotlib}
_TRIED: set[str] = set()


def _serve(control: socket.socket) -> None:
    """Fork a job for each connection that arrives. This process has one thread, which makes that safe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while descriptors := socket.recv_fds(control, 1, 1)[1]:
        with socket.socket(fileno=descriptors[0]) as connection, connection.makefile("rb") as requests:
            job = pickle.load(requests)
            _prepare(job)
            if os.fork() == 0:
                control.close()
                signal.signal(signal.SIGINT, signal.default_int_handler)
                _run_and_answer(job, requests, connection.makefile("wb"))
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    # Waiting also adds the jobs' processor time to that of the run.
    with suppress(ChildProcessError):
        while True:
            os.wait()
    os._exit(0)


def main() -> None:
    if sys.argv[1:]:
        _serve(socket.socket(fileno=int(sys.argv[1])))
    _run_and_answer(pickle.load(sys.stdin.buffer), sys.stdin.buffer, open(os.dup(1), "wb"))  # noqa: SIM115
