"""What the target `predictions` runs. The workflow imports this at start-up, so it loads no numpy."""

import math

from kernel_manifolds.study.planning import costs
from kernel_manifolds.study.planning.cases import PARAMETERS, Case, Settings

# The coordinates that hold a problem's parameters, where each of its snapshots has its own.
_COORDINATES = {"hifire": ["mu1", "mu2"]}
# Users' fields up to this size go to the surrogate as they are, so that it can move their fronts.
_FIELD_BYTES = 2**28
LEAST_RUNS = 3


def has_parameters(case: Case) -> bool:
    """Whether there is anything to predict from. A problem needs a test run, and a few runs to learn from."""
    if case.problem in PARAMETERS:
        return not case.is_interleaved and sum(not run.is_test for run in case.runs) >= LEAST_RUNS
    return case.problem in _COORDINATES or "parameters" in case.source


def settings(case: Case, field: str) -> Settings:
    """All that a field's predictions depend on, beside their input files."""
    own = case.fields[field]
    n_train, _, n_values, itemsize = costs.size(case, field)
    is_small = case.problem is None and n_train * n_values * itemsize <= _FIELD_BYTES
    parameters: Settings
    if case.problem in PARAMETERS:
        name = PARAMETERS[case.problem]
        parameters = {"columns": {name: [run.settings[name] for run in case.runs]}}
    elif case.problem:
        parameters = {"coordinates": _COORDINATES[case.problem]}
    else:
        parameters = {"table": case.source["parameters"], "results": case.source.get("results", [])}
    return own["predictions"] | {
        "parameters": parameters,
        "is_test": [run.is_test for run in case.runs],
        "on_fields": is_small or "transport" in own["predictions"],
        "metric": own["metric"],
        "snapshots": own.get("states", {}).get("snapshots", "auto"),
    }


def cost(case: Case, field: str) -> costs.Cost:
    """An upper estimate, of the fit or of the scoring, whichever takes more."""
    own = settings(case, field)
    n_train, n_test, n_values, itemsize = costs.size(case, field)
    n_modes = min(costs.mode_count(case, field) or n_train, n_train, n_values)
    # The test snapshots stay in memory. Taken from between the training snapshots, they keep those too.
    held = itemsize * n_values * (n_test + n_train * case.is_interleaved) + 48 * n_train * n_modes
    fitting: float = 40 * min(n_train, costs.DENSE_LIMIT) ** 2
    scoring = 32 * n_test * n_values + 16 * n_modes * n_values
    if own["on_fields"] or "sensors" in own:
        # The fields and their own POD, and afterwards a model that may keep all of its modes.
        fitting += (itemsize + 12) * n_train * n_values
        scoring = max(scoring, (10 * n_train + 32 * n_test) * n_values)
    mem_mb = math.ceil((costs.BASE_MEMORY + held + max(scoring, fitting)) / 1e6)
    flops = 100 * min(n_train, costs.DENSE_LIMIT) ** 3 + 1e5 * n_train * n_values * own["on_fields"]
    return costs.Cost(
        mem_mb, 10 + math.ceil(flops / costs.FLOPS_PER_MINUTE), math.ceil(n_values / 1e4), mem_mb
    )
