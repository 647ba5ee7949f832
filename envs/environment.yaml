# The jobs' environment under `--sdm conda`. To work in it yourself, from the project's folder:
#   conda env create --file envs/environment.yaml && conda activate kernel-manifolds
#   pip install --editable .    # adds Snakemake, which conda-forge does not have
name: kernel-manifolds
channels:
  - conda-forge
dependencies:
  - python >=3.11
  - pip
  - click >=8.2
  - h5py >=3.12.1
  - jinja2 >=3.1
  - jsonschema >=4.20
  - matplotlib-base >=3.9
  - netcdf4 >=1.7.2
  - numba >=0.62
  - numpy >=2.0.1
  - pandas >=2.2.2
  - psutil >=6
  - pyyaml >=6
  - scikit-learn >=1.6
  - scipy >=1.15
  - threadpoolctl >=3.5
  - tqdm >=4.66
  - xarray >=2026.1
  # Snapshots larger than memory, and VTK files
  - dask >=2025.1
  - zarr >=3.0.8
  - vtk-base >=9.5
