"""Names for the array types in signatures, and the cutting of arrays into pieces."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector: TypeAlias = NDArray[np.floating[Any]]
Matrix: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


class Splitter(Protocol):
    """What scikit-learn's cross-validators have in common."""

    def split(self, X: Matrix, y: None, groups: ArrayLike | None) -> Iterable[tuple[Indices, Indices]]: ...


CrossValidation: TypeAlias = str | int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]

EPS = float(np.finfo(np.float64).eps)
VALUES_IN_CHUNK = 2**24


def is_lazy(data: object) -> bool:
    """Whether this array, DataArray or Dataset is backed by dask. Does not import dask."""
    graph = getattr(data, "__dask_graph__", None)
    return graph is not None and graph() is not None


def slices(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def chunk_slices(sizes: tuple[int, ...]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def in_even_chunks(data: Any) -> Any:
    """The (M, ...) dask array in chunks that are neither tiny nor huge.

    Neighbours are joined and chunks are split, but none is cut anew: that would hold many in memory at once.
    """
    chunks = [[size for size in sizes if size] or [0] for sizes in data.chunks]

    def sides() -> tuple[int, int]:
        return max(chunks[0]), math.prod(map(max, chunks[1:]))

    while 2 * math.prod(sides()) <= VALUES_IN_CHUNK and (cut := [c for c in chunks if len(c) > 1]):
        # The shorter side grows, since a product's result is as long as one side.
        sizes = cut[0] if len(chunks[0]) > 1 and sides()[0] <= sides()[1] else cut[-1]
        sizes[:] = [sum(sizes[pair]) for pair in slices(len(sizes), 2)]
    while math.prod(sides()) > 2 * VALUES_IN_CHUNK:
        is_deep = sides()[0] > min(256, sides()[1])
        sizes = chunks[0] if is_deep else next(sizes for sizes in chunks[1:] if max(sizes) > 1)
        sizes[:] = [half for size in sizes for half in (size - size // 2, size // 2) if half]
    return data.rechunk(tuple(map(tuple, chunks)))


@dataclass(frozen=True, eq=False)
class SnapshotMatrix:
    """An (M, N) matrix, with what an array cannot say about itself.

    Attributes
    ----------
    values : ndarray or dask array
    order : (N,) ndarray or None
        `values[:, i]` is column `order[i]`. A tile of a grid is no range of a row, so lazy fields are
        flattened tile by tile.
    precision : float
        The relative rounding of the data as it was stored.
    """

    values: Any
    order: Indices | None = None
    precision: float = EPS

    @classmethod
    def of(cls, data: Any) -> "SnapshotMatrix":
        return data if isinstance(data, cls) else cls(data, None, precision_of(data.dtype))

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def size(self) -> int:
        return self.values.size

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "SnapshotMatrix":
        return replace(self, values=self.values[rows])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Matrix:
        return self.from_stored(np.asarray(self.values, dtype))

    def __dask_graph__(self) -> Any:
        return self.values.__dask_graph__() if is_lazy(self.values) else None

    def to_stored(self, rows: Any) -> Any:
        """(..., N) values in the order of the columns of `values`."""
        return rows if self.order is None else rows.take(self.order, axis=-1)

    def from_stored(self, rows: Any) -> Any:
        return rows if self.order is None else rows.take(np.argsort(self.order), axis=-1)


def precision_of(dtype: Any) -> float:
    return max(EPS, float(np.finfo(dtype).eps)) if np.dtype(dtype).kind in "fc" else EPS


def dots(left: Matrix, right: Matrix) -> Vector:
    """The inner product of each pair of rows."""
    return np.einsum("...i,...i->...", left, right)
