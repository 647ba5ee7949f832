"""Any container of snapshots as the rows of a matrix, and rows back in that container's form.

Every model reads its data here, so that one check serves them all.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from kernel_manifolds.arrays import SnapshotMatrix, is_lazy
from kernel_manifolds.fields.field import is_masked, unmasked
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.layout import Cells, Layout
from kernel_manifolds.fields.runs import is_runs, run_numbers, series_numbers
from kernel_manifolds.fields.samples import Labelled, Samples, counts_time, is_space, largest_variable

# Snapshots or fields at the public edge: any kind of array, labelled fields, or a list of runs.
Fields: TypeAlias = Any


class Schema(NamedTuple):
    """What a model remembers of its training data, to check later data and to give labels back.

    Attributes
    ----------
    n_columns : int
        N, the length of a row.
    layout : Layout or None
        For labelled or masked data.
    shape : sequence of int, or None
        A snapshot's shape, if the data was a masked array or had other than two axes.
    names : list or None
        A DataFrame's columns.
    """

    n_columns: int
    layout: Layout | None = None
    shape: Sequence[int] | None = None
    names: list[Any] | None = None

    @property
    def n_features(self) -> int:
        """scikit-learn's `n_features_in_`."""
        return self.n_columns if self.shape is None else math.prod(self.shape)

    @property
    def feature_names(self) -> NDArray[Any] | None:
        """scikit-learn's `feature_names_in_`, which has to be text."""
        is_text = self.names is not None and all(isinstance(name, str) for name in self.names)
        return np.array(self.names, dtype=object) if is_text else None

    def read(self, data: Any, snapshot_dim: Any = None, owner: str = "Model") -> "Rows":
        """Later data as rows, or a ValueError that says how it differs from the training data."""
        if is_runs(data) and (
            isinstance(data[0], Labelled) or self.shape is None or np.ndim(data[0]) > len(self.shape)
        ):
            runs = [self.read(run, snapshot_dim, owner).values for run in data]
            return Rows(np.concatenate(runs), self, groups=run_numbers([len(run) for run in runs]))
        if isinstance(data, Labelled):
            rows = self._read_labelled(data, snapshot_dim)
        else:
            self._require_same_columns(data)
            rows = self._read_plain(as_array(data))
        if (found := rows.matrix.shape[1]) != self.n_columns:
            raise ValueError(
                f"X has {found} features, but {owner} is expecting {self.n_features} features as input: "
                "a row must hold the values of one snapshot."
            )
        return rows

    def _read_labelled(self, data: Labelled, snapshot_dim: Any) -> "Rows":
        if self.layout is not None:
            return _flattened(self, self.layout, self.layout.cells(data, snapshot_dim))
        layout, cells, _ = Layout.learn([data], snapshot_dim)
        if len(layout.fields) > 1:
            raise ValueError(
                "The model was fitted on a plain array, so it cannot tell how to order and scale the "
                f"variables {[own.name for own in layout.fields]}. Pass an array, or fit on a Dataset."
            )
        if len(dims := layout.fields[0].dims) == 1 and dims[0] in data.coords:
            self._require_same_names(_names(data[dims[0]].values))
        return _flattened(self, layout, cells)

    def _read_plain(self, values: Any) -> "Rows":
        if self.layout is not None and len(self.layout.fields) == 1 and values.ndim > 1:
            [own] = self.layout.fields
            is_flat = values.shape[1:] == (self.n_columns,) and values.dtype.kind != "c"
            if not is_flat and values.shape[1:] in (own.shape, (own.mask.size,)):
                if values.dtype.kind == "c" and not own.is_complex:
                    raise ValueError("Complex data not supported: the model was fitted on real numbers.")
                cells = unmasked(values).reshape((len(values), *own.shape))
                return Rows(own.flatten(cells), self)
        if is_masked(values) and not is_lazy(values):
            raise ValueError("These snapshots have masked values in cells that the model uses. Fill them in.")
        if self.shape is not None and values.shape[1:] == tuple(self.shape):
            values = values.reshape(len(values), math.prod(self.shape))
        return Rows(_matrix(unmasked(values), least=1), self)

    def _require_same_columns(self, data: Any) -> None:
        if hasattr(data, "columns"):
            self._require_same_names(_names(data.columns))

    def _require_same_names(self, found: list[Any]) -> None:
        expected = self.names
        if self.layout is not None and self.shape is None and len(self.layout.fields) == 1:
            dims = self.layout.fields[0].dims
            if len(dims) == 1 and dims[0] in self.layout.coords:
                expected = _names(self.layout.coords[dims[0]].values)
        if expected is None or found == expected:
            return
        start = "The feature names should match those that were passed during fit.\n"
        if set(found) == set(expected) and len(found) == len(expected):
            raise ValueError(f"{start}Feature names must be in the same order as they were in fit.\n")
        # Columns that pandas has merely numbered say nothing of what they hold.
        if list(range(len(found))) not in (found, expected):
            lists = {
                "unseen at fit time": set(found) - set(expected),
                "seen at fit time, yet now missing": set(expected) - set(found),
            }
            raise ValueError(
                start
                + "".join(
                    f"Feature names {title}:\n"
                    + "".join(f"- {name}\n" for name in sorted(map(str, names))[:5])
                    for title, names in lists.items()
                    if names
                )
            )

    def restore(self, matrix: Any, samples: Samples | None = None) -> Any:
        """(n, N) or (N,) rows in the training data's form.

        Labelled fields need `samples`. Without them, their rows stay flat, like those of a basis.
        """
        if self.shape is None and samples is None:
            return matrix
        if self.shape is None and self.layout is not None:
            return self.layout.restore(matrix, samples)
        leading = matrix.shape[:-1] if samples is None else samples.shape
        if self.layout is not None:
            matrix = self.layout.fields[0].restore(matrix.reshape(-1, self.n_columns))
            matrix = (
                matrix.map_blocks(np.ma.masked_invalid) if is_lazy(matrix) else np.ma.masked_invalid(matrix)
            )
        return matrix.reshape((*leading, *((self.n_columns,) if self.shape is None else self.shape)))


