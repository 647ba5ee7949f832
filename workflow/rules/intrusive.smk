# Plane Burgers, solved on manifolds by LSPG. It is no case, since it needs equations and not only snapshots.


rule solve_plane_burgers:
    """The test errors of LSPG on POD and on a kernel manifold, as r grows."""
    output:
        RESULTS / "plane_burgers/lspg.nc",
    log:
        LOGS / "plane_burgers/lspg.log",
    benchmark:
        BENCHMARKS / "plane_burgers/lspg.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=plane_burgers_memory,
        runtime=60,
    params:
        settings=lambda _: config["plane_burgers"],
        code=lambda _: code("plane_burgers.py"),
    script:
        "../scripts/plane_burgers.py"


rule draw_plane_burgers:
    """Those errors against r, against time, and against a step's cost."""
    input:
        RESULTS / "plane_burgers/lspg.nc",
    output:
        png=RESULTS / "plane_burgers/lspg.png",
        pdf=RESULTS / "plane_burgers/lspg.pdf",
    log:
        LOGS / "plane_burgers/figure.log",
    benchmark:
        BENCHMARKS / "plane_burgers/figure.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400),
        runtime=5,
    params:
        code=lambda _: code("plane_burgers_figure.py"),
    script:
        "../scripts/plane_burgers_figure.py"
