"""The part of the latent space that the training runs cover, and a decoder that keeps near it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots, slices
from kernel_manifolds.fields.rows import Fields
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.pod import POD
from kernel_manifolds.prediction.dynamics.trajectories import Trajectories
from kernel_manifolds.regression.centers import farthest_points

_LANDMARKS = 500


@dataclass(frozen=True, eq=False)
class Region:
    """The states within `reach` of one of the (n, r) `landmarks`, which are training states."""

    landmarks: Matrix
    reach: float

    @classmethod
    def of(cls, runs: Trajectories) -> "Region":
        """The reach spans the gaps between landmarks and between runs, but not those between far clusters."""
        rows = np.union1d(runs.sample(10000), runs.starts + runs.lengths - 1)
        chosen = rows[farthest_points(runs.states[rows], _LANDMARKS)]
        landmarks, owners = runs.states[chosen], runs.run_of[chosen]
        between_landmarks = cls(landmarks, 0.0).nearest(runs.states)[1].max()
        between_runs = 0.0
        if len(np.unique(owners)) > 1:
            gaps = np.where(owners[:, None] == owners, np.inf, cdist(landmarks, landmarks))
            between_runs = gaps.min(axis=1).max()
        reach = max(1.5 * between_landmarks, min(between_runs, 0.5 * runs.spread), 0.15 * runs.spread)
        return cls(landmarks, float(reach))

    @cached_property
    def middle(self) -> Vector:
        return self.landmarks.mean(axis=0)

    @cached_property
    def radius(self) -> float:
        return max(self.reach, float(np.linalg.norm(self.landmarks - self.middle, axis=1).max()))

    def nearest(self, states: Matrix) -> tuple[Indices, Vector]:
        """The nearest landmark to each of (n, r) states, and its distance, which is infinite for NaN."""
        nearest, centred = np.empty(len(states), dtype=np.intp), self.landmarks - self.middle
        halves = dots(centred, centred) / 2
        with np.errstate(all="ignore"):
            for rows in slices(len(states), 256):
                nearest[rows] = ((states[rows] - self.middle) @ centred.T - halves).argmax(axis=1)
            distances = np.linalg.norm(states - self.landmarks[nearest], axis=1)
        return nearest, np.where(np.isfinite(distances), distances, np.inf)

    def restrain(self, state: Vector, trust_radius: float) -> Vector:
        """The (r,) state, moved towards its nearest landmark until it is within `trust_radius` of it."""
        [nearest], [distance] = self.nearest(state[None])
        if distance <= trust_radius:
            return state
        anchor = self.landmarks[nearest]
        return anchor + trust_radius / distance * (state - anchor) if np.isfinite(distance) else anchor


@dataclass(frozen=True, eq=False)
class GuardedDecoder:
    """A nonlinear decoder may give huge fields a little off its training data. This one does not."""

    manifold: Manifold
    region: Region

    def decode(self, states: Matrix, notes: list[str]) -> Fields:
        """The manifold's plain snapshots of (T, r) states. `notes` hears of any that is changed."""
        snapshots, region = self.manifold.inverse_transform(states), self.region
        if isinstance(self.manifold, POD):
            return snapshots
        # The fields may grow in step with the latent coordinates, as they do under a linear decoder.
        growth = np.linalg.norm(states - region.middle, axis=1) / region.radius
        limits = 2 * self._extent[1] * np.maximum(1.0, growth)
        wild = np.flatnonzero(~(self._distances(snapshots) <= limits))
        if len(wild):
            notes.append(
                f"The forecast is outside the region that the manifold can decode at step {wild[0]}. "
                f"{len(wild)} states were held back nearer to the training data to decode them."
            )
        anchors = region.landmarks[region.nearest(states[wild])[0]]
        for share in (1 / 2, 1 / 4, 1 / 16, 0):
            if len(wild):
                snapshots[wild] = nearer = self.manifold.inverse_transform(
                    anchors + share * (states[wild] - anchors)
                )
                is_wild = ~(self._distances(nearer) <= limits[wild])
                wild, anchors = wild[is_wild], anchors[is_wild]
        return snapshots

    @cached_property
    def _extent(self) -> tuple[Vector, float]:
        """The middle of some outlying training snapshots, and the largest distance from it."""
        landmarks = self.region.landmarks
        rows = _flat(self.manifold.inverse_transform(landmarks[farthest_points(landmarks, 32)]))
        middle = rows.mean(axis=0)
        return middle, float(np.linalg.norm(rows - middle, axis=1).max())

    def _distances(self, snapshots: Fields) -> Vector:
        differences = (_flat(snapshots[rows]) - self._extent[0] for rows in slices(len(snapshots), 16))
        with np.errstate(all="ignore"):
            return np.sqrt(np.concatenate([dots(rows, rows) for rows in differences]))


def _flat(snapshots: Fields) -> Matrix:
    return np.ma.filled(snapshots, 0.0).reshape(len(snapshots), -1)
