"""CalculiX's .frd results, in text or binary, as "Result Format" in the manual of cgx lays them out."""

import logging
import mmap
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices
from kernel_manifolds.fields.mesh import Mesh, spans
from kernel_manifolds.io.contents import SECONDARY, Unreadable
from kernel_manifolds.io.steps import ArrayKey, Piece, Step, as_dataset

log = logging.getLogger(__name__)

SUFFIX = ".frd"
# For each element type: VTK's type, and the nodes in VTK's order, which has a solid's upright edges last.
_ELEMENTS: dict[int, tuple[int, Sequence[int]]] = {
    1: (12, range(8)),
    2: (13, range(6)),
    3: (10, range(4)),
    4: (25, [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]),
    5: (26, [*range(9), 12, 13, 14, 9, 10, 11]),
    6: (24, range(10)),
    7: (5, range(3)),
    8: (22, range(6)),
    9: (9, range(4)),
    10: (23, range(8)),
    11: (3, range(2)),
    12: (21, range(3)),
}
_SYMMETRIC = [(1, 1), (2, 2), (3, 3), (1, 2), (2, 3), (1, 3)]  # rows and columns, in VTK's order
# The codes of the formats. A text format has node numbers of this width, and a binary one such numbers.
_TEXT, _BINARY = {0: 5, 1: 10}, {2: "<f4", 3: "<f8"}
_VALUE_WIDTH, _VALUES_IN_LINE = 12, 6
_IN_TIME = (0, 1, 3)  # static, time and load steps, as against the shapes of vibration and buckling


class _Table(NamedTuple):
    """Where a block lies that has a node's number and some values in each row."""

    start: int
    stop: int
    form: int
    n_rows: int | None  # which the oldest files do not state
    order: Sequence[int]  # of the columns


class _Increment(NamedTuple):
    time: float
    number: int
    is_in_time: bool
    tables: dict[str, _Table]


