"""COMSOL's data export as a spreadsheet: a row for each point, and a column for each expression and time."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.mesh import Mesh
from kernel_manifolds.io.columns import as_fields
from kernel_manifolds.io.contents import Unreadable
from kernel_manifolds.io.formats.text import QuickTables
from kernel_manifolds.io.steps import Given, Piece, Step, as_dataset, in_time_order

MARK = re.compile(r"(?ms)^\W*%\s*Dimension\W+[123]\b.*^\W*%\s*Nodes\W|^\s*%[^\n]{1,200} @ [\w.]+=")
_SETTING = r"[\w.]+=(?:[^\s,;\"]|,(?=[0-9]))+"
_HEADING = re.compile(rf"[\s,;\"]*([^@]{{1,200}}?\s*@\s*(?:[0-9]+: *)?{_SETTING}(?:, *{_SETTING})*)")


def open_comsol(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    """Each setting after an @, such as t=0.1 or Re=100, is a snapshot."""
    try:
        table = QuickTables().read(path)
    except Unreadable:
        if re.search(rb"(?m)^% *(Coordinates|Grid)\s*$", path.read_bytes()):
            raise Unreadable(
                f"{path} is not in COMSOL's data format Spreadsheet. Export it so, or as VTK."
            ) from None
        raise
    found = re.findall(r"(?m)^(Dimension|Nodes|Expressions)\W+([0-9]+)", "\n".join(table.comments))
    stated = {key: int(number) for key, number in found}
    n_rows, width = table.values.shape
    headings = _headings(table.comments[-1], width, stated.get("Dimension", 0))
    n_axes = stated.get("Dimension") or sum("@" not in heading for heading in headings)
    if stated.get("Nodes", n_rows) != n_rows or stated.get("Expressions", width - n_axes) != width - n_axes:
        raise Unreadable(
            f"{path} has {n_rows} rows of {width - n_axes} expressions, but its header states {stated}. "
            "It may be cut off."
        )
    if not 0 < n_axes < min(4, width):
        raise ValueError("its columns are not coordinates and then expressions")
    columns: dict[str, list[tuple[str, np.ndarray]]] = {}
    for heading, values in zip(headings[n_axes:], table.values.T[n_axes:], strict=True):
        name, _, setting = (part.strip() for part in heading.partition("@"))
        if name in dict(columns.setdefault(setting, [])):
            raise Unreadable(f"{path} has two datasets for one time: {heading!r} is there twice.")
        columns[setting].append((name, values))

    mesh = Mesh(table.values[:, :n_axes].real.copy())
    settings = {setting: _numbers(setting) for setting in columns}
    # In a sweep, the times start again for each value of the other parameters.
    varying = {
        key for own in settings.values() for key in own if len({s.get(key) for s in settings.values()}) > 1
    }
    steps = []
    for setting, own in columns.items():
        arrays, units = as_fields(own, wanted)
        pieces = [Piece(mesh, {("point", name): values for name, values in arrays.items()}, units=units)]
        time = settings[setting].get("time") if varying <= {"time"} else None
        steps.append(Step(f"{path} @ {setting}", time, Given(pieces)))
    ordered = in_time_order(steps, path)
    dataset = as_dataset(ordered, ordered[0].read(()), wanted, "COMSOL")
    for key in sorted(varying - set(dataset.variables)):
        dataset.coords[key] = SNAPSHOT, [own.get(key, np.nan) for own in settings.values()]
    return dataset


def _headings(line: str, width: int, n_axes: int) -> list[str]:
    """Headings hold spaces and commas, and long ones stand only one space apart."""
    splits = [
        re.split(r"\s{2,}|\t", line.strip()),
        *(next(csv.reader([line], delimiter=mark)) for mark in ",;"),
    ]
    for cells in splits:
        if len(cells) == width and all(cell.count("@") < 2 for cell in cells):
            return [cell.strip() for cell in cells]
    *axes, rest = re.split(r"[\s,;]+", line.strip(), maxsplit=n_axes or 0) if n_axes else [line]
    found = _HEADING.findall(rest) if "@" in rest else re.findall(r"[^\s,;]+(?: \([^@]*?\)(?!\S))?", rest)
    if len(axes) + len(found) != width:
        raise ValueError(f"its last comment does not name its {width} columns")
    return [*axes, *found]


def _numbers(setting: str) -> dict[str, float]:
    pairs = re.findall(r"([\w.]+)=([-+]?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?)", setting)
    return {"time" if key in ("t", "Time") else key: float(value.replace(",", ".")) for key, value in pairs}
