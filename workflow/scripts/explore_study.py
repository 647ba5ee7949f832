from kernel_manifolds.explore.page import write_page
from kernel_manifolds.model_file import load
from kernel_manifolds.study.stages.job import job

with job(snakemake):
    write_page(load(snakemake.input.model), snakemake.output[0], snakemake.params.title)
