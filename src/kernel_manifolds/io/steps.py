"""Results on a mesh that are stored step by step, and perhaps piece by piece, as one dataset."""

import logging
import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from threading import get_ident
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices
from kernel_manifolds.fields.grids import SNAPSHOT, coordinate_difference
from kernel_manifolds.fields.mesh import COMPONENT, PLACES, Grid, Mesh, in_space, spans
from kernel_manifolds.io.contents import MESHED, RELEASE, STEPWISE, Unreadable, reading, stacked

log = logging.getLogger(__name__)

# Where an array lies, and its name. The place is "point", "cell", or "dof" for values without a position.
ArrayKey = tuple[str, str]
Arrays = dict[ArrayKey, NDArray[Any]]


class Piece(NamedTuple):
    """A part of one step. Each array has a row for each point or cell."""

    mesh: Mesh | Grid | None  # None if the reader knows that it is the first step's
    arrays: Arrays
    # Each point's and cell's number in the whole mesh. Equal numbers count once, and -1 is left out.
    numbers: Mapping[str, Indices] = {}
    units: Mapping[str, str] = {}


class Step(NamedTuple):
    label: str  # for messages
    time: float | None
    read: Callable[[Collection[ArrayKey]], list[Piece]]  # gives at least these arrays, if it has them


@dataclass(frozen=True, eq=False)
class Given:
    """Reads a step that is in memory already."""

    pieces: list[Piece]

    def __call__(self, keys: Collection[ArrayKey]) -> list[Piece]:
        return self.pieces


def count(mesh: Mesh | Grid, place: Any) -> int:
    return math.prod(mesh.dims(place).values())


def in_time_order(steps: Sequence[Step], name: object) -> list[Step]:
    """Steps without times stay in their order."""
    if not steps:
        raise Unreadable(f"{name} holds no time step.")
    if any(step.time is None for step in steps):
        return list(steps)
    if bad := [step for step in steps if not math.isfinite(step.time or 0)]:
        raise Unreadable(f"{name}: the time of {bad[0].label} is {bad[0].time}. Correct it.")
    ordered = sorted(steps, key=lambda step: step.time or 0)
    for one, other in pairwise(ordered):
        if one.time == other.time:
            raise Unreadable(
                f"{name} has two datasets for one time, t = {one.time:g}: {one.label} and {other.label}. "
                "A restart may have written both. Remove one of them."
            )
    return ordered


@dataclass(frozen=True, eq=False)
class Assembly:
    """The mesh of several pieces together, and how their arrays join."""

    mesh: Mesh | Grid
    counts: dict[str, list[int]]
    kept: dict[str, Indices] = field(default_factory=dict)  # rows of the joined arrays; all, if absent

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> "Assembly":
        meshes = [piece.mesh for piece in pieces if piece.mesh is not None]
        if not meshes:
            raise ValueError("it holds no points")
        for mesh in meshes:
            _require_sound(mesh)
        counts: dict[str, list[int]] = {place: [count(mesh, place) for mesh in meshes] for place in PLACES}
        if len(pieces) == 1 and not pieces[0].numbers:
            return cls(meshes[0], counts)
        parts = [mesh.unstructured() for mesh in meshes]
        same_width = len({part.points.shape[1] for part in parts}) == 1
        points = np.concatenate([part.points if same_width else in_space(part.points) for part in parts])
        kept: dict[str, Indices] = {}
        renumbered = np.arange(len(points))
        for place in PLACES:
            if all(place in piece.numbers for piece in pieces):
                numbers = np.concatenate([piece.numbers[place] for piece in pieces])
                if len(numbers) != sum(counts[place]):
                    raise ValueError(f"it numbers {len(numbers)} {place}s, but has {sum(counts[place])}")
                distinct, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
                kept[place] = first[distinct >= 0]
                renumbered = inverse if place == "point" else renumbered
        whole = points[kept["point"]] if "point" in kept else points
        if np.abs(whole[renumbered] - points).max() > 1e-4 * np.ptp(points, axis=0).max():
            raise ValueError("its pieces give one number to different points, so they are not of one mesh")
        connectivity = []
        for part, start in zip(parts, np.cumsum([0, *counts["point"]]), strict=False):
            entries, is_node = part.connectivity.astype(np.int64), part.nodes_among()
            entries[is_node] = renumbered[entries[is_node] + start]
            connectivity.append(entries)
        types, sizes = (np.concatenate([getattr(part, key) for part in parts]) for key in ("types", "sizes"))
        entries = np.concatenate(connectivity)
        if (cells := kept.get("cell")) is not None:
            entries = entries[spans((np.cumsum(sizes) - sizes)[cells], sizes[cells])]
            types, sizes = types[cells], sizes[cells]
        return cls(Mesh(whole, types, sizes, entries), counts, kept)

    def join(self, place: str, arrays: Sequence[NDArray[Any] | None]) -> NDArray[Any]:
        """One array from each piece's. A piece that has none is NaN, which masks it."""
        like = next(array for array in arrays if array is not None)
        if len(arrays) > 1:
            dtype = np.result_type(like.dtype, np.float32)
            like = np.concatenate(
                [
                    np.full((size, *like.shape[1:]), np.nan, dtype) if array is None else array
                    for array, size in zip(arrays, self.counts[place], strict=True)
                ]
            )
        return like[self.kept[place]] if place in self.kept else like


