from pathlib import Path

from kernel_manifolds.cli.predictions import load_surrogate
from kernel_manifolds.prediction.validation import Validation
from kernel_manifolds.report.validation import write_validation
from kernel_manifolds.study.stages.job import job

with job(snakemake):
    validation = Validation.held_out(load_surrogate(Path(snakemake.input.model)))
    write_validation(validation, Path(snakemake.output.report).parent, snakemake.params.title)