@dataclass(frozen=True, eq=False)
class Rows:
    """Snapshots as a matrix.

    Attributes
    ----------
    matrix : (M, N) array or SnapshotMatrix
        For `compute_modes` and `Codec.encode`. They find any NaN in a plain array.
    schema : Schema
    samples : Samples or None
        The rows' labels, for labelled data.
    groups : (M,) ndarray or None
        Each row's run.
    offset, weights
        As `compute_modes` takes them.
    """

    matrix: Any
    schema: Schema
    samples: Samples | None = None
    groups: NDArray[Any] | None = None
    offset: Any = None
    weights: Any = None
    in_order: Callable[[], Any] | None = None  # makes `values`, if `matrix` has its columns in another order

    @cached_property
    def values(self) -> Any:
        """(M, N) real values, in memory or on dask. They are not copied where a view will do."""
        return SnapshotMatrix.of(self.matrix).values if self.in_order is None else self.in_order()

    @classmethod
    def of(
        cls,
        data: Any,
        groups: Any = None,
        offset: Any = "mean",
        weights: Any = None,
        snapshot_dim: Any = None,
        first_axis: bool = False,
    ) -> "Rows":
        """Read training data.

        Parameters
        ----------
        data : array, masked array, dask array, DataFrame, DataArray, Dataset, or a list of runs
        groups : array or DataArray, optional
            A label for each snapshot, or for each run of a list. By default each run of a list is a group,
            and so is each series in time of data with several snapshot dimensions.
        offset, weights
            The model's settings, in any form that it documents.
        snapshot_dim : name or tuple of names, optional
            The dimensions that count the snapshots of labelled data.
        first_axis : bool
            Each item along the first axis, or of a list, is one row, even if it is a whole run.
        """
        is_list = is_runs(data)
        runs = list(data) if is_list else [data]
        if any(isinstance(run, Labelled) for run in runs):
            if not all(isinstance(run, Labelled) for run in runs):
                raise ValueError("The list mixes labelled and plain runs. Give them all in one form.")
            if snapshot_dim is None and is_list and (first_axis or _is_one_snapshot(runs[0])):
                snapshot_dim = ()
            elif snapshot_dim is None and first_axis:
                snapshot_dim = SNAPSHOT if SNAPSHOT in data.dims else largest_variable(data).dims[0]
            layout, cells, lengths = Layout.learn(runs, snapshot_dim)
            rows = _flattened(Schema(layout.n_columns, layout), layout, cells)
        elif snapshot_dim is not None:
            raise ValueError("snapshot_dim is for labelled data. In a plain array, each row is a snapshot.")
        else:
            rows, lengths = _plain_runs([data] if first_axis else runs, first_axis or is_list)
        _matrix(SnapshotMatrix.of(rows.matrix).values, least=2)

        if groups is not None:
            groups = _given_groups(groups, rows, lengths)
        elif 1 < len(lengths) < len(rows.matrix):
            groups = run_numbers(lengths)
        elif rows.samples is not None and rows.schema.layout is not None:
            groups = series_numbers(rows.samples, rows.schema.layout.snapshot_dim)
        offset, weights = _flat_settings(rows.schema, offset, weights)
        return replace(rows, groups=groups, offset=offset, weights=weights)