# The meshes that were checked, since many runs may share one.
_SOUND = WeakSet[Mesh]()


def _require_sound(mesh: Mesh | Grid) -> None:
    if isinstance(mesh, Mesh) and len(mesh.types) and mesh not in _SOUND:
        if (
            len(mesh.sizes) != len(mesh.types)
            or mesh.sizes.min() < 0
            or mesh.sizes.sum() != len(mesh.connectivity)
        ):
            raise ValueError("its cells' sizes do not add up to its connectivity")
        nodes = mesh.connectivity[mesh.nodes_among()]
        if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(mesh.points):
            raise ValueError(f"its cells name points outside 0 to {len(mesh.points) - 1}")
        _SOUND.add(mesh)


class MeshChanges(Unreadable):
    """The steps of a series do not share one mesh."""


def mesh_difference(first: Mesh | Grid, other: Mesh | Grid, may_move: bool = False) -> str | None:
    for place in PLACES:
        if count(other, place) != count(first, place):
            return f"the mesh has {count(other, place)} {place}s, not {count(first, place)}"
    ours, theirs = first.coords(), other.coords()
    if {name: c.shape for name, c in ours.items()} != {name: c.shape for name, c in theirs.items()}:
        return "the mesh has another shape or other cells, and is not the same"
    moved = {
        name: coord
        for name, coord in ours.items()
        if not (may_move and name == "points") and not np.array_equal(coord.values, theirs[name].values)
    }
    return coordinate_difference(moved, theirs)


def as_dataset(
    steps: Sequence[Step], first: Sequence[Piece], wanted: Collection[str], kind: str, may_move: bool = False
) -> xr.Dataset:
    """Every array of `first`, the first step's pieces, as a variable whose steps are read on demand.

    Only the shapes and types of those arrays count. The `wanted` variables are read together.
    """
    assembly = Assembly.of(first)
    mesh, keys = assembly.mesh, list(dict.fromkeys(key for piece in first for key in piece.arrays))
    names = {
        key: f"{key[1]}_cell" if key[0] == "cell" and ("point", key[1]) in keys else key[1] for key in keys
    }
    series = _Series(steps, first, assembly, [key for key in keys if names[key] in wanted], kind, may_move)
    coords = mesh.coords()
    width = coords["points"].shape[-1] if "points" in coords else 3
    variables = {}
    for key in keys:
        name = f"{names[key]}_values" if names[key] in (*coords, "time", SNAPSHOT, COMPONENT) else names[key]
        like = next(piece.arrays[key] for piece in first if key in piece.arrays)
        dims: dict[Hashable, int] = {f"{name}_dof": len(like)}
        if key[0] != "dof":
            dims = mesh.dims("point" if key[0] == "point" else "cell")
        inner = () if like.shape[1:] == (1,) else like.shape[1:]
        dims |= {COMPONENT if inner == (width,) else f"{name}_{i}": size for i, size in enumerate(inner, 1)}
        # Text files give integers wherever a first step happens to be whole, such as all zeros.
        dtype = like.dtype.newbyteorder("=") if like.dtype.kind in "fc" else np.float64
        shape = tuple(dims.values())
        values = stacked(
            [partial(series.values, index, key, shape) for index in range(len(steps))], shape, dtype
        )
        attrs = {"units": first[0].units[key[1]]} if key[1] in first[0].units else {}
        variables[name] = xr.Variable((SNAPSHOT, *dims), values, attrs, {STEPWISE: True})
    if steps[0].time is not None:
        coords["time"] = xr.Variable(SNAPSHOT, np.array([step.time for step in steps], np.float64))
    dataset = xr.Dataset(variables, coords)
    dataset.encoding = {MESHED: True, RELEASE: series.forget}
    return dataset


