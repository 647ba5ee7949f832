# The checked configuration, the limits of this machine, and the rules' helpers.

import atexit
import sys
from collections import Counter
from contextlib import contextmanager

from snakemake.exceptions import WorkflowError

from kernel_manifolds.machine import usable_cores
from kernel_manifolds.plots import catalog
from kernel_manifolds.study import claims
from kernel_manifolds.study.planning import branches, costs, preflight
from kernel_manifolds.study.planning.cases import stamps
from kernel_manifolds.study.planning.config import read_cases
from kernel_manifolds.study.planning.fingerprint import fingerprint


@contextmanager
def plain_errors(prefix=""):
    """Show bad input as a message, without a traceback."""
    try:
        yield
    except (ValueError, OSError, MemoryError) as error:
        raise WorkflowError(f"{prefix}{error}") from None


with plain_errors():
    CASES = read_cases(config, ROOT)
SELECTED = [CASES[name] for name in config["select"]]
for case in SELECTED:
    with plain_errors(f"cases.{case.name}.source: "):
        preflight.check_source(case)

RESULTS = Path(config["results"])
LOGS = RESULTS / "logs"
BENCHMARKS = RESULTS / "benchmarks"
CONDA = str(ROOT / "envs/environment.yaml")
LOCKS = []
HAS_STARTED = False

# Only cluster executors set a number of nodes. There, the limits are the cluster's business.
IS_LOCAL = workflow.is_main_process and workflow.nodes is None
if IS_LOCAL:
    cores = min(workflow.resource_settings.cores or 1, usable_cores())
    workflow.register_resource("_cores", cores)
    if "mem_mb" not in workflow.global_resources:
        budget = preflight.memory_budget_mb(config.get("memory_gib"))
        workflow.register_resource("mem_mb", budget)


wildcard_constraints:
    case="|".join(CASES),
    field=r"[\w-]+",
    method=r"[\w-]+",
    figure=r"\w+",
    run=r"[\w.+-]+",
    sweep="|".join(branches.SWEEPS),


include: "common/files.smk"
include: "common/params.smk"
include: "common/resources.smk"