def as_array(data: Any) -> Any:
    """A NumPy or dask array of numbers that keeps any mask, and is not copied."""
    from scipy import sparse

    if sparse.issparse(data):
        raise TypeError("Sparse data was passed, but dense data is required. Use .toarray().")
    if isinstance(data, list | tuple) and data and hasattr(data[0], "shape"):
        items = [as_array(item) for item in data]
        if len(shapes := {item.shape for item in items}) > 1:
            raise ValueError(f"The items of the list must have one shape, not {sorted(shapes)[:4]}.")
        return np.ma.stack(items) if any(np.ma.is_masked(item) for item in items) else np.stack(items)
    if is_lazy(data):
        values = data.to_dask_array(lengths=True) if hasattr(data, "to_dask_array") else data
        return values[:].compute_chunk_sizes() if np.isnan(values.shape).any() else values
    values = np.asanyarray(data)
    if values.dtype.kind == "O":
        is_table = hasattr(data, "iloc")
        values = data.to_numpy(np.float64, na_value=np.nan) if is_table else values.astype(np.float64)
    if values.dtype.kind not in "fiubc":
        raise ValueError(f"Snapshots must be numbers, not {values.dtype}.")
    return values if np.ma.is_masked(values) else np.asarray(values)


def as_dataset(fields: Labelled | ArrayLike, layout: Layout | None) -> xr.Dataset:
    """A model's output, with its rows along `snapshot`. A model from Python may give any container."""
    if not isinstance(fields, Labelled):
        values = np.ma.filled(fields, np.nan)
        fields = xr.DataArray(values, dims=(SNAPSHOT, *(f"dim_{axis}" for axis in range(1, values.ndim))))
    if isinstance(fields, xr.DataArray):
        fields = fields.to_dataset(name="data" if fields.name is None else fields.name)
    row_dim: Hashable = layout.snapshot_dim if layout else SNAPSHOT
    return fields if SNAPSHOT in fields.dims else fields.swap_dims({row_dim: SNAPSHOT})


def _flattened(schema: Schema, layout: Layout, cells: Cells) -> Rows:
    matrix = layout.matrix(cells)
    in_order = None if matrix.order is None else partial(layout.columns, cells)
    return Rows(matrix, schema, cells.samples, in_order=in_order)


def _is_one_snapshot(data: Labelled) -> bool:
    return all(is_space(dim) and not counts_time(data, dim) for dim in largest_variable(data).dims) or (
        not any(counts_time(data, dim) for dim in data.dims) and largest_variable(data).ndim == 1
    )


def _names(columns: Any) -> list[Any]:
    """Labels as a model file holds them."""
    names = [name.item() if isinstance(name, np.number | np.str_) else name for name in columns]
    return [name if isinstance(name, str | int | float) else str(name) for name in names]


