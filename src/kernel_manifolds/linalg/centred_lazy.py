"""The centred matrix for data on dask. Each product is one pass, on whichever scheduler is active."""

from collections.abc import Callable, Iterator
from typing import Any

import dask
import numpy as np
from dask.base import get_scheduler
from threadpoolctl import threadpool_limits

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.linalg.centred import CentredMatrix, slices
from kernel_manifolds.machine import usable_cores

_BYTES_IN_CHUNK = 2**27
_BYTES_IN_STRIP = 2**29


def in_whole_rows(data: Any) -> Any:
    """The (M, N) dask array in chunks of whole snapshots, neither huge nor tiny."""
    rows = max(1, _BYTES_IN_CHUNK // (8 * data.shape[1]))
    largest = max(data.chunks[0])
    return data.rechunk({0: data.chunks[0] if rows // 2 <= largest <= 2 * rows else rows, 1: -1})


def _compute(tasks: Any) -> Any:
    # dask fills the cores with tasks, so BLAS threads would only get in their way.
    with threadpool_limits(1):
        return dask.compute(tasks)[0]


def _parallel_tasks() -> int:
    client = getattr(get_scheduler(), "__self__", None)
    return max(1, sum(client.nthreads().values())) if hasattr(client, "nthreads") else usable_cores()  # type: ignore[union-attr]


def _constant(value: Any) -> Any:
    return dask.delayed(value, traverse=False, pure=False)


def _on_chunk(method: Callable[..., Any], chunk: Matrix, offset: Vector, *arguments: Any) -> Any:
    return method(CentredMatrix(chunk, offset), *arguments)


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
        tasks = self._tasks(CentredMatrix.combine_rows, lambda rows: [_constant(weights[:, rows])])
        combined = np.zeros((weights.shape[0], self.shape[1]))
        # Each term is as large as the sum, so only a few for each thread are under way at once.
        for batch in slices(len(tasks), 4 * _parallel_tasks()):
            terms = tasks[batch]
            while len(terms) > 1:
                terms = [sum(terms[pair][1:], terms[pair][0]) for pair in slices(len(terms), 2)]
            combined += _compute(terms[0])
        return combined

    def project(self, *bases: Matrix) -> Matrix:
        shared = [_constant(basis) for basis in bases]
        return np.concatenate(_compute(self._tasks(CentredMatrix.project, lambda _: shared)))

    def row_norms(self) -> Matrix:
        return np.concatenate(_compute(self._tasks(CentredMatrix.row_norms, lambda _: [])))

    def distances(self, coordinates: Matrix, basis: Matrix) -> Vector:
        shared = _constant(basis)
        tasks = self._tasks(CentredMatrix.distances, lambda rows: [_constant(coordinates[rows]), shared])
        return np.concatenate(_compute(tasks))
