rule model:
    """One method's model file, which `kernel_manifolds.load` opens."""
    input:
        pod=RESULTS / "{case}/{field}/pod.nc",
    output:
        RESULTS / "{case}/{field}/models/{method}.nc",
    log:
        LOGS / "{case}/{field}/models/{method}.log",
    benchmark:
        BENCHMARKS / "{case}/{field}/models/{method}.tsv"
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=estimate(model_cost, "mem_mb"),
        least_mem_mb=estimate(model_cost, "least_mem_mb"),
        disk_mb=estimate(model_cost, "disk_mb"),
        runtime=estimate(model_cost, "runtime"),
    params:
        settings=lambda w: CASES[w.case].model_settings(w.field, w.method),
        code=lambda w: method_code("model.py", w, [w.method]),
    script:
        "../scripts/model.py"


rule states:
    """A few test snapshots, and each model's error at every point of them."""
    input:
        pod=RESULTS / "{case}/{field}/pod.nc",
        models=lambda w: list(state_models(CASES[w.case], w.field).values()),
        runs=lambda w: list(run_files(CASES[w.case]).values()),
    output:
        RESULTS / "{case}/{field}/states.nc",
    log:
        LOGS / "{case}/{field}/states.log",
    benchmark:
        BENCHMARKS / "{case}/{field}/states.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=estimate(states_cost, "mem_mb"),
        least_mem_mb=estimate(states_cost, "least_mem_mb"),
        disk_mb=estimate(states_cost, "disk_mb"),
        runtime=estimate(states_cost, "runtime"),
    params:
        source=source_settings,
        models=lambda w: state_models(CASES[w.case], w.field),
        settings=states_settings,
        code=states_code,
    script:
        "../scripts/states.py"
