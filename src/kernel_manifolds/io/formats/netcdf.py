"""netCDF files, classic and HDF5-based, through xarray."""

import re
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.layout_file import unstorable_kind
from kernel_manifolds.io.contents import REOPENED, Key, Unreadable, on_demand, require_plausible
from kernel_manifolds.io.formats.conventions import decoded
from kernel_manifolds.io.frames import Frames
from kernel_manifolds.storage import atomic_path, dataset_in, netcdf_file, open_apart, provenance, to_netcdf

# These describe how the input was stored. On the output, they would make readers mask or rescale good values.
STORAGE_ATTRIBUTES = {
    *("valid_range", "valid_min", "valid_max", "actual_range", "scale_factor", "add_offset", "missing_value"),
    *("coordinates", "bounds"),
}
# A last dimension of length 2 with one of these names holds real and imaginary parts.
_COMPLEX_DIMS = ("complex", "ri", "_pfnc_complex")
_MODEL = "kernel-manifolds model"


def is_model(path: Path) -> bool:
    """Whether `save` wrote this file."""
    with suppress(OSError), netcdf_file(path) as file:
        return str(getattr(file, "format", "")) == _MODEL
    return False


def open_netcdf(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    """Unpacked and masked. Times stay numbers with their units, so they need not decode."""
    group = _choose_group(path, wanted)
    dataset = _open_group(path, group)
    if not group:
        return dataset
    root = _open_group(path, "")
    inherited = {dim: root[dim] for dim in dataset.dims if dim in root.coords and dim not in dataset}
    result = dataset.assign_coords(inherited).rename({name: f"{group}/{name}" for name in dataset.data_vars})
    result.encoding = dataset.encoding
    return result


def _open_group(path: Path, group: str) -> xr.Dataset:
    with netcdf_file(path) as file:
        node = file[group] if group else file
        text = [name for name, v in node.variables.items() if v.dtype is str]
        at_once = [v for name, v in node.variables.items() if v.dimensions == (name,) or name in text]
        require_plausible(sum(8 * v.size for v in at_once), path)
        unlimited = {dim.name for v in node.variables.values() for dim in v.get_dims() if dim.isunlimited()}
        has_complex = _has_complex(node.variables.values(), path)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        with netcdf_file(path, auto_complex=has_complex) as file:
            raw = dataset_in(file, group, decode_cf=False, cache=False, drop_variables=text)
        for name, own in list(raw.variables.items()):
            if name not in raw.indexes:
                read = partial(_read, path.absolute(), f"{group}/{name}", has_complex)
                values = on_demand(own.shape, own.dtype, read)
                raw[name] = xr.Variable(own.dims, values, own.attrs, own.encoding | {REOPENED: True})
        if text:
            with open_apart(path, group, decode_cf=False) as apart:
                raw = raw.assign({name: apart.variables[name].load() for name in text})
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
    for name, array in list(dataset.items()):
        if (stored := raw.variables[name]).dtype.kind in "fiu" and array.dtype.kind != "b":
            # Without a fill value, the format's default marks what was never written. Bytes have none.
            default = netCDF4.default_fillvals[stored.dtype.str[1:]] if stored.dtype.itemsize > 1 else None
            stored.attrs.pop("coordinates", None)
            dataset[name] = decoded(stored, default, is_fresh=True)
    dataset.encoding["unlimited_dims"] = unlimited
    return dataset


def _read(path: Path, name: str, has_complex: bool, key: Key) -> NDArray[Any]:
    """No handle stays open: forked processes would share its position in the file."""
    with netcdf_file(path, auto_complex=has_complex) as file:
        variable = file[name]
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
        return np.asarray(variable[key or ...])


def _has_complex(variables: Iterable[Any], path: Path) -> bool:
    found = False
    others: dict[str, int] = {}
    for variable in variables:
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        kind = np.dtype(variable.dtype)
        if kind.kind == "f" and variable.shape[-1:] == (2,) and variable.dimensions[-1] in _COMPLEX_DIMS:
            found = True
            del sizes[variable.dimensions[-1]]
        found |= [part[0].lower() for part in kind.names or ()] == ["r", "i"]
        others |= sizes
    if found and (dim := _mistaken_for_complex(others)):
        raise Unreadable(f"{path} has complex values, and netCDF takes {dim!r} for their parts. Rename it.")
    return found


def _mistaken_for_complex(sizes: Mapping[Any, int]) -> str | None:
    """With `auto_complex`, netCDF4 also matches a name's start, such as `c` or `comp`, on any axis."""
    pairs = (str(dim) for dim, size in sizes.items() if size == 2)
    return next((dim for dim in pairs if any(name.startswith(dim) for name in _COMPLEX_DIMS)), None)


def _needs_complex(dataset: xr.Dataset) -> bool:
    found = any(variable.dtype.kind == "c" for variable in dataset.variables.values())
    if found and (dim := _mistaken_for_complex(dataset.sizes)):
        raise ValueError(f"netCDF would take the dimension {dim!r} for complex values' parts. Rename it.")
    return found


def _choose_group(path: Path, wanted: Sequence[str]) -> str:
    with netcdf_file(path) as file:
        fields, kind = list(_fields(file)), str(getattr(file, "format", ""))
    if kind == _MODEL and not wanted:
        raise Unreadable(f"{path} is a model, and holds no snapshots. `predict` and `decode` make them.")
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


def write_plain(dataset: xr.Dataset, path: Path, settings: Mapping[str, Any]) -> None:
    with atomic_path(path) as hidden:
        storable = _storable(dataset).assign_attrs(provenance(settings))
        to_netcdf(storable, hidden, auto_complex=_needs_complex(dataset))


def write_netcdf(frames: Frames, path: Path, dim: str, settings: Mapping[str, Any]) -> None:
    """`dim` is the name of the snapshots' dimension in the file."""
    first, names, n_snapshots = frames.first, frames.names, frames.n_snapshots
    _require_distinct({*first.variables, *frames.labels.variables})
    frame = first.drop_dims(SNAPSHOT).assign_coords(frames.labels.coords)
    if dim in first.dims or (dim in frame.variables and frame[dim].dims != (SNAPSHOT,)):
        dim = SNAPSHOT
    frame = _storable(
        frame.swap_dims({SNAPSHOT: dim}) if SNAPSHOT in frame.dims and dim != SNAPSHOT else frame
    )
    frame, has_complex = frame.assign_attrs(provenance(settings)), _needs_complex(first)
    with atomic_path(path) as hidden:
        to_netcdf(frame, hidden, auto_complex=has_complex)
        start = 0
        for block in frames.blocks:
            rows = slice(start, start := start + block.sizes[SNAPSHOT])
            arrays = {name: block.variables[name].compute() for name in names}
            with netcdf_file(hidden, "a", auto_complex=has_complex) as file:
                file.set_fill_off()
                for name, array in arrays.items():
                    if not rows.start:
                        _create(file, frame, name, array, dim, n_snapshots)
                    place = tuple(rows if own == SNAPSHOT else slice(None) for own in array.dims)
                    file[_legal(name)][place] = array.values


def _create(
    file: Any, frame: xr.Dataset, name: Hashable, like: xr.Variable, dim: str, n_snapshots: int
) -> None:
    sizes = {
        _legal(dim if own == SNAPSHOT else own): n_snapshots if own == SNAPSHOT else size
        for own, size in like.sizes.items()
    }
    for own, size in sizes.items():
        if own not in file.dimensions:
            file.createDimension(own, size)
    fill = np.nan if like.dtype.kind == "f" else None
    target = file.createVariable(_legal(name), like.dtype, tuple(sizes), fill_value=fill)
    target.setncatts(_storable_attrs(like.attrs))
    attached = [
        str(key) for key, coord in frame.coords.items() if key not in sizes and set(coord.dims) <= set(sizes)
    ]
    if attached := [key for key in attached if " " not in key]:
        target.coordinates = " ".join(attached)


def _legal(name: Hashable) -> str:
    """netCDF allows no slash or control character in a name, nor punctuation first or a space last."""
    return re.sub(r"[/\x00-\x1f\x7f]|^\W| $", "_", str(name)) or "_"


def _require_distinct(names: Iterable[Hashable]) -> None:
    seen: dict[str, Hashable] = {}
    for name in names:
        if (other := seen.setdefault(_legal(name), name)) != name:
            raise ValueError(f"netCDF would call both {other!r} and {name!r} {_legal(name)!r}. Rename one.")


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    _require_distinct({*dataset.variables, *dataset.dims})

    def clean(variables: Iterable[Hashable]) -> dict[str, Any]:
        chosen = {_legal(name): dataset.variables[name] for name in variables}
        return {
            key: (tuple(map(_legal, v.dims)), _storable_values(v.values), _storable_attrs(v.attrs))
            for key, v in chosen.items()
        }

    return xr.Dataset(clean(dataset.data_vars), clean(dataset.coords), _storable_attrs(dataset.attrs))


def _storable_values(values: NDArray[Any]) -> NDArray[Any]:
    """Labels such as pandas's intervals and periods are written as text."""
    return np.frompyfunc(str, 1, 1)(values) if unstorable_kind(values) else values


def _storable_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    def is_storable(value: Any) -> bool:
        return isinstance(value, str) or (np.asarray(value).dtype.kind in "fiu" and np.ndim(value) < 2)

    return {
        _legal(name): value if is_storable(value) else str(value)
        for name, value in attrs.items()
        if name not in STORAGE_ATTRIBUTES and not str(name).startswith("_")
    }
