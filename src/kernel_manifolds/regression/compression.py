"""A smaller system that stands for K + λI at every λ, to round-off.

Where the points lie along a few trajectories, a group of neighbours acts on all other points through
few combinations of its weights. The other combinations meet only their own group, and are eliminated there.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack, svd

from kernel_manifolds.arrays import EPS, Indices, Matrix, Vector
from kernel_manifolds.regression.solvers import solve_shifted

# Beyond this share of the unknowns, ten solves with the smaller system cost more than a band reduction.
_LARGEST_SHARE = 0.65
_TRIAL_GROUPS = 3


class _Group(NamedTuple):
    rows: Indices
    shared: Matrix  # (k, b): the combinations that reach other groups
    local: Matrix  # (b − k, b): the others, in which the group's own block of K is diagonal
    diagonal: Vector  # (b − k,)
    coupling: Matrix  # (k, b − k): shared K localᵀ


class CompressedKernel:
    """K in an orthonormal basis for each group of points. Build it with `compress`."""

    def __init__(self, gram: Matrix, groups: list[_Group]) -> None:
        self._groups = groups
        stops = np.cumsum([len(group.shared) for group in groups])
        self._slots = [
            slice(stop - len(group.shared), stop) for group, stop in zip(groups, stops, strict=True)
        ]
        half = np.vstack([group.shared @ gram[group.rows] for group in groups])
        self._core = np.vstack([group.shared @ half[:, group.rows].T for group in groups])
        # From here on, the local unknowns can be eliminated without pivoting.
        self.least_lambda = -2 * min(float(group.diagonal.min(initial=0)) for group in groups)

    def solve(self, targets: Matrix, lam: float) -> Matrix:
        """The (M, m) solution Ω of (K + λI) Ω = P."""
        core, right, eliminated = self._core.copy(), [], []
        for group, slot in zip(self._groups, self._slots, strict=True):
            own, pivots = targets[group.rows], (group.diagonal + lam)[:, None]
            local, response = group.local @ own / pivots, group.coupling.T / pivots
            core[slot, slot] -= group.coupling @ response
            right.append(group.shared @ own - group.coupling @ local)
            eliminated.append((local, response))
        shared, weights = solve_shifted(core, np.vstack(right), lam), np.empty(targets.shape)
        for group, slot, (local, response) in zip(self._groups, self._slots, eliminated, strict=True):
            weights[group.rows] = group.shared.T @ shared[slot]
            weights[group.rows] += group.local.T @ (local - response @ shared[slot])
        return weights


def compress(gram: Matrix, points: Matrix) -> CompressedKernel | None:
    """The (M, M) kernel matrix of the (M, r) points, or None where it shrinks too little to pay."""
    neighbours = _neighbourhoods(points, np.arange(len(points)), 5 * np.sqrt(len(points)))
    groups: list[_Group] = []
    # In a mixed order, so that the first few are a fair sample.
    for index in np.random.default_rng(0).permutation(len(neighbours)):
        groups.append(_split(gram, neighbours[index]))
        share = sum(len(group.shared) for group in groups) / sum(len(group.rows) for group in groups)
        if len(groups) >= _TRIAL_GROUPS and share > _LARGEST_SHARE:
            return None
    return CompressedKernel(gram, groups)


def _neighbourhoods(points: Matrix, rows: Indices, largest: float) -> list[Indices]:
    """Halve the rows across their longest direction, until no part is larger than `largest`."""
    if len(rows) <= largest:
        return [rows]
    centred = points[rows] - points[rows].mean(axis=0)
    direction = eigh(centred.T @ centred)[1][:, -1]
    halves = np.array_split(rows[np.argsort(centred @ direction, kind="stable")], 2)
    return [part for half in halves for part in _neighbourhoods(points, half, largest)]


def _split(gram: Matrix, rows: Indices) -> _Group:
    outward = gram[rows]
    own = outward[:, rows]
    # A few times the norm of the rounding errors that these entries of K already carry.
    noise = 8 * EPS * np.abs(outward).max() * np.sqrt(len(gram))
    outward[:, rows] = 0
    triangle = np.triu(lapack.dgeqrt(min(64, len(rows)), outward.T, overwrite_a=True)[0][: len(rows)])
    _, values, basis = svd(triangle, check_finite=False)
    shared, local = np.split(basis, [max(1, np.sum(values > noise))])
    diagonal, vectors = eigh(local @ own @ local.T, driver="evd", check_finite=False)
    local = vectors.T @ local
    return _Group(rows, shared, local, diagonal, shared @ own @ local.T)
