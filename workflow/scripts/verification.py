import xarray as xr

from kernel_manifolds.study.claims import verify, write_csv
from kernel_manifolds.study.stages.job import job

with job(snakemake):
    results = {need: xr.open_dataset(path, engine="netcdf4") for need, path in snakemake.params.files.items()}
    write_csv(verify(snakemake.params.claims, lambda *need: results[need]), snakemake.output[0])
