"""The checked configuration, the limits of this machine, and the rules' helpers."""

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


# Files


def run_files(case):
    """The snapshot files that the workflow makes. Users' files are read in place."""
    folder = RESULTS / case.name / "snapshots"
    return {run.name: str(folder / f"{run.name}.nc") for run in case.runs if case.problem}


def field_files(case, field):
    """A field's results, as {kind: path}."""
    folder = RESULTS / case.name / field
    files = {"pod": folder / "pod.nc"}
    for kind in costs.sweep_kinds(case, field):
        files[kind] = folder / "sweeps" / f"{kind}.nc"
    if state_models(case, field):
        files["states"] = folder / "states.nc"
    return {kind: str(path) for kind, path in files.items()}


def model_files(case, field):
    folder = RESULTS / case.name / field / "models"
    return {name: str(folder / f"{name}.nc") for name in case.fields[field]["methods"]}


def state_models(case, field):
    shown = case.fields[field].get("states", {}).get("methods", [])
    models = model_files(case, field)
    return {name: models[name] for name in shown if name in models}


def figure_fields(case, name):
    """What a figure reads, as {field: {kind: path}}, for the fields that have all of it."""
    kinds = set(catalog.figure(case.problem, name).needs) - {"snapshots"}
    files = {field: field_files(case, field) for field in case.fields if kinds}
    return {
        field: {kind: paths[kind] for kind in sorted(kinds)}
        for field, paths in files.items()
        if kinds <= set(paths)
    }


def figure_runs(case, name):
    needs = catalog.figure(case.problem, name).needs
    return run_files(case) if "snapshots" in needs else {}


def figure_pictures(case, appendix=True):
    """The figures that the case has results for, as {name: PNG file}."""
    return {
        name: str(RESULTS / case.name / "figures" / f"{name}.png")
        for name in catalog.names(case.problem)
        if appendix or not catalog.figure(case.problem, name).appendix
        if figure_fields(case, name) or figure_runs(case, name)
    }


def figure_files(case, appendix=True):
    return [
        Path(picture).with_suffix(suffix)
        for picture in figure_pictures(case, appendix).values()
        for suffix in (".png", ".pdf")
    ]


def figure_inputs(wildcards):
    case, name = CASES[wildcards.case], wildcards.figure
    groups = [figure_runs(case, name), *figure_fields(case, name).values()]
    if not any(groups):
        raise WorkflowError(f"{case.name} leaves out the results that {name} shows.")
    return [path for paths in groups for path in paths.values()]


def case_results(case):
    files = figure_files(case)
    for field in case.fields:
        files += [*field_files(case, field).values(), *model_files(case, field).values()]
    return files


def checked_claims():
    """The claims for which the selected cases have results."""
    return [
        claim
        for claim in config.get("claims") or []
        if all(result_file(*need) for need in claims.needs(claim))
    ]


def result_file(case, field, kind):
    if case in config["select"] and field in CASES[case].fields:
        return field_files(CASES[case], field).get(kind)


def claim_files():
    needs = {need for claim in checked_claims() for need in claims.needs(claim)}
    return {need: result_file(*need) for need in sorted(needs)}


def report_cases():
    return [
        {
            "name": case.name,
            "title": case.title,
            "problem": case.problem,
            "settings": {"source": case.source, "fields": case.fields},
            "figures": figure_pictures(case),
            "fields": {field: field_files(case, field) for field in case.fields},
        }
        for case in SELECTED
    ]


# Parameters. A job reruns when one of its own changes, so each gets only what it uses.


def source_settings(wildcards):
    case = CASES[wildcards.case]
    made = run_files(case)
    paths = {run.name: made.get(run.name) or run.settings["path"] for run in case.runs}
    return {
        "train": [paths[run.name] for run in case.runs if not run.is_test],
        "test": [paths[run.name] for run in case.runs if run.is_test],
        "variable": case.fields[wildcards.field]["variable"],
        "snapshot_dim": "snapshot" if case.problem else case.source.get("snapshot_dim"),
    }


def source_stamps(wildcards):
    case = CASES[wildcards.case]
    return [stamps(run) for run in case.runs if not case.problem]


