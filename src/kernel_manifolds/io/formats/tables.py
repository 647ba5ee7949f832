"""One table for each step, with a row for each point: what ParaView, Fluent, SU2 and PIV programs export."""

import csv
import logging
import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.mesh import Mesh
from kernel_manifolds.io.columns import as_fields, roles_of
from kernel_manifolds.io.contents import Unreadable, reading
from kernel_manifolds.io.formats.text import QuickTables, Table, names_snapshots, read_table
from kernel_manifolds.io.frames import Frames
from kernel_manifolds.io.steps import ArrayKey, Piece, Step, as_dataset, in_time_order
from kernel_manifolds.storage import atomic_path

log = logging.getLogger(__name__)

# A file's headings, and its (rows, columns) values.
Columns = tuple[list[str], NDArray[Any]]
AS_MATRIX = "If each row is a snapshot, add --variable data."
MOST_UNNAMED_COLUMNS = 8
_DAVIS = re.compile(r'DaVis \S+ ([23])\w-vector .*?"([^"]*)" "[^"]*" "([^"]*)"\s*$')


def holds_points(paths: Sequence[Path], wanted: Sequence[str] = ()) -> bool:
    """Whether the rows of these text files are points, to judge by the start of the first two."""
    try:
        table = read_table(paths[0], only_head=True)
    except ValueError:
        return False
    roles = roles_of(headings := _headings(table))
    if roles.times:  # a history has a row for each time
        times = table.values[:, roles.times[0]]
        return bool(roles.coordinates or roles.is_certain) and 2 * len(np.unique(times)) <= len(times)
    if roles.is_certain or not (roles.coordinates and roles.fields):
        return roles.is_certain
    # A lone y beside other columns is more often a label for each row.
    lone_y = [headings[index].lower() for index in roles.coordinates] == ["y"] and roles.coordinates != [0]
    if lone_y or table.labels or names_snapshots(table.names):
        return False
    # x and y may also be the state of a system. A mesh has them in order, or in rows, or in every file.
    points = table.values[:, roles.coordinates].real
    steps = np.diff(points[:, 0])
    is_regular = (
        (steps > 0).all() or (steps < 0).all() or any(2 * len(np.unique(x)) <= len(x) for x in points.T)
    )
    if wanted or is_regular or len(paths) == 1:
        return bool(wanted or is_regular)
    other = read_table(paths[1], only_head=True)
    return np.array_equal(other.values[:5, roles_of(_headings(other)).coordinates], points[:5])


def _headings(table: Table) -> list[str]:
    """The file's own, or those that a PIV program leaves out."""
    width = table.values.shape[1]
    for comment in table.comments:
        if davis := _DAVIS.match(comment):
            places = "xyz" if width > 5 else "xy"
            named = [f"{axis} [{davis[2]}]" for axis in places] + [
                f"{u} [{davis[3]}]" for u in "uvw"[: int(davis[1])]
            ]
            return [*named, "flags", "mask"][:width]
    if not table.names and 2 < width <= MOST_UNNAMED_COLUMNS and _is_lattice(table.values[:, :2].real):
        return ["x", "y", *(f"column{number}" for number in range(3, width + 1))]
    return table.names


def _is_lattice(pairs: NDArray[Any]) -> bool:
    """Whether one column runs through the same values again and again, while the other takes steps."""
    for fast, slow in pairs.T, pairs.T[::-1]:
        period = int(np.argmax(slow != slow[0]))
        if 3 <= period <= len(slow) // 3 and len(np.unique(fast[:period])) == period:
            levels = slow[::period]
            repeats = np.array_equal(fast, np.resize(fast[:period], len(fast)))
            steps = np.array_equal(slow, levels.repeat(period)[: len(slow)])
            if repeats and steps and len(np.unique(levels)) == len(levels):
                return True
    return False


def _read_columns(tables: QuickTables, path: Path) -> Columns:
    table = tables.read(path)
    return _headings(table), table.values


