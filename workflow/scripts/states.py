from kernel_manifolds.storage import write_dataset
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.stages.job import job
from kernel_manifolds.study.stages.models import pointwise_errors
from kernel_manifolds.study.stages.source import Source

with job(snakemake):
    params, data = snakemake.params, ModalData.open(snakemake.input.pod)
    states = pointwise_errors(Source(**params.source), data, params.models, params.settings)
    write_dataset(states, snakemake.output[0], params.settings)
