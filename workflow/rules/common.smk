# The checked configuration, and the rules' helpers.

import hashlib
import os
import shlex
import sys
from collections import Counter
from contextlib import contextmanager
from functools import cache

from snakemake.exceptions import WorkflowError
from snakemake.utils import update_config

from kernel_manifolds.checks import is_refusal
from kernel_manifolds.machine import GIB, usable_cores
from kernel_manifolds.plots import catalog
from kernel_manifolds.study import claims, predictions
from kernel_manifolds.study.planning import costs, fingerprint, preflight, schema
from kernel_manifolds.study.planning.cases import SWEEPS, file_stamp, stamps
from kernel_manifolds.study.planning.config import read_cases, study_sources
from kernel_manifolds.study.planning.studies import Study
from kernel_manifolds.study.solver.runs import finished_runs


@contextmanager
def plain_errors(prefix=""):
    """Show bad input as a message, without a traceback."""
    try:
        yield
    except Exception as error:
        if is_refusal(error):
            raise WorkflowError(f"{prefix}{error}") from None
        raise


@cache
def checked(case):
    with plain_errors(f"cases.{case.name}.source: "):
        preflight.check_source(case)
    return case


IS_MODULE = ROOT.resolve() != Path(workflow.basedir).resolve()

with plain_errors():
    if IS_MODULE:
        # A module that is given a configuration skips its own `configfile`.
        changes, config = config, schema.read_yaml(ROOT / "config/config.yaml")
        update_config(config, schema.read_yaml(ROOT / "config/claims.yaml"))
        update_config(config, changes)
    else:
        # Snakemake has read them, but keeps the last of two equal keys and says nothing.
        for path in filter(os.path.isfile, workflow.overwrite_configfiles or []):
            schema.checked_text(Path(path))
    CASES = read_cases(config, ROOT)
SELECTED = [checked(CASES[name]) for name in config["select"] if name in CASES]
STUDY_SOURCES = study_sources(config)
STUDIES = {name: Study.of(source) for name, source in STUDY_SOURCES.items()}

RESULTS = Path(config["results"]).expanduser()
SNAPSHOTS = Path(config.get("snapshots") or RESULTS).expanduser()
LOGS = RESULTS / "logs"
BENCHMARKS = RESULTS / "benchmarks"
SCRIPTS = ROOT / "workflow/scripts"
ENVIRONMENT = "../../envs/environment.yaml"

# Where a job in that environment finds the library.
os.environ.update(KERNEL_MANIFOLDS_PATH=str(fingerprint.ROOT.parent))
# Finished files never change, so HDF5's locks guard nothing, and some file systems refuse them.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
# Snakemake does not quote Python's path when it starts a script, so a space in it would fail every job.
if os.name == "posix" and shlex.quote(sys.executable) != sys.executable:
    folder, sys.executable = os.path.split(sys.executable)
    os.environ.update(PATH=os.pathsep.join([folder, *os.get_exec_path()]))


wildcard_constraints:
    case="|".join(CASES),
    field=r"[\w-]+",
    method=r"[\w-]+",
    figure=r"(?!prediction_)\w+",
    run=r"[\w.+-]+",
    sweep="|".join(SWEEPS),


include: "common/files.smk"
include: "common/params.smk"
include: "common/predictions.smk"
include: "common/resources.smk"
include: "common/studies.smk"
include: "common/start.smk"