def open_tables(
    paths: Sequence[Path], wanted: Sequence[str], read: Callable[[Path], Columns] | None = None
) -> xr.Dataset:
    """A step in each file, or one file whose column of times divides it into steps."""
    tables = QuickTables()
    read = read or partial(_read_columns, tables)
    with reading(paths[0], "a table"):
        headings, values = read(paths[0])
    roles = roles_of(headings)
    if not roles.fields:
        raise Unreadable(f"{paths[0]} has no columns but coordinates, numbering and times. {AS_MATRIX}")
    if not roles.is_certain:
        coordinates = ", ".join(headings[index] for index in roles.coordinates)
        log.info("%s: each row is read as a point, at %s. %s", paths[0], coordinates, AS_MATRIX)
    times = values[:, roles.times[0]].real if roles.times else np.empty(0)
    if len(distinct := np.unique(times)) > 1:
        if len(paths) > 1:
            raise Unreadable(
                f"{paths[0]} holds several times, so it is a whole run. Give one such file at a time."
            )
        groups = np.split(np.argsort(times, kind="stable"), np.searchsorted(np.sort(times), distinct[1:]))
        steps = [
            Step(f"{paths[0]} at t = {time:g}", time, partial(_pieces, headings, values[rows], wanted))
            for time, rows in zip(distinct.tolist(), groups, strict=True)
        ]
        first = steps[0].read(())
        if first[0].mesh is not None and _repeats_itself(first[0].mesh.points):
            raise Unreadable(f"{steps[0].label} lists every point twice: two datasets for one time.")
        return as_dataset(steps, first, wanted, "a table")
    own = [_time(tables, path) if roles.times else None for path in paths]
    own = own if len(set(own)) > 1 or len(own) == 1 else [None] * len(own)
    steps = [
        Step(str(path), time, partial(_read_step, read, path.absolute(), wanted))
        for path, time in zip(paths, own, strict=True)
    ]
    steps = in_time_order(steps, paths[0].parent)
    first = _pieces(headings, values, wanted) if steps[0].label == str(paths[0]) else steps[0].read(())
    return as_dataset(steps, first, wanted, "a table")


def _repeats_itself(points: NDArray[Any]) -> bool:
    half = len(points) // 2
    return half > 0 and np.array_equal(points[:half], points[half:])


def _time(tables: QuickTables, path: Path) -> float:
    with reading(path, "a table"):
        table = tables.read(path, n_rows=1)
        if not (columns := roles_of(table.names).times):
            raise Unreadable(f"{path} has no column of times, as the first file of its series has.")
        return float(table.values[0, columns[0]].real)


def _read_step(
    read: Callable[[Path], Columns], path: Path, wanted: Sequence[str], _: Collection[ArrayKey]
) -> list[Piece]:
    return _pieces(*read(path), wanted)


def _pieces(
    headings: list[str], values: NDArray[Any], wanted: Sequence[str], _: object = None
) -> list[Piece]:
    """Without coordinates, the points lie on a line, at their numbers."""
    roles = roles_of(headings)
    if not (places := roles.coordinates or roles.numbering[:1]):
        raise ValueError("it has no columns of coordinates")
    if not np.isfinite(points := values[:, places].real).all():
        raise ValueError(f"a coordinate is missing in row {np.isfinite(points).all(axis=1).argmin() + 1}")
    arrays, units = as_fields([(headings[index], values[:, index]) for index in roles.fields], wanted)
    return [Piece(Mesh(points), {("point", name): array for name, array in arrays.items()}, units=units)]


def write_csv(frames: Frames, path: Path) -> None:
    """A row for each time and point, or a cell's centre. Without a mesh, a row for each snapshot."""
    with atomic_path(path) as partial_path, partial_path.open("w", encoding="utf-8", newline="") as stream:
        tables = _rows_of_snapshots(frames) if frames.mesh is None else _rows_of_points(frames, path)
        for index, columns in enumerate(tables):
            if not index:
                # A spreadsheet would run a heading such as =A1 as a formula.
                safe = [f"'{name}" if name.lstrip()[:1] in ("=", "+", "-", "@") else name for name in columns]
                csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(safe)
            digits = ["%.9g" if column.dtype == np.float32 else "%.17g" for column in columns.values()]
            np.savetxt(stream, np.column_stack(list(columns.values())), digits, ",")


def _rows_of_snapshots(frames: Frames) -> Any:
    for time, arrays in frames.rows():
        cells = {f"{name}[{i}]": cell for name, row in arrays.items() for i, cell in enumerate(row[:, None])}
        yield {"time": np.array([time]), **cells}


def _rows_of_points(frames: Frames, path: Path) -> Any:
    mesh = frames.require_mesh(path)
    if len(places := set(frames.places.values())) > 1:
        raise ValueError(
            f"One table cannot hold fields on both points and cells. Write {path.with_suffix('.pvd')}."
        )
    points = mesh.points if places == {"point"} else mesh.unstructured().centres()
    for time, arrays in frames.steps():
        columns = {"time": np.full(len(points), time)} | {
            f"Points:{i}": own for i, own in enumerate(points.T)
        }
        for (_, name), values in arrays.items():
            parts = (
                {f"{name}:{i}": own for i, own in enumerate(values.T)} if values.ndim > 1 else {name: values}
            )
            columns |= {f"{key}_values" if key in columns else key: own for key, own in parts.items()}
        yield columns
