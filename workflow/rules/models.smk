rule model:
    """One method's model file, which `kernel_manifolds.load` opens."""
    input:
        pod=wanted("model", pod_file),
    output:
        RESULTS / "{case}/{field}/models/{method}.nc",
    log:
        LOGS / "{case}/{field}/models/{method}.log",
    priority: 10
    threads: 1
    resources:
        mem_mb=estimate("model", "mem_mb"),
        runtime=estimate("model", "runtime"),
    params:
        settings=lambda w: CASES[w.case].model_settings(w.field, w.method),
        code=lambda w: method_code("model.py", w, [w.method]),
    run:
        run_script(
            "model.py", input, output, params, wildcards, threads, resources, log
        )


rule states:
    """A few test snapshots, and each model's error at every point of them."""
    input:
        pod=wanted("states", pod_file),
        models=lambda w: list(state_models(CASES[w.case], w.field).values()),
        runs=lambda w: list(run_files(CASES[w.case]).values()),
    output:
        RESULTS / "{case}/{field}/states.nc",
    log:
        LOGS / "{case}/{field}/states.log",
    threads: 1
    resources:
        mem_mb=estimate("states", "mem_mb"),
        runtime=estimate("states", "runtime"),
    params:
        source=source_settings,
        models=lambda w: state_models(CASES[w.case], w.field),
        settings=states_settings,
        code=states_code,
    run:
        run_script(
            "states.py", input, output, params, wildcards, threads, resources, log
        )
