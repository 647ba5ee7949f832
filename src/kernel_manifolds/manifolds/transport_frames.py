"""A layout's columns as images on a structured grid, which is how transport sees them."""

import math
import re
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, sparse

from kernel_manifolds.arrays import Indices, Matrix, Vector, is_lazy
from kernel_manifolds.checks import check_positive
from kernel_manifolds.fields.field import Field
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.mesh import Mesh, mesh_of
from kernel_manifolds.fields.samples import bare, is_space, is_time
from kernel_manifolds.morphing.datasets import PLACE_OF
from kernel_manifolds.morphing.domain import LINES_AND_POINTS, Domain, MeshError
from kernel_manifolds.morphing.lattice import Lattice, lattice_axes
from kernel_manifolds.transport.grid import Grid, find_period
from kernel_manifolds.transport.warps import Image

_SCATTERED = re.compile(
    r"(n_?|num_)?(node|elem(ent)?|cell|point|vertex|vertice|face|dof|station|sensor|probe)s?"
)
_NOT_SPACE = re.compile(r"comp(onent)?s?|var(iable)?s?|fields?|species|channels?|members?|modes?")
# A shorter dimension, such as a vector's components, has no room for a front to move.
_LEAST_CELLS = 5
_SAMPLES = 64


class NoGridError(ValueError):
    """The data has neither a structured grid nor a mesh. The message says why, as the end of a sentence."""


