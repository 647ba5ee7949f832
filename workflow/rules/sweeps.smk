rule sweep_latent:
    """Test error and training time of one method as r grows."""
    input:
        pod=RESULTS / "{case}/{field}/pod.nc",
    output:
        RESULTS / "{case}/{field}/sweeps/latent/{method}.nc",
    log:
        LOGS / "{case}/{field}/latent/{method}.log",
    benchmark:
        BENCHMARKS / "{case}/{field}/latent/{method}.tsv"
    # Other sweeps wait for some of these.
    priority: 40
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=estimate(latent_cost, "mem_mb"),
        least_mem_mb=estimate(latent_cost, "least_mem_mb"),
        disk_mb=estimate(latent_cost, "disk_mb"),
        runtime=estimate(latent_cost, "runtime"),
    params:
        settings=lambda w: CASES[w.case].latent_settings(w.field, w.method),
        code=lambda w: method_code("sweep_latent.py", w, [w.method]),
    script:
        "../scripts/sweep_latent.py"


rule merge_latent:
    """Every method's latent sweep in one file."""
    input:
        lambda w: [
            RESULTS / w.case / w.field / "sweeps/latent" / f"{name}.nc"
            for name in CASES[w.case].fields[w.field]["methods"]
        ],
    output:
        RESULTS / "{case}/{field}/sweeps/latent.nc",
    log:
        LOGS / "{case}/{field}/latent.log",
    benchmark:
        BENCHMARKS / "{case}/{field}/latent.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(300),
        runtime=5,
    params:
        code=lambda _: code("merge_latent.py"),
    script:
        "../scripts/merge_latent.py"


rule sweep:
    """Test error over m, over λ, over the radial functions, or over other kernels."""
    input:
        pod=RESULTS / "{case}/{field}/pod.nc",
        latent=shared_fits,
    output:
        RESULTS / "{case}/{field}/sweeps/{sweep}.nc",
    log:
        LOGS / "{case}/{field}/{sweep}.log",
    benchmark:
        BENCHMARKS / "{case}/{field}/{sweep}.tsv"
    # These are the longest jobs. If they came last, cores would stand idle.
    priority: 30
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=estimate(sweep_cost, "mem_mb"),
        least_mem_mb=estimate(sweep_cost, "least_mem_mb"),
        disk_mb=estimate(sweep_cost, "disk_mb"),
        runtime=estimate(sweep_cost, "runtime"),
    params:
        settings=lambda w: CASES[w.case].sweep_settings(w.field, w.sweep),
        code=sweep_code,
    script:
        "../scripts/sweep.py"
