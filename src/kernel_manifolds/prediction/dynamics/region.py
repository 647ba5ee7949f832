"""The part of the latent space that the training runs cover."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots, slices
from kernel_manifolds.prediction.dynamics.step import Runs, sample_steps
from kernel_manifolds.regression.centers import farthest_points

_LANDMARKS = 500


@dataclass(frozen=True, eq=False)
class Region:
    """The states within `reach` of one of the (n, r) `landmarks`, which are training states."""

    landmarks: Matrix
    reach: float

    @classmethod
    def of(cls, runs: Runs) -> "Region":
        """The reach spans the gaps between landmarks and between runs, but not those between far clusters."""
        rows = np.union1d(sample_steps(runs, 1, 10000), runs.starts + runs.lengths - 1)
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

    def restrain(self, state: Vector, leash: float) -> Vector:
        """The (r,) state, moved towards its nearest landmark until it is within `leash` of it."""
        [nearest], [distance] = self.nearest(state[None])
        if distance <= leash:
            return state
        anchor = self.landmarks[nearest]
        return anchor + leash / distance * (state - anchor) if np.isfinite(distance) else anchor
