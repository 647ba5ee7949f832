"""Names for the array types in signatures."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.floating[Any]]
Matrix: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]

EPS = float(np.finfo(np.float64).eps)


def is_lazy(data: object) -> bool:
    """Whether this array, DataArray or Dataset is backed by dask. Does not import dask."""
    graph = getattr(data, "__dask_graph__", None)
    return graph is not None and graph() is not None


def slices(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def dots(left: Matrix, right: Matrix) -> Vector:
    """The inner product of each pair of rows."""
    return np.einsum("...i,...i->...", left, right)
