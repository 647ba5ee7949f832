"""Writing users' fields to netCDF: whatever their names and attributes, and a block at a time."""

import itertools
import re
import shutil
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.storage import PathLike, atomic_path, provenance

# These describe how the input was stored. On the output, they would make readers mask or rescale good values.
STORAGE_ATTRIBUTES = {
    *("valid_range", "valid_min", "valid_max", "actual_range", "scale_factor", "add_offset", "missing_value"),
    *("coordinates", "bounds"),
}


def format_of(path: Path) -> str:
    """The format that this name asks for."""
    if path.suffix.lower() in (
        ".npy",
        ".npz",
        ".mat",
        ".csv",
        ".txt",
        ".vtk",
        ".vtu",
        ".zarr",
        ".pvd",
        ".xdmf",
    ):
        raise ValueError(f"The output is a netCDF file. Name it {path.with_suffix('.nc')}.")
    return "netCDF"


def write_snapshots(fields: xr.Dataset | xr.DataArray, path: PathLike) -> None:
    """Write fields with their mesh. The suffix picks the format."""
    format_of(target := Path(path).expanduser())
    write_plain(
        fields.to_dataset(name=fields.name or "data") if isinstance(fields, xr.DataArray) else fields,
        target,
        {},
    )


def write_plain(dataset: xr.Dataset, path: Path, settings: Mapping[str, Any]) -> None:
    with _netcdf_output(path) as partial:
        _storable(dataset).assign_attrs(provenance(settings)).to_netcdf(partial, engine="netcdf4")


def write_blocks(
    blocks: Iterable[xr.Dataset],
    labels: xr.Dataset,
    n_snapshots: int,
    dim: str,
    path: Path,
    settings: Mapping[str, Any],
) -> None:
    """Write consecutive blocks of snapshots, of which only one is in memory at a time.

    `labels` holds the coordinates of all the snapshots, and `dim` is their dimension's name in the file.
    """
    blocks = iter(blocks)
    first = next(blocks)
    names = [name for name, array in first.items() if SNAPSHOT in array.dims]
    _require_disk(sum(first[name].nbytes for name in names) * n_snapshots / first.sizes[SNAPSHOT], path)
    frame = first.drop_dims(SNAPSHOT).assign_coords(labels.coords)
    if dim in first.dims or (dim in frame.variables and frame[dim].dims != (SNAPSHOT,)):
        dim = SNAPSHOT
    frame = _storable(
        frame.swap_dims({SNAPSHOT: dim}) if SNAPSHOT in frame.dims and dim != SNAPSHOT else frame
    )
    with _netcdf_output(path) as partial:
        frame.assign_attrs(provenance(settings)).to_netcdf(partial, engine="netcdf4", auto_complex=True)
        with netCDF4.Dataset(partial, "a", auto_complex=True) as file:
            file.set_fill_off()
            targets = [_create(file, frame, name, first.variables[name], dim, n_snapshots) for name in names]
            start = 0
            for block in itertools.chain([first], blocks):
                rows = slice(start, start := start + block.sizes[SNAPSHOT])
                for name, target in zip(names, targets, strict=True):
                    place = tuple(rows if own == SNAPSHOT else slice(None) for own in block[name].dims)
                    target[place] = block[name].values


def _create(
    file: Any, frame: xr.Dataset, name: Hashable, like: xr.Variable, dim: str, n_snapshots: int
) -> Any:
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
    return target


@contextmanager
def _netcdf_output(path: Path) -> Iterator[Path]:
    try:
        with atomic_path(path) as partial:
            yield partial
    except RuntimeError as error:  # how netCDF4 reports a failed write
        raise OSError(f"{path} could not be written ({error}). Check the disk's free space.") from error


def _require_disk(n_bytes: float, path: Path) -> None:
    free = shutil.disk_usage(next(folder for folder in path.absolute().parents if folder.exists())).free
    if n_bytes > free:
        raise OSError(
            f"{path} needs {n_bytes / 1e9:.1f} GB of disk, but {free / 1e9:.1f} GB is free. "
            "Decode fewer snapshots, or write to another disk."
        )


def _legal(name: Hashable) -> str:
    """netCDF allows no slash or control character in a name, nor punctuation first or a space last."""
    return re.sub(r"[/\x00-\x1f\x7f]|^\W| $", "_", str(name)) or "_"


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    def clean(variables: Iterable[Hashable]) -> dict[str, Any]:
        chosen = {_legal(name): dataset.variables[name] for name in variables}
        return {
            key: (tuple(map(_legal, v.dims)), v.values, _storable_attrs(v.attrs)) for key, v in chosen.items()
        }

    return xr.Dataset(clean(dataset.data_vars), clean(dataset.coords), _storable_attrs(dataset.attrs))


def _storable_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    def is_storable(value: Any) -> bool:
        return isinstance(value, str) or (np.asarray(value).dtype.kind in "fiu" and np.ndim(value) < 2)

    return {
        _legal(name): value if is_storable(value) else str(value)
        for name, value in attrs.items()
        if name not in STORAGE_ATTRIBUTES and not str(name).startswith("_")
    }
