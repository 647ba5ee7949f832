"""The shape functions of linear and quadratic cells, with their nodes in VTK's order."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.fields.mesh import Cell


@dataclass(frozen=True)
class Element:
    """A reference cell, which is a product of unit simplices: a wedge is a triangle times a line.

    Attributes
    ----------
    factors : tuple of int
        The dimensions of those simplices.
    corners : str
        A word for each corner, with a digit for each of its local coordinates.
    faces : str
        A word for each side, with its corners anticlockwise as seen from outside.
    middles : str
        A word for each further node, with the corners that it lies amid.
    """

    factors: tuple[int, ...]
    corners: str
    faces: str
    middles: str = ""

    @cached_property
    def nodes(self) -> Matrix:
        """The nodes' (n, d) local coordinates."""
        corners = np.array(_digits(self.corners), dtype=np.float64)
        return np.array([*corners, *(corners[among].mean(axis=0) for among in _digits(self.middles))])

    @cached_property
    def linear(self) -> "Element":
        return Element(self.factors, self.corners, self.faces)

    @property
    def centre(self) -> Vector:
        return self.linear.nodes.mean(axis=0)

    @cached_property
    def sides(self) -> list[tuple["Element", Indices]]:
        """Each side as an element, with its nodes among this one's."""
        count = len(self.linear.nodes)
        middles = {frozenset(among): count + index for index, among in enumerate(_digits(self.middles))}
        sides = []
        for face in _digits(self.faces):
            kind = {2: Cell.LINE, 3: Cell.TRIANGLE, 4: Cell.QUAD}[len(face)]
            wanted = [*zip(face, [*face[1:], face[0]], strict=True), face] if len(face) > 2 else [face]
            nodes = face + [middles[key] for key in map(frozenset, wanted) if key in middles]
            sides.append((ELEMENTS[kind, len(nodes)], np.array(nodes)))
        return sides

    @cached_property
    def _polynomials(self) -> tuple[Indices, Matrix]:
        """The (n, d) powers of the monomials, and each shape function's coefficients."""
        powers = np.array(list(product(range(3 if self.middles else 2), repeat=sum(self.factors))))
        degrees = np.add.reduceat(powers, np.cumsum([0, *self.factors[:-1]]), axis=1)
        is_kept = (degrees <= powers.max()).all(axis=1)
        if is_kept.sum() > len(self.nodes):  # a serendipity element
            is_kept &= (degrees == 2).sum(axis=1) <= 1
        return powers[is_kept], np.linalg.inv(_monomials(self.nodes, powers[is_kept]))

    def values(self, local: Matrix) -> Matrix:
        """The (m, n) shape functions at (m, d) local coordinates."""
        powers, coefficients = self._polynomials
        return _monomials(local, powers) @ coefficients

    def slopes(self, local: Matrix) -> Matrix:
        """Their (m, d, n) derivatives."""
        powers, coefficients = self._polynomials
        lowered = (powers - np.eye(powers.shape[1], dtype=int)[:, None]).clip(0)
        pairs = zip(lowered, powers.T, strict=True)
        return np.stack([_monomials(local, low) @ (by[:, None] * coefficients) for low, by in pairs], axis=1)

    def clamp(self, local: Matrix) -> Matrix:
        """(m, d) local coordinates, brought into the cell."""
        parts = np.split(local.clip(0), np.cumsum(self.factors[:-1], dtype=int), axis=1)
        return np.hstack([part / part.sum(axis=1, keepdims=True).clip(1) for part in parts])


def _digits(words: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in words.split()]


def _monomials(local: Matrix, powers: Indices) -> Matrix:
    result = np.ones((len(powers), len(local)))
    for term, axis in zip(*np.nonzero(powers), strict=True):
        result[term] *= local[:, axis] ** int(powers[term, axis])
    return result.T


def _family(factors: tuple[int, ...], corners: str, faces: str, *more: str) -> list[Element]:
    return [Element(factors, corners, faces, " ".join(more[:count])) for count in range(len(more) + 1)]


_FAMILIES = {
    Cell.LINE: _family((1,), "0 1", "", "01"),
    Cell.TRIANGLE: _family((2,), "00 10 01", "01 12 20", "01 12 20"),
    Cell.QUAD: _family((1, 1), "00 10 11 01", "01 12 23 30", "01 12 23 30", "0123"),
    Cell.TETRAHEDRON: _family((3,), "000 100 010 001", "021 013 123 203", "01 12 20 03 13 23"),
    Cell.WEDGE: _family(
        (2, 1), "000 100 010 001 101 011", "021 345 0143 1254 2035", "01 12 20 34 45 53 03 14 25"
    ),
    Cell.HEXAHEDRON: _family(
        (1, 1, 1),
        "000 100 110 010 001 101 111 011",
        "0321 4567 0154 1265 2376 3047",
        "01 12 23 30 45 56 67 74 04 15 26 37",
        "0374 1265 0154 3267 0123 4567 01234567",
    ),
}
# By the linear cell on the corners, and the number of nodes.
ELEMENTS: dict[tuple[int, int], Element] = {
    (kind, len(element.nodes)): element for kind, family in _FAMILIES.items() for element in family
}
