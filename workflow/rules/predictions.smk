# What is ours and not the paper's: predictions from parameters, from sensors and in time.

from kernel_manifolds.study import predictions

COSTS["predict_field"] = lambda case, w: predictions.cost(case, w.field)
# The cases whose predictions a target has asked for.
PREDICTED = set(SELECTED if config.get("predictions") else ())


def prediction_files(case):
    """{field: predictions.nc}"""
    fields = case.fields if predictions.has_parameters(case) else ()
    return {
        field: str(RESULTS / case.name / field / "predictions.nc") for field in fields
    }


def prediction_pictures(case):
    names = catalog.PREDICTIONS if prediction_files(case) else ()
    return {
        name: str(RESULTS / case.name / "figures" / f"{name}.png") for name in names
    }


def reported_predictions(wildcards):
    """Those that are asked for, and those that are there, so that a later run keeps them in the report."""
    return [
        path
        for case in SELECTED
        if case in PREDICTED
        or any(Path(path).exists() for path in prediction_files(case).values())
        for path in [
            *prediction_files(case).values(),
            *prediction_pictures(case).values(),
        ]
    ]


def with_predictions(wildcards):
    if not any(map(prediction_files, SELECTED)):
        raise WorkflowError(
            "No selected case has parameters to predict from. A case of files names its "
            "table in source.parameters. A built-in problem needs a test run, and "
            f"{predictions.LEAST_RUNS} training runs."
        )
    PREDICTED.update(SELECTED)
    return [*everything(wildcards), *reported_predictions(wildcards)]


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


rule predict_field:
    """Our models, fitted on one field's training runs and scored on its test runs."""
    input:
        pod=wanted("predict_field", pod_file),
        models=lambda w: list(reference_model(w).values()),
        runs=lambda w: list(run_files(CASES[w.case]).values()),
    output:
        RESULTS / "{case}/{field}/predictions.nc",
    log:
        LOGS / "{case}/{field}/predictions.log",
    priority: 20
    threads: pod_threads
    resources:
        mem_mb=estimate("predict_field", "mem_mb"),
        runtime=estimate("predict_field", "runtime"),
    params:
        source=source_settings,
        models=reference_model,
        settings=prediction_settings,
        table=table_stamp,
        code=prediction_code,
    run:
        run_script(
            "predictions.py",
            input,
            output,
            params,
            wildcards,
            threads,
            resources,
            log,
        )


use rule figure as draw_predictions with:
    input:
        lambda w: list(prediction_files(CASES[w.case]).values()),
    wildcard_constraints:
        figure="|".join(catalog.PREDICTIONS),
    params:
        problem=lambda w: CASES[w.case].problem,
        title=lambda w: CASES[w.case].title,
        caption=lambda w: figure_entry(w).caption,
        fields=lambda w: {
            field: {"predictions": path}
            for field, path in prediction_files(CASES[w.case]).items()
        },
        runs={},
        code=lambda w: code("figure.py", also=[figure_entry(w).module]),


ruleorder: draw_predictions > figure


# A case of this name keeps its own target.
if "predictions" not in CASES:

    rule predictions:
        """The default target, with our predictions for each selected case that has parameters."""
        input:
            with_predictions,
