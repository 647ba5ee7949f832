# The rules' parameters. A job reruns when one of its own changes, so each gets only what it uses.


def source_settings(wildcards):
    case = CASES[wildcards.case]
    return case.reading(wildcards.field, run_files(case))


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
    """The hash of a script's code. `also` and `unused` are as in `fingerprint`."""
    return fingerprint.fingerprint(SCRIPTS / script, tuple(also), tuple(unused))


def snapshots_code(wildcards):
    case = CASES[wildcards.case]
    return code(
        "snapshots.py", unused=fingerprint.other_problems(case, case.run(wildcards.run))
    )


def method_code(script, wildcards, names):
    case = CASES[wildcards.case]
    methods = [case.fields[wildcards.field]["methods"][name] for name in names]
    return code(script, fingerprint.of_methods(methods))


def sweep_code(wildcards):
    settings = CASES[wildcards.case].sweep_settings(wildcards.field, wildcards.sweep)
    methods = settings.get("methods", {"rbf": {"type": "kernel"}}).values()
    return code("sweep.py", fingerprint.of_methods(methods))


def states_code(wildcards):
    names = state_models(CASES[wildcards.case], wildcards.field)
    return method_code("states.py", wildcards, names)


def figure_entry(wildcards):
    return catalog.figure(CASES[wildcards.case].problem, wildcards.figure)
