from pathlib import Path

from kernel_manifolds.cli.studies import fit_runs
from kernel_manifolds.study.planning.studies import Study
from kernel_manifolds.study.solver.outcomes import Outcomes
from kernel_manifolds.study.stages.job import job

with job(snakemake):
    outcomes = Outcomes.of(Study.of(snakemake.params.source), [Path(flag).parent for flag in snakemake.input])
    model = fit_runs(outcomes, snakemake.output.runs, snakemake.output.model)
    outcomes.write_failed(snakemake.output.failed)
    Path(snakemake.output.summary).write_text(outcomes.summary(model) + "\n", encoding="utf-8")
