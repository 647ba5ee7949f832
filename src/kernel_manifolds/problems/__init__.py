"""The paper's four test problems, and four small ones for forecasts.

Each has a `simulate` that returns snapshots as an xarray Dataset.
"""
