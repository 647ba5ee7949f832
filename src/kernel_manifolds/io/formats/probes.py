"""OpenFOAM's probes: a file for each field, with a row for each time, in a folder for each start."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.mesh import COMPONENT, NODE
from kernel_manifolds.io.contents import WHOLE, Unreadable, reading
from kernel_manifolds.io.formats.openfoam import time_folders
from kernel_manifolds.io.formats.text import ends_cleanly, head_of, read_table

MARK = re.compile(r"\A\W*#\s*Probe\s+0\s+\(")
# What a probe outside the mesh reads.
NOT_FOUND = -1e299


def files_of(folder: Path) -> list[Path]:
    """The probe files in this folder, or else in its folders of start times."""
    for folders in [folder], [folder / name for name in time_folders(folder)]:
        files = [
            file
            for own in folders
            for file in sorted(own.iterdir())
            if file.is_file() and "." not in file.name[:1]
        ]
        if files and _holds_probes(files[0]):
            return list(filter(_holds_probes, files))
    return []


def _holds_probes(file: Path) -> bool:
    with suppress(Unreadable):  # a binary file
        return MARK.match(head_of(file)) is not None
    return False


def open_probes(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    files = files_of(path) if path.is_dir() else [path]
    names = sorted({file.name for file in files})
    if len(names) > 1 and not (wanted and set(wanted) <= set(names)):
        raise Unreadable(f"{path} holds several variables: {', '.join(names)}. Pick with --variable.")
    variables, grid = {}, None
    for name in wanted if len(names) > 1 else names:
        # A start that was stopped at once leaves a header alone.
        own = [file for file in files if file.name == name]
        own = [file for file in own if re.search(r"(?m)^\s*[-0-9]", head_of(file))] or own
        parts = [_read(file) for file in own]
        times = np.concatenate([part[1] for part in parts])
        grid = grid or (parts[0][0], times)
        for file, (points, _, _) in zip(own, parts, strict=True):
            if not np.array_equal(points, grid[0]):
                raise Unreadable(f"The grids differ: {file} has other probes than {own[0]}.")
        if (back := np.flatnonzero(np.diff(times) <= 0)).size:
            raise Unreadable(
                f"{path} has two datasets for one time: in {name!r}, t = {times[back[0] + 1]:g} follows "
                f"t = {times[back[0]]:g}. A restart wrote over part of the run. Remove the older rows."
            )
        if not np.array_equal(times, grid[1]):
            raise Unreadable(f"{path}: {name!r} has other times than {wanted[0]!r}. It may be cut off.")
        values = np.concatenate([part[2] for part in parts])
        inner = {1: (), 3: (COMPONENT,)}.get(values.shape[2], (f"{name}_1",))
        dims = (SNAPSHOT, NODE, *inner)
        variables[name] = xr.Variable(dims, values if inner else values[..., 0], encoding={WHOLE: True})
    assert grid is not None
    return xr.Dataset(variables, {"points": ((NODE, COMPONENT), grid[0]), "time": (SNAPSHOT, grid[1])})


def _read(path: Path) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The (probes, 3) positions, the times, and the (times, probes, components) values."""
    with reading(path, "OpenFOAM probes"):
        ends_cleanly(path)
        table = read_table(path, blank="()")
        places = (re.match(r"Probe\s+[0-9]+\s+\(([^()]*)\)", comment) for comment in table.comments)
        points = np.array([place[1].split() for place in places if place], np.float64)
        components, rest = divmod(table.values.shape[1] - 1, len(points))
        if rest or components not in (1, 3, 6, 9):
            raise ValueError(f"its rows have {table.values.shape[1] - 1} values for {len(points)} probes")
        values = table.values[:, 1:].reshape(len(table.values), len(points), components)
        return points, table.values[:, 0], np.where(values.real < NOT_FOUND, np.nan, values)
