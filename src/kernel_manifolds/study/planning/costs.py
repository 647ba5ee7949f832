"""Upper estimates of each job's memory, time and disk space, from settings and files' headers alone."""

import math
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

from kernel_manifolds.study.planning.cases import Case, Run, Settings

# The interpreter and its libraries, in bytes.
BASE_MEMORY = 350e6
# A slow core, so that a cluster does not end a job early.
FLOPS_PER_MINUTE = 60 * 5e9
# Above this many training snapshots, a search over dense kernel solves takes hours.
DENSE_LIMIT = 8000
# The paper's mesh has 1443 unknowns, and the generated one about as many.
BRACKET_VALUES = 1500


class Cost(NamedTuple):
    mem_mb: int
    runtime: int  # minutes
    disk_mb: int
    least_mem_mb: int  # what the job can get by with


class Size(NamedTuple):
    n_train: int
    n_test: int
    n_values: int
    itemsize: float


def _cost(memory: float, flops: float = 0, disk: float = 0, least: float = math.inf) -> Cost:
    mem_mb, least_mb = (math.ceil((BASE_MEMORY + part) / 1e6) for part in (memory, min(memory, least)))
    return Cost(mem_mb, 10 + math.ceil(flops / FLOPS_PER_MINUTE), math.ceil(disk / 1e6), least_mb)


def _problem_shape(problem: str, settings: Settings) -> tuple[int, int, int]:
    """Snapshots in one run, values in one field's snapshot, and bytes in a value."""
    get = settings.get
    if problem == "advdiff":
        return round(get("final_time", 5.0) / get("time_step", 0.01)) + 1, get("points", 256) ** 2, 8
    if problem == "hifire":
        return get("samples", 50) ** 2, get("points", 100) ** 2, 8
    if problem == "doublemach":
        steps = round(get("final_time", 0.25) / get("time_step", 2.5e-4))
        return steps + 1, math.prod(get("cells", (600, 150))), 4 if get("dtype") == "float32" else 8
    mesh = get("norma") or get("mesh")
    return get("snapshots", 1001), _mesh_values(mesh) if mesh else BRACKET_VALUES, 8


@cache
def _mesh_values(path: str) -> int:
    from kernel_manifolds.io.formats.exodus import read_mesh

    return read_mesh(path).points.size


@cache
def size(case: Case, field: str) -> Size:
    """Raises ValueError or OSError if users' files cannot be read, or if their grids differ."""
    variable = case.fields[field]["variable"]
    itemsize: float
    if case.problem:
        shapes = [_problem_shape(case.problem, run.settings) for run in case.runs]
        counts, (_, n_values, itemsize) = [shape[0] for shape in shapes], shapes[0]
        n_variables = 1 if isinstance(variable, str) else len(variable)
        n_values *= n_variables
    else:
        from kernel_manifolds.io.snapshots import header, require_stored
        from kernel_manifolds.study.stages.source import Source

        train, test = Source(**case.reading(field)).runs()
        require_stored(runs := train + test)
        n_snapshots, n_values, n_bytes, names = header(runs)
        counts, n_variables = [run.n_snapshots for run in runs], len(names)
        itemsize = n_bytes / max(1, n_snapshots * n_values)
    tests = counts[sum(not run.is_test for run in case.runs) :]  # both lists have the test runs last
    n_test = sum(tests) if tests else sum(counts) // 2
    # Several variables are scaled, which makes a copy in float64.
    return Size(sum(counts) - n_test, n_test, n_values, itemsize + 16 * (n_variables > 1))


