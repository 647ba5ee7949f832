from kernel_manifolds.study.stages.job import job
from kernel_manifolds.study.stages.snapshots import write_run

with job(snakemake):
    write_run(snakemake.params.problem, snakemake.params.settings, snakemake.output[0])
