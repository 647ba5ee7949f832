# The rules' parameters. A job reruns when one of its own changes, so each gets only what it uses.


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
    return code("pod.py", unused=branches.by_source(CASES[wildcards.case]))


def method_code(script, wildcards, names):
    case = CASES[wildcards.case]
    methods = [case.fields[wildcards.field]["methods"][name] for name in names]
    return code(script, branches.of_methods(methods), branches.by_source(case))


def sweep_code(wildcards):
    settings = CASES[wildcards.case].sweep_settings(wildcards.field, wildcards.sweep)
    methods = settings.get("methods", {"rbf": {"type": "kernel"}}).values()
    return code("sweep.py", branches.of_methods(methods))


def states_code(wildcards):
    names = state_models(CASES[wildcards.case], wildcards.field)
    return method_code("states.py", wildcards, names)


def figure_entry(wildcards):
    return catalog.figure(CASES[wildcards.case].problem, wildcards.figure)
