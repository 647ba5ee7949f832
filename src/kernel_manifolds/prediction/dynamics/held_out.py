"""Which runs are held out, and how well a step forecasts them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.prediction.dynamics.step import Features, Mask, Runs, forecast

_MOST_FOLDS = 8
_MOST_RUNS = 18
_LONGEST_FORECAST = 4000
_HELD_OUT_END = 0.2


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Forecasts with known answers. `starts` (folds, n) are their first rows, and `steps` their lengths."""

    runs: Runs
    starts: Indices
    steps: Indices

    @classmethod
    def from_rows(cls, runs: Runs, starts: Indices, longest: int = _LONGEST_FORECAST) -> "Forecasts":
        return cls(runs, starts, np.minimum(runs.steps_left[starts], longest))

    def run(self, features: Features, coefficients: Matrix, repeats: int = 1) -> Matrix:
        """The (T, folds, λ, n, r) states. Beyond a run's end, its inputs start again."""
        runs, starts = self.runs, self.starts[:, None]
        elapsed: Indices = np.arange(repeats * self.steps.max() + 1)[:, None, None, None]
        inputs = runs.inputs.take(starts + elapsed % (self.steps[:, None] + 1), axis=0)
        return forecast(
            features, coefficients, runs.states[starts], runs.parameters[runs.run_of[starts]], inputs
        )

    def errors(self, states: Matrix) -> Vector:
        """For each λ, the forecasts' typical error over the data's spread. Infinite if one blew up.

        It is the squared mean of the errors' square roots, so that one hard run does not decide alone.
        """
        elapsed = np.arange(self.steps.max() + 1)[:, None, None, None]
        steps = self.steps[:, None]
        with np.errstate(all="ignore"):
            misses = (
                states[: len(elapsed)] - self.runs.states[self.starts[:, None] + np.minimum(elapsed, steps)]
            )
            squares = np.where(elapsed <= steps, dots(misses, misses), 0) / self.runs.spread**2
            errors = np.mean((squares.sum(axis=0) / steps) ** 0.25, axis=(0, 2)) ** 2
            farthest = (
                dots(*2 * [self.runs.states - self.runs.states.mean(axis=0)]).max() / self.runs.spread**2
            )
            return np.where(squares.max(axis=(0, 1, 3)) < 16 * max(1, farthest), errors, np.inf)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The (M, folds) states that each fold holds out, whole and short forecasts of them, and words for it."""

    is_held: Mask
    whole: Forecasts
    short: Forecasts
    description: str

    @classmethod
    def of(cls, runs: Runs) -> "HeldOut":
        if folds := _grid_lines(runs) or _scattered_runs(runs):
            is_held = np.transpose([np.isin(runs.run_of, members) for members in folds])
            count = min(max(map(len, folds)), max(1, _MOST_RUNS // len(folds)))
            starts = runs.starts[[spread_over(members, count) for members in folds]]
            description = f"whole runs ({len(np.unique(starts))})"
        else:
            n_held = np.maximum(1, (_HELD_OUT_END * runs.lengths).astype(int))
            is_held = (runs.steps_left < n_held[runs.run_of])[:, None]
            ends = runs.starts + runs.lengths - 1
            firsts = np.maximum(runs.starts, ends - _LONGEST_FORECAST)
            # The forecast from further back is longer, and so shows a slow instability.
            starts = np.concatenate([ends - n_held, firsts])[None]
            description = "the last fifth of " + ("the run" if len(ends) == 1 else "each run")
        whole = Forecasts.from_rows(runs, starts)

        # Short forecasts last for about as long as the state takes to cross its region a few times.
        longest = int(np.clip(4 / max(runs.speed, 1e-9), 1, max(1, whole.steps.min() // 2)))
        held = [np.flatnonzero(column[1:]) for column in is_held.T]
        held = [rows[runs.steps_left[rows] >= longest] for rows in held]
        short = np.array([spread_over(rows, max(4, 32 // len(held))) for rows in held])
        return cls(is_held, whole, Forecasts.from_rows(runs, short, longest), description)


def spread_over(values: Any, count: int) -> Any:
    """`count` of the values, evenly spaced from the first to the last. They repeat if there are fewer."""
    return values[np.linspace(0, len(values) - 1, count).round().astype(int)]


def _grid_lines(runs: Runs) -> list[Indices]:
    """Where the parameters form a grid, folds of all the runs that share an inner value of one of them.

    One run of a grid is too easy to forecast: each of its values is still in the fit.
    """
    levels = [(column, values) for column in runs.parameters.T if len(values := np.unique(column)) > 3]
    levels = [(column, values) for column, values in levels if 2 * len(values) <= len(column)][:_MOST_FOLDS]
    return [
        np.flatnonzero(column == value)
        for column, values in levels
        for value in np.unique(spread_over(values[1:-1], max(1, 6 // len(levels))))
    ]


def _scattered_runs(runs: Runs) -> list[Indices]:
    """Folds of runs drawn at random, or none if the other runs could not stand in for one."""
    varied = runs.parameters[:, np.ptp(runs.parameters, axis=0) > 0]
    n_runs, d = varied.shape
    if n_runs < max(3, d + 2) or 2 * runs.lengths.max() > runs.lengths.sum():
        return []
    # Forecasting a corner of the parameters' box from the other runs would reward extrapolation.
    is_corner = ((varied == varied.min(axis=0)) | (varied == varied.max(axis=0))).all(axis=1)
    eligible = np.arange(n_runs) if is_corner.all() else np.flatnonzero(~is_corner)
    eligible = eligible[2 * runs.lengths[eligible] >= np.median(runs.lengths[eligible])]
    per_fold = int(np.clip(n_runs // 8, 1, min(4, len(eligible))))
    n_folds = min(_MOST_FOLDS, min(len(eligible), _MOST_RUNS) // per_fold)
    return np.split(np.random.default_rng(0).permutation(eligible)[: n_folds * per_fold], n_folds)