def _plain_runs(runs: list[Any], any_shape: bool) -> tuple[Rows, list[int]]:
    arrays = [as_array(run) for run in runs]
    names = _names(runs[0].columns) if hasattr(runs[0], "columns") else None
    for index, (run, array) in enumerate(zip(runs, arrays, strict=True)):
        Schema(0, names=names)._require_same_columns(run)
        if array.shape[1:] != arrays[0].shape[1:]:
            raise ValueError(
                f"A snapshot has shape {array.shape[1:]} in run {index}, but {arrays[0].shape[1:]} in run 0."
            )
    has_mask = any(map(is_masked, arrays))
    values = unmasked(arrays[0]) if len(arrays) == 1 else np.concatenate([unmasked(run) for run in arrays])
    shape = values.shape[1:]
    if values.ndim and (any_shape or (has_mask and values.ndim > 1)):
        values = values.reshape(len(values), math.prod(shape))
    values, lengths = _matrix(values, least=2), [len(array) for array in arrays]
    if not has_mask:
        return Rows(values, Schema(values.shape[1], None, None if len(shape) == 1 else shape, names)), lengths
    dims = (SNAPSHOT, *(f"dim_{axis + 1}" for axis in range(len(shape))))
    layout, cells, _ = Layout.learn([xr.DataArray(values.reshape((-1, *shape)), dims=dims).rename(None)])
    return Rows(layout.columns(cells), Schema(layout.n_columns, layout, shape)), lengths


def _matrix(values: Any, least: int) -> Any:
    """The checks of a plain matrix, in the words that scikit-learn's users know."""
    if values.dtype.kind == "c":
        raise ValueError(
            "Complex data not supported as a plain array. Pass an xarray.DataArray, "
            "whose real and imaginary parts are reduced together."
        )
    if values.ndim != 2:
        way_out = "X.reshape(1, -1) for a single snapshot"
        if values.ndim > 2:
            way_out = "X.reshape(len(X), -1) if the first axis counts snapshots, or list(X) if it counts runs"
        raise ValueError(
            f"Expected 2D array with a row for each snapshot, not shape {values.shape}. "
            f"Reshape your data: use {way_out}."
        )
    for count, kind, needed in (len(values), "sample", least), (values.shape[1], "feature", 1):
        if count < needed:
            raise ValueError(
                f"Found array with {count} {kind}(s) (shape={values.shape}) while a minimum of {needed} is "
                "required. Each row is a snapshot."
            )
    return values


def _given_groups(groups: Any, rows: Rows, lengths: list[int]) -> NDArray[Any]:
    samples, count = rows.samples, len(rows.matrix)
    if isinstance(groups, xr.DataArray) and samples is not None:
        sizes = dict(zip(samples.dims, samples.shape, strict=True))
        if all(sizes.get(dim) == size for dim, size in groups.sizes.items()):
            return groups.variable.to_base_variable().set_dims(sizes).values.ravel()
    groups = np.asarray(groups)
    if groups.shape == (count,) or (samples is not None and groups.shape == samples.shape):
        return groups.ravel()
    if len(lengths) > 1 and groups.shape == (len(lengths),):
        return np.repeat(groups, lengths)
    raise ValueError(f"groups must name the run of each of {count} snapshots, not {groups.shape}.")


def _flat_settings(schema: Schema, offset: Any, weights: Any) -> tuple[Any, Any]:
    """`offset` and `weights` with one value for each column."""
    if (layout := schema.layout) is not None:
        offset = offset if offset is None or isinstance(offset, str) else layout.flatten_offset(offset)
        return offset, None if weights is None else layout.flatten_weights(weights)

    def flat(given: Any, name: str) -> Any:
        if np.ma.is_masked(given):
            raise ValueError(f"{name} has masked values, but the snapshots have none.")
        if schema.names is not None and hasattr(given, "iloc") and given.ndim == 1:
            if set(labels := _names(given.index)) == set(schema.names) and len(set(labels)) == len(labels):
                places = {label: place for place, label in enumerate(labels)}
                return given.to_numpy()[[places[label] for label in schema.names]]
            schema._require_same_names(labels)
        if given is None or isinstance(given, str) or hasattr(given, "tocsr"):
            return given
        values, shape = np.asarray(given), tuple(schema.shape or (schema.n_columns,))
        ends = zip(values.shape[::-1], (*shape[::-1], 1), strict=False)
        fits = values.ndim <= len(shape) + 1 and all(size in (1, full) for size, full in ends)
        is_one_value = values.shape == (1,) != shape  # more likely a slip than a wish to broadcast
        return np.broadcast_to(values, (1, *shape)).ravel() if fits and not is_one_value else values

    return flat(offset, "offset"), flat(weights, "weights")
