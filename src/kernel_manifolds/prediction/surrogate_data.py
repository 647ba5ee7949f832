"""What a surrogate is fitted to: rows of parameters and of fields, their runs, and their folds."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kernel_manifolds.arrays import CrossValidation, Indices, Matrix, SnapshotMatrix
from kernel_manifolds.fields.grids import SNAPSHOT, SOURCE
from kernel_manifolds.fields.rows import Fields, Rows, Schema
from kernel_manifolds.fields.runs import Runs, is_runs
from kernel_manifolds.fields.samples import TIME, Labelled, is_time, time_name
from kernel_manifolds.io.times import keeps_last_iterates, last_snapshot
from kernel_manifolds.pod.inner_product import as_weights
from kernel_manifolds.prediction.shapes import RunShapes, on_common_mesh, run_names
from kernel_manifolds.prediction.surrogate_parameters import Parameters, Table
from kernel_manifolds.prediction.surrogate_space import ParameterSpace
from kernel_manifolds.prediction.surrogate_variables import Columns, Weights
from kernel_manifolds.regression.fit import exact_rows
from kernel_manifolds.regression.folds import Folds, check_folds, numbered
from kernel_manifolds.regression.maps import Normalization


@dataclass(frozen=True, eq=False)
class TrainingData:
    """The M rows of a fit, on one mesh.

    Attributes
    ----------
    table : Parameters
    schema : Schema
    matrix : SnapshotMatrix
    rows : (M, N) ndarray or dask array
        The same values, with the columns in order.
    weights : array, sparse matrix or None
    runs : (M,) ndarray
        Each row's run, as a place in `labels`.
    labels : list
    is_grouped : bool
        Whether a run may have several rows.
    folds : Folds
    shapes : RunShapes or None
        Only if the runs' meshes differ.
    """

    table: Parameters
    schema: Schema
    matrix: SnapshotMatrix
    rows: Matrix
    weights: Weights
    runs: Indices
    labels: list[object]
    is_grouped: bool
    folds: Folds
    shapes: RunShapes | None

    @classmethod
    def of(
        cls, X: Table, y: Fields, groups: ArrayLike | None, weights: ArrayLike | None, cv: CrossValidation
    ) -> "TrainingData":
        table, files = Parameters.of(X), _files(y)
        y, shapes = on_common_mesh(_converged(y, table), table.values, use_first=weights is not None)
        if groups is None and shapes and len(set(shapes.runs)) < len(shapes.runs):
            groups = shapes.runs
        y = row_for_row(y, table)
        rows = Rows.of(y, groups, weights=weights, snapshot_dim=table.dimension_in(y), first_axis=True)
        require_same_length(table.values, rows.values)
        matrix = SnapshotMatrix.of(rows.matrix)
        is_grouped = rows.groups is not None and len(np.unique(rows.groups)) > 1
        runs = numbered(rows.groups) if rows.groups is not None and is_grouped else np.arange(len(matrix))
        labels = (
            files if len(files) == runs.max() + 1 else pd.unique(rows.groups if is_grouped else runs).tolist()
        )
        checked = None if rows.weights is None else as_weights(rows.weights, matrix.shape[1])
        folds = _folds(ParameterSpace.of(table, runs), rows.groups, check_folds(cv))
        return cls(
            table, rows.schema, matrix, rows.values, checked, runs, [*labels], is_grouped, folds, shapes
        )

    @cached_property
    def space(self) -> ParameterSpace:
        return ParameterSpace.of(self.table, self.runs)

    @property
    def inputs(self) -> Matrix:
        return self.space.inputs(self.space.runs)

    @property
    def columns(self) -> list[Columns]:
        return Columns.of(self.schema)

    def without(self, rows: Indices) -> "TrainingData":
        kept, folds = (
            np.delete(np.arange(len(self.runs)), rows),
            self.folds.take(~np.isin(self.folds.rows, rows)),
        )
        matrix = self.matrix[kept]
        return replace(
            self,
            table=self.table._replace(values=self.table.values[kept]),
            matrix=matrix,
            rows=matrix.values if matrix.order is None else self.rows[kept],
            runs=self.runs[kept],
            folds=replace(folds, rows=np.searchsorted(kept, folds.rows)),
            shapes=self.shapes and self.shapes.take(kept),
        )


def _folds(space: ParameterSpace, groups: ArrayLike | None, cv: CrossValidation) -> Folds:
    inputs = space.inputs(space.runs)
    folds = Folds.of(
        Normalization.of(inputs)(inputs), groups, cv, exact_rows(len(inputs)), are_parameters=True
    )
    # Rows that are sorted by a parameter follow one another too, but not in time.
    has_time = space.time is not None or space.names is None or any(map(is_time, space.names))
    return replace(folds, is_serial=folds.is_serial and has_time)


def _files(fields: Fields) -> list[str]:
    """The files that `open_snapshots` has joined, if it has."""
    if isinstance(fields, list | tuple):
        return run_names(fields)
    is_joined = isinstance(fields, Labelled) and SOURCE in fields.coords
    return list(dict.fromkeys(map(str, np.ravel(fields[SOURCE].values)))) if is_joined else []


def row_for_row(fields: Any, table: Parameters) -> Any:
    """Runs that `open_snapshots` has joined are taken apart again, if the table has a row for each."""
    runs = Runs.by_file(fields)
    if 1 < len(runs) == len(table.values) < fields.sizes[SNAPSHOT]:
        fields = runs
    return [_along_time(run) for run in _converged(fields, table)] if is_runs(fields) else fields


def _converged(runs: Fields, table: Parameters) -> Fields:
    """Steady runs that have a row each, at their last iterates. Any other fields stay as they are."""
    way_out = 'open_snapshots(..., times="last") reads only those.'
    if (
        is_runs(runs)
        and len(runs) == len(table.values)
        and keeps_last_iterates(runs, logging.WARNING, way_out)
    ):
        return [last_snapshot(run) for run in runs]
    return runs


def _along_time(run: Any) -> Any:
    """A whole run is one row, and must leave the name "snapshot" to the rows."""
    if not isinstance(run, Labelled) or SNAPSHOT not in run.dims:
        return run
    if run.sizes[SNAPSHOT] == 1:
        return run.isel({SNAPSHOT: 0}, drop=True)
    time = time_name(run)
    return run.rename({SNAPSHOT: TIME}) if time in (None, SNAPSHOT) else run.swap_dims({SNAPSHOT: time})


def require_same_length(parameters: Matrix, fields: Any) -> None:
    if len(parameters) != len(fields):
        raise ValueError(
            f"Found inconsistent numbers of samples: {len(parameters)} rows of parameters, but {len(fields)} "
            "fields. The fields' first axis, or their dimension 'snapshot', must count the rows."
        )
