"""The former path of `formats.classic_netcdf`."""

from kernel_manifolds.io.formats.classic_netcdf import check_complete

__all__ = ["check_complete"]
