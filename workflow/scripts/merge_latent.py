from kernel_manifolds.storage import write_dataset
from kernel_manifolds.study.stages.job import job
from kernel_manifolds.study.sweeps.latent import merge_latent

with job(snakemake):
    merged, settings = merge_latent(snakemake.input)
    write_dataset(merged, snakemake.output[0], settings)
