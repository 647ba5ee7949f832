"""Forecasts that say when they leave the training data, and that cannot blow up."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from kernel_manifolds.arrays import Matrix, Vector, dots, slices
from kernel_manifolds.manifolds.pod import POD
from kernel_manifolds.prediction.dynamics.region import Region
from kernel_manifolds.prediction.dynamics.step import Features, Runs, forecast, linear_parts
from kernel_manifolds.prediction.surrogate_parameters import label
from kernel_manifolds.regression.centers import farthest_points

# An input counts as covered up to this share of its range beyond either end.
_INPUT_SLACK = 0.1


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A fitted step, and what its training runs covered. Each pair of bounds is two rows, low and high."""

    features: Features
    coefficients: Matrix
    region: Region
    parameter_bounds: Matrix
    input_bounds: Matrix
    longest_run: int

    @classmethod
    def of(cls, runs: Runs, region: Region, features: Features, coefficients: Matrix) -> "Forecaster":
        parameters, inputs = (
            np.array([v.min(axis=0), v.max(axis=0)]) for v in (runs.parameters, runs.inputs)
        )
        longest = int(runs.lengths.max())
        return cls(features, np.ascontiguousarray(coefficients), region, parameters, inputs, longest)

    def run(
        self, initial: Vector, parameters: Vector, inputs: Matrix, names: list[str] | None = None
    ) -> tuple[Matrix, list[str]]:
        """The (T, r) states under (d,) parameters and (T, k) inputs, and what the user must be told."""
        notes = self._parameter_notes(parameters, names)
        steps = partial(
            forecast, self.features, self.coefficients, initial[None], parameters[None], inputs[:, None]
        )
        states = steps()[:, 0]
        distances = self.region.nearest(states)[1]
        if len(outside := np.flatnonzero(distances > self.region.reach)):
            notes.append(
                f"The forecast leaves the region that the training data covers at step {outside[0]}, "
                "and extrapolates from there."
            )
            leash = self._leash(distances[0], parameters, inputs)
            if len(too_far := np.flatnonzero(distances > leash)):
                states = steps(partial(self.region.restrain, leash=leash))[:, 0]
                notes[-1] += (
                    f" From step {too_far[0]} on it is held back near the data, so that it cannot blow up: "
                    "do not trust those states."
                )
        if len(beyond := np.argwhere(_is_outside(inputs, self.input_bounds, _INPUT_SLACK))):
            (step, column), (low, high) = beyond[0], self.input_bounds[:, beyond[0, 1]]
            notes.append(
                f"An input leaves the range [{low:g}, {high:g}] that the training data covers "
                f"at step {step}, where it is {inputs[step, column]:g}."
            )
        return states, notes

    def _parameter_notes(self, parameters: Vector, names: list[str] | None) -> list[str]:
        notes = []
        for column in np.flatnonzero(_is_outside(parameters, self.parameter_bounds, 1e-6)).tolist():
            (low, high), shift = self.parameter_bounds[:, column], self.features.settings.shifts[column]
            fact = (
                f"Parameter {label(names, column)} = {parameters[column]:g} is outside the training range "
                f"[{low:g}, {high:g}]"
            )
            if shift is not None and parameters[column] + shift <= 0:
                raise ValueError(f"{fact}. The model takes its logarithm, so it must be positive.")
            notes.append(f"{fact}, so the forecast extrapolates from step 0.")
        return notes

    def _leash(self, initial_distance: float, parameters: Vector, inputs: Matrix) -> float:
        """How far a state may stray from the training states."""
        leash = max(self.region.radius, 2 * initial_distance)
        if self.features.settings.form != "linear":
            return leash
        # A linear step holds for large states and inputs too. If it decays, it cannot blow up at all.
        scaled = self.features.scaled_parameters(parameters[None])
        [matrix], _ = linear_parts(self.features, self.coefficients, scaled)
        growth = np.abs(np.linalg.eigvals(matrix[: matrix.shape[1]])).max()
        is_covered = not _is_outside(parameters, self.parameter_bounds, 1e-6).any()
        if is_covered and growth < 0.5 ** (0.1 / self.longest_run):
            return np.finfo(np.float64).max
        return 2 * leash * float(np.abs(self.features.drives(inputs, inputs)).max(initial=1.0))


def _is_outside(values: Matrix, bounds: Matrix, slack: float) -> Any:
    low, high = bounds
    margin = slack * (high - low) + 1e-7 * np.maximum(np.abs(low), np.abs(high))
    return (values < low - margin) | (values > high + margin)


@dataclass(frozen=True, eq=False)
class GuardedDecoder:
    """A nonlinear decoder may give huge fields a little off its training data. This one does not."""

    manifold: Any
    region: Region

    def decode(self, states: Matrix, notes: list[str]) -> Any:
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

    def _distances(self, snapshots: Any) -> Vector:
        differences = (_flat(snapshots[rows]) - self._extent[0] for rows in slices(len(snapshots), 16))
        with np.errstate(all="ignore"):
            return np.sqrt(np.concatenate([dots(rows, rows) for rows in differences]))


def _flat(snapshots: Any) -> Matrix:
    return np.ma.filled(snapshots, 0.0).reshape(len(snapshots), -1)
