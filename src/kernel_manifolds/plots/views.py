"""Find a way to show a field on any grid: a line, an image, a slice, a mesh or a cloud of points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.fields.mesh import Cell, Mesh, Place, in_space, mesh_of, place_of
from kernel_manifolds.plots.meshes import cell_centres, triangles_of
from kernel_manifolds.plots.style import labelled
from kernel_manifolds.plots.surfaces import Camera, Surface

_HORIZONTAL = ("x", "x_cell", "lon", "longitude")
_POSITIONS = (("x", "y", "z"), ("x", "y"), ("lon", "lat"), ("longitude", "latitude"))
_NAMED_CELLS = {"tetrahedra": Cell.TETRAHEDRON, "triangles": Cell.TRIANGLE}
# A body this much thinner than it is wide is seen face on.
_THIN = 0.15
# A solid with more than this share of its cells inside is cut open.
_HIDDEN = 0.3


class View(Protocol):
    """Paints arrays that all lie on one grid."""

    @property
    def aspect(self) -> float:
        """A panel's height over its width."""

    def paint(self, axes: Axes, values: Matrix, colours: ScalarMappable) -> None: ...


def _axis(field: xr.DataArray, dim: str) -> tuple[Vector, str]:
    """Positions along a dimension, and their label. Counts stand in for names, dates and unsorted values."""
    positions = field[dim].values
    if dim in field.coords and positions.dtype.kind in "iuf":
        steps = np.diff(positions.astype(float))
        if (steps > 0).all() or (steps < 0).all():
            return positions.astype(float), labelled(dim.removesuffix("_cell"), field[dim].attrs)
    return np.arange(float(positions.size)), labelled(f"{dim} (index)", {})


def _edges(centres: Vector) -> tuple[Vector, slice]:
    """The cells' edges in rising order, and the slice that puts their values in that order."""
    order = slice(None, None, 1 if centres[0] < centres[-1] else -1)
    rising = centres[order]
    middles = (rising[1:] + rising[:-1]) / 2
    return np.r_[2 * rising[0] - middles[0], middles, 2 * rising[-1] - middles[-1]], order


class Line:
    """A field of one dimension, which needs no colours."""

    aspect = 0.55

    def __init__(self, positions: Vector, label: str) -> None:
        self._order = np.argsort(positions, kind="stable")
        self._x, self._label = positions[self._order], label

    def paint(self, axes: Axes, values: Matrix, colours: ScalarMappable) -> None:
        marker = "." if values.size < 40 else ""
        axes.plot(
            self._x,
            values.ravel()[self._order],
            color="#0072B2",
            linewidth=0.9,
            marker=marker,
            rasterized=values.size > 5000,
        )
        axes.set_xlabel(self._label)
        axes.grid(True)


class Image:
    """A field on a grid of two dimensions. The second is horizontal."""

    def __init__(self, field: xr.DataArray) -> None:
        (self._y, self._y_label), (self._x, self._x_label) = (_axis(field, str(dim)) for dim in field.dims)
        shape = float(np.ptp(self._y) / np.ptp(self._x))
        self._to_scale = 0.2 <= shape <= 1.6
        self.aspect = shape if self._to_scale else 0.7

    def paint(self, axes: Axes, values: Matrix, colours: ScalarMappable) -> None:
        # Far faster to draw than pcolormesh, and an image in a PDF.
        (x, columns), (y, rows) = _edges(self._x), _edges(self._y)
        axes.pcolorfast(x, y, values[rows, columns], cmap=colours.cmap, norm=cast(Normalize, colours.norm))
        axes.set(xlabel=self._x_label, ylabel=self._y_label, aspect="equal" if self._to_scale else "auto")


