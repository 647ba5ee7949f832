"""NumPy's .npy and .npz files. Arrays of objects are never loaded, because that would unpickle them."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.io.contents import (
    DIRECT,
    FORTRAN,
    NUMERIC,
    WHOLE,
    Key,
    Unreadable,
    on_demand,
    unnamed,
    with_series,
)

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


def open_npz(path: Path) -> xr.Dataset:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, _, dtype = _header(stream)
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
