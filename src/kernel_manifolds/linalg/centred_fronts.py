"""The centred matrix of fronts, ahead of which cells keep their first value exactly.

Among cells that a front reaches at about the same time, many rows repeat the first snapshot's. Products take
that row once, which changes nothing but their cost.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.linalg.centred import CentredMatrix, slices

_SAMPLED_ROWS = 256
# Spreading a tile's Gram matrix over all rows is slow, so tiles are wide.
_TILE_COLUMNS = 2048
# The most that may be left of the Gram matrix's cost.
_LARGEST_SHARE = 0.5


def skipping_still_cells(matrix: CentredMatrix) -> CentredMatrix:
    """The same matrix, with cheaper products if enough of its values repeat the first snapshot's."""
    if matrix.is_lazy or not matrix.is_wide:
        return matrix
    sample = matrix.data[:: max(1, matrix.shape[0] // _SAMPLED_ROWS)]
    changed = np.mean(sample != sample[0], axis=0)
    if np.mean(changed**2) > _LARGEST_SHARE:
        return matrix
    return FrontMatrix(matrix.data, matrix.offset, np.argsort(changed, kind="stable"))


class FrontMatrix(CentredMatrix):
    """`order` lists the columns so that neighbours in it change in about the same rows."""

    def __init__(self, data: Any, offset: Vector, order: Indices) -> None:
        super().__init__(data, offset)
        self._order = order

    def _distinct_tiles(self) -> Iterator[tuple[Indices, Indices, Matrix]]:
        """Columns; for each row of A, its row in the tile; and the tile, whose row 0 is the repeated one."""
        for cut in slices(self.shape[1], _TILE_COLUMNS):
            columns = np.sort(self._order[cut])
            # `take` is the faster, but would copy all the data unless it is contiguous.
            values = (
                self.data.take(columns, axis=1) if self.data.flags.c_contiguous else self.data[:, columns]
            )
            rows = np.r_[0, np.flatnonzero((values != values[0]).any(axis=1))]
            places = np.zeros(self.shape[0], dtype=np.intp)
            places[rows] = np.arange(len(rows))
            yield columns, places, np.subtract(values[rows], self.offset[columns], dtype=np.float64)

    def gram(self) -> Matrix:
        gram = np.zeros((self.shape[0],) * 2)
        for _, places, tile in self._distinct_tiles():
            small = tile @ tile.T
            for rows in slices(len(gram), 16):
                gram[rows, rows.start :] += small[places[rows]].take(places[rows.start :], axis=1)
        return gram.T

    def combine_rows(self, weights: Any) -> Matrix:
        """weights @ A, for dense weights."""
        combined = np.empty((len(weights), self.shape[1]))
        for columns, places, tile in self._distinct_tiles():
            merged = np.column_stack([weights @ (places == 0), weights.compress(places > 0, axis=1)])
            combined[:, columns] = merged @ tile
        return combined
