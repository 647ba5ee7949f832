# What is ours and not the paper's: predictions from parameters, from sensors and in time.


rule predict_field:
    """Our models, fitted on one field's training runs and scored on its test runs."""
    input:
        pod=RESULTS / "{case}/{field}/pod.nc",
        models=lambda w: list(reference_model(w).values()),
        runs=lambda w: list(run_files(CASES[w.case]).values()),
    output:
        RESULTS / "{case}/{field}/predictions.nc",
    log:
        LOGS / "{case}/{field}/predictions.log",
    benchmark:
        BENCHMARKS / "{case}/{field}/predictions.tsv"
    priority: 20
    conda:
        ENVIRONMENT
    threads: pod_threads
    resources:
        mem_mb=estimate(prediction_cost, "mem_mb"),
        least_mem_mb=estimate(prediction_cost, "least_mem_mb"),
        disk_mb=estimate(prediction_cost, "disk_mb"),
        runtime=estimate(prediction_cost, "runtime"),
    params:
        source=source_settings,
        models=reference_model,
        settings=prediction_settings,
        table=table_stamp,
        code=prediction_code,
    script:
        "../scripts/predictions.py"


use rule predict_field as predict_and_validate with:
    output:
        RESULTS / "{case}/{field}/predictions.nc",
        page=RESULTS / "{case}/{field}/validation/report.html",
        table=RESULTS / "{case}/{field}/validation/errors.csv",
    wildcard_constraints:
        case="|".join(name for name in CASES if not CASES[name].problem) or "(?!)",


ruleorder: predict_and_validate > predict_field


rule explore_field:
    """A page with sliders for the surrogate of one field."""
    input:
        pod=RESULTS / "{case}/{field}/pod.nc",
        runs=lambda w: list(run_files(CASES[w.case]).values()),
    output:
        RESULTS / "{case}/{field}/page.html",
    log:
        LOGS / "{case}/{field}/page.log",
    benchmark:
        BENCHMARKS / "{case}/{field}/page.tsv"
    conda:
        ENVIRONMENT
    threads: pod_threads
    resources:
        mem_mb=estimate(prediction_cost, "mem_mb"),
        runtime=estimate(prediction_cost, "runtime"),
    params:
        title=lambda w: CASES[w.case].title,
        source=source_settings,
        settings=prediction_settings,
        table=table_stamp,
        code=lambda _: code("explore.py"),
    script:
        "../scripts/explore.py"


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
if "predictions" not in CASES | STUDIES:

    rule predictions:
        """The default target, with our predictions for each selected case that has parameters."""
        input:
            default_results,
            all_predictions,
            [
                RESULTS / case.name / field / "page.html"
                for case in SELECTED
                if case.problem == "hifire"
                for field in case.fields
            ],
