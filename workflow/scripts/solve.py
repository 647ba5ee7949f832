from pathlib import Path

from kernel_manifolds.study.planning.config import study_sources
from kernel_manifolds.study.planning.studies import Study
from kernel_manifolds.study.solver.runs import solve
from kernel_manifolds.study.stages.job import job

with job(snakemake):
    study = Study.of(study_sources(snakemake.config)[snakemake.wildcards.study])
    solve(study, Path(snakemake.output[0]).parent, snakemake.threads)
