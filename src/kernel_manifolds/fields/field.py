"""One variable of a layout: its cells, and the real columns that stand for them."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix, is_lazy
from kernel_manifolds.fields.grids import SOURCE, describe_shape, describe_snapshot

BLOCK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Field:
    """Masked cells get no column. A complex cell gets two: its real part, then its imaginary part."""

    name: Hashable
    dims: tuple[Hashable, ...]
    axis: int  # where the snapshot dimension stood among `dims`
    mask: NDArray[np.bool_]  # of the field's shape; True where a cell is left out
    is_complex: bool
    scale: float
    attrs: dict[Any, Any]

    @classmethod
    def of(cls, array: xr.DataArray, snapshot_dim: Hashable, scaled: bool) -> "Field":
        if array.dtype.kind not in "fiubc":
            raise ValueError(f"Variable {array.name!r} holds {array.dtype}, not numbers. Leave it out.")
        ordered = _transposed(array, snapshot_dim, ...)
        if 0 in ordered.shape:
            raise ValueError(f"Variable {array.name!r} is empty: {describe_shape(array.dims, array.shape)}.")
        rows = ordered.data.reshape(len(ordered), -1)
        mask = np.isnan(np.asarray(rows[0]))
        if mask.all():
            source = array[SOURCE].values.flat[0] if SOURCE in array.coords else "the data"
            raise ValueError(
                f"Variable {array.name!r} is NaN or masked everywhere in snapshot 0 of {source}. "
                "Drop that snapshot, or leave the variable out."
            )
        if mask.any():
            mask[mask] = np.asarray(np.isnan(rows[:, mask]).all(axis=0))
        return cls(
            name=array.name,
            dims=ordered.dims[1:],
            axis=array.dims.index(snapshot_dim),
            mask=mask.reshape(ordered.shape[1:]),
            is_complex=array.dtype.kind == "c",
            scale=_fluctuation(rows, ~mask) if scaled else 1.0,
            attrs=dict(array.attrs),
        )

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

    def align(self, array: xr.DataArray, snapshot_dim: Hashable) -> xr.DataArray:
        """Put snapshots first. Dimensions match by name, and otherwise by position."""
        by_name = set(array.dims) - {snapshot_dim} == set(self.dims)
        array = _transposed(array, snapshot_dim, *(self.dims if by_name else [...]))
        if array.shape[1:] != self.shape:
            raise ValueError(
                f"The grids differ. {self.label} is {describe_shape(array.dims[1:], array.shape[1:])} here, "
                f"but was fitted on {describe_shape(self.dims, self.shape)}."
            )
        if array.dtype.kind not in ("fiubc" if self.is_complex else "fiub"):
            raise ValueError(f"{self.label} holds {array.dtype} here, but was fitted on real numbers.")
        return array

    def flatten(self, array: xr.DataArray) -> Any:
        """(M, *shape) aligned snapshots -> (M, n_columns), lazily for a dask array."""
        sources = array[SOURCE].values if SOURCE in array.coords and array[SOURCE].ndim == 1 else None
        if not is_lazy(array):
            return self._columns(array.values, sources)

        def block_columns(block: NDArray[Any], block_info: Any = None) -> Matrix:
            return self._columns(block, sources, first=block_info[0]["array-location"][0][0])

        rows = array.data
        if math.prod(rows.numblocks[1:]) > 1:
            rows = rows.rechunk({0: "auto"} | dict.fromkeys(range(1, array.ndim), -1))
        rows = rows.reshape(len(array), -1)
        dtype = self._columns(np.zeros((0, self.mask.size), array.dtype), None).dtype
        chunks = (rows.chunks[0], (self.n_columns,))
        return rows.map_blocks(block_columns, chunks=chunks, meta=np.empty((0, 0), dtype))

    def _columns(self, values: NDArray[Any], sources: Any, first: int = 0) -> Matrix:
        rows = values.reshape(len(values), self.mask.size)
        if len(self.kept) < self.mask.size:
            rows = np.take(rows, self.kept, axis=1)
        self._require_finite(rows, sources, first)
        if self.is_complex:
            rows = np.ascontiguousarray(rows, dtype=np.result_type(rows.dtype, np.complex64))
            rows = rows.view(rows.real.dtype)
        return rows if self.scale == 1 else np.divide(rows, self.scale, dtype=np.float64)

    def _require_finite(self, rows: NDArray[Any], sources: Any, first: int) -> None:
        step = max(1, BLOCK_VALUES // rows.shape[1])
        for start in range(0, len(rows) if rows.dtype.kind in "fc" else 0, step):
            finite = np.isfinite(rows[start : start + step])
            if not finite.all():
                row, column = np.argwhere(~finite)[0] + (start, 0)
                cell = tuple(int(i) for i in np.unravel_index(self.kept[column], self.shape))
                raise ValueError(
                    f"{self.label} is {rows[row, column]} in {describe_snapshot(first + row, sources)}, at "
                    f"{describe_shape(self.dims, cell)}, counting from 0. A cell is left out only if it is "
                    "NaN in every training snapshot. Fill the value in, or drop that snapshot."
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


def _transposed(array: xr.DataArray, *dims: Any) -> xr.DataArray:
    """Reads a file-backed array first, as xarray would read its transpose cell by cell."""
    return array.copy(deep=False, data=array.data).transpose(*dims)


def _fluctuation(rows: Any, kept: NDArray[np.bool_]) -> float:
    """The root mean square distance from the mean snapshot, which gives each variable an equal say."""
    wide = np.result_type(rows.dtype, np.float64)
    if is_lazy(rows):
        variances = np.asarray(rows.astype(wide).var(axis=0))
    else:
        step = max(1, BLOCK_VALUES // len(rows))
        with np.errstate(invalid="ignore"):  # `flatten` reports an infinity, with its place
            variances = np.concatenate(
                [rows[:, i : i + step].astype(wide).var(axis=0) for i in range(0, len(kept), step)]
            )
    spread = math.sqrt(variances[kept].real.mean())
    size = float(np.abs(np.asarray(rows[0])[kept].astype(wide)).max())
    # A variable that only varies by rounding must not have that rounding blown up to unit size.
    rounding = 4 * float(np.finfo(rows.dtype if rows.dtype.kind in "fc" else wide).eps) * size
    if spread > max(rounding, 1e-13 * size):
        return spread
    return size if 0 < size < math.inf else 1.0
