"""CGNS files, through VTK's reader, which takes one of several solutions if nothing gives them times."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from kernel_manifolds.io.contents import Unreadable
from kernel_manifolds.io.formats.hdf5 import is_hdf5
from kernel_manifolds.io.formats.vtk_readers import steps_of
from kernel_manifolds.io.steps import as_dataset
from kernel_manifolds.storage import hdf5_file

ADF_MAGIC = b"ADF Database"


def open_cgns(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    steps, first = steps_of(path, "CGNS", [path])
    if is_hdf5(path):
        with hdf5_file(path) as file:
            for zone in (
                zone for base in _children(file, "CGNSBase_t") for zone in _children(base, "Zone_t")
            ):
                _require_pointers(zone, len(steps), path)
    return as_dataset(steps, first, wanted, "CGNS")


def _children(node: Any, label: str) -> Iterator[Any]:
    for child in list(node.values()):  # a paused iteration would hold h5py's global lock
        if isinstance(child, h5py.Group) and np.ravel(child.attrs.get("label", b""))[0] == label.encode():
            yield child


def _require_pointers(zone: Any, n_steps: int, path: Path) -> None:
    """A zone's steps are the solutions that its pointers name."""
    has_pointers = any("Pointers" in name for own in _children(zone, "ZoneIterativeData_t") for name in own)
    counts = Counter(
        (array.name.rpartition("/")[2], array[" data"].shape)
        for solution in _children(zone, "FlowSolution_t")
        for array in _children(solution, "DataArray_t")
        if " data" in array
    )
    if (most := max(counts.values(), default=0)) > 1 and not (has_pointers and n_steps > 1):
        raise Unreadable(
            f"{path}: {zone.name} has {most} solutions, but no TimeValues and FlowSolutionPointers "
            "that put them in order. Write those too, or save a file for each step."
        )
