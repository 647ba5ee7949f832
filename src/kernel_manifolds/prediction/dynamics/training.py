"""From encoded runs to a forecaster, and the estimates of its error."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kernel_manifolds.arrays import CrossValidation, Indices, Matrix, Vector, dots
from kernel_manifolds.fields.rows import Fields
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.pod.inner_product import times_weights
from kernel_manifolds.prediction.dynamics.clock import interpolated, whole_steps
from kernel_manifolds.prediction.dynamics.features import Features, Settings
from kernel_manifolds.prediction.dynamics.forecaster import Forecaster
from kernel_manifolds.prediction.dynamics.held_out import LOST, Forecasts, HeldOut
from kernel_manifolds.prediction.dynamics.region import GuardedDecoder, Region
from kernel_manifolds.prediction.dynamics.search import LAMBDAS, Search, Trial
from kernel_manifolds.prediction.dynamics.step import fit_steps
from kernel_manifolds.prediction.dynamics.trajectories import Trajectories, evenly
from kernel_manifolds.regression.estimates import describe_errors
from kernel_manifolds.regression.held_out import row_sizes

# Errors in the fields are measured on this many snapshots, since each has to be decoded.
_DECODED = 128


@dataclass(frozen=True)
class Tuning:
    """What `Dynamics` chose, and how well it forecast held-out snapshots.

    Attributes
    ----------
    form : str
    settings : Settings
    regularization : float
    estimated_error : float
        The mean of ‖miss‖/‖snapshot − offset‖ over held-out forecasts, decoded, in the manifold's inner
        product. It is infinite if the runs are too few to tell it for new parameters.
    manifold_error : float
        The same measure for the manifold alone, on the training snapshots.
    errors : dict
        For each form that was tried, its best held-out error in latent coordinates, over their spread.
    held_out : str
    n_trials : int
    later_error : float or None
        As `estimated_error`, for forecasts of the last fifth of each run.
    """

    form: str
    settings: Settings = field(repr=False)
    regularization: float
    estimated_error: float
    manifold_error: float
    errors: dict[str, float]
    held_out: str
    n_trials: int
    later_error: float | None = None

    def __str__(self) -> str:
        settings, details = self.settings, [f"λ = {self.regularization:.2g}"]
        if settings.delays:
            details.insert(0, f"{settings.delays} delay{'s' * (settings.delays > 1)}")
        if settings.warps:
            details.append(f"degree {settings.degree} in the parameters")
        if warped := [str(column + 1) for column, strength in enumerate(settings.warps) if strength]:
            details.append(f"a logarithm of parameter {', '.join(warped)}")
        if self.form == "kernel":
            details.append(f"length scale {settings.length:.2g}")
        errors = (f"{form} {f'{e:.2e}' if e < math.inf else 'blew up'}" for form, e in self.errors.items())
        beside = f" (the manifold alone: {self.manifold_error:.2e})"
        lines = [
            f"Chose a {self.form} step, with {', '.join(details)}.",
            f"Tried {self.n_trials} candidates. The best latent errors: {', '.join(errors)}.",
            describe_errors(self.estimated_error, self.later_error, self.held_out, beside),
        ]
        if not min(self.errors.values()) < LOST:
            lines.append(
                "No step kept track of whole runs, as happens with chaos, so short forecasts decided."
            )
        return "\n".join(lines)


def flat_rows(manifold: Manifold, snapshots: Fields, which: Indices | slice = slice(None)) -> Matrix:
    return np.asarray(manifold._schema.read(snapshots, owner="Dynamics").values[which], dtype=np.float64)


def norms(manifold: Manifold, rows: Matrix) -> Vector:
    return np.sqrt(dots(rows, times_weights(rows, manifold._codec.weights)))


class Encoded(NamedTuple):
    """Runs of snapshots, their (T, r) coordinates, and their (T,) times in steps of the model."""

    manifold: Manifold
    runs: list[Fields]
    latent: list[Matrix]
    places: list[Vector]

    def at_whole_steps(self, values: list[Matrix], owner: str) -> list[Matrix]:
        return [
            interpolated(own, places, whole_steps(places), f"{owner} {index}")
            for index, (own, places) in enumerate(zip(values, self.places, strict=True))
        ]

    def decoded(self, states: Matrix) -> Matrix:
        return flat_rows(self.manifold, self.manifold.inverse_transform(states))

    def snapshots(self, runs: Trajectories, rows: Indices) -> Matrix:
        """Those at these rows of `runs`. Between two, the nearer one is moved along the manifold."""
        truth = np.empty((len(rows), self.manifold._schema.n_columns))
        for run in np.unique(runs.run_of[rows]):
            is_own, places = runs.run_of[rows] == run, self.places[run]
            steps = runs.steps_done[rows[is_own]]
            nearest = np.interp(steps, places, range(len(places))).round().astype(int)
            truth[is_own] = flat_rows(self.manifold, self.runs[run], nearest)
            if not np.array_equal(places[nearest], steps):
                truth[is_own] += self.decoded(runs.states[rows[is_own]]) - self.decoded(
                    self.latent[run][nearest]
                )
        return truth

    def own_errors(self, runs: Trajectories) -> tuple[float, float, float]:
        """The manifold's mean relative error, its largest residual, and its error without the noise.

        The last is the part that lasts from one step to the next, over the snapshots' spread.
        """
        rows = np.flatnonzero(runs.steps_left)
        rows = rows[np.unique(evenly(len(rows), _DECODED // 2))]
        both, places = np.unique([rows, rows + 1], return_inverse=True)
        truth = self.snapshots(runs, both)
        residuals = truth - self.decoded(runs.states[both])
        (first, second), misses = residuals[places.reshape(2, -1)], norms(self.manifold, residuals)
        sizes = row_sizes(norms(self.manifold, truth - self.manifold.offset_))
        variance = np.mean(norms(self.manifold, truth - truth.mean(axis=0)) ** 2) or 1.0
        lasting = dots(first, times_weights(second, self.manifold._codec.weights)).mean()
        return float(np.mean(misses / sizes)), float(misses.max()), math.sqrt(abs(lasting) / variance)

    def error(self, forecasts: Forecasts, states: Matrix, region: Region) -> float:
        """The mean relative error of the fields, for one λ's (folds, 1, n, T, r) states."""
        runs, rows = forecasts.runs, forecasts.rows[forecasts.is_step]
        chosen = np.unique(evenly(len(rows), _DECODED))
        rows, states = rows[chosen], states[:, 0][forecasts.is_step][chosen]
        states = np.array([region.restrain(state, 2 * region.radius) for state in states])
        truth = self.snapshots(runs, rows)
        found = flat_rows(self.manifold, GuardedDecoder(self.manifold, region).decode(states, []))
        sizes = row_sizes(norms(self.manifold, truth - self.manifold.offset_))
        return float(np.mean(norms(self.manifold, truth - found) / sizes))


