"""Plain HDF5 files, and MATLAB's v7.3 files, which are HDF5 with the axes reversed."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.io.contents import FORTRAN, NUMERIC, Key, on_demand, unnamed, with_series

MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical")
COMPLEX_PARTS = {("real", "imag"), ("re", "im"), ("r", "i")}
TEXT_ATTRIBUTES = ("units", "long_name")
FILL_ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def is_netcdf(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        marks = ("_Netcdf4Dimid", "_Netcdf4Coordinates")

        def marked(_: str, node: Any) -> bool | None:
            named = _text(node.attrs.get("NAME", "")).startswith("This is a netCDF dimension")
            return named or any(mark in node.attrs for mark in marks) or None

        # netCDF's oldest files carry no mark but the order of creation, which it always tracks.
        ordered = file["/"].id.get_create_plist().get_link_creation_order()
        scales = ordered and any("DIMENSION_LIST" in node.attrs for node in file.values() if node)
        return "_NCProperties" in file.attrs or bool(scales) or bool(file.visititems(marked))


def open_hdf5(path: Path, matlab: bool = False) -> xr.Dataset:
    arrays, attrs, chunks = {}, {}, {}

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or not node.shape:
            return
        dtype = np.dtype(np.complex128) if node.dtype.names in COMPLEX_PARTS else node.dtype
        is_number = _text(node.attrs.get("MATLAB_class", "")).startswith(MATLAB_NUMBERS)
        if dtype.kind not in NUMERIC or (matlab and (name.startswith("#") or not is_number)):
            return
        label, order = (name.replace("/", "."), -1) if matlab else (name, 1)
        arrays[label] = on_demand(node.shape[::order], dtype, partial(_read, path.absolute(), name, matlab))
        attrs[label] = {key: _text(node.attrs[key]) for key in TEXT_ATTRIBUTES if key in node.attrs}
        attrs[label] |= {key: np.ravel(node.attrs[key])[0] for key in FILL_ATTRIBUTES if key in node.attrs}
        chunks[label] = (node.chunks or (1,) * node.ndim)[::order]

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    dataset = unnamed(arrays, {FORTRAN: matlab}, attrs)
    for name, sizes in chunks.items():
        variable = dataset.variables[name]
        variable.encoding["preferred_chunks"] = dict(zip(variable.dims, sizes, strict=True))
    return with_series(xr.decode_cf(dataset, decode_times=False, decode_timedelta=False))


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if isinstance(value, np.ndarray) and value.size else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read(path: Path, name: str, reverse: bool, key: Key) -> NDArray[Any]:
    with h5py.File(path, "r") as file:
        values = np.asarray(file[name][key[::-1] if reverse else key])
    if values.dtype.names:
        real, imaginary = values.dtype.names
        values = values[real] + np.complex128(1j) * values[imaginary]
    return values.T if reverse else values
