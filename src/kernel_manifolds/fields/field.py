"""One variable of a layout: its cells, and the real columns that stand for them."""

import logging
import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix, chunk_slices, in_even_chunks, is_lazy
from kernel_manifolds.fields.grids import (
    SOURCE,
    coordinate_difference,
    describe_shape,
    describe_snapshot,
    units_difference,
)
from kernel_manifolds.fields.samples import Dims, Variables, is_surely_space

logger = logging.getLogger(__name__)

BLOCK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Field:
    """Masked cells get no column. A complex cell gets two: its real part, then its imaginary part."""

    name: Hashable
    dims: tuple[Hashable, ...]
    axis: int  # where the snapshot dimensions stood among `dims`
    mask: NDArray[np.bool_]  # of the field's shape; True where a cell is left out
    is_complex: bool
    scale: float
    attrs: dict[Any, Any]

    @classmethod
    def of(cls, array: xr.DataArray, snapshot_dims: Dims) -> "Field":
        """The field's labels and shape. Its mask and scale come from `measured`."""
        if array.dtype.kind not in "fiubc":
            raise ValueError(f"Variable {array.name!r} holds {array.dtype}, not numbers. Leave it out.")
        if 0 in array.shape:
            raise ValueError(f"Variable {array.name!r} is empty: {describe_shape(array.dims, array.shape)}.")
        dims = tuple(dim for dim in array.dims if dim not in snapshot_dims)
        return cls(
            name=array.name,
            dims=dims,
            axis=min((array.dims.index(dim) for dim in snapshot_dims), default=0),
            mask=np.zeros([array.sizes[dim] for dim in dims], bool),
            is_complex=array.dtype.kind == "c",
            scale=1.0,
            attrs=dict(array.attrs),
        )

    def measured(self, cells: Any, scaled: bool, sources: Any) -> "Field":
        """The field with the mask and scale of these (M, *shape) training snapshots."""
        # Where each chunk holds every snapshot, reading the first is a pass over them all.
        is_deep = is_lazy(cells) and cells.numblocks[0] == 1
        mask = np.array(np.isnan(cells).all(axis=0) if is_deep else np.isnan(np.asarray(cells[0])))
        if mask.all():
            raise ValueError(
                f"{self.label} is NaN or masked everywhere in {describe_snapshot(0, sources)}. "
                "Drop that snapshot, or leave the variable out."
            )
        if mask.any() and not is_deep:
            if is_lazy(cells):
                mask = np.asarray(np.isnan(cells).all(axis=0))
            else:
                mask[mask] = np.isnan(cells[:, mask]).all(axis=0)
        return replace(self, mask=mask, scale=_fluctuation(cells, ~mask) if scaled else 1.0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mask.shape

    @cached_property
    def kept(self) -> Indices:
        return np.flatnonzero(~self.mask)

    @property
    def parts(self) -> int:
        return 2 if self.is_complex else 1

    @property
    def n_columns(self) -> int:
        return self.parts * len(self.kept)

    @property
    def label(self) -> str:
        return "The data" if self.name is None else f"Variable {self.name!r}"

    def own_dimensions(self, array: xr.DataArray, others: Dims, coords: Variables) -> Dims:
        """The array's dimensions that stand for `dims`, in that order. `others` count its snapshots."""
        found = [dim for dim in array.dims if dim not in others]
        spare = iter([dim for dim in found if dim not in self.dims])
        matched = tuple(dim if dim in found else next(spare, None) for dim in self.dims)
        if len(found) != len(self.dims) or tuple(array.sizes.get(dim) for dim in matched) != self.shape:
            raise ValueError(
                f"The grids differ. {self.label} is "
                f"{describe_shape(tuple(found), tuple(array.sizes[dim] for dim in found))} here, "
                f"but was fitted on {describe_shape(self.dims, self.shape)}."
            )
        renamed = {
            theirs: ours
            for theirs, ours in zip(matched, self.dims, strict=True)
            if theirs != ours and not _is_nameless(theirs) and not _is_nameless(ours)
        }
        if renamed:
            self._check_renamed(array, renamed, coords)
        return matched

    def _check_renamed(self, array: xr.DataArray, renamed: dict[Any, Any], coords: Variables) -> None:
        """Dimensions with other names go by position, if their sizes or coordinates leave no doubt."""
        axes = {
            ours: xr.Variable((ours,), array[theirs].values, array[theirs].attrs)
            for theirs, ours in renamed.items()
            if theirs in array.coords and ours in coords
        }
        if difference := coordinate_difference(coords, axes):
            raise ValueError(f"The grids differ: {difference} as in the training data.")
        marks = {
            (array.sizes[theirs], axes[ours].values.tobytes() if ours in axes else None)
            for theirs, ours in renamed.items()
        }
        names = f"{self.label} has dimensions {list(renamed)} where the fit had {list(renamed.values())}"
        if len(marks) < len(renamed):
            raise ValueError(f"{names}, and nothing tells which is which. Rename them, as with .rename().")
        logger.warning("%s. They are matched in that order; rename them to confirm it.", names)

    def require_same_quantity(self, array: xr.DataArray) -> None:
        if array.dtype.kind not in ("fiubc" if self.is_complex else "fiub"):
            raise ValueError(f"{self.label} holds {array.dtype} here, but was fitted on real numbers.")
        if difference := units_difference(self.attrs, array.attrs):
            raise ValueError(f"{self.label} is {difference} as in the training data. Convert it.")
        ours, theirs = (attrs.get("standard_name") for attrs in (self.attrs, array.attrs))
        if ours and theirs and ours != theirs:
            raise ValueError(f"{self.label} is {theirs} here, but was fitted on {ours}.")
        if self.name != array.name and not _is_nameless(self.name) and not _is_nameless(array.name):
            logger.warning(
                "The model was fitted on the variable %r, but is given %r. If they are the same quantity, "
                "rename it to confirm that.",
                *(self.name, array.name),
            )

    def extra_dimensions(self, array: xr.DataArray, snapshot_dim: Hashable) -> Dims | None:
        """The dimensions beyond the field's own, which count snapshots. None if the names do not tell."""
        if not set(self.dims) <= set(array.dims):
            return None
        extra = tuple(dim for dim in array.dims if dim not in self.dims)
        if len(extra) > 1 and any(dim != snapshot_dim and is_surely_space(dim) for dim in extra):
            return None
        return extra

    def flatten(self, cells: Any, sources: Any = None) -> Any:
        """(M, *shape) snapshots -> (M, n_columns), lazily for a dask array. `sources` are their files."""
        if not is_lazy(cells):
            if len(cells) and self.mask.any() and (count := np.isfinite(cells[0][self.mask]).sum()):
                logger.warning(
                    "%s has values in %d cells that the training data masked. They are left out.",
                    *(self.label, count),
                )
            return self._columns(cells, None, sources)
        if math.prod(cells.numblocks[2:]) > 1:
            cells = cells.rechunk({0: "auto", 1: "auto"} | dict.fromkeys(range(2, cells.ndim), -1))
        return self._lazy_columns(cells, sources)[0]

    def tiles(self, cells: Any, sources: Any = None) -> tuple[Any, Indices]:
        """`flatten` for a dask array, with its chunks left as they lie: the columns, and which they are."""
        return self._lazy_columns(in_even_chunks(cells), sources)

    def _lazy_columns(self, cells: Any, sources: Any) -> tuple[Any, Indices]:
        def of_block(block: NDArray[Any], places: Any, block_info: Any = None) -> Matrix:
            return self._columns(block, places, sources, first=block_info[0]["array-location"][0][0])

        cuts = [chunk_slices(sizes) for sizes in cells.chunks[1:]]
        numbers = (np.cumsum(~self.mask) - 1).reshape(self.shape)
        meta = self._columns(np.zeros((0, *self.shape), cells.dtype), None, None)[:, :0]
        parts, order = [], []
        for index in np.ndindex(cells.numblocks[1:]):
            places = tuple(cut[i] for cut, i in zip(cuts, index, strict=True))
            if len(kept := np.ravel(numbers[places][~self.mask[places]])):
                order.append((self.parts * kept[:, None] + np.arange(self.parts)).ravel())
                tile = cells.blocks[(slice(None), *index)] if index else cells[:, None]
                chunks, dropped = (cells.chunks[0], (len(order[-1]),)), list(range(2, tile.ndim))
                parts.append(tile.map_blocks(of_block, places, chunks=chunks, drop_axis=dropped, meta=meta))
        return np.concatenate(parts, axis=1), np.concatenate(order)

    def _columns(self, values: NDArray[Any], places: Any, sources: Any, first: int = 0) -> Matrix:
        """The columns of snapshots `first` and on, for all cells or for the slices `places` of the grid."""
        mask = self.mask[places or ()]
        rows = values.reshape(len(values), mask.size)
        if mask.any():
            rows = np.compress(~mask.ravel(), rows, axis=1)
        self._require_finite(rows, places, sources, first)
        if self.is_complex:
            rows = np.ascontiguousarray(rows, dtype=np.result_type(rows.dtype, np.complex64))
            rows = rows.view(rows.real.dtype)
        return rows if self.scale == 1 else np.divide(rows, self.scale, dtype=np.float64)

    def _require_finite(self, rows: NDArray[Any], places: Any, sources: Any, first: int) -> None:
        step = max(1, BLOCK_VALUES // rows.shape[1])
        for start in range(0, len(rows) if rows.dtype.kind in "fc" else 0, step):
            finite = np.isfinite(rows[start : start + step])
            if not finite.all():
                row, column = np.argwhere(~finite)[0] + (start, 0)
                corner = [place.start for place in places] if places else 0
                cell = tuple((np.argwhere(~self.mask[places or ()])[column] + corner).tolist())
                raise ValueError(
                    f"{self.label} is {rows[row, column]} in {describe_snapshot(first + row, sources)}, at "
                    f"{describe_shape(self.dims, cell)}, counting from 0. A cell is left out only if it is "
                    "NaN or masked in every training snapshot. Fill the value in, or drop that snapshot."
                )

    def restore(self, columns: Any) -> Any:
        """(n, n_columns) -> (n, *shape), with NaN in the masked cells."""
        if is_lazy(columns):
            dtype = self._cells(np.zeros((0, self.n_columns), columns.dtype)).dtype
            chunks = (columns.chunks[0], (self.mask.size,))
            cells = columns.rechunk({1: -1}).map_blocks(
                self._cells, chunks=chunks, meta=np.empty((0, 0), dtype)
            )
        else:
            cells = self._cells(columns)
        return cells.reshape((columns.shape[0], *self.shape))

    def _cells(self, columns: Matrix) -> NDArray[Any]:
        values: NDArray[Any] = columns if self.scale == 1 else columns * self.scale
        if self.is_complex:
            values = np.ascontiguousarray(values, dtype=np.float64).view(np.complex128)
        if len(self.kept) == self.mask.size:
            return values
        cells = np.full((len(values), self.mask.size), np.nan, np.result_type(values.dtype, np.float32))
        cells[:, self.kept] = values
        return cells


def _is_nameless(name: Hashable) -> bool:
    """Whether this is a name that xarray or a reader makes up for an array or axis that has none."""
    made_up = r"(phony_)?dim_\d+|data|values?|snapshots|arr_\d+|__xarray_dataarray_variable__"
    return name is None or re.fullmatch(made_up, str(name)) is not None


def sources_of(data: xr.DataArray | xr.Dataset, dims: Dims) -> Any:
    """Each snapshot's file, or None."""
    return data[SOURCE].values if SOURCE in data.coords and dims and data[SOURCE].dims == dims else None


def unmasked(values: Any) -> Any:
    """The array with NaN for its masked values. Each chunk of a dask array may bring a mask of its own."""
    if not is_lazy(values):
        if not np.ma.is_masked(values):
            return np.asarray(values)
        return values.astype(np.result_type(values.dtype, np.float32), copy=False).filled(np.nan)
    if values.dtype.kind not in "fc" and not is_masked(values):
        return values
    dtype = np.result_type(values.dtype, np.float32) if is_masked(values) else values.dtype
    return values.map_blocks(_unmasked_as, dtype, meta=np.empty((0,) * values.ndim, dtype))


def _unmasked_as(chunk: Any, dtype: Any) -> Any:
    return unmasked(chunk).astype(dtype, copy=False)


def is_masked(values: Any) -> bool:
    if not is_lazy(values):
        return bool(np.ma.is_masked(values))
    from dask.array.utils import meta_from_array

    return bool(np.ma.isMaskedArray(meta_from_array(values)))


def _fluctuation(cells: Any, kept: NDArray[np.bool_]) -> float:
    """The root mean square distance from the mean snapshot, which gives each variable an equal say."""
    wide = np.result_type(cells.dtype, np.float64)
    if is_lazy(cells):
        variances = np.asarray(cells.astype(wide).var(axis=0))
    else:
        rows, step = cells.reshape(len(cells), -1), max(1, BLOCK_VALUES // len(cells))
        with np.errstate(invalid="ignore"):  # `flatten` reports an infinity, with its place
            parts = [rows[:, i : i + step].astype(wide).var(axis=0) for i in range(0, kept.size, step)]
        variances = np.concatenate(parts).reshape(kept.shape)
    spread = math.sqrt(variances[kept].real.mean())
    size = float(np.abs(np.asarray(cells[0])[kept].astype(wide)).max())
    # A variable that only varies by rounding must not have that rounding blown up to unit size.
    rounding = 4 * float(np.finfo(cells.dtype if cells.dtype.kind in "fc" else wide).eps) * size
    if spread > max(rounding, 1e-13 * size):
        return spread
    return size if 0 < size < math.inf else 1.0
