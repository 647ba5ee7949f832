"""NumPy's .npy and .npz files. Arrays of objects are never loaded, because that would unpickle them."""

import logging
import math
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.io.contents import (
    DIRECT,
    FORTRAN,
    NUMERIC,
    SERIES,
    WHOLE,
    Key,
    Unreadable,
    on_demand,
    reading,
    stacked,
    unnamed,
    with_series,
)
from kernel_manifolds.io.frames import Frames
from kernel_manifolds.storage import atomic_path

log = logging.getLogger(__name__)

NOT_NUMBERS = "Save plain arrays of numbers: objects are never unpickled."


def open_npy(path: Path) -> xr.Dataset:
    with path.open("rb") as stream:
        shape, fortran, dtype = _header(stream)
        needed = stream.tell() + math.prod(shape) * dtype.itemsize
    if dtype.kind not in NUMERIC:
        raise Unreadable(f"{path} holds {dtype}, not numbers. {NOT_NUMBERS}")
    if (size := path.stat().st_size) < needed:
        raise Unreadable(
            f"{path} is cut off at byte {size}: its array of shape {shape} ends at byte {needed}. "
            "Copy or write the file again."
        )
    values = on_demand(shape, dtype, partial(_read_npy, path.absolute()))
    return unnamed({"data": values}, {DIRECT: True, FORTRAN: fortran})


def open_steps(paths: Sequence[Path]) -> xr.Dataset:
    """A file for each step."""
    arrays = []
    for path in paths:
        with reading(path, "NPY"):
            arrays.append(open_npy(path).variables["data"])
        if arrays[-1].shape != arrays[0].shape:
            raise Unreadable(
                f"The grids differ: {path} has shape {arrays[-1].shape}, but {paths[0]} has "
                f"{arrays[0].shape}. If each file is a run, add --snapshot-dim 0."
            )
    dtype = np.result_type(*{array.dtype for array in arrays})
    values = stacked([array.to_numpy for array in arrays], arrays[0].shape, dtype)
    return unnamed({"data": values}, {SERIES: True})


def open_npz(path: Path) -> xr.Dataset:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, _, dtype = _header(stream)
                if (
                    dtype.kind in NUMERIC
                    and math.prod(shape) * dtype.itemsize > archive.getinfo(member).file_size
                ):
                    raise ValueError(f"{member} is too short for its shape {shape}")
                if dtype.kind in NUMERIC:
                    arrays[member[:-4]] = on_demand(shape, dtype, partial(_read_npz, path.absolute(), member))
    if not arrays:
        raise Unreadable(f"{path} is a zip archive without NumPy arrays of numbers. {NOT_NUMBERS}")
    return with_series(unnamed(arrays, {WHOLE: True}))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _read_npy(path: Path, key: Key) -> NDArray[Any]:
    # Mapped anew for each part, so that the pages already copied do not stay in this process.
    mapped = np.load(path, mmap_mode="r")
    part = mapped[key]
    return np.load(path) if part.shape == mapped.shape else np.array(part)


def _read_npz(path: Path, member: str, key: Key) -> NDArray[Any]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)[key]


def write_npy(frames: Frames, path: Path) -> None:
    """One variable with its snapshots first. Several are flattened, and stand side by side in each row."""
    arrays = [frames.first[name].transpose(SNAPSHOT, ...) for name in frames.names]
    shape, dtype = arrays[0].shape[1:], np.result_type(*(array.dtype for array in arrays))
    if len(arrays) > 1:
        sizes = [array[0].size for array in arrays]
        listed = ", then ".join(f"{size} of {name}" for size, name in zip(sizes, frames.names, strict=True))
        log.info("%s: each row holds %s.", path, listed)
        shape = (sum(sizes),)
    header = {
        "descr": np.lib.format.dtype_to_descr(dtype),
        "fortran_order": False,
        "shape": (frames.n_snapshots, *shape),
    }
    with atomic_path(path) as partial_path, partial_path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        for block in frames.blocks:
            rows = [
                block[name].transpose(SNAPSHOT, ...).values.reshape(block.sizes[SNAPSHOT], -1)
                for name in frames.names
            ]
            stream.write(np.ascontiguousarray(np.concatenate(rows, axis=1), dtype).data)
