"""Moving the rest of a mesh's nodes along with some."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.morphing.domain import Block


class Extension:
    """The harmonic extension of the `given` nodes' motion, less its affine part, over these elements.

    Small elements are stiffer, so that the large ones take up the strain and the small ones do not fold.
    Only the corners are solved for, with one factorisation for every motion.
    """

    def __init__(self, blocks: list[Block], points: Matrix, given: Indices) -> None:
        self._blocks, self._points, self._given = blocks, points, given
        self._free = np.setdiff1d(np.concatenate([block.corners.ravel() for block in blocks]), given)
        first, *others = (_stiffness(block, points) for block in blocks)
        stiffness = sum(others, first)[self._free]
        self._coupling = stiffness[:, given]
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        self._factors = splu(stiffness[:, self._free].tocsc(), **options)

    def __call__(self, moved: Matrix) -> Matrix:
        """All the points, from an array of them in which only the given ones have moved."""
        points, given = self._points, self._given
        offsets = (points - points[given].mean(axis=0)) / np.ptp(points[given], axis=0).max()
        basis, motion = np.column_stack([np.ones(len(points)), offsets]), moved - points
        affine = basis @ np.linalg.lstsq(basis[given], motion[given], rcond=1e-4)[0]
        rest = np.zeros_like(points)
        rest[given] = (motion - affine)[given]
        rest[self._free] = self._factors.solve(-(self._coupling @ rest[given]))
        for block in self._blocks:
            rest[block.nodes] = block.element.linear.values(block.element.nodes) @ rest[block.corners]
        result = points + affine + rest
        result[given] = moved[given]
        return result


def _stiffness(block: Block, points: Matrix) -> sparse.csr_array:
    """The Laplacian of the linear elements on the corners, each divided by its size."""
    element, corners = block.element.linear, block.corners
    gauss = element.centre + (element.nodes - element.centre) / np.sqrt(3)
    local = np.zeros((len(corners), len(element.nodes), len(element.nodes)))
    for slopes in element.slopes(gauss if element.factors[1:] else element.centre[None]):
        tangents = slopes @ points[corners]
        metric = tangents @ tangents.swapaxes(1, 2)
        metric += 1e-12 * np.trace(metric, axis1=1, axis2=2)[:, None, None] * np.eye(len(slopes))
        local += slopes.T @ np.linalg.inv(metric) @ slopes
    local /= len(gauss) if element.factors[1:] else 1
    rows, columns = np.broadcast_arrays(corners[:, :, None], corners[:, None])
    return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), (len(points), len(points)))
