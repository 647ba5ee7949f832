from kernel_manifolds.study.stages.job import job

scheduler = snakemake.config.get("scheduler")
lazy = bool(scheduler) or snakemake.resources.in_memory_mb > snakemake.resources.mem_mb

with job(snakemake, streams=lazy):
    from kernel_manifolds.study.stages.pod import write_pod
    from kernel_manifolds.study.stages.source import Source

    source = Source(**snakemake.params.source)
    write_pod(source, snakemake.params.settings, snakemake.output[0], lazy, scheduler)
