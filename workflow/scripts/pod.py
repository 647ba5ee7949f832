from kernel_manifolds.study.job import job

with job(snakemake):
    from kernel_manifolds.study.pod import write_pod
    from kernel_manifolds.study.source import Source

    write_pod(
        Source(**snakemake.params.source),
        snakemake.params.settings,
        snakemake.output[0],
        lazy=snakemake.resources.in_memory_mb > snakemake.resources.mem_mb,
        scheduler=snakemake.config.get("scheduler"),
    )
