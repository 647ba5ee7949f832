"""Zarr stores in a local folder: xarray's, and plain arrays without dimension names."""

import base64
import json
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.io.contents import (
    NUMERIC,
    Unreadable,
    bytes_of,
    on_demand,
    optional,
    require_plausible,
    unnamed,
    with_series,
)
from kernel_manifolds.io.formats.conventions import decoded

MARKERS = ("zarr.json", ".zgroup", ".zarray")
DEEPEST = 16


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in MARKERS)


def open_zarr(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    """An array in a group is group/name. One that is named by its own folder is "data"."""
    arrays = dict(_arrays(path, "", path))
    if "" in arrays:
        arrays = {"data": arrays[""]}
        beside = [
            dim for dim in _dims(arrays["data"]) or () if dim != path.name and is_zarr(path.parent / dim)
        ]
        arrays |= {dim: array for dim in beside for _, array in _arrays(path.parent / dim, "", path)}
    fields = [name for name, array in arrays.items() if array.dtype.kind in NUMERIC and array.ndim > 1]
    asked = (
        [name for name in wanted if name in arrays] or [name for name in fields if "/" not in name] or fields
    )
    if not (asked or arrays) or not all(_dims(arrays[name]) is not None for name in asked or arrays):
        numeric = {name: array for name, array in arrays.items() if array.dtype.kind in NUMERIC}
        dataset = unnamed(
            {name: on_demand(a.shape, a.dtype, a.__getitem__) for name, a in numeric.items()}, {}
        )
        dataset.update({name: _variable(array, dataset[name].dims) for name, array in numeric.items()})
        return with_series(dataset)
    if len(groups := {name.rpartition("/")[0] for name in asked}) > 1:
        raise Unreadable(f"{path} has several groups. Pick from one with --variable: {', '.join(fields)}.")
    return _group(path, arrays, min(groups, default=""))


def _group(path: Path, arrays: dict[str, Any], group: str) -> xr.Dataset:
    """A group's arrays that have dimension names, with the coordinates of the groups above it."""
    variables = {}
    for name, array in sorted(arrays.items(), key=lambda item: item[0].count("/")):
        (own, _, base), dims = name.rpartition("/"), _dims(array)
        if dims == (base,) and f"{group}/".startswith(f"{own}/".lstrip("/")):
            require_plausible(array.nbytes, path / name, bytes_of((path / name).rglob("*")))
            variables[base] = _variable(array, dims)
        elif dims is not None and own == group:
            variables[base] = _variable(array, dims)
    attrs = {}
    if (file := path / group / ".zattrs").is_file() and (path / group / ".zgroup").is_file():
        attrs = json.loads(file.read_bytes())
    elif (file := path / group / "zarr.json").is_file():
        metadata = json.loads(file.read_bytes())
        attrs = metadata.get("attributes", {}) if metadata.get("node_type") == "group" else {}
    dataset = xr.decode_cf(xr.Dataset(variables, attrs=attrs), decode_times=False, decode_timedelta=False)
    return dataset.rename({name: f"{group}/{name}" for name in dataset.data_vars if group})


def _arrays(folder: Path, name: str, store: Path) -> Iterator[tuple[str, Any]]:
    """Each array is opened by its own metadata, as consolidated metadata could name other codecs."""
    files = [file for file in (folder / "zarr.json", folder / ".zarray") if file.is_file()]
    described = [json.loads(file.read_bytes()) for file in files]
    # A store may name pickle as a codec, and Zarr would then run whatever its chunks hold.
    if "pickle" in json.dumps(
        [own.get(key) for own in described for key in ("codecs", "filters", "compressor")]
    ):
        raise Unreadable(f"{folder} is stored with the pickle codec, which is never loaded. Remove it.")
    zarr = optional("zarr", "large", store)
    if any("shape" in own for own in described):
        yield name, zarr.open_array(zarr.storage.LocalStore(folder.absolute(), read_only=True), mode="r")
    elif name.count("/") >= DEEPEST:
        raise Unreadable(f"{store} has groups that are nested more than {DEEPEST} deep.")
    else:
        for child in sorted(entry for entry in folder.iterdir() if entry.is_dir() and is_zarr(entry)):
            yield from _arrays(child, f"{name}/{child.name}".lstrip("/"), store)


def _dims(array: Any) -> tuple[str, ...] | None:
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None) or ()
    return tuple(names) if len(names) == array.ndim and None not in names else None


def _variable(array: Any, dims: Any) -> xr.Variable:
    attrs = {key: value for key, value in array.attrs.items() if key != "_ARRAY_DIMENSIONS"}
    if (
        isinstance(attrs.get("_FillValue"), str) and array.dtype.kind == "f"
    ):  # as xarray writes it in version 3
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(attrs["_FillValue"]))[0]
    # In version 2, xarray keeps its mark for missing values here. But 0 is just Zarr's default.
    if "_ARRAY_DIMENSIONS" in array.attrs and array.dtype.kind in "fiu" and array.metadata.fill_value:
        attrs.setdefault("_FillValue", array.metadata.fill_value)
    if array.dtype.kind not in NUMERIC:
        require_plausible(64 * array.size, array.store_path, 0)
        return xr.Variable(dims, np.asarray(array[...]).astype(object), attrs)
    if array.dtype.kind in "bc":
        attrs.pop("_FillValue", None)
    encoding = {"preferred_chunks": dict(zip(dims, array.chunks, strict=True))}
    return decoded(xr.Variable(dims, on_demand(array.shape, array.dtype, array.__getitem__), attrs, encoding))
