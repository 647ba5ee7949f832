"""The centred matrix for data on dask. Each product is one pass over the chunks as they lie.

A chunk may hold whole snapshots, all times of a few cells, or a tile. The work runs on the active scheduler.
"""

from collections.abc import Callable, Iterator
from typing import Any

import dask
import dask.array as da
import numpy as np
from threadpoolctl import threadpool_limits

from kernel_manifolds.arrays import Matrix, Vector, chunk_slices, in_even_chunks, slices
from kernel_manifolds.pod.centred import CentredMatrix

_BYTES_IN_STRIP = 2**28
_MOST_CHUNKS_IN_TERM = 3


def _compute(tasks: Any) -> Any:
    # dask fills the cores with tasks, so BLAS threads would only get in their way.
    with threadpool_limits(1):
        return dask.compute(tasks)[0]


def _constant(value: Any) -> Any:
    return dask.delayed(value, traverse=False, pure=False)


def _task(function: Callable[..., Any], *arguments: Any) -> Any:
    return dask.delayed(function, pure=False)(*arguments)


def _reduced(join: Callable[..., Any], terms: list[Any]) -> Any:
    """Join the terms in pairs, so that few of them wait in the memory."""
    while len(terms) > 1:
        terms = [_task(join, *terms[pair]) for pair in slices(len(terms), 2)]
    return terms[0]


def _added(*terms: Matrix) -> Matrix:
    with np.errstate(invalid="ignore", over="ignore"):
        return sum(terms[1:], terms[0])


def _on_chunk(method: Callable[..., Any], chunk: Matrix, offset: Vector, scale: Any, *arguments: Any) -> Any:
    return method(CentredMatrix(chunk, offset, scale), *arguments)


def _combine_chunks(
    chunks: list[Matrix], weights: list[Any], offset: Vector, scale: Any, with_norms: bool
) -> tuple[Matrix, Matrix]:
    """The share of weights @ A of chunks that lie one below another, and their `row_squares` or none."""
    combined = np.zeros((weights[0].shape[0], len(offset)))
    squares: list[Matrix] = [np.empty((0, 2))]
    for chunk, part in zip(chunks, weights, strict=True):
        matrix = CentredMatrix(chunk, offset, scale)
        with np.errstate(invalid="ignore", over="ignore"):  # the norms reveal values that are not finite
            matrix.add_combined_rows(part, combined)
        if with_norms:
            squares.append(matrix.row_squares())
    return combined, np.concatenate(squares)