def pod_settings(wildcards):
    case, field = CASES[wildcards.case], wildcards.field
    return {
        "modes": costs.mode_count(case, field),
        "scale": case.fields[field]["scale"],
        "keep_test": case.fields[field]["metric"] == "relative_l1",
        "split": case.split,
    }


def states_settings(wildcards):
    settings = CASES[wildcards.case].fields[wildcards.field]
    return {"snapshots": settings["states"]["snapshots"], "metric": settings["metric"]}


def code(script, also=(), unused=()):
    return fingerprint(ROOT / "workflow/scripts" / script, tuple(also), tuple(unused))


def snapshots_code(wildcards):
    case = CASES[wildcards.case]
    return code("snapshots.py", unused=branches.by_run(case, case.run(wildcards.run)))


def pod_code(wildcards):
    return code("pod.py", unused=branches.by_pod(CASES[wildcards.case]))


def method_code(script, wildcards, as_estimator=False):
    methods = CASES[wildcards.case].fields[wildcards.field]["methods"]
    unused = branches.by_methods([methods[wildcards.method]], as_estimator)
    return code(script, unused=unused)


def sweep_code(wildcards):
    settings = CASES[wildcards.case].sweep_settings(wildcards.field, wildcards.sweep)
    return code("sweep.py", unused=branches.by_sweep(wildcards.sweep, settings))


def states_code(wildcards):
    case, field = CASES[wildcards.case], wildcards.field
    methods = [case.fields[field]["methods"][name] for name in state_models(case, field)]
    return code("states.py", unused=branches.by_source(case) + branches.by_methods(methods))


def figure_entry(wildcards):
    return catalog.figure(CASES[wildcards.case].problem, wildcards.figure)


# Resources

COSTS = {
    "snapshots": lambda case, w: costs.snapshots(case, case.run(w.run)),
    "pod": lambda case, w: costs.pod(case, w.field),
    "sweep_latent": lambda case, w: costs.sweep(case, w.field, "latent", w.method),
    "sweep": lambda case, w: costs.sweep(case, w.field, w.sweep),
    "model": lambda case, w: costs.model(case, w.field, w.method),
    "states": lambda case, w: costs.states(case, w.field),
}


def estimate(rule_name, resource):
    return lambda w: getattr(COSTS[rule_name](CASES[w.case], w), resource)


def pod_threads(wildcards):
    """Jobs of one thread use the cores best, but users' files leave nothing to run beside their POD."""
    cores = workflow.cores if IS_LOCAL else 8
    return min(8, max(1, cores // 2) if CASES[wildcards.case].problem else cores)


# Before and after


def preflight_checks():
    jobs = list(workflow.dag.needrun_jobs())
    names = sorted({job.wildcards.case for job in jobs if "case" in job.wildcards.keys()})
    for name in set(names) - set(config["select"]):
        with plain_errors(f"cases.{name}.source: "):
            preflight.check_source(CASES[name])
    estimates, disk_mb = {}, Counter()
    for job in jobs:
        if job.name in COSTS:
            cost = COSTS[job.name](CASES[job.wildcards.case], job.wildcards)
            estimates[str(job.output[0])] = cost
            replaced = sum(Path(f).stat().st_size for f in job.output if Path(f).exists())
            disk_mb[job.wildcards.case] += max(0, cost.disk_mb - replaced // 10**6)
    with plain_errors():
        if IS_LOCAL and estimates:
            budget = workflow.global_resources["mem_mb"].value
            preflight.require_memory(estimates, budget)
        preflight.require_disk(disk_mb, RESULTS)
        LOCKS.extend(preflight.lock(RESULTS / name for name in names))
    for case in (CASES[name] for name in names if not CASES[name].problem):
        logger.info(f"{case.name}: {case.split}")
        for field, settings in case.fields.items():
            if left := set(settings["sweeps"]) - set(costs.sweep_kinds(case, field)):
                logger.info(
                    f"{case.name}: with over {costs.DENSE_LIMIT} training snapshots, "
                    f"the sweeps {', '.join(sorted(left))} run only if their r is set."
                )


def say_where_results_are():
    places = set()
    for job in workflow.dag.targetjobs:
        for path in map(Path, job.output or job.input):
            places.add(path if job.output or path.parent == RESULTS else path.parent)
    lines = (f"  {place.absolute()}" for place in sorted(places))
    logger.info("\n".join(["The results are in", *lines]))
