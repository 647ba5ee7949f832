"""Forecasts of the states that `Folds` holds out, and their errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernel_manifolds.arrays import CrossValidation, Indices, Mask, Matrix, Vector, dots
from kernel_manifolds.checks import is_word
from kernel_manifolds.kernels.warped import Warp, logarithmic_strengths, sampling_strengths
from kernel_manifolds.prediction.dynamics.features import Features
from kernel_manifolds.prediction.dynamics.step import forecast
from kernel_manifolds.prediction.dynamics.trajectories import Trajectories, evenly
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.maps import Normalization

# A forecast with a larger error has lost track of its run, as every long forecast of chaos does.
LOST = 0.15
# Each candidate is fitted for every fold and run for every forecast, so these bound the search's cost.
_MOST_FOLDS, _MOST_FORECASTS, _LONGEST_FORECAST = 8, 18, 4000


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Forecasts with known answers, by fits that do not read the (folds, M) states that are held.

    `starts` and `ends` (folds, n) are their first and last rows.
    """

    runs: Trajectories
    is_held: Mask
    starts: Indices
    ends: Indices

    @classmethod
    def of(cls, runs: Trajectories, is_held: Mask, is_tested: Mask) -> "Forecasts":
        """Forecasts through unbroken stretches of tested states, from the state before where there is one."""
        edges = np.diff(is_tested & (runs.steps_done > 0), axis=1, prepend=False, append=False)
        stretches = [np.flatnonzero(own).reshape(-1, 2) - 1 for own in edges]
        if not min(map(len, stretches)):
            raise ValueError("Each split of cv must test a snapshot that is not the first of its run.")
        count = min(max(map(len, stretches)), max(1, _MOST_FORECASTS // len(stretches)))
        starts, ends = np.array([own[evenly(len(own), count)] for own in stretches]).transpose(2, 0, 1)
        return cls(runs, is_held, starts, np.minimum(ends, starts + _LONGEST_FORECAST))

    def after(self, delays: int) -> "Forecasts":
        """The same forecasts, but each starts at least so many steps into its run."""
        starts = self.starts + np.maximum(0, delays - self.runs.steps_done[self.starts])
        return replace(self, starts=starts, ends=np.maximum(self.ends, starts + 1))

    def from_further_back(self) -> "Forecasts":
        """These, and as many that start in the training states. Being longer, they show a slow drift."""
        firsts = self.ends - np.minimum(self.runs.steps_done[self.ends], _LONGEST_FORECAST)
        return replace(self, starts=np.hstack([self.starts, firsts]), ends=np.tile(self.ends, 2))

    @cached_property
    def short(self) -> "Forecasts":
        """Pieces of these, as long as the state takes to cross its region a few times."""
        steps = self.ends - self.starts
        length = int(np.clip(4 / max(self.runs.speed, 1e-9), 1, max(1, steps.min() // 2)))
        shares = np.linspace(0, 1, max(2, 32 // steps.size))
        starts = self.starts[..., None] + (shares * (steps - length)[..., None]).astype(int)
        return replace(self, starts=(flat := starts.reshape(len(steps), -1)), ends=flat + length)

    @cached_property
    def rows(self) -> Indices:
        """The (folds, n, T) rows of the forecasts. The shorter ones stay at their last."""
        elapsed = np.arange((self.ends - self.starts).max() + 1)
        return np.minimum(self.starts[..., None] + elapsed, self.ends[..., None])

    @cached_property
    def is_step(self) -> Mask:
        """Which of `rows` are reached by a step."""
        return np.diff(self.rows, prepend=self.rows[..., :1]) > 0

    def run(self, features: Features, coefficients: Matrix, alone: bool = False) -> Matrix:
        """The (folds, λ, n, T, r) states. With `alone`, each forecast is given one state and no history."""
        runs, past = self.runs, self.starts[..., None] + np.arange(-features.settings.delays, 1)
        history = runs.states[past]
        inputs = runs.inputs[np.concatenate([past[..., :-1], self.rows], axis=-1)]
        if alone:
            history[..., :-1, :], inputs[..., : past.shape[-1] - 1, :] = np.nan, np.nan
        parameters = runs.parameters[runs.run_of[self.starts]]
        return forecast(features, coefficients, history[:, None], parameters[:, None], inputs[:, None])

    def squares(self, states: Matrix) -> Matrix:
        """The (λ, folds, n, T) squared misses, over the square of the data's spread."""
        with np.errstate(all="ignore"):
            misses = states.swapaxes(0, 1) - self.runs.states[self.rows]
            return np.where(self.is_step, dots(misses, misses), 0) / self.runs.spread**2

    def errors(self, states: Matrix) -> Vector:
        """For each λ, the forecasts' typical error over the data's spread. Infinite if one blew up.

        It is the squared mean of the errors' square roots, so that one hard run does not decide alone.
        """
        squares, centred = self.squares(states), self.runs.states - self.runs.states.mean(axis=0)
        diameter = 2 * max(1.0, np.sqrt(dots(centred, centred).max()) / self.runs.spread)
        with np.errstate(all="ignore"):
            errors = np.mean((squares.sum(axis=-1) / (self.ends - self.starts)) ** 0.25, axis=(1, 2)) ** 2
        return np.where(squares.max(axis=(1, 2, 3)) < (2 * diameter) ** 2, errors, np.inf)

    def is_noise(self, states: Matrix) -> bool:
        """Whether white noise is at least half of one λ's error. Second differences show its size."""
        with np.errstate(all="ignore"):
            misses = states[:, 0] - self.runs.states[self.rows]
            jitter = np.diff(misses, 2, axis=-2)[self.is_step[..., 2:]]
            return bool(np.sum(jitter**2) / 6 > np.sum(misses[self.is_step] ** 2) / 4)

    def horizon(self, states: Matrix) -> float:
        """The median step at which one λ's forecasts lost track, among those that did."""
        is_lost = ~(self.squares(states) <= LOST**2)
        steps = is_lost.argmax(axis=-1)[is_lost.any(axis=-1)]
        return float(np.median(steps)) if len(steps) else np.inf


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What stands for new runs, and for later times. Either is None where the data is too little."""

    new: Forecasts | None
    later: Forecasts | None
    description: str
    is_too_few: bool = False

    @classmethod
    def of(cls, runs: Trajectories, cv: CrossValidation) -> "HeldOut":
        count, places = len(runs.states), runs.states
        if runs.has_parameters:
            unit = Normalization.of(runs.parameters)(runs.parameters)
            logarithmic = logarithmic_strengths(runs.parameters.min(axis=0), runs.parameters.max(axis=0))
            places = Warp(sampling_strengths(unit, logarithmic))(unit)[runs.run_of] + 0.5
        # The rows are known to follow one another in time, however coarsely they are sampled.
        folds = replace(Folds.of(places, runs.run_of, cv, count, runs.has_parameters), is_serial=True)
        stretches, later = folds.stretches(), None
        if stretches is not None and runs.lengths.max() >= 5:
            is_last = stretches.labels == stretches.labels.max()
            later = Forecasts.of(runs, is_last, is_last)
        is_auto = is_word(cv, "auto")
        # The other runs could not stand in for one that outweighs them all.
        has_runs = folds.labels.max() > 1 and 2 * runs.lengths.max() <= count and not folds.is_too_few
        if is_auto and later is not None and not has_runs:
            whose = "the run" if len(runs.lengths) == 1 else "each run"
            return cls(None, later, f"the last fifth of {whose}", runs.has_parameters)
        masks = _masks(folds)
        return cls(Forecasts.of(runs, *masks), later, str(folds), folds.is_too_few)

    @property
    def judged(self) -> Forecasts:
        """The forecasts that the estimate of the error stands on."""
        forecasts = self.new or self.later
        assert forecasts is not None
        return forecasts

    @cached_property
    def for_search(self) -> Forecasts:
        return self.new or self.judged.from_further_back()


def _masks(folds: Folds) -> tuple[Mask, Mask]:
    """What some of the folds hold out and what they test, each as (folds, M)."""
    held, tested = [], []
    most = _MOST_FOLDS if folds.kind != "lines" else max(1, 6 // len(folds.labels))
    for labels, is_scored in zip(folds.labels, folds.is_scored, strict=True):
        names = np.unique(labels[is_scored])
        names = names[np.unique(evenly(len(names), most * (2 if folds.kind == "runs" else 1)))]
        for first in range(min(most, len(names))):
            held.append(np.isin(labels, names[first::most]))
            tested.append(held[-1] & is_scored)
    chosen = np.unique(evenly(len(held), _MOST_FOLDS))
    return np.array(held)[chosen], np.array(tested)[chosen]