def _join_combined(*terms: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
    combined, squares = zip(*terms, strict=True)
    return _added(*combined), np.concatenate(squares)


def _chunk_mean(chunk: Matrix) -> tuple[Vector, int]:
    return CentredMatrix(chunk, np.zeros(chunk.shape[1])).column_means(), len(chunk)


def _join_means(first: tuple[Vector, int], *others: tuple[Vector, int]) -> tuple[Vector, int]:
    mean, count = first
    for other, more in others:
        with np.errstate(invalid="ignore", over="ignore"):
            mean, count = mean + (other - mean) * (more / (count + more)), count + more
    return mean, count


class LazyCentredMatrix(CentredMatrix):
    is_lazy = True

    def __init__(self, data: Any, offset: Vector, scale: Vector | None = None) -> None:
        super().__init__(in_even_chunks(data), offset, scale)
        self._rows, self._columns = map(chunk_slices, self.data.chunks)
        self._chunks = self.data.to_delayed()

    def _by_columns(self, values: Any) -> list[Any]:
        """Each column of chunks' part of a (..., N) array, once in the graph."""
        return [None if values is None else _constant(values[..., cut]) for cut in self._columns]

    def _row_sums(self, method: Callable[..., Matrix], width: int, rows: Any = None, *bases: Matrix) -> Any:
        """The lazy (M, width) sum of `method(chunk, [its part of rows], *its part of bases)` along rows."""
        shared = list(zip(*map(self._by_columns, (self.offset, self.scale, *bases)), strict=True))
        sums = []
        for chunks, cut in zip(self._chunks, self._rows, strict=True):
            own = [] if rows is None else [_constant(rows[cut])]
            terms = [
                _task(_on_chunk, method, chunk, offset, scale, *own, *parts)
                for chunk, (offset, scale, *parts) in zip(chunks, shared, strict=True)
            ]
            shape = cut.stop - cut.start, width
            sums.append(da.from_delayed(_reduced(_added, terms), shape, meta=np.empty((0, 0))))
        return da.concatenate(sums)

    def block(self, rows: Any = slice(None), columns: Any = slice(None)) -> Matrix:
        # A copy in each task, since a view would keep its whole chunk alive.
        part = self.data[rows][:, columns].map_blocks(np.array, dtype=self.data.dtype)
        return self._centred(_compute(part), columns)

    def strips(self) -> Iterator[Matrix]:
        for cut in slices(max(self.shape), max(1, _BYTES_IN_STRIP // (8 * min(self.shape)))):
            yield self.block(columns=cut).T if self.is_wide else self.block(rows=cut)

    def map_rows(self, function: Callable[..., Matrix], rows: Matrix, *arguments: Any) -> Matrix:
        if len(self._columns) > 1:
            # Whole rows have to be gathered, and each band of them reads the chunks again.
            bands = slices(self.shape[0], max(1, _BYTES_IN_STRIP // (8 * self.shape[1])))
            whole = (CentredMatrix(self.block(band), np.zeros(self.shape[1])) for band in bands)
            pairs = zip(whole, bands, strict=True)
            return np.concatenate([part.map_rows(function, rows[band], *arguments) for part, band in pairs])
        offset, *shared = map(_constant, (self.offset, *arguments))
        tasks = [
            _task(_on_chunk, CentredMatrix.map_rows, chunk, offset, self.scale, function, rows[cut], *shared)
            for chunk, cut in zip(self._chunks[:, 0], self._rows, strict=True)
        ]
        return np.concatenate(_compute(tasks))

    def column_means(self) -> Vector:
        means = [_reduced(_join_means, [_task(_chunk_mean, c) for c in chunks]) for chunks in self._chunks.T]
        return np.concatenate([mean for mean, _ in _compute(means)])

    def combine_rows(self, weights: Any) -> Matrix:
        return self._combine(weights, with_norms=False)[0]

    def combine_rows_and_norms(self, weights: Any) -> tuple[Matrix, Matrix]:
        return self._combine(weights, with_norms=True)

    def _combine(self, weights: Any, with_norms: bool) -> tuple[Matrix, Matrix]:
        parts = [_constant(weights[:, rows]) for rows in self._rows]
        # Each term is as large as the sum. Where that rivals a chunk, several chunks add into one term.
        n_chunks = min(_MOST_CHUNKS_IN_TERM, 1 + 2 * weights.shape[0] // max(self.data.chunks[0]))
        sums = []
        shared = zip(self._by_columns(self.offset), self._by_columns(self.scale), strict=True)
        for chunks, (offset, scale) in zip(self._chunks.T, shared, strict=True):
            terms = [
                _task(_combine_chunks, list(chunks[group]), parts[group], offset, scale, with_norms)
                for group in slices(len(parts), n_chunks)
            ]
            sums.append(_reduced(_join_combined, terms))
        combined, squares = zip(*_compute(sums), strict=True)
        return combined[0] if len(combined) == 1 else np.hstack(combined), np.sqrt(_added(*squares))

    def projection(self, *bases: Matrix) -> Any:
        """`project`, as a dask array."""
        return self._row_sums(CentredMatrix.project, sum(map(len, bases)), None, *bases)

    def project(self, *bases: Matrix) -> Matrix:
        return _compute(self.projection(*bases))

    def row_squares(self) -> Matrix:
        return _compute(self._row_sums(CentredMatrix.row_squares, 2))

    def squared_distances(self, coordinates: Matrix, basis: Matrix) -> Matrix:
        return _compute(self._row_sums(CentredMatrix.squared_distances, 1, coordinates, basis))
