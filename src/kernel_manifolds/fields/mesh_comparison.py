"""Whether runs share a mesh, or at least its cells."""

from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

from kernel_manifolds.fields.grids import coordinate_difference
from kernel_manifolds.fields.mesh import Mesh, mesh_of


def meshes_differ(runs: Sequence[object]) -> bool:
    """Whether these are Datasets with cells, and not all on one mesh. Rectilinear grids are not morphed."""
    datasets = [run for run in runs if isinstance(run, xr.Dataset)]
    if len(datasets) < len(runs) or not any("points" in run.coords for run in datasets):
        return False
    meshes = [mesh_of(run) for run in datasets]
    if any(mesh is None or (isinstance(mesh, Mesh) and not len(mesh.types)) for mesh in meshes):
        return False
    first, *others = (mesh.coords() for mesh in meshes if mesh)
    return not all(_same(first, other) for other in others)


def _same(ours: Mapping[Hashable, xr.Variable], theirs: Mapping[Hashable, xr.Variable]) -> bool:
    shapes = [{name: coord.shape for name, coord in coords.items()} for coords in (ours, theirs)]
    return shapes[0] == shapes[1] and coordinate_difference(ours, theirs) is None


def share_cells(one: Mesh, other: Mesh) -> bool:
    ours, theirs = ({k: c for k, c in mesh.coords().items() if k != "points"} for mesh in (one, other))
    return len(one.points) == len(other.points) and _same(ours, theirs)
