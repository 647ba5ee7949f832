# Plane Burgers, solved on manifolds by LSPG. It is no case, since it needs equations and not only snapshots.


def plane_burgers_results(wildcards):
    """The target `predictions` makes these when all of the paper's problems are selected."""
    is_whole = len({case.problem for case in SELECTED} - {None}) == 4
    return rules.draw_plane_burgers.output if is_whole and PLANE_BURGERS else []


PLANE_BURGERS = {
    key: value
    for key, value in (config.get("plane_burgers") or {}).items()
    if value is not None
}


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
        # Twelve runs of two components, a copy, and the POD's work.
        mem_mb=memory(
            600
            + PLANE_BURGERS.get("cells", 0) ** 2
            * PLANE_BURGERS.get("n_steps", 0)
            // 1500
        ),
        runtime=60,
    params:
        settings=PLANE_BURGERS,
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
