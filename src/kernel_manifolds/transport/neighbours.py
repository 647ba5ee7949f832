"""Which scattered points are neighbours, and the weights that interpolate among them."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.kernels.rbf import RBF

# Just below 2, where the weights would reproduce linear functions exactly but no longer be unique.
_POWER = 1.98
_CANDIDATES, _MOST_ROUNDS = 12, 100
_LARGEST_STENCIL = 27
_ROUGHNESS = RBF("matern_quadratic", 1.0)


def neighbours_of(distances: Matrix, point: int) -> list[int]:
    """The nearest point in each direction: those that no nearer neighbour is closer to than `point` is.

    Unlike the k nearest points, these reach across the gap between two densely sampled runs.
    """
    own, chosen = distances[point], []
    is_open = np.arange(len(own)) != point
    while is_open.any():
        chosen.append(int(np.where(is_open, own, np.inf).argmin()))
        is_open &= distances[chosen[-1]] > own * (1 - 1e-9)
        is_open[chosen[-1]] = False
    return chosen


def neighbour_pairs(distances: Matrix) -> Indices:
    """Each (a, b) with a < b of which one is the other's neighbour. They connect all the points."""
    pairs = {(min(a, b), max(a, b)) for a in range(len(distances)) for b in neighbours_of(distances, a)}
    return np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)


class Routes:
    """Shortest paths among `count` points, along (E, 2) pairs of (E,) lengths."""

    def __init__(self, count: int, pairs: Indices, lengths: Vector) -> None:
        self.graph = sparse.csr_matrix((lengths + 1e-12, pairs.T), (count, count))
        self._trees: dict[int, list[int]] = {}
        self._paths: dict[tuple[int, int], tuple[int, ...]] = {}

    def __call__(self, start: int, end: int) -> tuple[int, ...]:
        if (start, end) in self._paths:
            return self._paths[start, end]
        if start not in self._trees:
            _, before = dijkstra(self.graph, directed=False, indices=start, return_predecessors=True)
            self._trees[start] = before.tolist()
        path = [end]
        while path[-1] != start:
            path.append(self._trees[start][path[-1]])
        return self._paths.setdefault((start, end), tuple(path[::-1]))


class Scattered:
    """Weights on (K, d) distinct points that are continuous in the query, and exact at the points."""

    def __init__(self, points: Matrix) -> None:
        self.points = points
        self._neighbours: dict[int, list[int]] = {}

    @cached_property
    def distances(self) -> Matrix:
        return cdist(self.points, self.points)

    @cached_property
    def _variogram(self) -> Matrix:
        return self.distances**_POWER

    @cached_property
    def _reach(self) -> tuple[Vector, Vector]:
        """A query farther out than this, as from a forecast that has blown up, would only overflow."""
        margin = 100 * (np.ptp(self.points, axis=0).max() or np.abs(self.points).max() + 1)
        return self.points.min(axis=0) - margin, self.points.max(axis=0) + margin

    def neighbours(self, point: int) -> list[int]:
        if point not in self._neighbours:
            self._neighbours[point] = neighbours_of(self.distances, point)
        return self._neighbours[point]

    def convex(self, query: Vector, guess: Vector | None = None) -> Vector:
        """(K,) weights ≥ 0 that sum to 1, on the few points round the query.

        They minimise the kriging variance. That is close to linear interpolation on the Delaunay
        triangulation, but needs none, and holds in any dimension and outside the points' hull too.
        The weights of a query nearby, as a `guess`, shorten the search.
        """
        own = np.linalg.norm(self.points - np.clip(query, *self._reach), axis=1) ** _POWER
        weights, used = np.zeros(len(own)), np.argsort(own)[:_CANDIDATES]
        if own[used[0]] <= 1e-24 * own.max():
            weights[used[0]] = 1
            return weights
        used = used if guess is None else np.union1d(used, np.flatnonzero(guess))
        for _ in range(_MOST_ROUNDS):
            covariance = own[used, None] + own - self._variogram[used]
            values, vectors = np.linalg.eigh(covariance[:, used] / own[used[0]])
            system = np.vstack([np.sqrt(np.maximum(values, 0))[:, None] * vectors.T, np.ones(len(used))])
            found = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(used))[0]
            weights[used] = found / found.sum()
            slopes = weights[used] @ covariance
            is_better = slopes < (1 - 1e-9) * (slopes @ weights)
            is_better[used] = False
            if not is_better.any():
                break
            better = np.flatnonzero(is_better)
            used = np.append(np.flatnonzero(weights), better[np.argsort(slopes[better])[:_CANDIDATES]])
        return weights

    def extended(self, query: Vector, convex: Vector, degree: int) -> Vector:
        """(K,) weights of either sign that sum to 1, and go on beyond the points' hull.

        Degree 0 only adds the linear trend that the `convex` weights miss. Degrees 1 and 2 are smooth,
        and follow polynomials of that degree as far as the points nearby determine them.
        """
        query = np.clip(query, *self._reach)
        weights, missed = convex * (degree == 0), query - convex @ self.points
        for point in np.flatnonzero(convex).tolist():
            others = self._stencil(point) if degree else self.neighbours(point)
            if not others:
                return convex
            offsets = self.points[others] - self.points[point]
            if degree:
                local = _smooth_weights(offsets, query - self.points[point], degree)
            else:
                local = _trend_weights(offsets, missed)
            weights[others] += convex[point] * local
            weights[point] += convex[point] * (bool(degree) - local.sum())
        return np.where(np.abs(weights) > 1e-12, weights, 0.0)

    def _stencil(self, point: int) -> list[int]:
        """The neighbours, their neighbours, and enough of the nearest points to fix a quadratic."""
        first = self.neighbours(point)
        nearest = np.argsort(self.distances[point], kind="stable")[: 3 ** min(self.points.shape[1], 3)]
        more = {*nearest.tolist(), *(second for other in first for second in self.neighbours(other))}
        ordered = sorted(more - {point, *first}, key=lambda other: self.distances[point, other])
        return (first + ordered)[:_LARGEST_STENCIL]


def _trend_weights(offsets: Matrix, step: Vector) -> Vector:
    """Weights on differences from the centre. The ridge ignores directions that they hardly span."""
    lengths = np.linalg.norm(offsets, axis=1)
    directions = offsets / lengths[:, None]
    return directions @ np.linalg.solve(directions.T @ directions + 0.01 * np.eye(len(step)), step) / lengths


def _smooth_weights(offsets: Matrix, query: Vector, degree: int) -> Vector:
    """Kriging weights on differences from the centre, under a prior that favours low powers."""
    points = np.vstack([np.zeros_like(query), offsets, query]) / np.linalg.norm(offsets, axis=1).max()
    products = points @ points.T
    gram = _ROUGHNESS(points, points) / _ROUGHNESS(points[:1], points[:1]) + 1e4 * products
    if degree == 2:
        gram += 1e2 * products**2
    gram = gram - gram[:1] - gram[:, :1] + gram[0, 0]
    return np.linalg.solve(gram[1:-1, 1:-1] + 1e-11 * np.eye(len(offsets)), gram[1:-1, -1])
