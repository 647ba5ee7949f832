"""The paper's four test problems. Each has a `simulate` that returns snapshots as an xarray Dataset."""
