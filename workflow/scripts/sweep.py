from kernel_manifolds.storage import write_dataset
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.stages.job import job
from kernel_manifolds.study.sweeps.latent import known_errors
from kernel_manifolds.study.sweeps.settings import run_sweep

with job(snakemake):
    data, settings = ModalData.open(snakemake.input.pod), snakemake.params.settings
    sweep = run_sweep(snakemake.wildcards.sweep, data, settings, known_errors(snakemake.input.latent))
    write_dataset(sweep, snakemake.output[0], settings)
