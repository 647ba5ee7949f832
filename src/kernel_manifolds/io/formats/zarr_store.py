"""Zarr stores in a local folder: xarray's, and plain arrays without dimension names."""

import json
import os
from pathlib import Path

import xarray as xr

from kernel_manifolds.io.contents import NUMERIC, Unreadable, on_demand, optional, unnamed

MARKERS = ("zarr.json", ".zgroup", ".zarray")


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in MARKERS)


def open_zarr(path: Path) -> xr.Dataset:
    zarr = optional("zarr", "large", path)
    _refuse_pickles(path)
    store = zarr.storage.LocalStore(path.absolute(), read_only=True)
    is_group = (path / ".zgroup").exists() or not isinstance(root := zarr.open(store, mode="r"), zarr.Array)
    # Consolidated metadata could name other codecs than the files that were just checked.
    arrays = (
        dict(zarr.open_group(store, mode="r", use_consolidated=False).arrays())
        if is_group
        else {"data": root}
    )
    named = (
        "_ARRAY_DIMENSIONS" in array.attrs
        or getattr(array.metadata, "dimension_names", None)
        or not array.shape
        for array in arrays.values()
    )
    if is_group and all(named):
        return xr.open_dataset(
            store, engine="zarr", consolidated=False, cache=False, decode_times=False, decode_timedelta=False
        )
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in NUMERIC}
    dataset = unnamed({name: on_demand(a.shape, a.dtype, a.__getitem__) for name, a in numeric.items()}, {})
    for name, array in numeric.items():
        variable = dataset.variables[name]
        variable.encoding["preferred_chunks"] = dict(zip(variable.dims, array.chunks, strict=True))
    return dataset


def _refuse_pickles(path: Path) -> None:
    """A store may name pickle as a codec, and Zarr would then run whatever its chunks hold."""
    for folder in [path, *(Path(entry) for entry in os.scandir(path) if entry.is_dir())]:
        for file in (folder / "zarr.json", folder / ".zarray"):
            metadata = json.loads(file.read_bytes()) if file.is_file() else {}
            if "pickle" in json.dumps([metadata.get(key) for key in ("codecs", "filters", "compressor")]):
                raise Unreadable(
                    f"{folder} is stored with the pickle codec, which is never loaded. Remove it."
                )