class _Cursor:
    """Goes through the blocks. It reads the mesh, and notes where the results are."""

    def __init__(self, content: mmap.mmap) -> None:
        self.content = content
        self.nodes: _Table | None = None
        self.cells: tuple[NDArray[np.uint8], Indices, Indices] | None = None
        self.increments: list[_Increment] = []
        while (line := content.readline()) and line.strip() != b"9999":
            key = line[:7].lstrip()
            if (key.startswith(b"2C") and self.nodes) or (key.startswith(b"3C") and self.cells):
                raise NotImplementedError("it holds more than one mesh")
            if key.startswith(b"2C"):
                self.nodes = self.table(line, range(3))
            elif key.startswith(b"3C"):
                self.cells = self.elements(line)
            elif key.startswith(b"100C"):
                self.results(line)
            elif line.strip() and not key.startswith((b"1C", b"1U", b"1P")):
                raise ValueError(f"the line {line[:40]!r} starts no known block")
        self.is_finished = bool(line)

    def skip_text(self) -> int:
        """Go past the line that ends a block, and give its place."""
        if (stop := self.content.find(b"\n -3", self.content.tell() - 1) + 1) == 0:
            raise ValueError("it ends within a block")
        self.content.seek(stop)
        self.content.readline()
        return stop

    def table(self, header: bytes, order: Sequence[int]) -> _Table:
        (n_rows, form), start = _count_and_form(header), self.content.tell()
        if form in _TEXT:
            return _Table(start, self.skip_text(), form, n_rows, order)
        stop = start + (n_rows or 0) * (4 + len(order) * np.dtype(_BINARY[form]).itemsize)
        if not start <= stop <= len(self.content):
            raise ValueError("it ends within a block")
        self.content.seek(stop)
        return _Table(start, stop, form, n_rows, order)

    def elements(self, header: bytes) -> tuple[NDArray[np.uint8], Indices, Indices]:
        """VTK's types, the sizes, and the numbers of the nodes. Each follows four numbers of its own."""
        (n_cells, form), start = _count_and_form(header), self.content.tell()
        if form in _TEXT:
            # Older versions name an element's material, so that and its group count as zeros.
            lines = [
                line[3 : 8 + _TEXT[form]] + b"    0" * 2 if line.startswith(b" -1") else line[3:].rstrip()
                for line in self.content[start : self.skip_text()].splitlines()
            ]
            words = b" ".join(lines).split() if form else np.frombuffer(b"".join(lines), "S5")
            stream = np.array(words).astype(np.int64)
        else:  # no element takes more than 24 numbers
            content = self.content[start : start + 4 * 24 * (n_cells or 0)]
            stream = np.frombuffer(content, "<i4", len(content) // 4).astype(np.int64)
        numbers, starts, at = stream.tolist(), list[int](), 0
        while at + 1 < len(numbers) and (form in _TEXT or len(starts) != n_cells):
            if numbers[at + 1] not in _ELEMENTS:
                raise ValueError(f"element {numbers[at]} has the unknown type {numbers[at + 1]}")
            starts.append(at)
            at += 4 + len(_ELEMENTS[numbers[at + 1]][1])
        # A composite shell is counted once, but written as an element for each layer.
        if at > len(numbers) or len(starts) < (n_cells or 0) or (form in _TEXT and at < len(numbers)):
            raise ValueError("its elements are fewer or shorter than it states")
        if form not in _TEXT:
            self.content.seek(start + 4 * at)
        first = np.array(starts, np.int64) + 4
        kinds, types, sizes = stream[first - 3], np.empty(len(first), np.uint8), np.empty_like(first)
        for kind, (cell, order) in _ELEMENTS.items():
            own = first[kinds == kind, None]
            types[kinds == kind], sizes[kinds == kind] = cell, len(order)
            stream[own + np.arange(len(order))] = stream[own + np.array(order)]
        return types, sizes, stream[spans(first, sizes)]

    def results(self, header: bytes) -> None:
        line = self.content.readline()
        if not line.startswith(b" -4"):
            raise ValueError("a block of results lacks its name")
        name, places = line[5:13].decode("latin-1").strip(), []
        if int(line[18:23]) != 1:
            raise NotImplementedError(f"{name} has values for each material or element, which are not read")
        for _ in range(int(line[13:18])):
            if not (entity := self.content.readline()).startswith(b" -5"):
                raise ValueError(f"{name} lacks a component's description")
            if entity[33:38].strip() != b"1":  # which marks one that cgx works out, such as a length
                indices = (int(entity[at : at + 5].strip() or 0) for at in (23, 28))
                places.append(tuple(sorted(indices)))
        is_symmetric = sorted(places) == sorted(_SYMMETRIC)
        order = [places.index(own) for own in _SYMMETRIC] if is_symmetric else range(len(places))
        table = self.table(header, order)
        time, kind, number = float(header[12:24]), int(header[56:58]), int(header[58:63])
        last = self.increments[-1] if self.increments else None
        if last is None or (last.time, last.number) != (time, number) or name in last.tables:
            self.increments.append(_Increment(time, number, kind in _IN_TIME, {}))
        self.increments[-1].tables[name] = table


def _count_and_form(header: bytes) -> tuple[int | None, int]:
    count, form = header[24:36].strip(), int(header[73:75].strip() or 0)
    if form not in _TEXT | _BINARY:
        raise ValueError(f"a block has the unknown format {form}")
    return int(count) if count else None, form


def _rows(path: Path, table: _Table) -> tuple[Indices, NDArray[np.floating]]:
    """The nodes' numbers and their values."""
    with path.open("rb") as stream:
        stream.seek(table.start)
        content, width = stream.read(table.stop - table.start), len(table.order)
    if table.form in _BINARY:
        rows = np.frombuffer(content, [("node", "<i4"), ("values", _BINARY[table.form], (width,))])
        numbers, values = rows["node"], rows["values"]
    else:  # Fields have fixed widths, and a minus sign leaves no space before it.
        lines, left = content.splitlines(), 3 + _TEXT[table.form]
        counts = [min(_VALUES_IN_LINE, width - done) for done in range(0, width, _VALUES_IN_LINE)]
        parts = []
        for index, count in enumerate(counts):
            own, length = [line.rstrip() for line in lines[index :: len(counts)]], left + count * _VALUE_WIDTH
            key = b" -2" if index else b" -1"
            if bad := [line for line in own if len(line) != length or not line.startswith(key)]:
                raise ValueError(
                    f"the line {bad[0][:90]!r} lacks {count} values of {_VALUE_WIDTH} characters"
                )
            fields = [("key", "S3"), ("node", f"S{left - 3}"), ("values", f"S{_VALUE_WIDTH}", (count,))]
            parts.append(np.frombuffer(b"".join(own), fields))
        numbers = parts[0]["node"]
        values = np.hstack([part["values"].astype(np.float64) for part in parts])
    if table.n_rows not in (None, len(numbers)):
        raise ValueError(f"a block has {len(numbers)} nodes, but states {table.n_rows}")
    return numbers.astype(np.int64), values[:, list(table.order)]


def _positions(known: Indices, numbers: Indices) -> Indices:
    """Where these nodes' numbers stand among the mesh's."""
    order = np.argsort(known)
    found = order[np.searchsorted(known, numbers, sorter=order).clip(max=len(known) - 1)]
    if len(unknown := numbers[known[found] != numbers]):
        raise ValueError(f"it names the node {unknown[0]}, which its mesh lacks")
    return found


def _read(path: Path, known: Indices, tables: dict[str, _Table], keys: Collection[ArrayKey]) -> list[Piece]:
    """A node that a block leaves out is NaN, which masks it."""
    arrays = {}
    for key in [key for key in keys if key[1] in tables]:
        numbers, values = _rows(path, tables[key[1]])
        if not (is_known := np.isin(numbers, known)).all():  # as after *MODEL CHANGE
            log.warning("%s: left out %s at %d nodes that its mesh lacks.", path, key[1], (~is_known).sum())
        arrays[key] = np.full((len(known), values.shape[1]), np.nan, values.dtype)
        arrays[key][_positions(known, numbers[is_known])] = values[is_known]
    return [Piece(None, arrays)]


def _chosen(increments: list[_Increment], names: Sequence[str], path: Path) -> list[_Increment]:
    """The increments that have these variables, and are of one sort."""
    kept = [own for own in increments if all(name in own.tables for name in names)]
    if not kept:
        raise Unreadable(f"{path} has {' and '.join(names)} at different steps. Pick one with --variable.")
    if len(kept) < len(increments):
        log.warning(
            "%s: left out %d steps that lack %s.", path, len(increments) - len(kept), " or ".join(names)
        )
    in_time = [own for own in kept if own.is_in_time] or kept
    if len(in_time) < len(kept):
        log.warning(
            "%s: left out %d mode shapes, as it has steps in time too.", path, len(kept) - len(in_time)
        )
    return in_time


def open_frd(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        found = _Cursor(content)
    if found.nodes is None or not found.increments:
        raise Unreadable(
            f"{path} lacks CalculiX's {'results' if found.nodes else 'mesh'}. "
            "Ask for them with *NODE FILE or *EL FILE, and run the job to its end."
        )
    if not found.is_finished:
        log.warning(
            "%s lacks its last line, 9999. The job still runs or was stopped, or the file is cut off.", path
        )
    known, points = _rows(path, found.nodes)
    if len(np.unique(known)) < max(1, len(known)):
        raise ValueError("it has no nodes, or gives two of them one number")
    mesh = Mesh(points)
    if found.cells:
        mesh = Mesh(points, *found.cells[:2], _positions(known, found.cells[2]))
    tables = {name: table for own in found.increments for name, table in own.tables.items()}
    asked = [name for name in tables if name.lower() in map(str.lower, wanted)]
    increments = _chosen(found.increments, asked, path)
    times: Sequence[float | None] = [own.time for own in increments]
    if (np.diff([own.time for own in increments]) <= 0).any():
        log.warning("%s: its times or frequencies do not rise, so the steps have only their order.", path)
        times = [None] * len(increments)
    steps = [
        Step(f"{path}, step {own.number}", time, partial(_read, path.absolute(), known, own.tables))
        for own, time in zip(increments, times, strict=True)
    ]
    arrays = {
        ("point", name): np.broadcast_to(
            np.zeros(1, _BINARY.get(own.form, "f8")), (len(known), len(own.order))
        )
        for name, own in tables.items()
    }
    dataset = as_dataset(steps, [Piece(mesh, arrays)], asked, "CalculiX")
    for name in {"ERROR", "HERROR"} & set(tables):  # estimates that ccx adds unasked
        dataset.variables[name].encoding[SECONDARY] = True
    return dataset
