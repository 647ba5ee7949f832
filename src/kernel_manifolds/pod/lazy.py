"""The centred matrix for data on dask. Each product is one pass, on whichever scheduler is active."""

from collections.abc import Callable, Iterator
from typing import Any

import dask
import numpy as np
from threadpoolctl import threadpool_limits

from kernel_manifolds.arrays import Matrix, Vector, slices
from kernel_manifolds.pod.centred import CentredMatrix

_BYTES_IN_CHUNK = 2**27
_BYTES_IN_STRIP = 2**29
_MOST_CHUNKS_IN_TERM = 3


def in_whole_rows(data: Any) -> Any:
    """The (M, N) dask array in chunks of whole snapshots, neither huge nor tiny."""
    rows = max(1, _BYTES_IN_CHUNK // (8 * data.shape[1]))
    largest = max(data.chunks[0])
    return data.rechunk({0: data.chunks[0] if rows // 2 <= largest <= 2 * rows else rows, 1: -1})


def _compute(tasks: Any) -> Any:
    # dask fills the cores with tasks, so BLAS threads would only get in their way.
    with threadpool_limits(1):
        return dask.compute(tasks)[0]


def _constant(value: Any) -> Any:
    return dask.delayed(value, traverse=False, pure=False)


def _on_chunk(method: Callable[..., Any], chunk: Matrix, offset: Vector, *arguments: Any) -> Any:
    return method(CentredMatrix(chunk, offset), *arguments)


def _combine_chunks(
    chunks: list[Matrix], weights: list[Any], offset: Vector, with_norms: bool
) -> tuple[Matrix, Matrix]:
    """The chunks' share of weights @ A, and their rows' norms or none."""
    combined = np.zeros((weights[0].shape[0], len(offset)))
    norms: list[Matrix] = [np.empty((0, 2))]
    for chunk, part in zip(chunks, weights, strict=True):
        matrix = CentredMatrix(chunk, offset)
        with np.errstate(invalid="ignore", over="ignore"):  # the norms reveal values that are not finite
            matrix.add_combined_rows(part, combined)
        if with_norms:
            norms.append(matrix.row_norms())
    return combined, np.concatenate(norms)


def _join(*terms: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
    combined, norms = zip(*terms, strict=True)
    with np.errstate(invalid="ignore", over="ignore"):
        return sum(combined[1:], combined[0]), np.concatenate(norms)


class LazyCentredMatrix(CentredMatrix):
    is_lazy = True

    def __init__(self, data: Any, offset: Vector) -> None:
        super().__init__(in_whole_rows(data), offset)
        stops = np.cumsum(self.data.chunks[0])
        self._rows = [slice(stop - n, stop) for stop, n in zip(stops, self.data.chunks[0], strict=True)]
        self._chunks = self.data.to_delayed().ravel()

    def _tasks(self, method: Callable[..., Any], arguments: Callable[[slice], list[Any]]) -> list[Any]:
        offset, task = _constant(self.offset), dask.delayed(_on_chunk, pure=False)
        pairs = zip(self._chunks, self._rows, strict=True)
        return [task(method, chunk, offset, *arguments(rows)) for chunk, rows in pairs]

    def block(self, rows: Any = slice(None), columns: Any = slice(None)) -> Matrix:
        # A copy in each task, since a view would keep its whole chunk alive.
        part = self.data[rows][:, columns].map_blocks(np.array, dtype=self.data.dtype)
        return np.subtract(_compute(part), self.offset[columns], dtype=np.float64, order="C")

    def strips(self) -> Iterator[Matrix]:
        for cut in slices(max(self.shape), max(1, _BYTES_IN_STRIP // (8 * min(self.shape)))):
            yield self.block(columns=cut).T if self.is_wide else self.block(rows=cut)

    def combine_rows(self, weights: Any) -> Matrix:
        return self._combine(weights, with_norms=False)[0]

    def combine_rows_and_norms(self, weights: Any) -> tuple[Matrix, Matrix]:
        return self._combine(weights, with_norms=True)

    def _combine(self, weights: Any, with_norms: bool) -> tuple[Matrix, Matrix]:
        offset, task = _constant(self.offset), dask.delayed(_combine_chunks, pure=False)
        parts = [_constant(weights[:, rows]) for rows in self._rows]
        # Each term is as large as the sum. Where that rivals a chunk, several chunks add into one term.
        n_chunks = min(_MOST_CHUNKS_IN_TERM, 1 + 2 * weights.shape[0] // max(self.data.chunks[0]))
        terms = [
            task(list(self._chunks[group]), parts[group], offset, with_norms)
            for group in slices(len(parts), n_chunks)
        ]
        join = dask.delayed(_join, pure=False)
        while len(terms) > 1:
            terms = [join(*terms[group]) for group in slices(len(terms), 2)]
        return _compute(terms[0])

    def project(self, *bases: Matrix) -> Matrix:
        shared = [_constant(basis) for basis in bases]
        return np.concatenate(_compute(self._tasks(CentredMatrix.project, lambda _: shared)))

    def row_norms(self) -> Matrix:
        return np.concatenate(_compute(self._tasks(CentredMatrix.row_norms, lambda _: [])))

    def distances(self, coordinates: Matrix, basis: Matrix) -> Vector:
        shared = _constant(basis)
        tasks = self._tasks(CentredMatrix.distances, lambda rows: [_constant(coordinates[rows]), shared])
        return np.concatenate(_compute(tasks))
