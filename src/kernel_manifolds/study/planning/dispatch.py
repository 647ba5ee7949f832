"""Start each job in a process of its own, once there are cores and memory for it.

Importing NumPy, SciPy, xarray, scikit-learn and matplotlib takes longer than most jobs. So one process
imports them once, and the jobs are forked from it. macOS's system libraries do not survive a fork, so there,
as for jobs with several threads, each job starts a new Python.
"""

import atexit
import math
import os
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from kernel_manifolds.study.stages.job import Job, Outcome

# -P keeps files in the user's folder, such as a random.py, from hiding modules.
_COMMAND = [sys.executable, "-P", "-c", "from kernel_manifolds.study.stages.job import main; main()"]
_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    *("NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS", "DASK_NUM_WORKERS"),
)


class _Claim(NamedTuple):
    threads: int
    mem_mb: float
    minutes: float
    owner: int


class Dispatcher:
    """Runs the jobs that Snakemake's threads hand to it.

    Attributes
    ----------
    cores, mem_mb : float
        What the running jobs may take together. A job that exceeds them runs alone.
    forks : bool
        Whether jobs of one thread are forked from a process that has imported their libraries.
    """

    def __init__(self, cores: float = math.inf, mem_mb: float = math.inf, forks: bool = False) -> None:
        self.cores, self.mem_mb, self.forks = cores, mem_mb, forks and sys.platform == "linux"
        self._changed = threading.Condition()
        self._waiting: list[_Claim] = []
        self._running: list[_Claim] = []
        self._control: socket.socket | None = None
        self._interruption: Outcome | None = None

    def run(self, job: Job, mem_mb: float = 0, minutes: float = 0) -> Outcome:
        """Wait for the job's turn, and then for its end."""
        with self._turn(_Claim(job.threads, mem_mb, minutes, threading.get_ident())):
            if self._interruption:
                return self._interruption
            connect = self._forked() if self.forks and job.threads == 1 else _started(job.threads)
            try:
                with connect as (requests, answers):
                    pickle.dump(job, requests)
                    requests.flush()
                    outcome = Outcome(*pickle.load(answers))
            except (EOFError, ConnectionError):
                return Outcome("crashed", "The job was killed, perhaps for lack of memory.")
            if outcome.kind == "interrupted":
                self._interruption = outcome
            return outcome

    @contextmanager
    def _turn(self, claim: _Claim) -> Iterator[None]:
        with self._changed:
            self._waiting.append(claim)
            self._changed.wait_for(lambda: self._next() is claim)
            self._waiting.remove(claim)
            self._running.append(claim)
            self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._running.remove(claim)
                self._changed.notify_all()

    def _next(self) -> _Claim | None:
        """The longest of the waiting jobs that fit. If long jobs came last, cores would stand idle."""
        cores = self.cores - sum(claim.threads for claim in self._running)
        mem_mb = self.mem_mb - sum(claim.mem_mb for claim in self._running)
        fitting = [claim for claim in self._waiting if claim.threads <= cores and claim.mem_mb <= mem_mb]
        return max(fitting if self._running else self._waiting, key=lambda claim: claim.minutes, default=None)

    @contextmanager
    def _forked(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        ours, theirs = socket.socketpair()
        with ours, ours.makefile("wb") as requests, ours.makefile("rb") as answers:
            with theirs, self._changed:
                self._control = self._control or _start_server()
                socket.send_fds(self._control, [b"j"], [theirs.fileno()])
            yield requests, answers


def _start_server() -> socket.socket:
    control, theirs = socket.socketpair()
    with theirs:
        server = _python(1, str(theirs.fileno()), stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
    atexit.register(server.wait)
    atexit.register(control.close)  # runs first, and ends the server
    return control


@contextmanager
def _started(threads: int) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    with _python(threads, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin and process.stdout
        yield process.stdin, process.stdout


def _python(threads: int, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    # Finished files never change, so HDF5's locks guard nothing, and some file systems refuse them.
    environment = {"HDF5_USE_FILE_LOCKING": "FALSE", **os.environ}
    environment |= dict.fromkeys(_THREAD_LIMITS, str(threads))
    return subprocess.Popen([*_COMMAND, *arguments], env=environment, **options)
