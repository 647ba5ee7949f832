from pathlib import Path

from kernel_manifolds.report.validation import write_validation
from kernel_manifolds.storage import write_dataset
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.predictions.stage import predictions
from kernel_manifolds.study.stages.job import job
from kernel_manifolds.study.stages.source import Source

with job(snakemake):
    params, data = snakemake.params, ModalData.open(snakemake.input.pod)
    result, validation = predictions(Source(**params.source), data, params.models, params.settings)
    write_dataset(result, snakemake.output[0], params.settings)
    if validation:
        title = f"{snakemake.wildcards.case}/{snakemake.wildcards.field}"
        write_validation(validation, Path(snakemake.output.page).parent, title)
