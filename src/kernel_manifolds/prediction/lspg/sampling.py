"""Hyper-reduction: a few weighted rows whose Gauss-Newton updates are those of all the rows.

This is energy-conserving sampling and weighting (ECSW; Grimberg, Farhat, Tezaur and Bou-Mosleh, 2021), with
the conditions compressed by an SVD as in empirical cubature (Hernández, Caicedo and Ferrer, 2017).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import nnls

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.prediction.lspg.equations import Given, Residual

# The weights are sought among this many candidates for each row of the sample.
_CANDIDATES = 6


def shares(residual: Residual, latent: Vector, given: Given, random: np.random.Generator) -> Matrix:
    """Each row's share, (r + 1, N), of the projected residual and of the squared norm, near one state.

    The slopes are made orthonormal, so that an error in a sum is one in the update, in the residual's norm.
    The residual is that of an iterate a little off the solution, so that the sums test the slopes too.
    """
    state = residual.state(latent)
    values = residual(state, given)
    slopes = residual.slopes(state, residual.tangents(latent), values, given)
    if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
        return np.zeros((0, len(values)))
    slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny)
    squares, vectors = eigh(slopes.T @ slopes)
    kept = squares > 1e-13 * squares[-1]
    directions = slopes @ (vectors[:, kept] / np.sqrt(squares[kept]))
    aside = directions @ random.normal(size=kept.sum()) / np.sqrt(max(kept.sum(), 1))
    values = values / (np.linalg.norm(values) or 1.0) + ASIDE * aside
    return np.vstack([directions.T, values]) * values

ASIDE = 0.5

@dataclass(frozen=True, eq=False)
class Cubature:
    """The conditions on a sample, as orthonormal (k, n) rows over n candidates, the most important first.

    `sums` holds their (k,) sums over all the rows, and `candidates` is in the order of preference.
    """

    conditions: Matrix
    sums: Vector
    candidates: Indices

    @classmethod
    def of(cls, shares: Matrix, most: int, random: np.random.Generator) -> "Cubature":
        """From (K, N) shares, for samples of at most `most` rows."""
        squares, vectors = eigh((shares @ shares.T).astype(float))
        kept = np.flatnonzero(squares > 1e-10 * squares[-1])[::-1][:most]
        conditions = (vectors[:, kept] / np.sqrt(squares[kept])).T.astype(shares.dtype) @ shares
        leverages = np.einsum("ij,ij->j", conditions, conditions)
        candidates = np.argsort(-leverages / random.exponential(size=len(leverages)))[: _CANDIDATES * most]
        return cls(conditions[:, candidates].astype(float), conditions.sum(axis=1, dtype=float), candidates)

    def sample(self, count: int) -> tuple[Indices, Vector]:
        """At most `count` positions among the N rows, in order, and their positive weights."""
        conditions = self.conditions[:count, : _CANDIDATES * count]
        sizes = np.maximum(np.linalg.norm(conditions, axis=0), np.finfo(float).tiny)
        weights = nnls(conditions / sizes, self.sums[:count], maxiter=100 * count)[0] / sizes
        chosen = np.flatnonzero(weights > 0)
        chosen = chosen[np.argsort(self.candidates[chosen])]
        return self.candidates[chosen], weights[chosen]
