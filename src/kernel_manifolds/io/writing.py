"""Giving fields back, in the format that a file's suffix asks for, a block of snapshots at a time."""

import logging
import math
import shutil
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.mesh import mesh_of, place_of
from kernel_manifolds.fields.samples import counts_time, is_surely_space, largest_variable
from kernel_manifolds.io.formats import exodus_writer, netcdf, npy, pvd, tables, vtk, xdmf_writer
from kernel_manifolds.io.formats.netcdf import write_plain as write_plain
from kernel_manifolds.io.formats.vtk_readers import require_vtk
from kernel_manifolds.io.frames import Frames, folder_of
from kernel_manifolds.io.selection import SOURCE_AXIS, SOURCE_DIM
from kernel_manifolds.storage import PathLike

log = logging.getLogger(__name__)

WRITERS = {
    ".pvd": pvd.write_pvd,
    ".xdmf": xdmf_writer.write_xdmf,
    ".xmf": xdmf_writer.write_xdmf,
    ".e": exodus_writer.write_exodus,
    ".exo": exodus_writer.write_exodus,
    ".ex2": exodus_writer.write_exodus,
    ".npy": npy.write_npy,
    ".csv": tables.write_csv,
}
# Any suffix but these and the writers' is netCDF.
OTHER_FORMATS = (
    ".npz",
    ".mat",
    ".txt",
    ".zarr",
    ".pkl",
    ".vtkhdf",
    ".series",
    ".case",
    ".cgns",
    ".plt",
    ".xlsx",
)
VALUES_IN_BLOCK = 2**22


