rule figure:
    """One figure, as PNG and PDF."""
    input:
        figure_inputs,
    output:
        png=report(
            RESULTS / "{case}/figures/{figure}.png",
            caption="../report/figure.rst",
            category="{case}",
            labels={"figure": "{figure}"},
        ),
        pdf=RESULTS / "{case}/figures/{figure}.pdf",
    log:
        LOGS / "{case}/figures/{figure}.log",
    benchmark:
        BENCHMARKS / "{case}/figures/{figure}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(700),
        runtime=10,
    params:
        problem=lambda w: CASES[w.case].problem,
        title=lambda w: CASES[w.case].title,
        caption=lambda w: figure_entry(w).caption,
        fields=lambda w: figure_fields(CASES[w.case], w.figure),
        runs=lambda w: figure_runs(CASES[w.case], w.figure),
        code=lambda w: code("figure.py", also=[figure_entry(w).module]),
    script:
        "../scripts/figure.py"
