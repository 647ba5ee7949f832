"""MATLAB files up to v7, through SciPy. The hdf5 module reads v7.3."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.io.contents import NUMERIC, WHOLE, require_plausible, unnamed, with_series
from kernel_manifolds.machine import require_memory

SKIPPED_CLASSES = {"char", "sparse", "function", "object", "opaque"}


def open_matlab(path: Path) -> xr.Dataset:
    """The header does not say which arrays are complex or what a struct holds, so all are read at once."""
    from scipy.io import loadmat, whosmat  # slow to load

    with path.open("rb") as stream:
        try:
            listed = [entry for entry in whosmat(stream) if entry[2] not in SKIPPED_CLASSES]
        except TypeError:  # SciPy can load, but not list, a file with an object such as a string
            listed = []
        n_bytes = max(sum(8 * math.prod(shape) for _, shape, _ in listed), path.stat().st_size)
        require_plausible(n_bytes / 8, path)
        require_memory(n_bytes, f"Reading {path}", "Save it with -v7.3, which can be read in parts.")
        stream.seek(0)
        with warnings.catch_warnings(
            action="ignore"
        ):  # it calls every object "None", and warns of the repeats
            content = loadmat(stream, variable_names=[name for name, _, _ in listed] or None)
    arrays = dict(
        item for name in content if not name.startswith("__") for item in _arrays(name, content[name])
    )
    return with_series(unnamed(arrays, {WHOLE: True}))


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Numeric arrays, also from within structs and cell arrays, under the names that MATLAB gives them."""
    if type(value) is not np.ndarray:  # its subclasses are objects and functions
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
