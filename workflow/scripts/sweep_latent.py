from kernel_manifolds.storage import write_dataset
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.stages.job import job
from kernel_manifolds.study.sweeps.latent import sweep_latent

with job(snakemake):
    settings = snakemake.params.settings
    write_dataset(sweep_latent(ModalData.open(snakemake.input.pod), settings), snakemake.output[0], settings)
