from kernel_manifolds.plots.render import render
from kernel_manifolds.study.stages.job import job

with job(snakemake):
    params = snakemake.params
    render(
        params.problem, snakemake.wildcards.figure, params.title, params.fields, params.runs, snakemake.output
    )
