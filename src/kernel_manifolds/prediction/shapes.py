"""A surrogate whose runs have different meshes: one mesh for the fit, and any mesh for a prediction."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices, Matrix, SnapshotMatrix, Vector
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.mesh import Mesh, unstructured
from kernel_manifolds.fields.mesh_comparison import meshes_differ, share_cells
from kernel_manifolds.fields.rows import Fields
from kernel_manifolds.morphing.carrying import overhang
from kernel_manifolds.morphing.datasets import (
    carried,
    carrier,
    cells_of,
    to_common_mesh,
)
from kernel_manifolds.morphing.domain import Domain, MeshError, naming
from kernel_manifolds.prediction.surrogate_variables import Variable, fit_variable, natural_limits
from kernel_manifolds.regression.folds import Folds

# Two meshes of one shape part by less than this share of a cell, where they round a curve.
_SAME_SHAPE = 0.25


class RunShapes(NamedTuple):
    """For each of M rows: its run, the (M, nodes, dimensions) points, and the errors of carrying."""

    runs: Indices
    points: Matrix
    errors: dict[str, Vector]

    def take(self, rows: Indices) -> "RunShapes":
        return RunShapes(
            self.runs[rows], self.points[rows], {name: own[rows] for name, own in self.errors.items()}
        )


def run_names(runs: Sequence[object]) -> list[str]:
    """The files that these Datasets were opened from, if each has its own."""
    names = [str(run.encoding.get("source", "")) for run in runs if isinstance(run, xr.Dataset)]
    return names if len(set(names) - {""}) == len(runs) else []


def on_common_mesh(fields: Fields, parameters: Matrix, use_first: bool) -> tuple[Fields, RunShapes | None]:
    """Runs on different meshes as runs on one, with their shapes. Any other fields stay as they are.

    The common mesh is that of the first run, or else of the most central run among the finer half.
    """
    runs = _apart(fields)
    if not meshes_differ(runs):
        return fields, None
    owners = _owners(runs, len(parameters))
    centred = (parameters - parameters.mean(axis=0)) / np.where(np.ptp(parameters, 0), parameters.std(0), 1)
    distances = np.bincount(owners, (centred**2).sum(axis=1)) / np.bincount(owners)
    counts = np.array([len(cells_of(run).points) for run in runs])
    reference = 0 if use_first else int(np.where(counts >= np.median(counts), distances, np.inf).argmin())
    names = run_names(runs) or [f"run {index}" for index in range(len(runs))]
    moved, points, errors = to_common_mesh(dict(zip(names, runs, strict=True)), names[reference])
    for name in errors[0] if errors else ():
        # Interpolation can overshoot, which would hide from the fit that a variable keeps to a limit.
        if all(name in run and run[name].dtype.kind == "f" for run in runs):
            values = [end for run in runs for end in (float(run[name].min()), float(run[name].max()))]
            limits = natural_limits(min(values), max(values))
            moved = [run.assign({name: run.variables[name].clip(*limits.tolist())}) for run in moved]
    table = (
        {str(name): np.array([own.get(name, 0) for own in errors])[owners] for name in errors[0]}
        if errors
        else {}
    )
    return _as_rows(moved, owners), RunShapes(owners, points[owners], table)


def _apart(fields: Fields) -> list[xr.Dataset]:
    """The runs of a list, or the rows of a Dataset whose points move, as a prediction's do."""
    if isinstance(fields, xr.Dataset) and "points" in fields.coords and SNAPSHOT in fields["points"].dims:
        return [fields.isel({SNAPSHOT: row}, drop=True) for row in range(fields.sizes[SNAPSHOT])]
    is_list = isinstance(fields, list | tuple) and all(isinstance(run, xr.Dataset) for run in fields)
    return list(fields) if is_list else []


def _owners(runs: list[xr.Dataset], n_rows: int) -> Indices:
    """Each row's run."""
    lengths = [1 if n_rows == len(runs) else run.sizes.get(SNAPSHOT, 1) for run in runs]
    if sum(lengths) != n_rows:
        raise ValueError(
            f"There are {n_rows} rows of parameters, but {len(runs)} runs with {sum(lengths)} snapshots. "
            "Give a row for each run, or for each snapshot."
        )
    return np.repeat(np.arange(len(runs)), lengths)


def _as_rows(runs: list[xr.Dataset], owners: Indices) -> Fields:
    return runs if len(runs) == len(owners) else _joined(runs, SNAPSHOT)


def _joined(parts: list[xr.Dataset], dim: object) -> xr.Dataset:
    return xr.concat(
        parts, str(dim), data_vars="minimal", coords="minimal", compat="override", join="override"
    )


def fit_shape(inputs: Matrix, points: Matrix, folds: Folds) -> tuple[Variable, float]:
    """The regression of (M, nodes, dimensions) points, and its held-out error."""
    fit = fit_variable(
        inputs, SnapshotMatrix.of(points.reshape(len(points), -1)), None, folds, "auto", "auto"
    )
    # Measured from their centre, the error does not depend on where the origin lies.
    spreads = np.linalg.norm(points - points.mean(axis=1, keepdims=True), axis=(1, 2))
    return fit.variable, replace(fit.errors, norms=spreads[folds.rows]).estimated_error


