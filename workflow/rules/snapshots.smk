rule snapshots:
    """Solve one run of a built-in problem, or import it from Norma.jl's results."""
    input:
        wanted("snapshots"),
    output:
        SNAPSHOTS / "{case}/snapshots/{run}.nc",
    log:
        LOGS / "{case}/snapshots/{run}.log",
    priority: 50
    threads: 1
    resources:
        mem_mb=estimate("snapshots", "mem_mb"),
        runtime=estimate("snapshots", "runtime"),
    params:
        problem=lambda w: CASES[w.case].problem,
        settings=lambda w: CASES[w.case].run(w.run).settings,
        stamps=lambda w: stamps(CASES[w.case].run(w.run)),
        code=snapshots_code,
    run:
        run_script(
            "snapshots.py",
            input,
            output,
            params,
            wildcards,
            threads,
            resources,
            log,
        )
