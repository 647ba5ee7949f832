from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.stages.job import job
from kernel_manifolds.study.stages.models import fit_model

with job(snakemake):
    fit_model(ModalData.open(snakemake.input.pod), snakemake.params.settings).save(snakemake.output[0])
