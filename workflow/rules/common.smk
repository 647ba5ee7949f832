# The checked configuration, and the rules' helpers.

import atexit
import math
import sys
from collections import Counter
from contextlib import contextmanager
from functools import cache

from snakemake.exceptions import WorkflowError

from kernel_manifolds.machine import GIB, usable_cores
from kernel_manifolds.plots import catalog
from kernel_manifolds.study import claims
from kernel_manifolds.study.planning import costs, fingerprint, preflight
from kernel_manifolds.study.planning.cases import SWEEPS, file_stamp, stamps
from kernel_manifolds.study.planning.config import read_cases
from kernel_manifolds.study.planning.dispatch import Dispatcher
from kernel_manifolds.study.stages.job import Job, Named


@contextmanager
def plain_errors(prefix=""):
    """Show bad input as a message, without a traceback."""
    try:
        yield
    except (ValueError, OSError, MemoryError) as error:
        raise WorkflowError(f"{prefix}{error}") from None


@cache
def check_source(case):
    with plain_errors(f"cases.{case.name}.source: "):
        preflight.check_source(case)


with plain_errors():
    CASES = read_cases(config, ROOT)
SELECTED = [CASES[name] for name in config["select"]]
for case in SELECTED:
    check_source(case)

RESULTS = Path(config["results"]).expanduser()
SNAPSHOTS = Path(config.get("snapshots") or RESULTS).expanduser()
LOGS = RESULTS / "logs"
BENCHMARKS = RESULTS / "benchmarks"
SCRIPTS = ROOT / "workflow/scripts"


wildcard_constraints:
    case="|".join(CASES),
    field=r"[\w-]+",
    method=r"[\w-]+",
    figure=r"(?!prediction_)\w+",
    run=r"[\w.+-]+",
    sweep="|".join(SWEEPS),


include: "common/files.smk"
include: "common/params.smk"
include: "common/running.smk"
