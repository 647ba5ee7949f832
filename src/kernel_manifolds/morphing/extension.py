"""Moving the rest of a mesh's nodes along with some."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.morphing.domain import Block

# Elements are stiffened until none shrinks below this share of its size, or this many times.
_CRUSHED, _ROUNDS = 0.1, 4


def extend(blocks: list[Block], points: Matrix, given: Indices, targets: list[Matrix]) -> list[Matrix]:
    """All the points, for each of several (given, dimensions) places of the given nodes.

    The motion, less its affine part, is harmonic. Small elements are stiffer, and so are those that any
    motion would crush. All motions share that stiffness, so the result is linear in the targets.
    """
    free = np.setdiff1d(np.concatenate([block.corners.ravel() for block in blocks]), given)
    offsets = (points - points[given].mean(axis=0)) / np.ptp(points[given], axis=0).max()
    basis = np.column_stack([np.ones(len(points)), offsets])
    fit, factors = np.linalg.pinv(basis[given], 1e-4), [np.ones(len(block.cells)) for block in blocks]
    least, best = np.inf, []
    for _ in range(_ROUNDS):
        first, *others = map(_stiffness, blocks, [points] * len(blocks), factors)
        stiffness, results = sum(others, first)[free], []
        solve = splu(stiffness[:, free].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
        for target in targets:
            affine, rest = points + basis @ (fit @ (target - points[given])), np.zeros_like(points)
            rest[given] = target - affine[given]
            rest[free] = solve(-(stiffness @ rest))
            for block in (block for block in blocks if block.element.middles):
                rest[block.nodes] = block.element.linear.values(block.element.nodes) @ rest[block.corners]
            results.append(affine + rest)
            results[-1][given] = target
        shares = [block.shares(points, results) for block in blocks]
        crushed = sum(float((_CRUSHED - own).clip(0).sum()) for own in shares)
        if not crushed >= least:
            least, best = crushed, results
        if not crushed:
            break
        factors = [
            own * (2 * (1 - share)).clip(1, 3) ** 2 for own, share in zip(factors, shares, strict=True)
        ]
    return list(best)


def _stiffness(block: Block, points: Matrix, factors: Vector) -> sparse.csr_array:
    """The Laplacian of the linear elements on the corners, each times its factor and over its size."""
    element, corners = block.element.linear, block.corners
    gauss = element.centre + (element.nodes - element.centre) / np.sqrt(3)
    gauss = gauss if element.factors[1:] else element.centre[None]
    local = np.zeros((len(corners), len(element.nodes), len(element.nodes)))
    for slopes in element.slopes(gauss):
        tangents = slopes @ points[corners]
        metric = tangents @ tangents.swapaxes(1, 2)
        metric += 1e-12 * np.trace(metric, axis1=1, axis2=2)[:, None, None] * np.eye(len(slopes))
        local += slopes.T @ np.linalg.inv(metric) @ slopes * (factors / len(gauss))[:, None, None]
    rows, columns = np.broadcast_arrays(corners[:, :, None], corners[:, None])
    return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), (len(points), len(points)))
