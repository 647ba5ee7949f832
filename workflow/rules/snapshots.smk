rule snapshots:
    """Solve one run of a built-in problem, or import it from Norma.jl's results."""
    output:
        RESULTS / "{case}/snapshots/{run}.nc",
    log:
        LOGS / "{case}/snapshots/{run}.log",
    benchmark:
        BENCHMARKS / "{case}/snapshots/{run}.tsv"
    priority: 50
    conda:
        CONDA
    threads: 1
    resources:
        mem_mb=estimate("snapshots", "mem_mb"),
        runtime=estimate("snapshots", "runtime"),
    params:
        problem=lambda w: CASES[w.case].problem,
        settings=lambda w: CASES[w.case].run(w.run).settings,
        stamps=lambda w: stamps(CASES[w.case].run(w.run)),
        code=snapshots_code,
    script:
        "../scripts/snapshots.py"
