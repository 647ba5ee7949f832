from kernel_manifolds.study.stages.snapshots import write_run

write_run(snakemake.params.problem, snakemake.params.settings, snakemake.output[0])
