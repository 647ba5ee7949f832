"""Latent coordinates for snapshots with moving fronts, and the way there and back.

Key snapshots are placed in the latent space so that their distances tell how far the fronts move between
them. A latent point is decoded by moving the keys round it to that point, and blending them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree, shortest_path
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.transport import warps
from kernel_manifolds.transport.atlas import Atlas, Path
from kernel_manifolds.transport.grid import Grid
from kernel_manifolds.transport.neighbours import Routes, Scattered, neighbour_pairs
from kernel_manifolds.transport.registration import edge_strength
from kernel_manifolds.transport.warps import Image

_SKETCH_CELLS = 1024
_PROBES = 1500
# A change of the values by their whole spread counts as a move across this share of the box.
_VALUE_DISTANCE = 0.3
_MOST_STEPS, _LEAST_GAIN = 12, 0.03


def sketch(grid: Grid, image: Image, scales: Vector) -> Vector:
    """A short vector that changes steadily as a front moves, even by many times its width.

    It holds the image's long waves, each divided by its wavenumber.
    """
    values = image / scales[:, None, None, None]
    counts = np.array(grid.shape)
    while counts.prod() > _SKETCH_CELLS:
        counts[counts.argmax()] = counts.max() * 0.9
    squares = np.ones(1)
    for axis, (size, count) in enumerate(zip(grid.shape, counts, strict=True), start=1):
        starts = np.arange(count) * size // count
        widths = np.diff(starts, append=size).reshape(-1, *[1] * (3 - axis))
        values = np.add.reduceat(values, starts, axis) / widths
    # The steepness shows where a packet of short waves is, which its values would average away.
    values = np.concatenate([values, edge_strength(grid, values.astype(np.float32))[None]])
    for axis, count in enumerate(counts):
        if grid.periodic[axis]:
            waves = fft.fft(values, axis=axis + 1, norm="ortho")
            values, numbers = waves.real + waves.imag, 2 * fft.fftfreq(count, 1 / count)
        else:
            values, numbers = fft.dct(values, axis=axis + 1, norm="ortho"), np.arange(count)
        squares = np.add.outer(squares, (numbers * grid.extent.max() / grid.extent[axis]) ** 2)
    return (values / np.sqrt(squares)).ravel()


def choose_keys(sketches: Matrix, most: int) -> Indices:
    """At most `most` distinct rows, each in turn the farthest from those chosen."""
    chosen = [int(cdist(sketches, sketches.mean(axis=0)[None]).argmax())]
    gaps = cdist(sketches, sketches[chosen])[:, 0]
    least = 1e-6 * gaps.max()
    while len(chosen) < most and gaps.max() > least:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, cdist(sketches, sketches[chosen[-1:]])[:, 0])
    return np.sort(chosen)


def probes(grid: Grid, image: Image, scales: Vector) -> tuple[Indices, Vector, Vector]:
    """Cells that stand for the image, half of them on its fronts: their indices, sizes and steepness."""
    edges = edge_strength(grid, ((image - image[:, :1, :1, :1]) / scales[:, None, None, None])).ravel()
    if grid.size <= _PROBES:
        return np.arange(grid.size), np.ones(grid.size), edges
    density = edges.astype(np.float64) + edges.mean() + 1e-12
    density *= _PROBES / density.sum()
    # Jitter keeps the draws from falling in one column of the grid.
    draws = np.arange(_PROBES) + np.random.default_rng(0).uniform(0, 0.999, _PROBES)
    cells, counts = np.unique(np.searchsorted(np.cumsum(density), draws), return_counts=True)
    return cells, counts / density[cells], edges[cells]


@dataclass(frozen=True, eq=False)
class Chart:
    """Keys 0 to K − 1 of an atlas, with their latent coordinates.

    Attributes
    ----------
    latent : (K, k) ndarray
    sketches : (K, s) ndarray
    pairs, lengths : (E, 2) and (E,) ndarray
        The neighbours whose warps are chained, and their distances.
    used : ndarray
        The keys that may be blended: all of them, unless some are held out.
    """

    atlas: Atlas
    latent: Matrix
    sketches: Matrix
    pairs: Indices
    lengths: Vector
    used: Indices

    @classmethod
    def of(cls, atlas: Atlas, sketches: Matrix, r: int) -> "Chart":
        """Register neighbouring keys, and place all of them in at most r dimensions (Isomap)."""
        count = len(sketches)
        pairs = neighbour_pairs(cdist(sketches, sketches))
        warps.in_threads(atlas.half, map(tuple, pairs.tolist()))
        lengths, shifts = _measure(atlas, count, list(map(tuple, pairs.tolist())))
        is_kept = ~_closes_a_turn(atlas.grid, Routes(count, pairs, lengths), pairs, shifts)
        pairs, lengths = pairs[is_kept], lengths[is_kept]
        # Measuring across two pairs at once cuts the corners that a path along the pairs would take.
        routes = Routes(count, pairs, lengths)
        diagonals = np.argwhere(np.triu(shortest_path(routes.graph, directed=False, unweighted=True) == 2))
        across, _ = _measure(atlas, count, [routes(a, b) for a, b in diagonals.tolist()])
        graph = Routes(count, np.vstack([pairs, diagonals]), np.append(lengths, across)).graph
        latent = _embed(shortest_path(graph, directed=False), r)
        # With too few dimensions, keys can land on one another.
        used = choose_keys(latent, count)
        return cls(atlas, latent, sketches, pairs, lengths, used)

    def state(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("latent", "sketches", "pairs", "lengths", "used")}
        return {"atlas": self.atlas.state(range(len(self.latent)), self.pairs), **arrays}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Chart":
        arrays = dict(state)
        return cls(Atlas.restore(arrays.pop("atlas")), **arrays)

    @cached_property
    def _routes(self) -> Routes:
        return Routes(len(self.latent), self.pairs, self.lengths)

    @cached_property
    def _points(self) -> Scattered:
        return Scattered(self.latent[self.used])

    @cached_property
    def _sketched(self) -> Scattered:
        return Scattered(self.sketches[self.used])

    @property
    def size(self) -> int:
        return self.atlas.grid.size

    @cached_property
    def spacing(self) -> float:
        """The typical distance between neighbouring keys."""
        return float(np.median(self.lengths)) + 1e-12

    def decode(self, latent: Matrix, cells: Indices | None = None) -> Matrix:
        """The (n, C, cells) values at (n, k) latent points. Points close together share their work."""
        first = self._points.convex(latent[0])
        shares = np.array([first, *(self._points.convex(point, first) for point in latent[1:])])
        motions = np.array([self._points.extended(*both, 0) for both in zip(latent, shares, strict=True)])
        size = self.size if cells is None else len(cells)
        decoded = np.zeros((len(latent), len(self.atlas.scales), size))
        for anchor in np.flatnonzero(shares.any(axis=0)):
            rows = np.flatnonzero(shares[:, anchor])
            ends = np.flatnonzero(motions[rows].any(axis=0))
            paths = [self._routes(int(self.used[anchor]), end) for end in self.used[ends].tolist()]
            for row, moved in zip(rows, self.atlas.moved(paths, motions[rows][:, ends], cells), strict=True):
                decoded[row] += shares[row, anchor] * moved
        return decoded

    def encode(self, image: Image, weights: Matrix) -> Vector:
        """The latent point whose decoding is closest to the image, under (C, cells) weights.

        The search starts from the keys with the most similar sketches, and takes damped Gauss-Newton
        steps on a sample of the cells. The minimum is a local one.
        """
        grid, scales = self.atlas.grid, self.atlas.scales
        cells, sizes, _ = probes(grid, image, scales)
        target, roots = image.reshape(len(image), -1)[:, cells], np.sqrt(weights[:, cells] * sizes)

        def misses(points: Matrix) -> Matrix:
            return ((self.decode(points, cells) - target) * roots).reshape(len(points), -1)

        shares = self._sketched.convex(sketch(grid, image, scales))
        # Keys on both sides of a cut in a periodic axis look alike, but their mean is far from both.
        starts = np.vstack([shares @ self._points.points, self._points.points[np.argsort(-shares)[:2]]])
        found = misses(starts)
        best = np.linalg.norm(found, axis=1).argmin()
        point, miss = starts[best], found[best]
        nudge, damping = 1e-3 * self.spacing, 1e-3
        for _ in range(_MOST_STEPS if miss.any() else 0):
            slopes = (misses(point + nudge * np.eye(len(point))) - miss) / nudge
            normal, before = slopes @ slopes.T, miss @ miss
            for _ in range(4):
                ridge = (damping * normal.trace() + 1e-300) * np.eye(len(point))
                trial = point - np.linalg.solve(normal + ridge, slopes @ miss)
                [trial_miss] = misses(trial[None])
                if trial_miss @ trial_miss < before:
                    point, miss, damping = trial, trial_miss, damping / 5
                    break
                damping *= 15
            if miss @ miss >= (1 - _LEAST_GAIN) * before:
                break
        return point


def _measure(atlas: Atlas, count: int, paths: list[Path]) -> tuple[Vector, Matrix]:
    """For each path, the distance between its ends, and the (3,) mean shift of their fronts."""
    grid, scales = atlas.grid, atlas.scales
    probed = [probes(grid, atlas.read(key), scales) for key in range(count)]
    spread = np.mean(
        [np.abs(atlas.read(key) - atlas.read(0)).mean(axis=(1, 2, 3)) / scales for key in range(count)]
    )
    where = np.stack(np.meshgrid(*grid.positions, indexing="ij")).reshape(3, -1)
    steps, lattice = np.array(grid.spacing(grid.warp_shape))[:, None], grid.warp_shape[:3]

    def measure(path: Path) -> tuple[float, Vector]:
        cells, sizes, edges = probed[path[-1]]
        nearest = np.ravel_multi_index(tuple((where[:, cells] / steps).round().astype(int)), lattice, "wrap")
        shifts = -atlas.along(path[::-1]).reshape(-1, 3)[nearest]
        on_fronts = sizes * (edges + 1e-12) / (sizes @ (edges + 1e-12))
        [moved] = atlas.moved([path], np.ones((1, 1)), cells)
        changes = np.abs(moved - atlas.read(path[-1]).reshape(len(scales), -1)[:, cells]) / scales[:, None]
        change = changes.mean(axis=0) @ sizes / (grid.size * spread)
        motion = np.sqrt(on_fronts @ (shifts**2).sum(axis=1)) / grid.extent.max()
        return float(np.hypot(motion, _VALUE_DISTANCE * change)), on_fronts @ shifts

    found = warps.in_threads(measure, paths)
    return np.array([length for length, _ in found]), np.array([shift for _, shift in found])


def _closes_a_turn(grid: Grid, routes: Routes, pairs: Indices, shifts: Matrix) -> Any:
    """The pairs that join keys a period apart. Without them, one coordinate can follow a front round."""
    steps = dict(zip(map(tuple, pairs.tolist()), shifts, strict=True))
    order, before = breadth_first_order(minimum_spanning_tree(routes.graph), 0, directed=False)
    places = np.zeros((len(order), 3))
    for key in order[1:].tolist():
        other = int(before[key])
        places[key] = places[other] + (steps[other, key] if other < key else -steps[key, other])
    turns = (places[pairs[:, 1]] - places[pairs[:, 0]] - shifts) / grid.extent
    return (np.abs(turns[:, grid.periodic]) > 0.5).any(axis=1)


def _embed(distances: Matrix, r: int) -> Matrix:
    """Points with about these distances (classical scaling), without axes on which they hardly differ."""
    squares = distances**2 - (distances**2).mean(axis=0)
    values, vectors = np.linalg.eigh(-(squares - squares.mean(axis=1, keepdims=True)) / 2)
    values, vectors = values[::-1][:r], vectors[:, ::-1][:, :r]
    vectors = vectors * np.where(vectors[0] > 0, -1, 1)
    is_used = values > 1e-5 * values[0]
    return vectors[:, is_used] * np.sqrt(values[is_used])
