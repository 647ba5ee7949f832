from kernel_manifolds.plots.render import render

params = snakemake.params
render(params.problem, snakemake.wildcards.figure, params.title, params.fields, params.runs, snakemake.output)
