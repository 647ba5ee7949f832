import xarray as xr

from kernel_manifolds.plots.intrusive import lspg_errors
from kernel_manifolds.plots.render import save
from kernel_manifolds.plots.style import house_style, label_powers
from kernel_manifolds.study.stages.job import job

with job(snakemake), house_style():
    figure = lspg_errors(xr.load_dataset(snakemake.input[0]))
    label_powers(figure)
    save(figure, snakemake.output)
