from kernel_manifolds.explore.page import write_page
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.predictions.stage import surrogate_of_fields
from kernel_manifolds.study.stages.job import job
from kernel_manifolds.study.stages.source import Source

with job(snakemake):
    params, data = snakemake.params, ModalData.open(snakemake.input.pod)
    model = surrogate_of_fields(Source(**params.source), data, params.settings)
    write_page(model, snakemake.output[0], params.title)
