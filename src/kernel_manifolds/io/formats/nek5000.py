"""Nek5000 and NekRS field files: a header, the elements' numbers, and each field element by element."""

import logging
import math
import re
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.fields.mesh import Grid, Mesh, in_space
from kernel_manifolds.io.contents import Unreadable, reading, require_files
from kernel_manifolds.io.steps import ArrayKey, Piece, Step, as_dataset, in_time_order

log = logging.getLogger(__name__)

SUFFIX = ".nek5000"
FIELD_FILE = re.compile(r"(.*)0\.f([0-9]{5})")
HEADER_BYTES = 136


def files_of(path: Path) -> list[Path]:
    """The .nek5000 file, and the field files that its template names."""
    with reading(path, "Nek5000"):
        tags = dict(re.findall(r"(?m)^\s*(\w+):\s*(\S+)", path.read_text(errors="replace")))
        tags = {tag.lower(): value for tag, value in tags.items()}
        if missing := {"filetemplate", "firsttimestep", "numtimesteps"} - set(tags):
            raise ValueError(f"it has no {min(missing)}")
        template, first, n_steps = tags["filetemplate"], int(tags["firsttimestep"]), int(tags["numtimesteps"])
        if not re.fullmatch(r"[^%]*(%0?[0-9]?d[^%]*){1,3}", template) or not 0 < n_steps <= 10**5:
            raise ValueError(f"its template {template!r} or its {n_steps} steps make no sense")
        zeros = (0,) * (template.count("%") - 1)
        return [path, *(path.parent / (template % (*zeros, step)) for step in range(first, first + n_steps))]


class _Header(NamedTuple):
    path: Path
    time: float
    shape: tuple[int, ...]  # an element's points along each axis
    dtype: np.dtype
    n_elements: int
    widths: dict[str, int]  # each array's components, in the file's order

    def elements(self) -> Indices:
        return np.fromfile(self.path, f"{self.dtype.str[0]}i4", self.n_elements, offset=HEADER_BYTES)

    def start(self, name: str | None) -> int:
        """Where an array starts, or with None, where the last one ends."""
        before = sum(list(self.widths.values())[: list(self.widths).index(name) if name else None])
        return HEADER_BYTES + self.n_elements * (4 + self.dtype.itemsize * math.prod(self.shape) * before)

    def array(self, name: str, elements: Indices) -> Matrix:
        """(points, components), with the elements in this order. A restart may have changed the file's."""
        shape, own = (self.n_elements, self.widths[name], math.prod(self.shape)), self.elements()
        values = np.fromfile(self.path, self.dtype, math.prod(shape), offset=self.start(name)).reshape(shape)
        if not np.array_equal(own, elements):
            if not np.array_equal(np.sort(own), np.sort(elements)):
                raise Unreadable(f"The grids differ: {self.path} has other elements than the first step.")
            values = values[np.argsort(own)[np.argsort(np.argsort(elements))]]
        return values.swapaxes(1, 2).reshape(-1, shape[1]).astype(self.dtype.newbyteorder("="), copy=False)


def open_nek(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    require_files(files := files_of(path), path)
    # As in ParaView, a .map file puts the elements in the order of their numbers.
    return open_field_files(files[1:], wanted, path.with_suffix(".map").exists())


def open_field_files(paths: Sequence[Path], wanted: Sequence[str], by_number: bool = False) -> xr.Dataset:
    first, *_ = headers = [_header(path) for path in paths]
    names = [name for name in first.widths if name != "points"]
    for other in headers:
        if (other.shape, other.n_elements) != (first.shape, first.n_elements):
            raise Unreadable(f"The grids differ: {other.path} has other elements than {first.path}.")
        if (own := [name for name in other.widths if name != "points"]) != names:
            raise Unreadable(f"{other.path} holds the fields {own}, but {first.path} holds {names}.")
    if not (meshed := [header for header in headers if "points" in header.widths]):
        raise Unreadable(f"{first.path} holds no mesh. Start the series with a file that does.")
    elements = np.sort(first.elements()) if by_number else first.elements()
    points = meshed[0].array("points", elements)
    if len(meshed) > 1 and not np.allclose(meshed[-1].array("points", elements), points, 1e-6, 0):
        log.warning("%s: the points move. Values follow their points, and the first mesh is kept.", paths[-1])
    dtype = np.result_type(*{header.dtype for header in headers})
    like = {("point", n): np.broadcast_to(dtype.type(0), (len(points), first.widths[n])) for n in names}
    steps = [Step(str(own.path), own.time, partial(_read, own, elements)) for own in headers]
    mesh = _mesh(in_space(points), first.shape)
    return as_dataset(in_time_order(steps, paths[0].parent), [Piece(mesh, like)], wanted, "Nek5000")


def _header(path: Path) -> _Header:
    with reading(path, "Nek5000"), path.open("rb") as stream:
        head = stream.read(HEADER_BYTES)
        words = head[:132].decode("ascii").replace("\0", " ").split(maxsplit=10)
        width, *shape, n_elements, n_all = map(int, words[1:7])
        # The number of files may touch the fields' letters.
        tail = re.match(r"([0-9]+)\s*(X?)[YZ ]*(U?) *(P?) *(T?) *(?:S *([0-9]{1,2}))?", words[10])
        orders = [order for order in "<>" if abs(np.frombuffer(head[132:], f"{order}f4")[0] - 6.54321) < 1e-4]
        if words[0] != "#std" or not tail or not orders or width not in (4, 8) or min(*shape, n_all) < 1:
            raise ValueError("its header makes no sense")
        if n_elements != n_all:
            raise Unreadable(
                f"{path} is one of {tail[1]} pieces of a step, which are not read. Write one file."
            )
        axes = 2 if shape[2] == 1 else 3
        kinds = ("points", axes), ("Velocity", axes), ("Pressure", 1), ("Temperature", 1)
        widths = dict(kind for kind, letter in zip(kinds, tail.groups()[1:5], strict=True) if letter)
        widths |= {f"S{number + 1:02}": 1 for number in range(int(tail[6] or 0))}
        dtype = np.dtype(f"{orders[0]}f{width}")
        header = _Header(path.absolute(), float(words[7]), tuple(shape), dtype, n_all, widths)
        if (size := path.stat().st_size) < (needed := header.start(None)):
            raise Unreadable(f"{path} is cut off: it has {size} bytes, but its header describes {needed}.")
        return header


def _mesh(points: Matrix, shape: tuple[int, ...]) -> Mesh:
    """Linear cells between each element's points. The last axis runs fastest, as in VTK's reader."""
    [(kind, _, cells)] = Grid.of_axes([np.arange(float(size)) for size in shape]).unstructured().blocks()
    order = np.arange(len(cells)).reshape([max(1, size - 1) for size in shape[::-1]]).T.ravel()
    starts = np.arange(0, len(points), math.prod(shape))[:, None, None]
    return Mesh.of_blocks(points, [(kind, (starts + cells[order]).reshape(-1, cells.shape[1]))])


def _read(header: _Header, elements: Indices, keys: Collection[ArrayKey]) -> list[Piece]:
    return [Piece(None, {key: header.array(key[1], elements) for key in keys})]