def mode_count(case: Case, field: str) -> int | None:
    """The most modes that the POD keeps; None for all. "auto" keeps all where that is cheap."""
    modes = case.fields[field]["modes"]
    if modes != "auto":
        return None if modes == "all" else modes
    n_train, _, n_values, _ = size(case, field)
    affordable = max(50, min(2000, 2**26 // n_values))
    return None if min(n_train, n_values) <= affordable else min(affordable, 1000)


def _modes(case: Case, field: str) -> int:
    n_train, _, n_values, _ = size(case, field)
    return min(mode_count(case, field) or n_train, n_train, n_values)


def sweep_kinds(case: Case, field: str) -> list[str]:
    """The field's sweeps. With many snapshots, the searches for settings run only if their r is given."""
    sweeps = case.fields[field]["sweeps"]
    searches = {
        kind for kind in ("regularization", "rbf", "kernels") if sweeps.get(kind, {}).get("r") == "auto"
    }
    skipped = searches if searches and size(case, field).n_train > DENSE_LIMIT else set()
    return [kind for kind in sweeps if kind not in skipped]


def snapshots(case: Case, run: Run) -> Cost:
    assert case.problem is not None
    count, n_values, itemsize = _problem_shape(case.problem, run.settings)
    n_fields = 3 if case.problem == "bracket" else len(run.settings.get("fields", ["one"]))
    disk = count * n_values * itemsize * n_fields
    if case.problem == "doublemach":
        # It streams to disk, compressed, as advdiff's file is too. pressio-demoapps is the slower solver.
        return _cost(200e6 + 2000 * n_values, 3e4 * count * n_values, disk / 4)
    flops = 1e5 * count * n_values if case.problem == "bracket" else 0
    return _cost(200e6 + 2 * disk, flops, disk / 2 if case.problem == "advdiff" else disk)


def _test_bytes(case: Case, field: str) -> float:
    """The test snapshots, which only the ℓ1 metric keeps."""
    _, n_test, n_values, itemsize = size(case, field)
    return n_test * n_values * itemsize * (case.fields[field]["metric"] == "relative_l1")


def pod(case: Case, field: str) -> Cost:
    n_train, n_test, n_values, itemsize = size(case, field)
    modes, side = _modes(case, field), min(n_train, n_values)
    result = 8 * modes * (n_values + n_train + n_test) + _test_bytes(case, field)
    work = 2.5 * result + 32 * min(side, 6 * modes) ** 2
    data = (n_train + n_test) * n_values * itemsize
    streamed = work + 3 * result + 1.2e9 if find_spec("dask") else math.inf
    return _cost(work + 1.2 * data, 20 * n_train * n_values * modes, result, streamed)


def _fit_bytes(case: Case, field: str, types: set[str], r: int) -> float:
    n_train, n_test, _, _ = size(case, field)
    dense = 40 * min(n_train, DENSE_LIMIT) ** 2 if "kernel" in types else 0
    n_features = r * (r + 1) // 2
    features = 40 * n_train * n_features if types - {"kernel", "pod"} else 0
    return max(dense, features) + 48 * (n_train + n_test) * _modes(case, field)


def _largest_r(case: Case, field: str, grid: int | str | list[int]) -> int:
    """Of those that are fitted. A sweep leaves out an r above the number of modes."""
    sizes = [20] if isinstance(grid, str) else grid if isinstance(grid, list) else [grid]
    return max((r for r in sizes if r <= _modes(case, field)), default=min(20, _modes(case, field)))


def sweep(case: Case, field: str, kind: str, method: str | None = None) -> Cost:
    settings = case.fields[field]
    methods = [settings["methods"][method]] if method else list(settings["methods"].values())
    types = {"kernel"} if kind in ("rbf", "kernels") else {own["type"] for own in methods}
    grid = settings["sweeps"][kind]["r"]
    n_train, _, n_values, _ = size(case, field)
    r = _largest_r(case, field, methods[0].get("r", grid) if method else grid)
    memory = _fit_bytes(case, field, types, r)
    if test := _test_bytes(case, field):
        memory += test + 8 * n_values * _modes(case, field)
    return _cost(memory, 150 * min(n_train, DENSE_LIMIT) ** 3 + 2e5 * test)


def model(case: Case, field: str, method: str) -> Cost:
    settings = case.model_settings(field, method)
    n_train, _, n_values, _ = size(case, field)
    r, m, modes = _largest_r(case, field, settings["r"]), settings["m"], _modes(case, field)
    n_bases = modes if m == "all" else min(modes, r + (m if isinstance(m, int) else 10 * r))
    fit = _fit_bytes(case, field, {settings["method"]["type"]}, r)
    disk = 8 * n_bases * (n_values + min(n_train, DENSE_LIMIT))
    return _cost(fit + 8 * modes * n_values + 2 * disk, 30 * min(n_train, DENSE_LIMIT) ** 3, disk)


def states(case: Case, field: str) -> Cost:
    n_train, n_test, n_values, itemsize = size(case, field)
    run = min((n_train + n_test) * n_values * itemsize, 2**29)  # a larger one is read in parts
    return _cost(run + _test_bytes(case, field) + 16 * n_values * _modes(case, field), disk=100 * n_values)
