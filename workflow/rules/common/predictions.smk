# Which predictions there are, which of them are wanted, and their jobs' parameters.


def prediction_files(case):
    """{field: predictions.nc}"""
    fields = case.fields if predictions.has_parameters(case) else ()
    return {
        field: str(RESULTS / case.name / field / "predictions.nc") for field in fields
    }


def validation_pages(case):
    """{field: page}, for a case of files."""
    fields = () if case.problem else prediction_files(case)
    return {
        field: str(RESULTS / case.name / field / "validation" / "report.html")
        for field in fields
    }


def prediction_pictures(case):
    names = catalog.PREDICTIONS if prediction_files(case) else ()
    return {
        name: str(RESULTS / case.name / "figures" / f"{name}.png") for name in names
    }


def prediction_results(case):
    groups = prediction_files(case), prediction_pictures(case), validation_pages(case)
    return [path for paths in groups for path in paths.values()]


def wants_predictions():
    """Whether the configuration asks for them, or the command line names their target."""
    is_target = (
        "predictions" not in CASES | STUDIES
        and rules.predictions.rule.name in workflow.dag_settings.targets
    )
    return is_target or config.get("predictions")


def reported_predictions(wildcards):
    """Those that are asked for, and those that are there, so that a later run keeps them in the report."""
    return [
        path
        for case in SELECTED
        if wants_predictions()
        or any(Path(path).exists() for path in prediction_files(case).values())
        for path in prediction_results(case)
    ] + plane_burgers_results()


def plane_burgers_results():
    """It goes with the whole paper, so that a few cases of one's own do not wait for it."""
    figure = RESULTS / "plane_burgers/lspg.png"
    is_whole_paper = len({case.problem for case in SELECTED} - {None}) == 4
    is_wanted = is_whole_paper and (wants_predictions() or figure.exists())
    return [str(figure)] if is_wanted and config.get("plane_burgers") else []


def plane_burgers_memory(wildcards):
    """Twelve runs of two components, a copy, and the POD's work."""
    own = config["plane_burgers"]
    return memory(600 + own["cells"] ** 2 * own["n_steps"] // 1500)(wildcards)


def all_predictions(wildcards):
    if not any(map(prediction_files, SELECTED)):
        raise WorkflowError(
            "No selected case has parameters to predict from. A case of files names its "
            "table in source.parameters. A built-in problem needs a test run, and "
            f"{predictions.LEAST_RUNS} training runs."
        )
    return [path for case in SELECTED for path in prediction_results(case)]


def reference_model(wildcards):
    """The paper's method, to compare with."""
    models = model_files(CASES[wildcards.case], wildcards.field)
    name = "kernel_rbf" if "kernel_rbf" in models else "pod"
    return {name: models[name]}


def prediction_settings(wildcards):
    case = CASES[wildcards.case]
    if not predictions.has_parameters(case):
        raise WorkflowError(f"{case.name} has no parameters to predict from.")
    return predictions.settings(case, wildcards.field)


def table_stamp(wildcards):
    table = CASES[wildcards.case].source.get("parameters")
    return table and file_stamp(table)


def prediction_code(wildcards):
    case, settings = CASES[wildcards.case], prediction_settings(wildcards)
    kinds = {"forecast": "dynamics", "sensors": "sensors", "transport": "transport"}
    methods = [{"type": kind} for key, kind in kinds.items() if key in settings]
    methods += [
        case.fields[wildcards.field]["methods"][name]
        for name in reference_model(wildcards)
    ]
    return code("predictions.py", fingerprint.of_methods(methods))
