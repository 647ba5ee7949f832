"""Forecasts that say when they are not to be trusted, and that cannot blow up."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kernel_manifolds.arrays import Mask, Matrix, Vector
from kernel_manifolds.prediction.dynamics.features import Features
from kernel_manifolds.prediction.dynamics.held_out import LOST
from kernel_manifolds.prediction.dynamics.region import Region
from kernel_manifolds.prediction.dynamics.step import forecast, linear_parts
from kernel_manifolds.prediction.surrogate_parameters import SLACK, label

# An input counts as covered up to this share of its range beyond either end.
_INPUT_SLACK = 0.1
# A forecast counts as near the data up to this share of the data's radius.
_NEAR = 0.6
# A linear step with a smaller held-out error is taken to be the true law.
_LINEAR_LAW = 0.01


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A fitted step, and what its training runs covered.

    Attributes
    ----------
    features, coefficients
        The step.
    region : Region
    parameter_bounds, input_bounds : (2, d) and (2, k) ndarrays
    longest_run : int
    error : float
        That of the held-out forecasts, in latent coordinates and over their spread.
    horizon : float
        The step at which held-out forecasts lost track, or infinity.
    largest_residual : float
        About the most that the manifold left of a training snapshot.
    memoryless : Forecaster or None
        A step without delays, for a start from one state.
    """

    features: Features
    coefficients: Matrix
    region: Region
    parameter_bounds: Matrix
    input_bounds: Matrix
    longest_run: int
    error: float
    horizon: float = np.inf
    largest_residual: float = np.inf
    memoryless: "Forecaster | None" = None

    def run(
        self,
        history: Matrix,
        n_steps: int,
        parameters: Vector,
        inputs: Matrix,
        names: list[str] | None = None,
    ) -> tuple[Matrix, list[str]]:
        """The (n_steps + 1, r) states, and what the user must be told.

        `history` ends with the first state, and `inputs` with the last. Neither need go back far enough.
        """
        delays = self.features.settings.delays
        if len(history) == 1 and self.memoryless is not None:
            return self.memoryless.run(history, n_steps, parameters, inputs, names)
        decays = self._decays(parameters)
        holds_everywhere = decays and self.error < _LINEAR_LAW
        notes = self._range_notes(parameters, inputs[-n_steps - 1 :], names, holds_everywhere)
        history, inputs = _last_rows(history, delays + 1), _last_rows(inputs, delays + n_steps + 1)
        if n_missing := int(np.isnan(history[:, 0]).sum()):
            notes.append(
                f"The model reads the last {delays + 1} snapshots, but initial has {delays + 1 - n_missing}. "
                "It assumed the earlier ones that the training runs make most likely, which for a vibration "
                "means a start from rest."
            )
        elif np.isnan(self.features.drives(inputs[:-1], inputs[1:])).any():
            notes.append(
                "The model reads earlier inputs too, and assumed those that the training runs make most "
                "likely. To give them, put a row for each earlier snapshot of initial in front of inputs."
            )
        if n_steps > self.horizon:
            notes.append(
                f"Forecasts of held-out snapshots were more than {LOST:.0%} off from about step "
                f"{self.horizon:.0f} on. Expect the same of this one."
            )
        steps = partial(
            forecast, self.features, self.coefficients, history[None], parameters[None], inputs[None]
        )
        [states] = steps()
        distances = self.region.nearest(states)[1]
        radius = np.inf if decays else self._trust_radius(distances[0], inputs[delays:])
        is_far = distances > max(self.region.reach, _NEAR * self.region.radius)
        if is_far.any() and not holds_everywhere:
            notes.append(
                f"The forecast leaves the region that the training data covers at step {is_far.argmax()}, "
                "and extrapolates from there."
            )
        if len(too_far := np.flatnonzero(distances > radius)):
            [states] = steps(partial(self.region.restrain, trust_radius=radius))
            notes[-1] += (
                f" From step {too_far[0]} on it is held back near the data, so that it cannot blow up: "
                "do not trust those states."
            )
        return states, notes

    def _range_notes(
        self, parameters: Vector, inputs: Matrix, names: list[str] | None, is_law: bool
    ) -> list[str]:
        notes = []
        for column in np.flatnonzero(_is_outside(parameters, self.parameter_bounds, SLACK)).tolist():
            low, high = self.parameter_bounds[:, column]
            notes.append(
                f"Parameter {label(names, column)} = {parameters[column]:g} is outside the training range "
                f"[{low:g}, {high:g}], so the forecast extrapolates from step 0."
            )
        matters = np.isinf(self.features.input_scale[1]) | (not is_law)
        if len(beyond := np.argwhere(_is_outside(inputs, self.input_bounds, _INPUT_SLACK) & matters)):
            (step, column), (low, high) = beyond[0], self.input_bounds[:, beyond[0, 1]]
            notes.append(
                f"An input leaves the range [{low:g}, {high:g}] that the training data covers "
                f"at step {step}, where it is {inputs[step, column]:g}."
            )
        return notes

    def _decays(self, parameters: Vector) -> bool:
        """Whether the step is linear and decays, so that it cannot blow up."""
        features = self.features
        if features.settings.form != "linear" or _is_outside(parameters, self.parameter_bounds, SLACK).any():
            return False
        [matrices], _ = linear_parts(features, self.coefficients, features.parameter_map(parameters[None]))
        depth, _, r = matrices.shape
        companion = np.eye(depth * r, k=-r)
        companion[:, -r:] = matrices[:, :r].reshape(-1, r)
        return bool(np.abs(np.linalg.eigvals(companion)).max() < 0.5 ** (0.1 / self.longest_run))

    def _trust_radius(self, initial_distance: float, inputs: Matrix) -> float:
        """How far a state may stray from the training states. A linear step holds for larger ones too."""
        radius = max(self.region.radius, 2 * initial_distance)
        if self.features.settings.form != "linear":
            return radius
        return 2 * radius * float(np.abs(self.features.drives(inputs, inputs)).max(initial=1.0))


def _last_rows(values: Matrix, count: int) -> Matrix:
    """With NaN in front, where there are too few."""
    return np.vstack([np.full((max(0, count - len(values)), values.shape[1]), np.nan), values[-count:]])


def _is_outside(values: Matrix, bounds: Matrix, slack: float) -> Mask:
    low, high = bounds
    margin = slack * (high - low) + 1e-7 * np.maximum(np.abs(low), np.abs(high))
    return (values < low - margin) | (values > high + margin)