class Cloud:
    """Values at scattered points (n, 3), in a camera's axes."""

    def __init__(self, seen: Matrix) -> None:
        self._order = np.argsort(seen[:, 2], kind="stable")
        self._seen = seen[self._order]
        width, height = np.ptp(seen[:, :2], axis=0)
        self.aspect = float(np.clip(height / (width or 1.0), 0.3, 1.3))

    def paint(self, axes: Axes, values: Matrix, colours: ScalarMappable) -> None:
        size = float(np.clip(12000 * self.aspect / len(self._seen), 0.5, 40))
        rgba = colours.to_rgba(np.ma.masked_invalid(values.ravel()[self._order]))
        axes.scatter(self._seen[:, 0], self._seen[:, 1], s=size, c=rgba, linewidths=0, rasterized=True)
        axes.set(xticks=[], yticks=[], frame_on=False, aspect="equal")


def _length(field: xr.DataArray, components: Sequence[str]) -> str:
    return "magnitude" if components else "modulus" if field.dtype.kind == "c" else ""


@dataclass(frozen=True)
class Reduction:
    """How a snapshot comes down to one or two dimensions of real numbers."""

    components: tuple[str, ...]  # dimensions that are replaced by the vector's length
    cuts: dict[str, int]  # dimensions that are sliced
    kept: tuple[str, ...]
    note: str

    @classmethod
    def of(cls, field: xr.DataArray) -> "Reduction":
        sizes = {str(dim): size for dim, size in field.sizes.items()}
        cuts = {dim: 0 for dim, size in sizes.items() if size == 1}
        dims = [dim for dim in sizes if dim not in cuts]
        # A vector's dimension is short, and has no positions.
        components = [
            dim
            for dim in dims
            if dim in ("component", f"{field.attrs.get('long_name')}_1")
            or (sizes[dim] <= 3 and field[dim].dtype.kind != "f" and dim not in _POSITIONS[0])
        ]
        components = components if len(components) < len(dims) else []
        dims = [dim for dim in dims if dim not in components]
        notes = [_length(field, components)]
        for dim in sorted(dims, key=sizes.__getitem__)[:-2]:
            cuts[dim] = sizes[dim] // 2
            dims.remove(dim)
            notes.append(f"slice {dim}[{cuts[dim]}]")
        dims.sort(key=lambda dim: dim.lower() in _HORIZONTAL)
        return cls(tuple(components), cuts, tuple(dims), ", ".join(filter(None, notes)))

    @classmethod
    def to(cls, field: xr.DataArray, kept: tuple[str, ...], note: str) -> "Reduction":
        """Down to a mesh's own dimensions. Any others count a vector's or a tensor's components."""
        others = {str(dim): size for dim, size in field.sizes.items() if dim not in kept}
        components = tuple(dim for dim, size in others.items() if size > 1)
        cuts = {dim: 0 for dim in others if dim not in components}
        return cls(components, cuts, kept, ", ".join(filter(None, [_length(field, components), note])))

    def __call__(self, field: xr.DataArray) -> xr.DataArray:
        field = field.isel(self.cuts)
        if self.components or field.dtype.kind == "c":
            field = (abs(field) ** 2).sum(self.components, skipna=False) ** 0.5
        return field.transpose(*self.kept).astype(float) if self.kept else field.expand_dims("value")


def scattered_mesh(dataset: xr.Dataset, dim: str) -> Mesh | None:
    """Where the points along `dim` lie, with any cells between them, if the dataset says."""
    if "points" in dataset.variables and dataset["points"].ndim == 2 and dim in dataset["points"].dims:
        points = dataset["points"].transpose(dim, ...).values[:, :3]
    else:
        along = {
            str(name).lower(): array.values for name, array in dataset.coords.items() if array.dims == (dim,)
        }
        names = next((names for names in _POSITIONS if along.keys() >= set(names)), None)
        if names is None:
            return None
        points = np.column_stack([along[name] for name in names])
    if (
        points.dtype.kind not in "iuf"
        or not np.isfinite(points).all()
        or (np.ptp(points, axis=0) > 0).sum() < 2
    ):
        return None
    blocks = [
        (kind, dataset[name].values) for name, kind in _NAMED_CELLS.items() if name in dataset.variables
    ]
    return Mesh.of_blocks(in_space(points.astype(float)), blocks)


