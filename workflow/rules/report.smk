rule verification:
    """A verdict on each of the paper's claims about the selected cases."""
    input:
        lambda _: list(claim_files().values()),
    output:
        report(
            RESULTS / "verification.csv",
            caption="../report/verification.rst",
            category="Verdicts",
            labels={"table": "claims"},
        ),
    log:
        LOGS / "verification.log",
    benchmark:
        BENCHMARKS / "verification.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400),
        runtime=5,
    params:
        claims=lambda _: checked_claims(),
        files=lambda _: claim_files(),
        code=lambda _: code("verification.py"),
    script:
        "../scripts/verification.py"


rule report:
    """One self-contained page with the verdicts, figures, settings and costs."""
    input:
        # The model files too, so that their jobs have ended and are in the table of costs.
        results=selected_results,
        verification=lambda _: (
            [RESULTS / "verification.csv"] if checked_claims() else []
        ),
        predictions=reported_predictions,
    output:
        RESULTS / "report.html",
    log:
        LOGS / "report.log",
    benchmark:
        BENCHMARKS / "report.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
        runtime=5,
    params:
        cases=lambda _: report_cases(),
        predictions=lambda _: {
            case.name: (
                prediction_files(case),
                prediction_pictures(case),
                validation_pages(case),
            )
            for case in SELECTED
        },
        claims=lambda _: checked_claims(),
        benchmarks=lambda _: str(BENCHMARKS),
        code=lambda _: code("report.py"),
    script:
        "../scripts/report.py"
