"""MATLAB files up to v7, through SciPy. The hdf5 module reads v7.3."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.io import loadmat, whosmat

from kernel_manifolds.io.contents import NUMERIC, WHOLE, unnamed, with_series
from kernel_manifolds.machine import require_memory

SKIPPED_CLASSES = {"char", "sparse", "function", "object", "opaque"}


def open_matlab(path: Path) -> xr.Dataset:
    """The header does not say which arrays are complex or what a struct holds, so all are read at once."""
    with path.open("rb") as stream:
        listed = [entry for entry in whosmat(stream) if entry[2] not in SKIPPED_CLASSES]
        n_bytes = max(sum(8 * math.prod(shape) for _, shape, _ in listed), path.stat().st_size)
        require_memory(n_bytes, f"Reading {path}", "Save it with -v7.3, which can be read in parts.")
        stream.seek(0)
        content = loadmat(stream, variable_names=[name for name, _, _ in listed])
    arrays = dict(item for name, _, _ in listed for item in _arrays(name, content[name]))
    return with_series(unnamed(arrays, {WHOLE: True}))


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Numeric arrays, also from within structs and cell arrays, under the names that MATLAB gives them."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in NUMERIC:
        yield name, value
    elif value.dtype.names:
        for index, record in enumerate(value.ravel("F"), 1):
            for member in value.dtype.names:
                yield from _arrays(f"{name}{f'({index})' if value.size > 1 else ''}.{member}", record[member])
    elif value.dtype == object:
        for index, cell in enumerate(value.ravel("F"), 1):
            yield from _arrays(f"{name}{{{index}}}", cell)
