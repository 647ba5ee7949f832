# A study that runs its own solver: rounds of runs, and then the model, its validation and its page.


wildcard_constraints:
    study="|".join(STUDIES),


checkpoint propose_runs:
    """The next runs: a first design, then what a fit suggests, and none once the tolerance or budget is met."""
    input:
        runs_before_round,
    output:
        RESULTS / "{study}/rounds/{round}.txt",
    log:
        LOGS / "{study}/rounds/{round}.log",
    benchmark:
        BENCHMARKS / "{study}/rounds/{round}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=60,
    params:
        source=lambda w: STUDY_SOURCES[w.study],
        code=lambda _: code("propose_runs.py"),
    script:
        "../scripts/propose_runs.py"


# No input and no parameter, so nothing that changes makes it run again. The solver's files are no output
# either, since Snakemake deletes those. Its time limit is the cluster's own.
rule solve:
    """One run of the user's solver. One that fails is recorded, and the study goes on."""
    output:
        touch(RESULTS / "{study}/runs/{run}/.ended"),
    log:
        LOGS / "{study}/runs/{run}.log",
    benchmark:
        BENCHMARKS / "{study}/runs/{run}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
    script:
        "../scripts/solve.py"


rule fit_study:
    """The surrogate of all the usable runs, and the tables of those and of the failed ones."""
    input:
        runs_of_study,
    output:
        model=RESULTS / "{study}/model.nc",
        runs=RESULTS / "{study}/runs.csv",
        failed=RESULTS / "{study}/failed.csv",
        summary=RESULTS / "{study}/summary.txt",
    log:
        LOGS / "{study}/model.log",
    benchmark:
        BENCHMARKS / "{study}/model.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=60,
    params:
        source=lambda w: STUDY_SOURCES[w.study],
        code=lambda _: code("fit_study.py"),
    script:
        "../scripts/fit_study.py"


rule validate_study:
    """The model's errors at runs that were held out."""
    input:
        model=RESULTS / "{study}/model.nc",
    output:
        report=RESULTS / "{study}/validation/report.html",
        errors=RESULTS / "{study}/validation/errors.csv",
    log:
        LOGS / "{study}/validation.log",
    benchmark:
        BENCHMARKS / "{study}/validation.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=30,
    params:
        title=study_title,
        code=lambda _: code("validate_study.py"),
    script:
        "../scripts/validate_study.py"


rule explore_study:
    """The page with sliders."""
    input:
        model=RESULTS / "{study}/model.nc",
    output:
        RESULTS / "{study}/page.html",
    log:
        LOGS / "{study}/page.log",
    benchmark:
        BENCHMARKS / "{study}/page.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=30,
    params:
        title=study_title,
        code=lambda _: code("explore_study.py"),
    script:
        "../scripts/explore_study.py"


for study in STUDIES:

    rule:
        """One study's runs, and what is made of them."""
        name:
            study
        input:
            study_results(study),
