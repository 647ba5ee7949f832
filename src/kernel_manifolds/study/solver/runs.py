"""One run of the user's solver, in a folder of its own that the workflow never deletes.

Snakemake deletes a job's outputs before it runs the job again. So neither the solver's files nor the record
of a run is an output, and a job that finds the record does nothing.
"""

import json
import logging
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import NamedTuple

from kernel_manifolds.storage import PathLike, atomic_path
from kernel_manifolds.study.planning.preflight import lock
from kernel_manifolds.study.planning.studies import Range, Study

logger = logging.getLogger(__name__)

RECORD, LOG, OUTPUT = "run.json", "solver.log", "output"
# The shell's statuses for a program that cannot be started, or cannot be found.
_NOT_STARTED = (126, 127)
# After this many seconds some of the work has been done, which must not be repeated.
_START_SECONDS = 10


class Record(NamedTuple):
    """How a run ended, and the settings of the study at that time."""

    parameters: dict[str, float]
    status: int
    seconds: float
    command: str
    ranges: dict[str, Range]

    @classmethod
    def read(cls, folder: Path) -> "Record":
        try:
            record = cls(**json.loads((folder / RECORD).read_text(encoding="utf-8")))
            return record._replace(ranges={name: Range(*own) for name, own in record.ranges.items()})
        except (FileNotFoundError, TypeError, ValueError):
            raise ValueError(
                f"{folder / RECORD} is missing or damaged. Restore it, or remove its whole folder."
            ) from None


def run_name(parameters: Mapping[str, float]) -> str:
    """The values in the alphabetical order of their names, so that one point has one folder for ever."""
    return "_".join(repr(float(parameters[name])) for name in sorted(parameters))


def finished_runs(folder: Path, study: Study) -> list[str]:
    """The names of the runs in this folder that have ended, well or badly."""
    names = sorted(path.parent.name for path in folder.glob(f"*/{RECORD}"))
    for name in names:
        parameters = Record.read(folder / name).parameters
        if set(parameters) != set(study.ranges):
            raise ValueError(
                f"The runs in {folder} have the parameters {', '.join(parameters)}, but the ranges name "
                f"{', '.join(study.ranges)}. Give the case a new name to start another study."
            )
        if name != run_name(parameters):
            raise ValueError(f"{folder / name} is a copy of a run, or was renamed. Move it out of {folder}.")
    return names


def solve(study: Study, folder: PathLike, threads: int = 1) -> None:
    """Run the solver at the point that the folder is named for, unless that has been done."""
    folder = Path(folder).absolute()
    if (folder / RECORD).exists():
        logger.info("This run has been made before.")
        return
    values = folder.name.split("_")
    parameters = dict(zip(sorted(study.ranges), map(float, values), strict=False))
    if len(values) != len(study.ranges) or run_name(parameters) != folder.name:
        raise ValueError(
            f"{folder.name} must be the values of {', '.join(sorted(study.ranges))}, as 1.0_2.5 is."
        )
    given = parameters | {"folder": folder / OUTPUT, "threads": threads, "python": sys.executable}
    command = study.command.format_map({name: shlex.quote(str(value)) for name, value in given.items()})
    with ExitStack() as stack:
        # The solver inherits the lock, so one that outlives its job is not met by a second.
        locks = [stack.enter_context(file).fileno() for file in lock([folder])]
        _set_aside(folder)
        (folder / OUTPUT).mkdir()
        logger.info("%s", command)
        start = time.monotonic()
        status = subprocess.call(
            [shutil.which("bash") or "bash", "-o", "pipefail", "-c", command],
            stdin=subprocess.DEVNULL,
            stdout=stack.enter_context(open(folder / LOG, "wb")),
            stderr=subprocess.STDOUT,
            pass_fds=locks,
        )
        seconds = round(time.monotonic() - start, 3)
        if status in _NOT_STARTED and seconds < _START_SECONDS:
            said = (folder / LOG).read_bytes()[-300:].decode(errors="replace").strip()
            raise ValueError(f"The solver could not be started in {os.getcwd()}: {said or command}")
        # A kill may reach the solver a moment before this job. Whatever its status, that run has not ended.
        time.sleep(1)
        if status:
            logger.warning("The solver ended with status %d. Its messages are in %s.", status, folder / LOG)
        record = Record(parameters, status, seconds, study.command, study.ranges)
        with atomic_path(folder / RECORD) as partial:
            partial.write_text(json.dumps(record._asdict(), indent=2) + "\n", encoding="utf-8")


def _set_aside(folder: Path) -> None:
    """Keep what an interrupted attempt wrote, but out of the solver's way."""
    if left := [path for path in (folder / OUTPUT, folder / LOG) if path.exists()]:
        aside = next(path for n in count(1) if not (path := folder / f"interrupted_{n}").exists())
        aside.mkdir()
        for path in left:
            path.rename(aside / path.name)
