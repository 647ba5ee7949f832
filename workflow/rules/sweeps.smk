rule sweep_latent:
    """Test error and training time of one method as r grows."""
    input:
        pod=wanted("sweep_latent", pod_file),
    output:
        RESULTS / "{case}/{field}/sweeps/latent/{method}.nc",
    log:
        LOGS / "{case}/{field}/latent/{method}.log",
    priority: 20
    threads: 1
    resources:
        mem_mb=estimate("sweep_latent", "mem_mb"),
        runtime=estimate("sweep_latent", "runtime"),
    params:
        settings=lambda w: CASES[w.case].latent_settings(w.field, w.method),
        code=lambda w: method_code("sweep_latent.py", w, [w.method]),
    run:
        run_script(
            "sweep_latent.py",
            input,
            output,
            params,
            wildcards,
            threads,
            resources,
            log,
        )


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
    threads: 1
    resources:
        mem_mb=memory(300),
        runtime=5,
    params:
        code=code("merge_latent.py"),
    run:
        run_script(
            "merge_latent.py",
            input,
            output,
            params,
            wildcards,
            threads,
            resources,
            log,
        )


rule sweep:
    """Test error over m, over λ, over the radial functions, or over other kernels."""
    input:
        pod=wanted("sweep", pod_file),
    output:
        RESULTS / "{case}/{field}/sweeps/{sweep}.nc",
    log:
        LOGS / "{case}/{field}/{sweep}.log",
    # These are the longest jobs. If they came last, cores would stand idle.
    priority: 30
    threads: 1
    resources:
        mem_mb=estimate("sweep", "mem_mb"),
        runtime=estimate("sweep", "runtime"),
    params:
        settings=lambda w: CASES[w.case].sweep_settings(w.field, w.sweep),
        code=sweep_code,
    run:
        run_script(
            "sweep.py", input, output, params, wildcards, threads, resources, log
        )
