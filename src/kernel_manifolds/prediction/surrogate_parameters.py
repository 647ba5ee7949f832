"""A surrogate's parameters: tables in any form, their names, and their ranges."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from sklearn.utils import check_array

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.fields.samples import Labelled, is_surely_space

# A parameter may pass its range by this share, as one does that was stored in single precision.
_SLACK = 1e-6


class Parameters(NamedTuple):
    """(n, d) values, and the columns' names if they had any."""

    values: Matrix
    names: list[str] | None

    @classmethod
    def of(cls, table: Any) -> "Parameters":
        columns = _named_columns(table)
        if columns is None:
            return cls(_matrix(table), None)
        for name, column in columns:
            if column.ndim > 1 or column.dtype.kind not in "fiubO":
                raise ValueError(
                    f"Parameter {name!r} must hold one real number for each row, "
                    f"not {column.dtype} of shape {column.shape}."
                )
        names = [name for name, _ in columns]
        if doubled := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"The parameters name {sorted(doubled)} more than once.")
        if len({len(column) for _, column in columns if column.ndim}) != 1 and any(
            c.ndim for _, c in columns
        ):
            lengths = {name: column.size for name, column in columns}
            raise ValueError(f"The parameters' columns have different lengths: {lengths}.")
        values = np.broadcast_arrays(*(_numbers(name, np.atleast_1d(column)) for name, column in columns))
        return cls(_matrix(np.transpose(values), names), names)

    def matching(self, names: Sequence[str] | None, count: int) -> Matrix:
        """The values, with their columns in the order of a fit that had these names."""
        if names is not None and self.names is not None and self.names != names:
            _require_known(self.names, names)
            if missing := [name for name in names if name not in self.names]:
                raise ValueError(f"The parameters {missing} are missing. The model takes {list(names)}.")
            return self.values[:, [self.names.index(name) for name in names]]
        if self.values.shape[1] != count:
            raise ValueError(
                f"X has {self.values.shape[1]} features, but Surrogate is expecting {count} features as "
                "input: a column for each parameter."
            )
        if names is None and self.names is not None and count > 1:
            message = "The parameters have names, but those of the fit had none, so they are taken in order."
            warnings.warn(message, stacklevel=4)
        return self.values

    def dimension_in(self, results: Any) -> Hashable | None:
        """The dimension of the results that is labelled with these parameters, if there is one.

        Rows and results are paired by position, so labels in another order are refused.
        """
        dim = None
        for name, column in zip(self.names or (), self.values.T, strict=False):
            own, labels = _labels(results, name)
            if labels.shape != column.shape or labels.dtype.kind not in "fiu" or is_surely_space(own):
                continue
            slack = _SLACK * np.abs(column)
            if (np.abs(labels - column) <= slack).all():
                dim = own if dim is None else dim
            elif np.allclose(np.sort(labels), np.sort(column), rtol=_SLACK, atol=0):
                row = np.argmax(np.abs(labels - column) > slack)
                raise ValueError(
                    f"Row {row} of the parameters has {name} = {column[row]:g}, but its field is labelled "
                    f"{name} = {labels[row]:g}. Put the rows and the fields in one order."
                )
        return dim


def _labels(results: Any, name: str) -> tuple[Hashable | None, Any]:
    """A coordinate's dimension and values, or the scalar coordinates of a list's items."""
    if isinstance(results, Labelled) and name in results.coords:
        return next(iter(results[name].dims), None), results[name].values
    if isinstance(results, list | tuple):
        labels = [run[name] for run in results if isinstance(run, Labelled) and name in run.coords]
        return None, np.array([label.values for label in labels if label.ndim == 0])
    return None, np.empty(0)


def _require_known(given: Sequence[Any], names: Sequence[str]) -> None:
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"Unknown parameters {unknown}. The model takes {list(names)}.")


def _named_columns(table: Any) -> list[tuple[str, Any]] | None:
    """Each named column or single value, or None for a table without names."""
    columns: list[tuple[Any, Any]] = []
    if isinstance(table, np.ndarray):
        columns = [(name, table[name]) for name in table.dtype.names or ()]
    elif isinstance(table, xr.DataArray):
        if table.ndim == 2 and table.dims[1] in table.coords:
            columns = list(zip(table[table.dims[1]].values.tolist(), table.values.T, strict=True))
        elif table.ndim == 1 and table.dims[0] in table.coords and table[table.dims[0]].dtype.kind in "UO":
            columns = list(zip(table[table.dims[0]].values.tolist(), table.values, strict=True))
        elif table.ndim < 2:
            columns = [(table.name, table.values)]
    elif hasattr(table, "items"):  # a mapping, a Dataset, a DataFrame, or one of its rows
        columns = list(table.items())
        if getattr(table, "ndim", 0) == 1 and not all(isinstance(name, str) for name, _ in columns):
            columns = [(table.name, table)]
    elif hasattr(table, "columns"):
        columns = [(name, table[name]) for name in table.columns]
    if not any(isinstance(name, str) for name, _ in columns):
        return None
    return [(str(name), np.asanyarray(column)) for name, column in columns]


def _numbers(name: str, column: Any) -> Matrix:
    try:
        return np.ma.filled(column.astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Parameter {name!r} must hold numbers: {error}") from None


def _matrix(table: Any, names: Sequence[str] | None = None) -> Matrix:
    if np.ma.is_masked(table):
        table = np.ma.filled(table.astype(np.float64), np.nan)
    # scikit-learn's check takes longer than a prediction, so a table that is plainly right skips it.
    if not (type(table) is np.ndarray and table.dtype == np.float64 and table.ndim == 2 and table.size):
        table = check_array(table, ensure_all_finite=False, input_name="X").astype(np.float64)
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise ValueError(
            f"Parameter {label(names, column)} is {table[row, column]} in row {row}, counting from 0. "
            "Parameters must not be NaN or infinity."
        )
    return table


def label(names: Sequence[str] | None, index: int) -> str:
    return f"x{index}" if names is None else names[index]


def warn_if_outside(values: Matrix, bounds: Matrix, names: Sequence[str] | None) -> None:
    low, high = bounds.T
    margins = _SLACK * np.minimum(np.abs(bounds), np.where(high > low, high - low, np.inf)[:, None]).T
    is_outside = (values < low - margins[0]) | (values > high + margins[1])
    if is_outside.any():
        row, column = np.argwhere(is_outside)[0]
        warnings.warn(
            f"{label(names, column)} = {values[row, column]:g} is outside the training range "
            f"[{low[column]:g}, {high[column]:g}], so the prediction extrapolates "
            f"({is_outside.any(axis=1).sum()} of {len(values)} rows do). return_std=True shows the cost.",
            stacklevel=4,
        )


def as_bounds(given: Any, default: Matrix, names: Sequence[str] | None) -> Matrix:
    """(d, 2) limits, from pairs in order, or from a mapping that changes some of the defaults by name."""
    if given is None:
        return default
    if hasattr(given, "items"):
        known = [label(names, index) for index in range(len(default))]
        _require_known(list(given.keys()), known)
        given = [given.get(name, pair) for name, pair in zip(known, default, strict=True)]
    try:
        bounds = np.array(given, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.shape != default.shape or not np.isfinite(bounds).all():
        raise ValueError(
            f"bounds must hold a finite (low, high) for each of {len(default)} parameters, not {given!r}."
        )
    if len(wrong := np.flatnonzero(bounds[:, 0] > bounds[:, 1])):
        pair = tuple(bounds[wrong[0]].tolist())
        raise ValueError(f"bounds of {label(names, wrong[0])} are {pair}, but the lower one comes first.")
    return bounds
