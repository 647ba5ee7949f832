rule snapshots:
    """Solve one run of a built-in problem, or import it from Norma.jl's results."""
    output:
        SNAPSHOTS / "{case}/snapshots/{run}.nc",
    log:
        LOGS / "{case}/snapshots/{run}.log",
    benchmark:
        BENCHMARKS / "{case}/snapshots/{run}.tsv"
    priority: 50
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=estimate(snapshots_cost, "mem_mb"),
        least_mem_mb=estimate(snapshots_cost, "least_mem_mb"),
        disk_mb=estimate(snapshots_cost, "disk_mb"),
        runtime=estimate(snapshots_cost, "runtime"),
    params:
        problem=lambda w: checked(CASES[w.case]).problem,
        settings=lambda w: CASES[w.case].run(w.run).settings,
        stamps=lambda w: stamps(CASES[w.case].run(w.run)),
        code=snapshots_code,
    script:
        "../scripts/snapshots.py"