class _Series:
    """Reads steps, checks them against the first, and keeps the last for its other variables."""

    def __init__(
        self,
        steps: Sequence[Step],
        first: Sequence[Piece],
        assembly: Assembly,
        together: list[ArrayKey],
        kind: str,
        may_move: bool,
    ) -> None:
        self.steps, self.assembly, self.together, self.kind, self.may_move = (
            steps,
            assembly,
            together,
            kind,
            may_move,
        )
        self.first = [piece._replace(arrays={}) for piece in first]
        self.shapes = [{key: array.shape for key, array in piece.arrays.items()} for piece in first]
        self.forget()

    def forget(self) -> None:
        self.last: dict[int, tuple[int, Arrays]] = {}  # by thread

    def values(self, index: int, key: ArrayKey, shape: tuple[int, ...]) -> NDArray[Any]:
        known, arrays = self.last.get(get_ident(), (-1, {}))
        if known != index or key not in arrays:
            keys, step = self.together if key in self.together else [key], self.steps[index]
            with reading(step.label, self.kind):
                pieces = step.read(keys)
                self._require_same_mesh(pieces, step.label)
                arrays = {own: self._joined(own, pieces, step.label) for own in keys}
            if len(keys) > 1:
                self.last[get_ident()] = index, arrays
        return arrays[key].reshape(shape)

    def _require_same_mesh(self, pieces: Sequence[Piece], label: str) -> None:
        differences = [f"there are {len(pieces)} pieces, not {len(self.first)}"] * (
            len(pieces) != len(self.first)
        )
        for ours, theirs in zip(self.first, pieces, strict=False):
            if ours.mesh is not None and theirs.mesh is not None and ours.mesh is not theirs.mesh:
                differences.append(mesh_difference(ours.mesh, theirs.mesh, self.may_move) or "")
        if difference := next(filter(None, differences), None):
            raise MeshChanges(
                f"The grids differ: in {label}, {difference} as in {self.steps[0].label}. Snapshots need one "
                "mesh. If it moves or is refined, resample the steps onto one. If not, a file may be cut "
                "off. For a Surrogate of runs with a mesh each, open each file by itself and pass the list."
            )

    def _joined(self, key: ArrayKey, pieces: Sequence[Piece], label: str) -> NDArray[Any]:
        (place, name), start = key, self.steps[0].label
        for index, (piece, shapes) in enumerate(zip(pieces, self.shapes, strict=True)):
            if key not in shapes:
                continue
            if key not in piece.arrays:
                raise Unreadable(
                    f"{label} lacks the variable {name!r}, which {start} has. It may be cut off."
                )
            array = piece.arrays[key]
            rows = shapes[key][0] if place == "dof" else self.assembly.counts[place][index]
            if len(array) != rows or array.size != rows * math.prod(shapes[key][1:]):
                raise Unreadable(
                    f"{label}: {name!r} has shape {array.shape}, where {(rows, *shapes[key][1:])} is "
                    f"needed for its {place}s. It may be cut off."
                )
            ours, theirs = self.first[index].units.get(name), piece.units.get(name)
            if ours and theirs and ours != theirs:
                raise Unreadable(f"{name!r} is in {theirs} in {label}, but in {ours} in {start}.")
        return self.assembly.join(place, [piece.arrays.get(key) for piece in pieces])