class Frames:
    """A row holds one frame, or a frame for each time if its fields have a dimension of time.

    A frame is a (C, n₀, n₁, n₂) image, with a channel for each variable, component and complex part.
    A masked cell takes the value of the nearest cell that has one.

    Attributes
    ----------
    fields : list of int
        The layout's fields that move. The others, such as a drag, have no place in space.
    dims : list
        The dimensions of space.
    times : (T,) ndarray
        Increasing, and [0] if the fields have no time.
    is_kept : (C, cells) ndarray
        False where a cell is masked.
    owners : (C,) ndarray
        Each channel's field.
    """

    def __init__(self, layout: Layout, over_time: bool, fields: list[int]) -> None:
        self._layout, self.fields = layout, fields
        first, *others = (layout.fields[index] for index in fields)
        sizes = dict(zip(first.dims, first.shape, strict=True))
        shared = [dim for dim in first.dims if all(dim in field.dims for field in others)]
        timed = [dim for dim in shared if _counts_time(layout, dim)]
        self._find_space(
            {dim: sizes[dim] for dim in shared if dim not in timed and sizes[dim] >= _LEAST_CELLS}
        )
        time = timed[0] if timed and over_time else None
        self.times = np.zeros(1) if time is None else _times(layout, time, sizes[time])
        self.starts = np.cumsum([0, *(field.n_columns for field in layout.fields)])
        parts = [self._index(layout.fields[index], self.starts[index], time) for index in fields]
        self._first, self._stride, self.is_kept = (np.concatenate(same) for same in zip(*parts, strict=True))
        self.owners = np.repeat(fields, [len(part[0]) for part in parts])

    def _find_space(self, sizes: dict[Hashable, int]) -> None:
        self.dims = _space(self._layout, list(sizes))
        self.axes = [_axis(self._layout, dim, sizes[dim]) for dim in self.dims]
        self._listed = self.dims

    @property
    def shape(self) -> tuple[int, ...]:
        return (*[1] * (3 - len(self.axes)), *map(len, self.axes))

    @property
    def size(self) -> int:
        """The number of values in an image."""
        return len(self.owners) * math.prod(self.shape)

    def state(self) -> list[Vector] | None:
        """What `frames_of` needs beside the layout to give these frames again."""
        return None

    def _index(self, field: Field, start: int, time: Hashable) -> tuple[Any, Any, Any]:
        """For each channel and cell: its first column, the step to the next frame, and if it is kept."""
        if time is not None and not (field.mask == field.mask.take([0], field.dims.index(time))).all():
            raise NoGridError("the masked cells change with time")
        order = [dim for dim in field.dims if dim not in self._listed] + self._listed
        ranges = [np.arange(1 if dim == time else field.shape[field.dims.index(dim)]) for dim in order]
        strides = [math.prod(field.shape[field.dims.index(dim) + 1 :]) for dim in order]
        cells = sum(index * stride for index, stride in zip(np.ix_(*ranges), strides, strict=True))
        cells = np.reshape(cells, (-1, *(1, 1, *map(len, ranges[-len(self._listed) :]))[-3:]))
        is_masked = field.mask.ravel()[cells]
        is_used = ~is_masked.all(axis=(1, 2, 3))
        cells, is_masked = cells[is_used], is_masked[is_used]
        for channel, mask in zip(cells, is_masked, strict=True):
            if mask.any():
                channel[...] = channel[tuple(ndimage.distance_transform_edt(mask, None, False, True))]
        later = cells + (strides[order.index(time)] if len(self.times) > 1 else 0)
        if is_masked.any() or not is_used.all():
            cells, later = np.searchsorted(field.kept, cells), np.searchsorted(field.kept, later)
        first = np.concatenate([start + field.parts * cells + part for part in range(field.parts)])
        stride, is_kept = (
            np.concatenate([a] * field.parts) for a in (field.parts * (later - cells), ~is_masked)
        )
        return first.reshape(len(first), -1), stride.reshape(len(first), -1), is_kept.reshape(len(first), -1)

    def columns(self, frame: int = 0) -> Indices:
        """The (C, cells) columns of a frame."""
        return self._first + frame * self._stride if frame else self._first

    def values(self, row: Any, frame: int = 0) -> Matrix:
        """A frame's (C, cells) values, on the solver's own cells."""
        columns = self.columns(frame)
        if is_lazy(row):  # only the frame's own stretch of a whole run is read
            row, columns = np.asarray(row[columns.min() : columns.max() + 1]), columns - columns.min()
        values = row[columns]
        return values.astype(np.result_type(values.dtype, np.float32), copy=False)

    def read(self, row: Any, frame: int = 0) -> Image:
        return self.values(row, frame).reshape(-1, *self.shape)

    @cached_property
    def back(self) -> sparse.csr_array:
        """The matrix from an image's points to the solver's cells."""
        return sparse.eye_array(math.prod(self.shape), format="csr")

    def on_cells(self, values: Matrix) -> Matrix:
        """An image's (C, points) values on the solver's cells."""
        return values

    def on_image(self, weights: Matrix) -> Matrix:
        """The cells' (C, cells) weights, shared out among an image's points."""
        return weights

    def write(self, row: Any, values: Any, frame: int = 0) -> None:
        """Put a frame's (C, cells) values into a row."""
        if self.is_kept.all():
            row[self.columns(frame)] = values
        else:
            row[self.columns(frame)[self.is_kept]] = values[self.is_kept]

    def weights(self, weights: Any, frame: int = 0) -> Matrix:
        """A frame's (C, cells) weights, which are 0 where it is masked. A mass matrix gives its diagonal."""
        if weights is None:
            return self.is_kept.astype(np.float64)
        return (weights if weights.ndim == 1 else weights.diagonal())[self.columns(frame)] * self.is_kept

    def survey(self, rows: Any) -> tuple[Grid, Vector]:
        """The grid with its periodic axes, and each channel's range, from a sample of (M, N) rows' frames."""
        total = len(rows) * len(self.times)
        count = min(total, _SAMPLES, max(8, 2**23 // self.size))
        chosen, frames = np.divmod(np.linspace(0, total - 1, count).astype(int), len(self.times))
        if len(self.times) == 1:
            rows, chosen = np.asarray(rows[chosen]), np.arange(count)
        samples = np.stack([self.read(rows[row], frame) for row, frame in zip(chosen, frames, strict=True)])
        ranges = np.ptp(samples, axis=(0, 2, 3, 4)).astype(np.float64)
        # A channel that holds only round-off, such as a plane flow's third velocity, must not be magnified.
        scales = np.maximum(ranges, 1e-4 * ranges.max() or 1.0)
        samples = (samples - samples[:1, :, :1, :1, :1]) / scales[:, None, None, None]
        periods = [
            self._period(dim, axis, samples, index - len(self.dims))
            for index, (dim, axis) in enumerate(zip(self.dims, self.axes, strict=True))
        ]
        return Grid.of(self.axes, periods), scales

    def periodic_dims(self, grid: Grid) -> list[str]:
        return [
            str(dim) for dim, wraps in zip(self.dims, grid.wraps[-len(self.dims) :], strict=True) if wraps
        ]

    def _period(self, dim: Hashable, coordinate: Vector, samples: Any, axis: int) -> float | None:
        attrs = self._layout.coords[dim].attrs if dim in self._layout.coords else {}
        if "period" not in attrs:
            return find_period(samples, axis, coordinate)
        period = check_positive(f"The attribute 'period' of {dim!r}", attrs["period"], or_zero=True)
        if 0 < period < (1 - 1e-6) * np.ptp(coordinate):
            raise ValueError(
                f"{dim!r} spans {np.ptp(coordinate):g}, which is more than its period of {period:g}."
            )
        return period or None


class MeshFrames(Frames):
    """Fields on the nodes or the cells of a mesh, whose images lie on a lattice over it."""

    def __init__(self, layout: Layout, over_time: bool, fields: list[int], lattice: Lattice) -> None:
        self._lattice = lattice
        super().__init__(layout, over_time, fields)

    def _find_space(self, sizes: dict[Hashable, int]) -> None:
        pairs = zip(self._lattice.domain.axes, self._lattice.axes, strict=True)
        lines = {"xyz"[axis]: own for axis, own in pairs if len(own) > 1}
        self.dims, self.axes = list(lines), list(lines.values())
        self._listed = list(self._lattice.domain.mesh.dims(self._lattice.place))

    def state(self) -> list[Vector]:
        return self._lattice.axes

    def read(self, row: Any, frame: int = 0) -> Image:
        values = self.values(row, frame)
        # Beside a front, a cell's slope or a quadratic element overshoots.
        ends = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        image = (self._lattice.there @ values.T).T.clip(*ends)
        return np.ascontiguousarray(image, values.dtype).reshape(-1, *self.shape)

    @cached_property
    def back(self) -> sparse.csr_array:
        return self._lattice.back

    def on_cells(self, values: Matrix) -> Matrix:
        return (self.back @ values.T).T

    def on_image(self, weights: Matrix) -> Matrix:
        return weights @ self.back


def frames_of(layout: Layout | None, over_time: bool, axes: list[Vector] | None = None) -> Frames:
    """The frames of fields on a grid or a mesh. `axes` are those of a stored lattice."""
    if layout is None or _is_plain(layout.fields[0]):
        raise NoGridError("a plain array does not say which values are neighbours")
    fields = [
        index
        for index, field in enumerate(layout.fields)
        if any(
            n >= _LEAST_CELLS and not _counts_time(layout, d)
            for d, n in zip(field.dims, field.shape, strict=True)
        )
    ] or [0]
    dim = next((dim for dim in layout.fields[fields[0]].dims if dim in PLACE_OF), None)
    mesh = mesh_of(xr.Dataset(coords=layout.coords)) if dim else None
    if not isinstance(mesh, Mesh) or not set(mesh.types.tolist()) - set(LINES_AND_POINTS):
        return Frames(layout, over_time, fields)
    try:
        domain = Domain.of(mesh)
    except MeshError as error:
        raise NoGridError(f"the mesh {error}") from None
    lattice = Lattice(domain, PLACE_OF[dim], axes or lattice_axes(domain, PLACE_OF[dim]))
    if max(map(len, lattice.axes)) < _LEAST_CELLS:
        raise NoGridError(f"the mesh is less than {_LEAST_CELLS} cells across")
    return MeshFrames(layout, over_time, [i for i in fields if dim in layout.fields[i].dims], lattice)


def _is_plain(field: Field) -> bool:
    return field.name is None and all(str(dim).startswith("dim_") for dim in field.dims)


def _along(layout: Layout, dim: Hashable) -> dict[Hashable, Any]:
    """The values of the coordinates along this dimension alone, its own first."""
    names = sorted(layout.coords, key=lambda name: name != dim)
    return {name: layout.coords[name].values for name in names if layout.coords[name].dims == (dim,)}


def _counts_time(layout: Layout, dim: Hashable) -> bool:
    return is_time(dim) or any(
        is_time(name) or v.dtype.kind in "mM" for name, v in _along(layout, dim).items()
    )


def _times(layout: Layout, dim: Hashable, size: int) -> Vector:
    for values in _along(layout, dim).values():
        if values.dtype.kind in "fiumM" and (values[1:] > values[:-1]).all():
            return (values - values[0]).astype(np.float64)
    return np.arange(size, dtype=np.float64)


def _space(layout: Layout, dims: list[Hashable]) -> list[Hashable]:
    def is_label(dim: Hashable) -> bool:
        is_text = dim in layout.coords and layout.coords[dim].dtype.kind not in "fiu"
        return is_text or _NOT_SPACE.fullmatch(bare(dim)) is not None

    dims = [dim for dim in dims if not is_label(dim)]
    dims = dims if len(dims) <= 3 else [dim for dim in dims if is_space(dim)]
    if not 1 <= len(dims) <= 3:
        found = " and ".join(str(field.dims) for field in layout.fields)
        raise NoGridError(
            f"the variables must share one to three dimensions of space, of at least {_LEAST_CELLS} cells "
            f"each, and have {found}"
        )
    return dims


def _axis(layout: Layout, dim: Hashable, size: int) -> Vector:
    """The positions along a dimension, if it is an axis of a grid rather than a list of places."""
    along = {name: v.astype(np.float64) for name, v in _along(layout, dim).items() if v.dtype.kind in "fiu"}
    ordered = {name: v for name, v in along.items() if (np.diff(v) > 0).all() or (np.diff(v) < 0).all()}
    places = [name for name in along if name != dim and is_space(name)]
    is_list = _SCATTERED.fullmatch(bare(dim)) is not None or dim in layout.stacked
    is_line = len(places) == 1 and places[0] in ordered
    if (is_list and not is_line) or (
        len(places) > 1 and dim not in along and not ordered.keys() >= {*places}
    ):
        raise NoGridError(f"{dim!r} lists the places of an unstructured mesh, whose cells are missing")
    name = dim if dim in along and not is_list else next(iter(places), None)
    if name is not None and name not in ordered:
        raise NoGridError(f"the coordinate {name!r} is not in order; sort it with .sortby({name!r})")
    return np.arange(size, dtype=np.float64) if name is None else ordered[name]
