"""Labelled fields on different meshes: bringing them to a common one, and from there to any other."""

import logging
import warnings
from collections.abc import Callable, Hashable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.mesh import (
    BOUNDARIES,
    ELEMENT,
    NODE,
    Mesh,
    Place,
    in_space,
    mesh_of,
    unstructured,
)
from kernel_manifolds.fields.mesh_comparison import share_cells
from kernel_manifolds.morphing.carrying import interpolation, sites
from kernel_manifolds.morphing.domain import Domain, naming
from kernel_manifolds.morphing.morph import morph

log = logging.getLogger(__name__)

PLACE_OF: dict[Hashable, Place] = {NODE: "point", ELEMENT: "cell"}
_MESH_DIMS = {NODE, ELEMENT, "cell_entry"}
# The error of carrying is measured on at most this many nodes or cells of each run.
_CHECKED = 20_000


class CommonMesh(NamedTuple):
    """P runs on the mesh of one of them.

    Attributes
    ----------
    runs : list of Dataset
    points : (P, nodes, dimensions) ndarray
        That mesh's points on each run's shape.
    errors : list of dict, or None
        The relative error of carrying each run's variables there and back. None if the runs share cells.
    """

    runs: list[xr.Dataset]
    points: Matrix
    errors: list[dict[Hashable, float]] | None


def cells_of(fields: xr.Dataset) -> Mesh:
    if (mesh := mesh_of(fields)) is None:
        raise ValueError("These fields have no mesh. Pass a whole Dataset, as open_snapshots gives it.")
    return mesh.unstructured()


def to_common_mesh(runs: Mapping[str, xr.Dataset], reference: str) -> CommonMesh:
    """Bring the runs, by their names, to the mesh of the run `reference`."""
    plain = {name: unstructured(run) for name, run in runs.items()}
    meshes, common = {name: cells_of(run) for name, run in plain.items()}, plain[reference]
    for name, mesh in meshes.items():
        if (count := mesh.points.shape[1]) != (usual := meshes[reference].points.shape[1]):
            raise ValueError(
                f"The points of {name} have {count} coordinates, but {reference}'s have {usual}."
            )
    if all(share_cells(meshes[reference], mesh) for mesh in meshes.values()):
        moved = [carried(run, common, None) for run in plain.values()]
        return CommonMesh(moved, np.array([mesh.points for mesh in meshes.values()], np.float64), None)
    domains = {}
    for name, mesh in meshes.items():
        with naming(f"The runs' meshes differ, and cannot be morphed: {name}"):
            domains[name] = Domain.of(mesh, _boundaries(runs[name], mesh))
    shapes, moved, errors = morph(domains, reference), [], []
    if folded := [
        name for name, own in zip(runs, shapes, strict=True) if len(domains[reference].inverted(own))
    ]:
        warnings.warn(
            f"Morphing the mesh of {reference} turns cells inside out on the shape of {', '.join(folded[:5])}"
            f"{' and others' * (len(folded) > 5)}. Predictions are less accurate in those cells.",
            stacklevel=2,
        )
    for run, domain, points in zip(plain.values(), domains.values(), shapes, strict=True):
        morphed = domains[reference].moved(points)
        moved.append(carried(run, common, carrier(domain, morphed.mesh)))
        errors.append(_errors_back(moved[-1], morphed, run, domain))
    return CommonMesh(moved, np.array(shapes), errors)


def _boundaries(run: xr.Dataset, mesh: Mesh) -> dict[str, Indices]:
    if BOUNDARIES not in run.encoding:
        return {}
    try:
        named = run.encoding[BOUNDARIES]()
    except (OSError, ValueError) as error:
        log.warning("The boundaries' names are not used: %s", error)
        return {}
    tree = KDTree(in_space(mesh.points))
    found = {name: tree.query(in_space(points)) for name, points in named.items()}
    # The Dataset may have been moved or scaled since it was read.
    tolerance = 1e-6 * np.abs(mesh.points).max()
    return {name: nodes for name, (gaps, nodes) in found.items() if (gaps <= tolerance).all()}


Carrier = Callable[[Place], sparse.csr_array]


def carrier(source: Domain, target: Mesh) -> Carrier:
    """Gives the matrix from the source to the target for each place, which is made when first asked for."""
    return cache(lambda place: interpolation(source, place, sites(target, place)))


def carried(fields: xr.Dataset, onto: xr.Dataset, matrices: Carrier | None) -> xr.Dataset:
    """The fields with the mesh of `onto`. Without `matrices`, their values stay as they are.

    Whole numbers, and variables that lack the snapshots, describe a mesh. So they are those of `onto`.
    """
    variables = {}
    for name, array in fields.items():
        is_field = array.dtype.kind in "fc" and (SNAPSHOT in array.dims or SNAPSHOT not in fields.dims)
        if not _MESH_DIMS & set(array.dims) or (is_field and matrices is None):
            variables[name] = array.variable
        elif is_field and matrices and (dim := _dimension(array.variable)):
            variables[name] = _apply(matrices(PLACE_OF[dim]), array.variable, dim)
        elif name in onto:
            variables[name] = onto.variables[name]
    own = {name: c.variable for name, c in fields.coords.items() if not _MESH_DIMS & set(c.dims)}
    mesh = {
        n: c.variable for n, c in onto.coords.items() if _MESH_DIMS & set(c.dims) and SNAPSHOT not in c.dims
    }
    return xr.Dataset(variables, own | mesh, fields.attrs)


def _dimension(variable: xr.Variable) -> Hashable | None:
    return next((dim for dim in variable.dims if dim in PLACE_OF), None)


def _apply(matrix: sparse.csr_array, variable: xr.Variable, dim: Hashable) -> xr.Variable:
    ordered = variable.compute().transpose(dim, ...)
    values = (matrix @ ordered.values.reshape(len(ordered), -1)).astype(variable.dtype)
    return xr.Variable(ordered.dims, values.reshape(-1, *ordered.shape[1:]), variable.attrs).transpose(
        *variable.dims
    )


def _errors_back(moved: xr.Dataset, morphed: Domain, run: xr.Dataset, own: Domain) -> dict[Hashable, float]:
    errors = {}
    for dim, place in PLACE_OF.items():
        if names := [name for name, array in run.items() if dim in array.dims and array.dtype.kind in "fc"]:
            is_used = (
                own.is_used | own.is_used[own.twins] if place == "point" else np.ones(run.sizes[dim], bool)
            )
            rows = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(is_used))[:_CHECKED])
            back = interpolation(morphed, place, sites(own.mesh, place)[rows])
            for name in names:
                true = run.variables[name].compute().isel({dim: rows}).values
                miss = _apply(back, moved.variables[name], dim).values - true
                errors[name] = float(np.linalg.norm(miss) / (np.linalg.norm(true) or np.inf))
    return errors