def _seen(points: Matrix) -> Callable[[Matrix], Matrix]:
    """The camera for these points. A flat or thin body, or a single layer of cells, is seen face on."""
    extent = np.ptp(points, axis=0)
    is_flat = extent <= _THIN * np.median(extent)
    is_layer = np.array([np.isin(axis, [axis.min(), axis.max()]).all() for axis in points.T])
    if not is_flat.any() and is_layer.sum() != 1:
        return Camera()
    depth = int(np.argmin(extent) if is_flat.any() else np.argmax(is_layer))
    return lambda places: places[:, [*(axis for axis in range(3) if axis != depth), depth]]


def _ribbon_depth(points: Matrix, triangles: Indices) -> int | None:
    """The axis that every face spans, as on the wall of a case that is one cell deep."""
    extent = np.ptp(points, axis=0)
    spans = (extent > 0) & (np.ptp(points[triangles], axis=1) == extent).all(axis=0)
    return int(spans.argmax()) if spans.any() else None


def _along_ribbon(places: Matrix, depth: int) -> View:
    """A curve over the longest axis, or dots on the wall's course if that turns back or is several walls."""
    across, along = sorted({0, 1, 2} - {depth}, key=lambda axis: np.ptp(places[:, axis]))
    steps = np.abs(np.diff(places[np.argsort(places[:, along])], axis=0))
    if (steps[:, across] < 3 * steps[:, along]).all():
        return Line(places[:, along], "xyz"[along])
    return Cloud(places[:, [*sorted([across, along]), depth]])


def _mesh_view(mesh: Mesh, place: Place) -> tuple[View, str]:
    """The view, and a note if it does not show the whole mesh."""
    points = in_space(mesh.points).astype(float)
    camera, faces, note = _seen(points), triangles_of(mesh), ""
    if not len(faces.cells):
        places = points if place == "point" else cell_centres(mesh)
        if len(spread := np.flatnonzero(np.ptp(points, axis=0))) == 1:
            return Line(places[:, spread[0]], "xyz"[spread[0]]), note
        return Cloud(camera(places)), note
    if (depth := _ribbon_depth(points, faces.nodes)) is not None and len(mesh.types) > 2:
        return _along_ribbon(points if place == "point" else cell_centres(mesh), depth), note
    if isinstance(camera, Camera) and len(np.unique(faces.cells)) < (1 - _HIDDEN) * len(mesh.types):
        centres = cell_centres(mesh)
        # The quarter that faces the camera goes.
        x, y, _ = (centres - (points.min(axis=0) + points.max(axis=0)) / 2).T
        faces, note = triangles_of(mesh, (x <= 0) | (y >= 0)), "cut open"
    return Surface(camera(points), faces.nodes, cells=faces.cells if place == "cell" else None), note


def view_of(field: xr.DataArray, dataset: xr.Dataset) -> tuple[Reduction, View]:
    """How to show a snapshot's field, and others like it. `dataset` may hold its mesh."""
    mesh = mesh_of(dataset) if "points" in dataset.coords and dataset["points"].ndim > 1 else None
    if mesh and (place := place_of(field, mesh)) and np.isfinite(mesh.points).all():
        view, note = _mesh_view(mesh.unstructured(), place)
        return Reduction.to(field, tuple(map(str, mesh.dims(place))), note), view
    reduce = Reduction.of(field)
    field = reduce(field)
    if field.ndim == 2:
        return reduce, Image(field)
    dim = str(field.dims[0])
    if (scattered := scattered_mesh(dataset, dim)) is None:
        return reduce, Line(*_axis(field, dim))
    return reduce, _mesh_view(scattered, "point")[0]
