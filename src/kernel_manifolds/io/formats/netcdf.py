"""netCDF files, classic and HDF5-based, through xarray."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.io.contents import DIRECT, RELEASE, Key, Unreadable, on_demand

MASKED_AT_ONCE = 2**18


def dimension_names(path: Path) -> set[str]:
    with netCDF4.Dataset(path.absolute()) as file:
        return set(file.dimensions)


def open_netcdf(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    """Unpacked and masked. Times stay numbers with their units, so they need not decode."""
    group = _choose_group(path, wanted)
    dataset = _open_group(path, group)
    if not group:
        return dataset
    root = _open_group(path, "")
    root.encoding[RELEASE]()
    inherited = {dim: root[dim] for dim in dataset.dims if dim in root.coords and dim not in dataset}
    result = dataset.assign_coords(inherited).rename({name: f"{group}/{name}" for name in dataset.data_vars})
    result.encoding = dataset.encoding
    return result


def _open_group(path: Path, group: str) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        # A dataset forgets how to close once it has been closed. The store does not, and it reopens on use.
        store = xr.backends.NetCDF4DataStore.open(
            str(path.absolute()), group=group or None, auto_complex=True
        )
        raw = xr.open_dataset(store, decode_cf=False, cache=False)
        for variable in raw.variables.values():
            if (
                "scale_factor" in variable.attrs
                and variable.dtype.kind == "i"
                and variable.dtype.itemsize > 1
            ):
                variable.attrs.setdefault("_FillValue", _default_fill(variable.dtype))
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
    for name, array in list(dataset.items()):
        stored = raw.variables[name]
        # xarray would mask in a copy. Only packed values need it, and they are read block by block.
        if stored.dtype.kind == "f" and not {"scale_factor", "add_offset"} & set(stored.attrs):
            values = on_demand(stored.shape, stored.dtype, partial(_read_masked, stored, _fills(stored)))
            dataset[name] = xr.Variable(array.dims, values, array.attrs, array.encoding | {DIRECT: True})
    dataset.encoding[RELEASE] = store.close
    return dataset


def _default_fill(dtype: np.dtype[Any]) -> Any:
    return dtype.type(netCDF4.default_fillvals[dtype.str[1:]])


def _fills(stored: xr.Variable) -> list[Any]:
    """The values that mark masked cells. Where none is declared, the format's default does."""
    fills = [
        stored.attrs.get("_FillValue", _default_fill(stored.dtype)),
        stored.attrs.get("missing_value", ()),
    ]
    numbers = [np.ravel(fill) for fill in fills if np.asarray(fill).dtype.kind in "fiu"]
    return [fill for fill in np.unique(np.concatenate(numbers).astype(stored.dtype)) if not np.isnan(fill)]


def _read_masked(stored: xr.Variable, fills: list[Any], key: Key) -> NDArray[Any]:
    values = np.require(stored[key].values, requirements=["C", "W"])
    flat = values.reshape(-1)
    for start in range(0, flat.size if fills else 0, MASKED_AT_ONCE):
        part = flat[start : start + MASKED_AT_ONCE]
        for fill in fills:
            if (masked := part == fill).any():
                part[masked] = np.nan
    return values


def _choose_group(path: Path, wanted: Sequence[str]) -> str:
    with netCDF4.Dataset(path.absolute()) as file:
        fields = list(_fields(file))
    groups = {name.rpartition("/")[0] for name in wanted or fields}
    if len(groups) > 1 and (wanted or "" not in groups):
        raise Unreadable(f"{path} has several groups. Pick from one with --variable: {', '.join(fields)}.")
    group = min(groups, default="")
    if group and not any(name.startswith(f"{group}/") for name in fields):
        raise Unreadable(f"{path} has no variable {wanted[0]!r}. Pick with --variable: {', '.join(fields)}.")
    return group


def _fields(group: Any) -> Iterator[str]:
    for name, variable in group.variables.items():
        if variable.ndim > 1:
            yield f"{group.path}/{name}".lstrip("/")
    for child in group.groups.values():
        yield from _fields(child)