def train(
    encoded: Encoded,
    parameters: Matrix,
    inputs: list[Matrix],
    form: str,
    delays: int | None,
    cv: CrossValidation,
) -> tuple[Forecaster, Tuning]:
    """The simplest step that forecasts held-out states about as well as any, fitted on all of them."""
    latent, inputs = (
        encoded.at_whole_steps(encoded.latent, "run"),
        encoded.at_whole_steps(inputs, "the inputs of run"),
    )
    runs = Trajectories(np.vstack(latent), np.vstack(inputs), parameters, np.array([*map(len, latent)]))
    region, held_out = Region.of(runs), HeldOut.of(runs, cv)
    manifold_error, largest_residual, floor = encoded.own_errors(runs)
    search = Search(held_out.for_search, floor)
    chosen, memoryless = search.choose(form, delays)

    def held_out_states(trial: Trial, features: Features, forecasts: Forecasts) -> tuple[Forecasts, Matrix]:
        own, lambdas = forecasts.after(trial.settings.delays), np.array([trial.regularization])
        return own, own.run(features, fit_steps(runs, features, lambdas, own.is_held))

    def fitted(trial: Trial) -> Forecaster:
        features, horizon = Features.of(runs, trial.settings), math.inf
        if not trial.error < LOST:
            forecasts, states = held_out_states(trial, features, held_out.for_search)
            horizon = forecasts.horizon(states)
        nothing = np.zeros((1, len(runs.states)), bool)
        [[coefficients]] = np.ascontiguousarray(
            fit_steps(runs, features, np.array([trial.regularization]), nothing)
        )
        bounds = [np.array([own.min(axis=0), own.max(axis=0)]) for own in (parameters, runs.inputs)]
        return Forecaster(
            features,
            coefficients,
            region,
            bounds[0],
            bounds[1],
            int(runs.lengths.max()),
            trial.error,
            horizon,
            largest_residual,
        )

    forecaster = replace(fitted(chosen), memoryless=None if memoryless is None else fitted(memoryless))
    errors = [
        encoded.error(*held_out_states(chosen, forecaster.features, forecasts), region)
        for forecasts in filter(None, (held_out.later, held_out.new))
    ]
    return forecaster, Tuning(
        chosen.settings.form,
        chosen.settings,
        chosen.regularization,
        math.inf if held_out.is_too_few else errors[-1],
        manifold_error,
        search.errors(),
        held_out.description,
        len(search.trials) * len(LAMBDAS),
        None if held_out.later is None else errors[0],
    )