def settle(parts: list[xr.Dataset], name: str, limits: Vector | None, carrying_error: float) -> None:
    """Bring a carried variable back within its limits, and widen its error bar, if there is one."""
    fields, *stds = parts
    if limits is not None and np.isfinite(limits).any():
        fields[name] = fields.variables[name].clip(*limits.tolist())
    for std in stds if fields[name].dtype.kind == "f" else ():
        std[name] = std.variables[name].copy(
            data=np.hypot(std[name].values, carrying_error * fields[name].values)
        )


@dataclass(frozen=True, eq=False)
class Shapes:
    """The mesh of a surrogate's fields, and the regression of its points, if they move."""

    layout: Layout | None
    points: Variable | None

    @cached_property
    def _common(self) -> xr.Dataset:
        if self.layout is None or self.layout.attrs is None or "points" not in self.layout.coords:
            raise ValueError(
                "mesh= needs a model of fields that have a mesh. Fit whole Datasets from open_snapshots."
            )
        return xr.Dataset(self.layout.static, self.layout.coords)

    @cached_property
    def _mesh(self) -> Mesh:
        return cells_of(self._common)

    @cached_property
    def _domain(self) -> Domain | MeshError:
        return _domain_of(self._mesh)

    def _at(self, inputs: Matrix) -> Matrix:
        """The (n, nodes, dimensions) points. Warns of cells that they turn inside out."""
        if self.points is None:
            return np.broadcast_to(self._mesh.points, (len(inputs), *self._mesh.points.shape))
        points = self.points.predict(inputs).reshape(len(inputs), *self._mesh.points.shape)
        counts = (
            [len(self._domain.inverted(own)) for own in points] if isinstance(self._domain, Domain) else []
        )
        if any(counts):
            warnings.warn(
                f"The predicted mesh has cells that are turned inside out: up to {max(counts)}, in "
                f"{np.count_nonzero(counts)} of {len(counts)} rows. Add runs near those parameters.",
                stacklevel=4,
            )
        return points

    def on_own_mesh(self, parts: list[Fields], inputs: Matrix) -> list[Fields]:
        """Predicted fields with the predicted points, which have a row each."""
        if self.points is None or self.layout is None:
            return parts
        like = self._common["points"]
        points = xr.Variable((self.layout.snapshot_dim, *like.dims), self._at(inputs), like.attrs)
        return [part.assign_coords(points=points) for part in parts]

    def on_mesh(self, parts: list[Fields], inputs: Matrix, mesh: xr.Dataset) -> list[Fields]:
        """Predicted fields, carried from each predicted shape to the mesh of this Dataset."""
        if not isinstance(mesh, xr.Dataset):
            raise ValueError(
                f"mesh must be a Dataset, as open_snapshots gives it, not a {type(mesh).__name__}."
            )
        target, shapes = cells_of(mesh), self._at(inputs)
        assert self.layout is not None
        onto, dim, rows = xr.Dataset(coords=target.coords()), self.layout.snapshot_dim, []
        parts, theirs = [unstructured(part, dim) for part in parts], _domain_of(target)
        for row, points in enumerate(shapes if self.points else shapes[:1]):
            if isinstance(self._domain, Domain):
                _warn_if_unlike(ours := self._domain.moved(points), target, theirs)
                matrices = carrier(ours, target)
            elif share_cells(self._mesh, target):
                matrices = None
            else:
                raise ValueError(f"The model's mesh {self._domain}, so its fields cannot go to other cells.")
            chosen = {dim: slice(row, row + 1) if self.points else slice(None)}
            rows.append([carried(part.isel(chosen), onto, matrices) for part in parts])
        return [_joined(list(same), dim) for same in zip(*rows, strict=True)]

    def from_own_meshes(self, fields: Fields, inputs: Matrix) -> Fields:
        """True runs on the predicted shapes, as the fit's fields lay on theirs."""
        if self.points is None:
            return fields
        runs = [unstructured(run) for run in _apart(fields) or _apart([fields])]
        if not runs:
            return fields
        owners, moved = _owners(runs, len(inputs)), []
        for run, points in zip(runs, self._at(inputs[np.unique(owners, return_index=True)[1]]), strict=True):
            matrices, mesh = None, cells_of(run)
            if not share_cells(self._mesh, mesh):
                with naming("A run"):
                    matrices = carrier(Domain.of(mesh), replace(self._mesh, points=points))
            moved.append(carried(run, self._common, matrices))
        return _as_rows(moved, owners)


def _domain_of(mesh: Mesh) -> Domain | MeshError:
    try:
        return Domain.of(mesh)
    except MeshError as error:
        return error


def _warn_if_unlike(ours: Domain, mesh: Mesh, theirs: Domain | MeshError) -> None:
    if isinstance(theirs, Domain):
        gaps = overhang(ours, mesh.points[theirs.is_used]), overhang(theirs, ours.mesh.points[ours.is_used])
    else:
        gaps = overhang(ours, mesh.points), 0.0
    if max(gaps) > _SAME_SHAPE:
        warnings.warn(
            f"The mesh does not have the shape that is predicted: their boundaries are up to {max(gaps):.2g} "
            "cells apart. Check that it belongs to these parameters. Points outside the predicted shape take "
            "the values on its boundary.",
            stacklevel=4,
        )
