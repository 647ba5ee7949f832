"""How labelled fields map to the columns of a real snapshot matrix, and back."""

import logging
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from kernel_manifolds.arrays import Indices, Matrix, SnapshotMatrix, Vector, is_lazy, precision_of
from kernel_manifolds.fields import layout_file
from kernel_manifolds.fields.field import Field, sources_of, unmasked
from kernel_manifolds.fields.grids import SNAPSHOT, coordinate_difference, describe_shape, units_difference
from kernel_manifolds.fields.mesh import ELEMENT, NODE, unstructured
from kernel_manifolds.fields.samples import (
    Dims,
    Samples,
    Variables,
    counts_time,
    is_space,
    restacked,
    snapshot_dimensions,
    split_coordinates,
)
from kernel_manifolds.fields.samples import Labelled as Labelled

logger = logging.getLogger(__name__)

_MESH = re.compile(
    r"mesh|grid|coord|connect|topolog|vert(ex|ices)|^(points?|nodes?|cells?|elements?|faces)($|_)"
)


class Cells(NamedTuple):
    """Checked snapshots: an (M, *shape) array for each field, the rows' labels, and their files or None."""

    arrays: list[Any]
    samples: Samples
    sources: Any


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables' columns follow one another. Several variables are each divided by their own scale."""

    fields: tuple[Field, ...]
    snapshot_dim: Hashable
    coords: Variables  # those that do not change from snapshot to snapshot
    static: Variables  # data variables without snapshots, such as a mesh, which come back unchanged
    attrs: dict[Any, Any] | None  # a Dataset's attributes; None for a DataArray
    stacked: dict[Hashable, Dims]  # the levels of each MultiIndex

    @classmethod
    def of(cls, data: Labelled, snapshot_dim: Any = None) -> "Layout":
        """Learn the layout. `snapshot_dimensions` says which dimensions count snapshots, if none is named."""
        return cls.learn([data], snapshot_dim)[0]

    @classmethod
    def learn(cls, runs: Sequence[Labelled], snapshot_dim: Any = None) -> tuple["Layout", Cells, list[int]]:
        """The layout of several runs together, their snapshots one after another, and each run's length."""
        dims = snapshot_dimensions(runs[0], snapshot_dim)
        layout = cls._labels_of(runs[0], dims)
        parts = [layout.cells(runs[0], dims), *(layout.cells(run) for run in runs[1:])]
        lengths, cells = [part.samples.size for part in parts], parts[0]
        if len(parts) > 1:
            layout = layout._without({name for part in parts for name in part.samples.stale})
            arrays = [np.concatenate(same) for same in zip(*(part.arrays for part in parts), strict=True)]
            sources = np.repeat([f"run {index}" for index in range(len(runs))], lengths) if dims else None
            cells = Cells(arrays, Samples((layout.snapshot_dim,), (sum(lengths),)), sources)
        pairs, scaled = zip(layout.fields, cells.arrays, strict=True), len(layout.fields) > 1
        fields = tuple(own.measured(array, scaled, cells.sources) for own, array in pairs)
        return replace(layout, fields=fields), cells, lengths

    @classmethod
    def _labels_of(cls, data: Labelled, dims: Dims) -> "Layout":
        main = next((dim for dim in dims if counts_time(data, dim)), dims[-1] if dims else SNAPSHOT)
        fixed = [name for name, coord in data.coords.variables.items() if not set(dims) & set(coord.dims)]
        coords, stacked = split_coordinates(data, fixed)
        coords = {name: coord.compute().copy() for name, coord in coords.items()}
        if isinstance(data, xr.DataArray):
            return cls((Field.of(data, dims),), main, coords, {}, None, stacked)
        bounds = {str(coord.attrs.get("bounds")) for coord in data.coords.values()}
        fields, static = [], {}
        for name, array in data.items():
            # Where each item of a list is one snapshot, only its name or type sets a mesh apart.
            is_fixed = not set(dims) & set(array.dims) if dims else _is_mesh(name, array.variable)
            if is_fixed:
                static[name] = array.variable.compute().copy()
            elif not set(dims) <= set(array.dims):
                logger.warning("Variable %r lacks some of the dimensions %s, so it is left out.", name, dims)
            elif name not in bounds:
                fields.append(Field.of(array, dims))
        if not fields:
            raise ValueError(f"No data variable has the snapshot dimension {', '.join(map(repr, dims))}.")
        return cls(tuple(fields), main, coords, static, dict(data.attrs), stacked)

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

    def cells(self, data: Labelled, snapshot_dim: Any = None) -> Cells:
        """The one check of new data against the training data: variables, units, grid and mesh."""
        places = {NODE, ELEMENT} & {dim for own in self.fields for dim in own.dims}
        if places and isinstance(data, xr.Dataset) and not places & set(data.dims):
            # The first release read a structured grid as a list of nodes.
            data = unstructured(data, snapshot_dimensions(data, snapshot_dim)[-1])
        arrays = self._variables(data)
        dims = None
        if snapshot_dim is None:
            dims = self.fields[0].extra_dimensions(arrays[0], self.snapshot_dim)
        if dims is None:
            is_usual = snapshot_dim is None and self.snapshot_dim in data.dims
            dims = (self.snapshot_dim,) if is_usual else snapshot_dimensions(data, snapshot_dim)
        values = []
        for own, array in zip(self.fields, arrays, strict=True):
            if not set(dims) <= set(array.dims):
                shape = describe_shape(array.dims, array.shape)
                raise ValueError(f"{own.label} is {shape}, without the snapshot dimension {dims[-1]!r}.")
            if 0 in array.shape:
                raise ValueError(f"{own.label} is empty: {describe_shape(array.dims, array.shape)}.")
            order = (*dims, *own.own_dimensions(array, dims, self.coords))
            own.require_same_quantity(array)
            # `data` reads a file-backed array first; xarray would read its transpose cell by cell.
            ordered = unmasked(array.data).transpose([array.dims.index(dim) for dim in order])
            if is_lazy(ordered):  # or dask would join chunks to merge the dimensions
                ordered = ordered.rechunk(dict.fromkeys(range(len(dims) - 1), 1))
            values.append(ordered.reshape((int(np.prod(ordered.shape[: len(dims)])), *own.shape)))
        self._require_same_grid(data)
        return Cells(values, Samples.of(data, dims, self._stale(data, arrays)), sources_of(data, dims))

    def columns(self, cells: Cells) -> Any:
        """(M, n_columns), real. A view where it can be, and a dask array for lazy data."""
        parts = [
            own.flatten(array, cells.sources) for own, array in zip(self.fields, cells.arrays, strict=True)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def matrix(self, cells: Cells) -> SnapshotMatrix:
        """`columns` for the POD and the encoder, which can take lazy fields tile by tile."""
        precision = self._precision(cells)
        if not all(map(is_lazy, cells.arrays)):
            return SnapshotMatrix(self.columns(cells), None, precision)
        parts, orders, start = [], [], 0
        for own, array in zip(self.fields, cells.arrays, strict=True):
            part, order = own.tiles(array, cells.sources)
            parts.append(part)
            orders.append(start + order)
            start += own.n_columns
        order = np.concatenate(orders)
        is_sorted = (np.diff(order) > 0).all()
        return SnapshotMatrix(np.concatenate(parts, axis=1), None if is_sorted else order, precision)

    def _precision(self, cells: Cells) -> float:
        """The rounding of the stored values, relative to the size of the scaled rows."""
        precisions = [precision_of(array.dtype) for array in cells.arrays]
        if len(set(precisions)) == 1 or any(map(is_lazy, cells.arrays)):
            return min(precisions)
        pairs = zip(self.fields, cells.arrays, strict=True)
        squares = [np.nansum(np.abs(np.float64(1 / own.scale) * array[-1:]) ** 2) for own, array in pairs]
        if not 0 < sum(squares) < np.inf:
            return min(precisions)
        return float(np.sqrt(np.average(np.square(precisions), weights=squares)))

    def flatten(self, data: Labelled) -> Any:
        """Snapshots -> (M, n_columns), once they are checked."""
        return self.columns(self.cells(data))

    def restore(self, matrix: Any, samples: Samples | xr.DataArray | None = None) -> Labelled:
        """(n, n_columns) -> fields as they went in. A DataArray lends the labels of its first dimension."""
        if isinstance(samples, xr.DataArray):
            samples = Samples.of(samples, samples.dims[:1])
        if samples is None:
            samples = Samples((self.snapshot_dim,), (matrix.shape[0],))
        layout, taken = self._without(samples.stale), {dim for own in self.fields for dim in own.dims}
        dims = tuple(self.snapshot_dim if dim in taken else dim for dim in samples.dims)
        # A scalar coordinate describes one run, such as the training run, unless it is a map projection.
        mappings = {"crs", "spatial_ref", *(str(own.attrs.get("grid_mapping")) for own in self.fields)}
        coords = {
            name: coord
            for name, coord in layout.coords.items()
            if coord.ndim or name in mappings or _MESH.search(str(name))
        }
        for name, coord in samples.coords.items():
            if name not in {*taken, *layout.static} and not (name in coords and coords[name].ndim):
                along = [dims[samples.dims.index(dim)] for dim in coord.dims]
                coords[name] = xr.Variable(along, coord.data, coord.attrs)
        variables, start = {}, 0
        for own in layout.fields:
            values = own.restore(matrix[:, start : start + own.n_columns]).reshape(samples.shape + own.shape)
            order = (*own.dims[: own.axis], *dims, *own.dims[own.axis :])
            variables[own.name] = xr.Variable((*dims, *own.dims), values, own.attrs).transpose(*order)
            start += own.n_columns
        stacked = self.stacked | {dim: names for dim, names in samples.stacked.items() if dim in dims}
        if layout.attrs is None:
            [(name, variable)] = variables.items()
            return restacked(xr.DataArray(variable, coords, name=name, attrs=variable.attrs), stacked)
        coords = {name: coord for name, coord in coords.items() if name not in variables}
        return restacked(xr.Dataset(variables | layout.static, coords, layout.attrs), stacked)

    def _stale(self, data: Labelled, arrays: list[xr.DataArray]) -> list[str]:
        """The training data's attributes and static variables to which this data gives other values."""
        owners = [(f"{own.name}:", own.attrs, a.attrs) for own, a in zip(self.fields, arrays, strict=True)]
        if isinstance(data, xr.Dataset):
            owners.append((":", self.attrs or {}, data.attrs))
        stale = [
            f"{owner}{key}"
            for owner, ours, theirs in owners
            for key in ours
            if key in theirs and not _is_structural(key) and not _same_attribute(ours[key], theirs[key])
        ]
        found = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
        shared = [name for name in self.static if name in found]
        return stale + [
            str(name)
            for name in shared
            if not self.static[name].equals(found[name])
            and not (self.static[name].ndim and _is_mesh(name, self.static[name]))
        ]

    def _without(self, stale: Iterable[str]) -> "Layout":
        """The layout without these labels: "name" is a static variable, and "name:key" an attribute."""
        if not (stale := set(stale)):
            return self

        def kept(owner: Any, attrs: dict[Any, Any]) -> dict[Any, Any]:
            return {key: value for key, value in attrs.items() if f"{owner}:{key}" not in stale}

        return replace(
            self,
            fields=tuple(replace(own, attrs=kept(own.name, own.attrs)) for own in self.fields),
            static={name: value for name, value in self.static.items() if str(name) not in stale},
            attrs=None if self.attrs is None else kept("", self.attrs),
        )

    def flatten_offset(self, offset: Any) -> Vector:
        """One snapshot, labelled, shaped as the field or flat -> (n_columns,)."""
        cells = self.per_cell(offset, "offset")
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

        if self._leaves_out_results(weights):
            return self._weights_with_results(weights)
        shape = getattr(weights, "shape", None) if sparse.issparse(weights) else None
        if shape is None and not isinstance(weights, Labelled):
            weights = unmasked(np.asanyarray(weights))
            shape = weights.shape
        square = shape is not None and len(shape) == 2 and shape[0] == shape[1] > 1
        if sparse.issparse(weights) or (square and all(shape != field.shape for field in self.fields)):
            matrix = self._mass_matrix(sparse.csr_array(weights))
            return matrix if sparse.issparse(weights) else matrix.toarray()
        cells = self.per_cell(weights, "weights")
        if cells is None:
            return np.asarray(weights, dtype=np.float64)
        if any(map(np.iscomplexobj, cells)):
            raise ValueError("weights must be real numbers, not complex ones.")
        pairs = zip(self.fields, cells, strict=True)
        return np.concatenate([np.repeat(values[f.kept], f.parts) for f, values in pairs]).astype(np.float64)

    def _leaves_out_results(self, weights: Any) -> bool:
        """Whether these weights cover the fields alone, and not the single numbers, such as a drag."""
        results = {field.name for field in self.fields if not field.shape}
        if not 0 < len(results) < len(self.fields):
            return False
        if isinstance(weights, xr.Dataset):
            return not results <= set(weights)
        return np.shape(weights)[:1] not in ((self.n_cells,), (self.n_columns,))

    def _weights_with_results(self, weights: Any) -> Any:
        """A result counts as much as an average cell, as it does without weights."""
        from scipy import sparse

        own = replace(self, fields=tuple(field for field in self.fields if field.shape)).flatten_weights(
            weights
        )
        is_result = np.concatenate([np.full(field.n_columns, not field.shape) for field in self.fields])
        order = np.argsort(np.argsort(is_result, kind="stable"))
        if own.ndim == 1:
            return np.append(own, np.full(is_result.sum(), own.mean()))[order]
        rest = sparse.eye_array(is_result.sum()) * own.diagonal().mean()
        return sparse.csr_array(sparse.block_diag([own, rest]))[order][:, order]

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
        return layout_file.pack(
            self.fields, self.snapshot_dim, self.coords, self.static, self.attrs, self.stacked
        )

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

    def _require_same_grid(self, data: Labelled) -> None:
        found = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
        mesh = {name: variable for name, variable in self.static.items() if _is_mesh(name, variable)}
        expected = self.coords | mesh
        if difference := coordinate_difference(expected, found):
            raise ValueError(f"The grids differ: {difference} as in the training data.")
        for name, ours in expected.items():
            theirs = found.get(name)
            if theirs is not None and theirs.dims == ours.dims and theirs.shape != ours.shape:
                raise ValueError(
                    f"The grids differ: {name!r} is {describe_shape(theirs.dims, theirs.shape)}, "
                    f"not {describe_shape(ours.dims, ours.shape)} as in the training data."
                )

    def per_cell(self, given: Any, argument: str) -> list[NDArray[Any]] | None:
        """One flat array of all cells for each field, or None if `given` is in column space already."""
        if isinstance(given, Labelled):
            self._require_same_grid(given)
            arrays = self._variables(given) if isinstance(given, xr.Dataset) else [given] * len(self.fields)
            pairs = zip(self.fields, arrays, strict=True)
            return [self._spread(array, own, argument) for own, array in pairs]
        values = unmasked(np.asanyarray(given))
        if values.dtype.kind not in "fiubc":
            raise ValueError(f"{argument} must be numbers, not {given!r:.60}.")
        if values.shape == (self.n_cells,):
            return np.split(values, np.cumsum([field.mask.size for field in self.fields[:-1]], dtype=int))
        if values.shape == (self.n_columns,) and all(values.shape != field.shape for field in self.fields):
            return None
        return [self._broadcast(values, own, argument) for own in self.fields]

    def _broadcast(self, values: NDArray[Any], own: Field, argument: str) -> NDArray[Any]:
        """Plain values for each cell: one for each node of a vector field, or else by NumPy's rules."""
        values = values[0] if values.ndim == len(own.shape) + 1 and len(values) == 1 else values
        ends = zip(values.shape[::-1], own.shape[::-1], strict=False)
        fits_last = values.ndim <= len(own.shape) and all(size in (1, full) for size, full in ends)
        if 0 < values.ndim < len(own.shape) and values.shape == own.shape[: values.ndim]:
            if fits_last:
                logger.warning(
                    "%s of shape %s is taken along the first dimensions of %s, though it also fits the last. "
                    "Pass a DataArray to name its dimensions.",
                    *(argument, values.shape, describe_shape(own.dims, own.shape)),
                )
            return np.repeat(values.ravel(), own.mask.size // values.size)
        if fits_last:
            return np.broadcast_to(values, own.shape).ravel()
        raise ValueError(
            f"{argument} has shape {values.shape}. "
            f"Give {describe_shape(own.dims, own.shape)}, or {self.n_cells} flat values."
        )

    def _spread(self, array: xr.DataArray, own: Field, argument: str) -> NDArray[Any]:
        """Labelled values for each cell. They broadcast by name, so weights may depend on latitude alone."""
        if argument == "offset" and (difference := units_difference(own.attrs, array.attrs)):
            raise ValueError(f"offset is {difference} as the snapshots are. Convert it.")
        sizes = dict(zip(own.dims, own.shape, strict=True))
        array = array.squeeze([dim for dim in array.dims if dim not in sizes and array.sizes[dim] == 1])
        if all(sizes.get(dim) == size for dim, size in array.sizes.items()):
            return array.variable.to_base_variable().set_dims(sizes).values.ravel()
        if sorted(array.shape) != sorted(own.shape):
            raise ValueError(
                f"{argument} is {describe_shape(array.dims, array.shape)}, "
                f"but the field is {describe_shape(own.dims, own.shape)}."
            )
        return array.transpose(*own.own_dimensions(array, (), self.coords)).values.ravel()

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


def _is_mesh(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable without snapshots describes the grid, rather than one run on it."""
    is_table = variable.dtype.kind in "iu" and variable.ndim > 0
    return is_table or "cf_role" in variable.attrs or is_space(name) or bool(_MESH.search(str(name).lower()))


def _is_structural(attribute: Hashable) -> bool:
    """Whether an attribute says how to read or write the values, and so holds for all that is decoded."""
    return attribute == "units" or str(attribute).startswith(("source_snapshot_", "mesh"))


def _same_attribute(ours: Any, theirs: Any) -> bool:
    return str(ours) == str(theirs) or bool(np.array_equal(np.array(ours, object), np.array(theirs, object)))