def write_snapshots(
    fields: xr.Dataset | xr.DataArray | Any, path: PathLike, mesh: xr.Dataset | None = None
) -> None:
    """Write fields with their mesh, times and names. The file appears whole or not at all.

    Parameters
    ----------
    fields : Dataset, DataArray or (n_snapshots, ...) array
        Fields as `open_snapshots` or a model gives them. One snapshot alone will do. Lazy fields are
        written a block at a time.
    path : str or path
        Its suffix picks the format: ``.nc`` for netCDF, ``.pvd`` for ParaView, ``.xdmf``, ``.e`` or ``.exo``
        for Exodus II, ``.npy`` or ``.csv``. A ``.pvd`` file has its steps in the folder ``<name>_steps``, and
        an ``.xdmf`` file has its arrays in ``<name>.h5``.
    mesh : Dataset, optional
        Takes the mesh from this Dataset, for fields that have none. One variable taken out of a Dataset,
        such as ``fields["p"]``, leaves an unstructured mesh behind.

    Raises
    ------
    ValueError
        If the format needs a mesh that the fields lack, or cannot hold one of their cells.

    See Also
    --------
    open_snapshots : Reads each of these formats back.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np, xarray as xr
    >>> from kernel_manifolds import open_snapshots, write_snapshots
    >>> grid = {"time": [0.0, 0.5], "y": [0.0, 1.0], "x": [0.0, 1.0, 2.0]}
    >>> u = xr.DataArray(np.arange(12.0).reshape(2, 2, 3), grid, name="u")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_snapshots(u, f"{folder}/back.xdmf")
    ...     back = open_snapshots(f"{folder}/back.xdmf")
    >>> back["u"].dims, back["time"].values.tolist()
    (('snapshot', 'y', 'x'), [0.0, 0.5])
    """
    target = Path(path).expanduser()
    require_format(target)
    dataset = _as_dataset(fields, mesh)
    if target.suffix.lower() not in WRITERS and (SNAPSHOT not in dataset.dims or not dataset.chunks):
        _require_disk(dataset.nbytes, target)
        return write_plain(dataset, target, {})
    dataset = _with_snapshots(dataset)
    n_snapshots = dataset.sizes[SNAPSHOT]
    if not n_snapshots:
        raise ValueError(f"There are no snapshots to write to {target}.")
    step = max(1, VALUES_IN_BLOCK * n_snapshots // max(1, sum(array.size for array in dataset.values())))
    blocks = (dataset.isel({SNAPSHOT: slice(i, i + step)}).compute() for i in range(0, n_snapshots, step))
    along = {name: c.variable for name, c in dataset.coords.items() if SNAPSHOT in c.dims}
    labels = xr.Dataset(coords=along).drop_vars("points", errors="ignore")  # which come with each block
    write_blocks(blocks, labels, n_snapshots, SNAPSHOT, target, {})


def write_blocks(
    blocks: Iterable[xr.Dataset],
    labels: xr.Dataset,
    n_snapshots: int,
    dim: str,
    path: Path,
    settings: Mapping[str, Any],
) -> None:
    """Write consecutive blocks of snapshots, of which only one is in memory at a time.

    `labels` holds the coordinates of all the snapshots, and `dim` is their dimension's name in a netCDF file.
    """
    frames = Frames(blocks, labels, n_snapshots)
    _require_disk(frames.n_bytes, path)
    if writer := WRITERS.get(path.suffix.lower()):
        if frames.moves and writer is not pvd.write_pvd:
            raise ValueError(
                f"{path} can hold one shape, but these are {n_snapshots}. Write .pvd or .nc, or each alone."
            )
        writer(frames, path)
    else:
        netcdf.write_netcdf(frames, path, dim, settings)


def require_format(path: Path) -> None:
    """Refuse a name whose format cannot be written, before the work rather than after it."""
    suffix = path.suffix.lower()
    if suffix in (*OTHER_FORMATS, *vtk.PIECES, *vtk.WHOLES):
        raise ValueError(
            f"Fields are written as .nc, .pvd, .xdmf, .e, .npy or .csv, not as {path.suffix}. "
            f"Name it {path.with_suffix('.pvd' if 'vt' in suffix else '.nc')}."
        )
    if suffix == ".pvd":
        require_vtk(f"Writing {path}")


def written_with(path: Path) -> list[Path]:
    """The path, and the file or folder that its format keeps beside it."""
    writer = WRITERS.get(path.suffix.lower())
    return [
        path,
        *[folder_of(path)] * (writer is pvd.write_pvd),
        *[xdmf_writer.heavy_file(path)] * (writer is xdmf_writer.write_xdmf),
    ]


def _as_dataset(fields: Any, mesh: xr.Dataset | None) -> xr.Dataset:
    if not isinstance(fields, xr.Dataset | xr.DataArray):
        fields = xr.DataArray(fields)
        like = largest_variable(mesh).isel({SNAPSHOT: 0}, missing_dims="ignore") if mesh else None
        if like is not None and math.prod(fields.shape[1:]) == like.size:
            fields = xr.DataArray(
                fields.data.reshape(-1, *like.shape), dims=(SNAPSHOT, *like.dims), name=like.name
            )
        else:
            fields = fields.rename(dim_0=SNAPSHOT) if fields.ndim > 1 else fields
    if isinstance(fields, xr.DataArray):
        fields = fields.to_dataset(name="data" if fields.name is None else fields.name)
    if not fields.data_vars:
        raise ValueError("The Dataset has no data variable to write.")
    fields = fields.reset_index(
        [dim for dim in fields.dims if dim in fields.indexes and fields.indexes[dim].nlevels > 1]
    ).copy()
    for array in fields.values():
        array.attrs = {
            key: value for key, value in array.attrs.items() if key not in (SOURCE_AXIS, SOURCE_DIM)
        }
    if "points" in fields.coords and fields["points"].sizes.get(SNAPSHOT) == 1:
        fields = fields.assign_coords(points=fields.variables["points"].isel({SNAPSHOT: 0}))
    if mesh is None:
        return fields
    return fields.assign_coords(
        {name: c.variable for name, c in mesh.coords.items() if c.dims and SNAPSHOT not in c.dims}
    )


def _with_snapshots(fields: xr.Dataset) -> xr.Dataset:
    """The dimensions that count snapshots as one, named snapshot, which is added if there is none."""
    array = largest_variable(fields)
    counting: list[Hashable] = [dim for dim in array.dims if dim == SNAPSHOT or counts_time(fields, dim)]
    mesh = mesh_of(fields.isel(dict.fromkeys(counting, 0)), None) if "points" in fields.coords else None
    if mesh is not None and (place := place_of(array, mesh)):
        counting += array.dims[: min(map(array.dims.index, mesh.dims(place)))]
    elif counting:  # runs or parameters stand before their times
        counting += [dim for dim in array.dims[: array.dims.index(counting[0])] if not is_surely_space(dim)]
    elif array.ndim > 1 and not is_surely_space(array.dims[0]) and not str(array.dims[0]).endswith("_cell"):
        counting = [array.dims[0]]
    counting = [dim for dim in array.dims if dim in counting]
    if not counting:
        return fields.expand_dims(SNAPSHOT).assign_coords(
            {name: (SNAPSHOT, c.values[None], c.attrs) for name, c in fields.coords.items() if not c.ndim}
        )
    if len(counting) == 1:
        return (
            fields
            if counting == [SNAPSHOT]
            else fields.drop_indexes(counting, errors="ignore").rename_dims({counting[0]: SNAPSHOT})
        )
    log.info("The snapshots along %s are written one after another.", " and ".join(map(str, counting)))
    return (
        fields.stack({"stacked": counting}, create_index=False)
        .drop_vars(SNAPSHOT, errors="ignore")
        .rename_dims(stacked=SNAPSHOT)
    )


def _require_disk(n_bytes: float, path: Path) -> None:
    free = shutil.disk_usage(next(folder for folder in path.absolute().parents if folder.exists())).free
    if n_bytes > free:
        needed, left = (
            f"{size / 1e9:.1f} GB" if size >= 1e8 else f"{size / 1e6:.3g} MB" for size in (n_bytes, free)
        )
        raise OSError(
            f"{path} needs {needed} of disk, but {left} is free. Write fewer snapshots, or to another disk."
        )
