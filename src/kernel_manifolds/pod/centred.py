"""The matrix A = data − offset, which is never formed whole: that would double the memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from kernel_manifolds.arrays import Indices, Matrix, Vector, slices

_ALL = slice(None)
# Few enough for a tile to stay in the cache between its centring and its product.
_VALUES_IN_BLOCK = 2**18
# Shorter pieces of a row come from the memory at half the speed.
_LONG_READ = 4096
# The largest ratio of the data's norm to A's at which round-off in the offset stays below the tolerance.
_MODEST_OFFSET = 1e3


class CentredMatrix:
    """Products with A = (data − offset) · scale, of shape (M, N), for data of any real type in memory.

    Each block is centred before it is multiplied. Correcting the product afterwards would lose the small
    singular values wherever the offset is large.
    """

    is_lazy = False

    def __init__(self, data: Any, offset: Vector, scale: Vector | None = None) -> None:
        self.data, self.offset, self.scale = data, offset, scale
        self.shape: tuple[int, int] = data.shape
        self.is_wide = self.shape[1] >= self.shape[0]

    def block(self, rows: Any = _ALL, columns: Any = _ALL) -> Matrix:
        return self._centred(self.data[rows][:, columns], columns)

    def _centred(self, values: Any, columns: Any) -> Matrix:
        tile = np.subtract(values, self.offset[columns], dtype=np.float64, order="C")
        if self.scale is not None:
            with np.errstate(invalid="ignore"):
                tile *= self.scale[columns]
        return tile

    def _tiles(self, n_vectors: int) -> Iterator[tuple[slice, slice, Matrix]]:
        """Tiles that are small for the cache, but deep enough to outweigh the vectors that they multiply."""
        short, long = sorted(self.shape)
        depth = min(short, max(64, 2 * n_vectors))
        length = max(_VALUES_IN_BLOCK // depth, _LONG_READ if depth < short else 1024)
        for cut in slices(long, length):
            for part in slices(short, depth):
                rows, columns = (part, cut) if self.is_wide else (cut, part)
                yield rows, columns, self.block(rows, columns)

    def _bands(self, n_values: int = _VALUES_IN_BLOCK // 8) -> list[slice]:
        return slices(self.shape[0], max(1, n_values // self.shape[1]))

    def strips(self) -> Iterator[Matrix]:
        """Blocks of rows of A, or of Aᵀ if that is the taller of the two."""
        for _, _, tile in self._tiles(min(self.shape)):
            yield tile.T if self.is_wide else tile

    def map_rows(self, function: Callable[..., Matrix], rows: Matrix, *arguments: Any) -> Matrix:
        """`function(whole rows of A, the same rows of rows, *arguments)`, a band at a time."""
        bands = self._bands(8 * _VALUES_IN_BLOCK)
        return np.concatenate([function(self.block(band), rows[band], *arguments) for band in bands])

    def column_means(self) -> Vector:
        """The mean row of the data."""
        # Summing differences from one snapshot keeps a large common offset from swamping the sum.
        first, total = self.data[0].astype(np.float64), np.zeros(self.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            for band in self._bands():
                rows = np.subtract(self.data[band], first, dtype=np.float64)
                total += rows[0] if len(rows) == 1 else np.ones(len(rows)) @ rows
            return first + total / self.shape[0]

    def gram(self) -> Matrix:
        """The lower triangle of A Aᵀ, or of Aᵀ A if that is smaller."""
        gram = np.zeros((min(self.shape),) * 2, order="F")
        for strip in self.strips():
            operand, transposed = (strip, 1) if self.is_wide else (strip.T, 0)
            blas.dsyrk(1.0, operand, 1.0, gram, trans=transposed, lower=1, overwrite_c=1)
        return gram

    def combine_rows(self, weights: Any) -> Matrix:
        """weights @ A, (b, N), for dense or sparse weights of shape (b, M)."""
        combined = np.zeros((weights.shape[0], self.shape[1]))
        self.add_combined_rows(weights, combined)
        return combined

    def combine_rows_and_norms(self, weights: Any) -> tuple[Matrix, Matrix]:
        """`combine_rows` and `row_norms`, which lazy data gives in one pass."""
        with np.errstate(invalid="ignore", over="ignore"):  # the norms reveal values that are not finite
            return self.combine_rows(weights), self.row_norms()

    def add_combined_rows(self, weights: Any, total: Matrix) -> None:
        for rows, columns, tile in self._tiles(weights.shape[0]):
            total[:, columns] += weights[:, rows] @ tile

    def project(self, *bases: Matrix) -> Matrix:
        """A @ basisᵀ, (M, b), for the b rows of all the (·, N) bases."""
        projected = np.zeros((self.shape[0], sum(map(len, bases))))
        for rows, columns, tile in self._tiles(projected.shape[1]):
            basis = np.concatenate([basis[:, columns] for basis in bases])
            # Not SciPy's dgemm, which holds the interpreter's lock and so stalls dask's other threads.
            with np.errstate(invalid="ignore", over="ignore"):
                projected[rows] += tile @ basis.T
        return projected

    def row_squares(self) -> Matrix:
        """(M, 2): the squared norm of each row of A, and of each row before centring."""
        squares = np.empty((self.shape[0], 2))
        offset = self.offset if self.scale is None else self.offset * self.scale
        with np.errstate(invalid="ignore", over="ignore"):
            for band in self._bands():
                rows = self.block(band)
                squares[band, 0] = np.vecdot(rows, rows)
                rows += offset
                squares[band, 1] = np.vecdot(rows, rows)
        return squares

    def row_norms(self) -> Matrix:
        return np.sqrt(self.row_squares())

    def squared_distances(self, coordinates: Matrix, basis: Matrix) -> Matrix:
        """The (M, 1) squared row norms of A − coordinates @ basis."""
        squares = np.zeros((self.shape[0], 1))
        for rows, columns, tile in self._tiles(len(basis)):
            tile -= coordinates[rows] @ basis[:, columns]
            squares[rows, 0] += np.vecdot(tile, tile)
        return squares

    def distances(self, coordinates: Matrix, basis: Matrix) -> Vector:
        return np.sqrt(self.squared_distances(coordinates, basis)[:, 0])


def centring_afterwards(matrix: CentredMatrix, norms: Matrix) -> CentredMatrix:
    """The same matrix, with cheaper products by few vectors if its `row_norms` show a modest offset."""
    data, (centred, whole) = matrix.data, np.linalg.norm(norms, axis=0)
    if type(matrix) is not CentredMatrix or data.dtype != np.float64 or whole > _MODEST_OFFSET * centred:
        return matrix
    suits_blas = data.flags.aligned and min(data.strides) == data.itemsize
    return UncentredMatrix(data, matrix.offset, matrix.scale) if suits_blas else matrix


class UncentredMatrix(CentredMatrix):
    """Multiplies the data as it lies, and corrects the product. With few vectors, centring costs as much."""

    def combine_rows(self, weights: Any) -> Matrix:
        if sparse.issparse(weights) and not self.data.flags.c_contiguous:  # SciPy would copy the data
            return super().combine_rows(weights)
        combined = weights @ self.data
        for row, total in zip(combined, weights.sum(axis=1), strict=True):
            row -= total * self.offset
        return combined if self.scale is None else np.multiply(combined, self.scale, out=combined)

    def project(self, *bases: Matrix) -> Matrix:
        basis = np.concatenate(bases)
        if self.scale is not None:
            basis *= self.scale
        return (basis @ self.data.T).T - basis @ self.offset


_SAMPLED_ROWS = 256
# Spreading a tile's Gram matrix over all rows is slow, so tiles are wide.
_TILE_COLUMNS = 2048
# The most that may be left of the Gram matrix's cost.
_LARGEST_SHARE = 0.5


def skipping_still_cells(matrix: CentredMatrix) -> CentredMatrix:
    """The same matrix, with cheaper products if enough of its values repeat the first snapshot's."""
    if type(matrix) is not CentredMatrix or not matrix.is_wide:
        return matrix
    sample = matrix.data[:: max(1, matrix.shape[0] // _SAMPLED_ROWS)]
    changed = np.mean(sample != sample[0], axis=0)
    if np.mean(changed**2) > _LARGEST_SHARE:
        return matrix
    return FrontMatrix(matrix.data, matrix.offset, matrix.scale, np.argsort(changed, kind="stable"))


class FrontMatrix(CentredMatrix):
    """For fronts, ahead of which cells keep their first value exactly.

    Among cells that a front reaches at about the same time, many rows repeat the first snapshot's. Products
    take that row once, which changes nothing but their cost. `order` lists the columns so that neighbours
    in it change in about the same rows.
    """

    def __init__(self, data: Any, offset: Vector, scale: Vector | None, order: Indices) -> None:
        super().__init__(data, offset, scale)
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
            yield columns, places, self._centred(values[rows], columns)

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
