from kernel_manifolds.study.stages.job import job
from kernel_manifolds.study.stages.pod import write_pod
from kernel_manifolds.study.stages.source import Source

with job(snakemake):
    lazy = snakemake.resources.in_memory_mb > snakemake.resources.mem_mb
    source = Source(**snakemake.params.source)
    write_pod(source, snakemake.params.settings, snakemake.output[0], lazy, snakemake.config.get("scheduler"))
