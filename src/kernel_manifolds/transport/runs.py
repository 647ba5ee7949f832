"""Runs at scattered parameters, known at key times, and the fields between them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.transport.atlas import Atlas, Path
from kernel_manifolds.transport.neighbours import Routes, Scattered, neighbour_pairs


class Rule(NamedTuple):
    """How runs are interpolated.

    Attributes
    ----------
    degree : int
        That of `Scattered.extended`, for the places of the fronts.
    curved : bool
        Whether the moved values take those weights too, rather than the convex ones.
    """

    degree: int
    curved: bool


class Mix(NamedTuple):
    """(R,) weights on the runs at one point, and how far that lies from them and outside their hull."""

    convex: Vector
    motion: Vector
    curved: bool
    gap: float
    outside: float

    @classmethod
    def at(cls, point: Vector, among: Scattered, rule: Rule, kept: Any = None) -> "Mix":
        """`kept` marks the runs that `among` holds, where some are held out."""
        weights = np.empty((2, len(among.points)))
        weights[0] = among.convex(point)
        weights[1] = among.extended(point, weights[0], rule.degree)
        offsets = among.points - point
        gap = float(np.sqrt(weights[0] @ (offsets**2).sum(axis=1)))
        outside = float(np.linalg.norm(weights[0] @ offsets)) / (gap or 1.0)
        if kept is not None:
            weights, known = np.zeros((2, len(kept))), weights
            weights[:, kept] = known
        return cls(weights[0], weights[1], rule.curved, gap, outside)

    @classmethod
    def of_run(cls, run: int, count: int) -> "Mix":
        weights = (np.arange(count) == run).astype(np.float64)
        return cls(weights, weights, False, 0.0, 0.0)


class Links(NamedTuple):
    """The (E, 2) neighbouring runs, and the shortest way from any run to another."""

    pairs: Indices
    routes: Routes

    @classmethod
    def of(cls, points: Matrix, pairs: Indices | None = None) -> "Links":
        pairs = neighbour_pairs(cdist(points, points)) if pairs is None else pairs
        lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
        return cls(pairs, Routes(len(points), pairs, lengths))


@dataclass(frozen=True, eq=False)
class Runs:
    """A table of keys with a row for each run. Warps join the keys along a row, and down a column.

    Attributes
    ----------
    keys, times : (R, K) ndarray
        A column holds each run's frame nearest to one time, so a short run repeats its last key.
    """

    atlas: Atlas
    links: Links
    keys: Indices
    times: Matrix

    def pairs(self) -> Indices:
        """Every pair of keys that a warp joins."""
        in_time = np.stack([self.keys[:, :-1], self.keys[:, 1:]], axis=-1)
        return np.vstack([in_time.reshape(-1, 2), self.keys[self.links.pairs].swapaxes(1, 2).reshape(-1, 2)])

    def blend(self, mix: Mix, times: Vector, with_spread: bool = False) -> tuple[Matrix, Matrix | None]:
        """The (n, C, cells) fields at n times, and the variance among the moved keys that make them up."""
        runs = np.flatnonzero((mix.motion != 0) | (mix.convex != 0)).tolist()
        in_time = [self._time_weights(run, times) for run in runs]
        terms = [(run, column) for run, (columns, _) in zip(runs, in_time, strict=True) for column in columns]
        places = np.hstack([weights for _, weights in in_time])
        shares = np.hstack([np.clip(weights, 0, 1) for _, weights in in_time])
        owners = [run for run, _ in terms]
        motions, convex = places * mix.motion[owners], shares * mix.convex[owners]
        values = shares * mix.motion[owners] if mix.curved else convex
        blend = _Blend((len(times), len(self.atlas.scales), self.atlas.grid.size), mix, with_spread)
        for anchor in np.flatnonzero(values.any(axis=0) | convex.any(axis=0)):
            rows = np.flatnonzero((values[:, anchor] != 0) | (convex[:, anchor] != 0))
            ends = np.flatnonzero(motions[rows].any(axis=0))
            paths = [self._path(terms[anchor], terms[end]) for end in ends]
            moved_keys = self.atlas.moved(paths, motions[rows][:, ends])
            for row, moved in zip(rows.tolist(), moved_keys, strict=True):
                blend.add(row, moved, values[row, anchor], convex[row, anchor])
        return blend.result()

    @cached_property
    def _distinct(self) -> list[tuple[Vector, Indices]]:
        """Each run's key times, and their columns."""
        return [np.unique(times, return_index=True) for times in self.times]

    def _time_weights(self, run: int, times: Vector) -> tuple[list[int], Matrix]:
        """The columns round these times, and (n, columns) weights, linear in time even beyond the run."""
        known, columns = self._distinct[run]
        if len(known) == 1:
            return [0], np.ones((len(times), 1))
        before = np.clip(np.searchsorted(known, times) - 1, 0, len(known) - 2)
        share = (times - known[before]) / (known[before + 1] - known[before])
        first, last, rows = before.min(), before.max() + 1, np.arange(len(times))
        weights = np.zeros((len(times), last - first + 1))
        weights[rows, before - first], weights[rows, before - first + 1] = 1 - share, share
        return columns[first : last + 1].tolist(), weights

    def _path(self, start: tuple[int, int], end: tuple[int, int]) -> Path:
        """From a run and column to another: first down the column, and then along the run."""
        (run, column), (other, last) = start, end
        way = 1 if last >= column else -1
        keys = self.keys[list(self.links.routes(run, other)), column].tolist()
        keys += self.keys[other, np.arange(column, last + way, way)].tolist()
        return tuple(key for key, _ in groupby(keys))


class _Blend:
    """Weighted sums of moved keys. Weights below zero may not take a value beyond its neighbours'."""

    def __init__(self, shape: tuple[int, ...], mix: Mix, with_spread: bool) -> None:
        self._mix, self._total = mix, np.zeros(shape)
        self._moments = np.zeros((2, *shape)) if with_spread else None
        # The least value and minus the greatest: of the keys round the point, and of all that are used.
        self._limits = np.full((2, 2, *shape), np.inf) if mix.curved else None

    def add(self, row: int, moved: Matrix, weight: float, convex: float) -> None:
        self._total[row] += weight * moved
        if self._moments is not None:
            self._moments[0, row] += convex * moved
            self._moments[1, row] += convex * moved**2
        if self._limits is not None:
            limits = self._limits[0 if convex else 1 :, :, row]
            np.minimum(limits, [moved, -moved], out=limits)

    def result(self) -> tuple[Matrix, Matrix | None]:
        if self._limits is not None:
            near, far = self._limits
            # Outside the runs' hull, a trend has to be allowed to go on.
            slack = self._mix.outside**2 * -far.sum(axis=0)
            np.clip(self._total, near[0] - slack, slack - near[1], out=self._total)
        if self._moments is None:
            return self._total, None
        return self._total, np.maximum(self._moments[1] - self._moments[0] ** 2, 0)
