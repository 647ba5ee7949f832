"""A surrogate's parameters: tables in any form, their names, and their categories."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.fields.samples import Labelled, is_surely_space

Table: TypeAlias = ArrayLike | pd.DataFrame | xr.Dataset | Mapping[str, ArrayLike]

# A parameter may pass its range by this share, as one does that was stored in single precision.
SLACK = 1e-6


class Parameters(NamedTuple):
    """(n, d) values, and the columns' names if they had any.

    `categories` has the sorted words of each column, or None for a column of numbers. A word's value is its
    place among them.
    """

    values: Matrix
    names: list[str] | None
    categories: Sequence[list[str] | None] = ()

    @classmethod
    def numeric(cls, table: Table) -> "Parameters":
        """For a model that takes no categories."""
        read = cls.of(table)
        for index, words in enumerate(read.categories):
            _renumbered(label(read.names, index), read.values[:, index], words, None)
        return read

    @classmethod
    def of(cls, table: Table) -> "Parameters":
        named = _named_columns(table)
        if named is None and not _has_words(table):
            values = _matrix(table)
            return cls(values, None, [None] * values.shape[1])
        columns = named or [(label(None, i), own) for i, own in enumerate(np.array(table, object, ndmin=2).T)]
        for name, column in columns:
            if column.ndim > 1 or column.dtype.kind not in "fiubOUST":
                raise ValueError(
                    f"Parameter {name!r} must hold one real number or word for each row, "
                    f"not {column.dtype} of shape {column.shape}."
                )
        names = [name for name, _ in columns]
        if doubled := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"The parameters name {sorted(doubled)} more than once.")
        if len({len(column) for _, column in columns if column.ndim}) > 1:
            lengths = {name: column.size for name, column in columns}
            raise ValueError(f"The parameters' columns have different lengths: {lengths}.")
        numbers, words = zip(
            *(_numbers(name, np.atleast_1d(column)) for name, column in columns), strict=True
        )
        return cls(
            _matrix(np.transpose(np.broadcast_arrays(*numbers)), names), names if named else None, list(words)
        )

    def matching(self, names: Sequence[str] | None, categories: list[list[str] | None]) -> Matrix:
        """The values, in the columns and with the categories' numbers of a fit that had these."""
        values, own, count = self.values, [*self.categories] or [None] * self.values.shape[1], len(categories)
        if names is not None and self.names is not None and self.names != names:
            require_known(self.names, names)
            if missing := [name for name in names if name not in self.names]:
                raise ValueError(f"The parameters {missing} are missing. The model takes {list(names)}.")
            order = [self.names.index(name) for name in names]
            values, own = values[:, order], [own[index] for index in order]
        if values.shape[1] != count:
            raise ValueError(
                f"X has {values.shape[1]} features, but Surrogate is expecting {count} features as "
                "input: a column for each parameter."
            )
        if names is None and self.names is not None and count > 1:
            message = "The parameters have names, but those of the fit had none, so they are taken in order."
            warnings.warn(message, stacklevel=5)
        if not any(own + categories):
            return values
        return np.transpose(
            [_renumbered(label(names, i), values[:, i], own[i], categories[i]) for i in range(count)]
        )

    def dimension_in(self, results: Any) -> Hashable | None:
        """The dimension of the results that is labelled with these parameters, if there is one.

        Rows and results are paired by position, so labels in another order are refused.
        """
        dim = None
        for name, column in zip(self.names or (), self.values.T, strict=False):
            own, labels = _labels(results, name)
            if labels.shape != column.shape or labels.dtype.kind not in "fiu" or is_surely_space(own):
                continue
            slack = SLACK * np.abs(column)
            if (np.abs(labels - column) <= slack).all():
                dim = own if dim is None else dim
            elif np.allclose(np.sort(labels), np.sort(column), rtol=SLACK, atol=0):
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


def require_known(given: Sequence[Any], names: Sequence[str]) -> None:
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


def _has_words(table: Table) -> bool:
    if isinstance(table, list | tuple) or getattr(table, "dtype", np.dtype(object)).kind in "OUST":
        return any(isinstance(value, str) for value in np.array(table, object).ravel())
    return False


def _numbers(name: str, column: np.ndarray) -> tuple[Vector, list[str] | None]:
    """A column's numbers, and its words if it is a category."""
    try:
        return np.ma.filled(column.astype(np.float64), np.nan), None
    except (TypeError, ValueError) as error:
        words = [value.decode() if isinstance(value, bytes) else value for value in column.tolist()]
        if not all(isinstance(word, str) and word.strip() for word in words):
            raise ValueError(
                f"Parameter {name!r} must hold numbers, or a word in every row: {error}"
            ) from None
    # A slip in one row, such as "n/a", must not turn a column of numbers into categories.
    if 2 * pd.to_numeric(pd.Series(words), errors="coerce").notna().sum() > len(words):
        raise ValueError(
            f"Parameter {name!r} must hold numbers or words, but it mixes them: {sorted(set(words))[-3:]}."
        )
    known, numbers = np.unique(words, return_inverse=True)
    return numbers.astype(np.float64), known.tolist()


def _renumbered(name: str, values: Vector, words: list[str] | None, known: list[str] | None) -> Vector:
    if known is None:
        if words:
            raise ValueError(f"Parameter {name!r} must hold numbers, not {words[0]!r}.")
        return values
    found = [words[int(value)] if words else f"{value:g}" for value in values]
    if unknown := [word for word in found if word not in known]:
        raise ValueError(f"{name} = {unknown[0]!r} is not among the runs. The model knows {known}.")
    return np.array([known.index(word) for word in found], np.float64)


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
