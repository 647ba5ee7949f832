"""Where a field's values are drawn: along a line, on a plane, or on the surface of a solid."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.fields.mesh import Grid, Mesh, Place, in_space, mesh_of, place_of
from kernel_manifolds.plots.meshes import triangles_of
from kernel_manifolds.plots.views import Reduction, scattered_mesh

# Coordinates that are stored in single precision differ by this much without varying.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Geometry:
    """What can be seen of a mesh.

    Attributes
    ----------
    dims : tuple
        The field's dimensions that count its places, which are the mesh's points or cells.
    names : list of str
        The names of the three axes.
    axes : list of int
        Those along which the places vary.
    places, nodes : ndarray
        The places that the page holds, and the points that it draws.
    triangles, owners : (t, 3) and (t,) ndarray
        Each triangle's corners among `nodes`, and for a field on cells its cell among `places`.
    """

    mesh: Mesh
    place: Place
    dims: tuple[Hashable, ...]
    names: list[str]
    axes: list[int]
    places: Indices
    nodes: Indices
    triangles: Indices
    owners: Indices

    @classmethod
    def of(cls, is_kept: xr.DataArray, labels: xr.Dataset) -> "Geometry":
        """For a field at one time, which is false where it is masked. `labels` may hold its mesh."""
        found, place, dims = _locate(is_kept, labels)
        names = [str(name) for name in found.names] if isinstance(found, Grid) and found.axes else list("xyz")
        mesh = found.unstructured()
        points = in_space(mesh.points).astype(float)
        spread = np.ptp(in_space(mesh.centres()) if place == "cell" else points, axis=0)
        axes = np.flatnonzero(spread > (0 if isinstance(found, Grid) else _ROUNDING) * spread.max()).tolist()
        shown = is_kept.any(set(is_kept.dims) - set(dims)).transpose(*dims).values.ravel()
        triangles, owners = triangles_of(mesh, shown if place == "cell" else None)
        if len(axes) < 2:
            axes, triangles, owners = axes or [0], triangles[:0], owners[:0]
        elif len(axes) == 2 and len(triangles):
            # A plane mesh may be one cell deep. Its walls have no face in the plane, and are seen in space.
            depths = points[:, 3 - sum(axes)]
            is_front = (depths[triangles] >= depths.max() - _ROUNDING * spread.max()).all(axis=1)
            if is_front.any():
                triangles, owners = triangles[is_front], owners[is_front]
            else:
                axes = [0, 1, 2]
        is_surface = len(axes) == 3 and len(triangles) > 0
        seen = np.unique(owners if place == "cell" else triangles)
        places = seen if is_surface else np.arange(len(shown))
        nodes = np.unique(triangles) if place == "cell" else places
        triangles, owners = np.searchsorted(nodes, triangles), np.searchsorted(places, owners)
        return cls(mesh, place, dims, names, axes, places, nodes, triangles, owners)

    def corners(self, points: Matrix) -> Matrix:
        """(3, nodes), from the mesh's flat points. It is linear, so it takes a mode of them too."""
        return in_space(points.reshape(self.mesh.points.shape))[self.nodes].T

    def positions(self, points: Matrix) -> Matrix:
        """(3, places), likewise."""
        if self.place == "point":
            return self.corners(points)
        mesh = self.mesh
        moved = Mesh(points.reshape(mesh.points.shape), mesh.types, mesh.sizes, mesh.connectivity)
        return in_space(moved.centres())[self.places].T


def _locate(field: xr.DataArray, labels: xr.Dataset) -> tuple[Mesh | Grid, Place, tuple[Hashable, ...]]:
    """The labels' mesh, or else a grid or scattered points along the field's own dimensions."""
    scalar = field.isel(dict.fromkeys(Reduction.of(field).components, 0), drop=True)
    plain = labels.drop_vars("points", errors="ignore")
    for own, coords in (field, labels.coords), (scalar, plain.coords):
        is_tried = own is scalar or "points" in coords
        mesh = mesh_of(xr.Dataset({"": own.variable}, coords)) if is_tried else None
        if own.ndim == 1 and not isinstance(mesh, Mesh):
            scattered = scattered_mesh(labels, str(own.dims[0]))
            if scattered is not None and len(scattered.points) == own.size:
                return scattered, "point", own.dims
        if mesh and (place := place_of(own, mesh)):
            return mesh, place, tuple(mesh.dims(place))
    return Grid.of_axes([np.arange(float(scalar.size))], ("index", "y", "z")), "point", scalar.dims
