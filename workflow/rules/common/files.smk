# Which files each case, field and figure has.


def run_files(case):
    """The snapshot files that the workflow makes. Users' files are read in place."""
    folder = SNAPSHOTS / case.name / "snapshots"
    return {
        run.name: str(folder / f"{run.name}.nc") for run in case.runs if case.problem
    }


def field_files(case, field):
    """A field's results, as {kind: path}."""
    folder = RESULTS / case.name / field
    files = {"pod": folder / "pod.nc"}
    for kind in costs.sweep_kinds(case, field):
        files[kind] = folder / "sweeps" / f"{kind}.nc"
    if state_models(case, field):
        files["states"] = folder / "states.nc"
    return {kind: str(path) for kind, path in files.items()}


def shared_fits(wildcards):
    """The latent sweeps whose costly fits, at a given λ, this sweep would repeat.

    They cannot be `ancient`: while one of them reruns, Snakemake would overlook this sweep's own changes.
    """
    case, field = CASES[wildcards.case], wildcards.field
    settings = case.fields[field]
    return [
        RESULTS / case.name / field / "sweeps/latent" / f"{name}.nc"
        for name in case.sweep_settings(field, wildcards.sweep).get("methods", ())
        if settings["methods"][name]["type"] in ("alternating", "greedy")
        and settings["methods"][name]["regularization"] != "auto"
        and "latent" in settings["sweeps"]
    ]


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
        files += [
            *field_files(case, field).values(),
            *model_files(case, field).values(),
        ]
    return files


def selected_results(wildcards):
    return [path for case in SELECTED for path in case_results(case)]


def default_results(wildcards):
    studies = [name for name in config["select"] if name in STUDIES]
    return [
        *([RESULTS / "report.html"] if SELECTED else []),
        *selected_results(wildcards),
        *(path for name in studies for path in study_results(name)),
    ]


def checked_claims():
    """The claims for which the selected cases have results."""
    return [
        claim
        for claim in config.get("claims") or []
        if all(result_file(*need) for need in claims.needs(claim))
    ]


def result_file(case, field, kind):
    if CASES.get(case) in SELECTED and field in CASES[case].fields:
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
