from kernel_manifolds.storage import write_dataset
from kernel_manifolds.study.predictions.intrusive import errors
from kernel_manifolds.study.stages.job import job

with job(snakemake):
    write_dataset(errors(**snakemake.params.settings), snakemake.output[0], snakemake.params.settings)
