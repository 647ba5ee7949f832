"""Find a way to show a field on any grid: a line, an image, a slice, a mesh or a cloud of points."""

from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.plots.style import labelled
from kernel_manifolds.plots.surfaces import Camera, Surface, outer_faces

_HORIZONTAL = ("x", "lon", "longitude")
_POSITIONS = (("x", "y", "z"), ("x", "y"), ("lon", "lat"), ("longitude", "latitude"))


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
            return positions.astype(float), labelled(dim, field[dim].attrs)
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

    def __init__(self, field: xr.DataArray) -> None:
        self._x, self._label = _axis(field, str(field.dims[0]))

    def paint(self, axes: Axes, values: Matrix, colours: ScalarMappable) -> None:
        marker = "." if values.size < 40 else ""
        axes.plot(
            self._x, values, color="#0072B2", linewidth=0.9, marker=marker, rasterized=values.size > 5000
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
        rgba = colours.to_rgba(np.ma.masked_invalid(values[self._order]))
        axes.scatter(self._seen[:, 0], self._seen[:, 1], s=size, c=rgba, linewidths=0, rasterized=True)
        axes.set(xticks=[], yticks=[], frame_on=False, aspect="equal")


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
            if dim == "component"
            or (sizes[dim] <= 3 and field[dim].dtype.kind != "f" and dim not in _POSITIONS[0])
        ]
        components = components if len(components) < len(dims) else []
        dims = [dim for dim in dims if dim not in components]
        notes = ["magnitude"] if components else ["modulus"] if field.dtype.kind == "c" else []
        for dim in sorted(dims, key=sizes.__getitem__)[:-2]:
            cuts[dim] = sizes[dim] // 2
            dims.remove(dim)
            notes.append(f"slice {dim}[{cuts[dim]}]")
        dims.sort(key=lambda dim: dim.lower() in _HORIZONTAL)
        return cls(tuple(components), cuts, tuple(dims), ", ".join(notes))

    def __call__(self, field: xr.DataArray) -> xr.DataArray:
        field = field.isel(self.cuts)
        if self.components or field.dtype.kind == "c":
            field = (abs(field) ** 2).sum(self.components, skipna=False) ** 0.5
        return field.transpose(*self.kept).astype(float) if self.kept else field.expand_dims("value")


def _positions(dataset: xr.Dataset, dim: str) -> Matrix | None:
    """Where the points along `dim` lie, as (n, 3), if the dataset says."""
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
    return np.pad(points.astype(float), [(0, 0), (0, 3 - points.shape[1])])


def view_of(field: xr.DataArray, dataset: xr.Dataset) -> View:
    """The view for a reduced field. `dataset` may hold its mesh."""
    if field.ndim == 2:
        return Image(field)
    points = _positions(dataset, str(field.dims[0]))
    if points is None:
        return Line(field)
    extent = np.ptp(points, axis=0)
    # A flat mesh is seen from straight above.
    seen = Camera()(points) if extent.all() else points[:, np.argsort(extent == 0, kind="stable")]
    if "tetrahedra" in dataset.variables:
        return Surface(seen, outer_faces(dataset["tetrahedra"].values.astype(int)))
    if "triangles" in dataset.variables:
        return Surface(seen, dataset["triangles"].values.astype(int))
    return Cloud(seen)
