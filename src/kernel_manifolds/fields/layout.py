"""How labelled fields map to the columns of a real snapshot matrix, and back."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.fields import layout_file
from kernel_manifolds.fields.field import Field
from kernel_manifolds.fields.grids import SNAPSHOT, coordinate_difference, describe_shape

Labelled = xr.DataArray | xr.Dataset


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables' columns follow one another. Several variables are each divided by their own scale."""

    fields: tuple[Field, ...]
    snapshot_dim: Hashable
    coords: dict[Hashable, xr.Variable]  # those that do not change from snapshot to snapshot
    static: dict[Hashable, xr.Variable]  # data variables without snapshots, which come back unchanged
    attrs: dict[Any, Any] | None  # a Dataset's attributes; None for a DataArray

    @classmethod
    def of(cls, data: Labelled) -> "Layout":
        """Learn the layout. The snapshot dimension is the one named "snapshot", or else the first."""
        dim = snapshot_dimension(data)
        coords = {
            name: coord.variable.to_base_variable().compute()
            for name, coord in data.coords.items()
            # A MultiIndex is an array of tuples. Its levels are coordinates too, and are kept.
            if dim not in coord.dims and not (name in data.dims and data.get_index(name).nlevels > 1)
        }
        if isinstance(data, xr.DataArray):
            return cls((Field.of(data, dim, scaled=False),), dim, coords, {}, None)
        bounds = {coord.attrs.get("bounds") for coord in data.coords.values()}
        arrays = [array for name, array in data.items() if dim in array.dims and name not in bounds]
        if not arrays:
            raise ValueError(f"No data variable has the snapshot dimension {dim!r}.")
        fields = tuple(Field.of(array, dim, scaled=len(arrays) > 1) for array in arrays)
        static = {name: array.variable.compute() for name, array in data.items() if dim not in array.dims}
        return cls(fields, dim, coords, static, dict(data.attrs))

    @property
    def n_columns(self) -> int:
        return sum(field.n_columns for field in self.fields)

    @property
    def n_cells(self) -> int:
        """A snapshot's cells, masked ones included."""
        return sum(field.mask.size for field in self.fields)

    @property
    def n_masked(self) -> int:
        return self.n_cells - sum(len(field.kept) for field in self.fields)

    def dimension_of(self, data: Labelled) -> Hashable:
        """The snapshot dimension of new data on this grid."""
        return self.snapshot_dim if self.snapshot_dim in data.dims else snapshot_dimension(data)

    def flatten(self, data: Labelled) -> Any:
        """Snapshots -> (M, n_columns), real. A view where it can be, and a dask array for lazy data."""
        dim = self.dimension_of(data)
        arrays = self._variables(data)
        for field, array in zip(self.fields, arrays, strict=True):
            if dim not in array.dims or (field.dims and set(array.dims) == set(field.dims)):
                raise ValueError(
                    f"{field.label} has no snapshot dimension: {describe_shape(array.dims, array.shape)}. "
                    f"For a single snapshot, add one with .expand_dims({self.snapshot_dim!r})."
                )
        arrays = [field.align(array, dim) for field, array in zip(self.fields, arrays, strict=True)]
        self._require_same_coordinates(data)
        parts = [field.flatten(array) for field, array in zip(self.fields, arrays, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def restore(self, matrix: Any, snapshots: xr.DataArray | None = None) -> Labelled:
        """(n, n_columns) -> fields as they went in. `snapshots` lends its first dimension and its labels."""
        dim, coords = self.snapshot_dim, dict(self.coords)
        if snapshots is not None:
            theirs = snapshots.dims[0]
            dim = dim if any(theirs in field.dims for field in self.fields) else theirs
            for name, coord in snapshots.coords.items():
                if coord.dims == (theirs,) and (name not in coords or coords[name].ndim == 0):
                    coords[name] = xr.Variable(dim, coord.data, coord.attrs)
        variables, start = {}, 0
        for field in self.fields:
            values = field.restore(matrix[:, start : start + field.n_columns])
            order = (*field.dims[: field.axis], dim, *field.dims[field.axis :])
            variables[field.name] = xr.Variable((dim, *field.dims), values, field.attrs).transpose(*order)
            start += field.n_columns
        if self.attrs is None:
            [(name, variable)] = variables.items()
            return xr.DataArray(variable, coords, name=name, attrs=variable.attrs)
        return xr.Dataset(variables | self.static, coords, self.attrs)

    def flatten_offset(self, offset: Any) -> Vector:
        """One snapshot, labelled, shaped as the field or flat -> (n_columns,)."""
        cells = self._cells(offset, "offset")
        if cells is None:
            return np.asarray(offset, dtype=np.float64)
        parts = []
        for field, values in zip(self.fields, cells, strict=True):
            if np.iscomplexobj(values) and not field.is_complex:
                raise ValueError("offset is complex, but the snapshots are real.")
            kept = values[field.kept].astype(np.complex128 if field.is_complex else np.float64)
            parts.append(kept.view(np.float64) / field.scale)
        return np.concatenate(parts)

    def flatten_weights(self, weights: Any) -> Any:
        """Cell weights -> (n_columns,); a mass matrix -> (n_columns, n_columns), sparse if it was."""
        from scipy import sparse

        shape = getattr(weights, "shape", None) if sparse.issparse(weights) else None
        if shape is None and not isinstance(weights, Labelled):
            weights = np.asarray(weights)
            shape = weights.shape
        square = shape is not None and len(shape) == 2 and shape[0] == shape[1]
        if sparse.issparse(weights) or (square and all(shape != field.shape for field in self.fields)):
            matrix = self._mass_matrix(sparse.csr_array(weights))
            return matrix if sparse.issparse(weights) else matrix.toarray()
        cells = self._cells(weights, "weights")
        if cells is None:
            return np.asarray(weights, dtype=np.float64)
        pairs = zip(self.fields, cells, strict=True)
        return np.concatenate([np.repeat(values[f.kept], f.parts) for f, values in pairs]).astype(np.float64)

    def columns_of(self, cells: ArrayLike) -> Indices:
        """The columns of these flat cell indices, in order. A complex cell has two."""
        first, parts, _ = self._locate(cells)
        return np.repeat(first, parts) + np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)

    def cell_values(self, cells: ArrayLike) -> Callable[[Matrix], NDArray[Any]]:
        """A function from (..., columns_of(cells)) to the cells' own values, at a cost that is free of N."""
        _, parts, scales = self._locate(cells)
        last = np.cumsum(parts) - 1
        return _CellValues(last - parts + 1, last, parts - 1, scales)

    def to_dataset(self) -> xr.Dataset:
        return layout_file.pack(self.fields, self.snapshot_dim, self.coords, self.static, self.attrs)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Layout":
        return cls(*layout_file.unpack(dataset))

    def _variables(self, data: Labelled) -> list[xr.DataArray]:
        names = [field.name for field in self.fields]
        found = {data.name: data} if isinstance(data, xr.DataArray) else dict(data.data_vars)
        if len(names) == len(found) == 1:
            return list(found.values())
        if missing := [name for name in names if name not in found]:
            raise ValueError(f"The data has variables {list(found)}, but the fit also used {missing}.")
        return [found[name] for name in names]

    def _require_same_coordinates(self, data: Labelled) -> None:
        if difference := coordinate_difference(self.coords, data.coords.variables):
            raise ValueError(f"The grids differ: {difference} as in the training data.")

    def _cells(self, given: Any, argument: str) -> list[NDArray[Any]] | None:
        """One flat array of all cells for each field, or None if `given` is in column space already."""
        if isinstance(given, Labelled):
            self._require_same_coordinates(given)
            arrays = self._variables(given) if isinstance(given, xr.Dataset) else [given] * len(self.fields)
            return [_spread(array, field, argument) for field, array in zip(self.fields, arrays, strict=True)]
        values = np.ma.filled(given, 0) if np.ma.isMaskedArray(given) else np.asarray(given)
        if values.shape == (self.n_cells,):
            return np.split(values, np.cumsum([field.mask.size for field in self.fields[:-1]], dtype=int))
        if all(values.shape == field.shape for field in self.fields):
            return [values.ravel()] * len(self.fields)
        if values.shape == (self.n_columns,):
            return None
        if values.ndim and all(values.shape == field.shape[: values.ndim] for field in self.fields):
            # One value for each node of a vector field.
            return [np.repeat(values.ravel(), field.mask.size // values.size) for field in self.fields]
        shapes = " and ".join(describe_shape(field.dims, field.shape) for field in self.fields)
        raise ValueError(
            f"{argument} has shape {values.shape}. Give {shapes}, or {self.n_cells} flat values."
        )

    def _mass_matrix(self, matrix: Any) -> Any:
        from scipy import sparse

        size = matrix.shape[0]
        if np.iscomplexobj(matrix):
            raise ValueError("weights is complex. A mass matrix must be real and symmetric.")
        if matrix.shape != (self.n_cells, self.n_cells):
            if matrix.shape == (self.n_columns, self.n_columns):
                return matrix
            if size != matrix.shape[1] or any(size not in np.cumprod(field.shape) for field in self.fields):
                raise ValueError(
                    f"weights has shape {matrix.shape}, but a snapshot has {self.n_cells} cells."
                )
            # A matrix on the nodes applies to each component of each variable.
            blocks = [sparse.kron(matrix, sparse.eye_array(field.mask.size // size)) for field in self.fields]
            matrix = sparse.block_diag(blocks, format="csr")
        starts = np.cumsum([0, *(field.mask.size for field in self.fields[:-1])])
        cell = np.concatenate(
            [np.repeat(f.kept, f.parts) + s for f, s in zip(self.fields, starts, strict=True)]
        )
        part = np.concatenate([np.arange(field.n_columns) % field.parts for field in self.fields])
        entries = matrix[cell][:, cell].tocoo()
        entries.data = entries.data * (part[entries.row] == part[entries.col])
        entries.eliminate_zeros()
        return entries.tocsr()

    def _locate(self, cells: ArrayLike) -> tuple[Indices, Indices, Vector]:
        """Each cell's first column, number of columns and scale."""
        cells = np.atleast_1d(cells)
        if cells.ndim != 1 or cells.dtype.kind not in "iu" or ((cells < 0) | (cells >= self.n_cells)).any():
            raise ValueError(f"cells must be a list of flat indices from 0 to {self.n_cells - 1}.")
        parts = np.concatenate([~field.mask.ravel() * field.parts for field in self.fields])
        if not parts[cells].all():
            raise ValueError(f"Cell {cells[parts[cells] == 0][0]} is masked, so it has no value to decode.")
        scales = np.repeat([field.scale for field in self.fields], [field.mask.size for field in self.fields])
        return (np.cumsum(parts) - parts)[cells], parts[cells], scales[cells]


@dataclass(frozen=True, eq=False)
class _CellValues:
    real: Indices
    imaginary: Indices
    is_complex: Indices
    scales: Vector

    def __call__(self, columns: Matrix) -> NDArray[Any]:
        if not self.is_complex.any():
            return columns * self.scales
        return (columns[..., self.real] + 1j * self.is_complex * columns[..., self.imaginary]) * self.scales


def snapshot_dimension(data: Labelled) -> Hashable:
    """The dimension named "snapshot", or else the first one of the largest variable."""
    if SNAPSHOT in data.dims:
        return SNAPSHOT
    arrays = [data] if isinstance(data, xr.DataArray) else list(data.values())
    largest = max(arrays, key=lambda array: array.size, default=None)
    if largest is None or largest.ndim == 0:
        raise ValueError("The data has no dimension of snapshots.")
    return largest.dims[0]


def _spread(array: xr.DataArray, field: Field, argument: str) -> NDArray[Any]:
    """Broadcast by name, so that weights may depend on the latitude alone."""
    sizes = dict(zip(field.dims, field.shape, strict=True))
    if all(sizes.get(dim) == size for dim, size in array.sizes.items()):
        return array.variable.set_dims(sizes).values.ravel()
    if array.shape == field.shape:
        return array.values.ravel()
    raise ValueError(
        f"{argument} is {describe_shape(array.dims, array.shape)}, "
        f"but the field is {describe_shape(field.dims, field.shape)}."
    )
