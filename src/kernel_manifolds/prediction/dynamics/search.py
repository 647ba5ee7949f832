"""The choice of a step's form and settings, by held-out forecasts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import comb, hypot, isfinite
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from kernel_manifolds.arrays import Vector
from kernel_manifolds.kernels.warped import Warp, logarithmic_strengths
from kernel_manifolds.machine import require_memory
from kernel_manifolds.prediction.dynamics.features import FORMS, Features, Settings, exponents
from kernel_manifolds.prediction.dynamics.held_out import LOST, Forecasts
from kernel_manifolds.prediction.dynamics.step import fit_steps
from kernel_manifolds.prediction.dynamics.trajectories import Trajectories, evenly
from kernel_manifolds.regression.maps import Normalization

LAMBDAS = 10.0 ** np.arange(-1, -15, -1.5)
DELAYS = (1, 2, 3, 6, 12, 24, 48)
# Forecasts as good as this show that one state determines the next. Errors below `_EXACT` are round-off.
_DETERMINED, _EXACT = 1e-3, 1e-8
_MOST_TERMS = 1000
# How many times smaller the error must be with another setting, with a memory, and with a richer form.
_LEAST_GAIN, _MEMORY_MARGIN, _MARGIN = 1.05, 1.1, 1.25


class Trial(NamedTuple):
    """A step's errors on whole and, if those lost track, on short held-out forecasts.

    With `is_noisy`, much of the error is noise in the held-out states, which hides how steps differ.
    """

    settings: Settings
    regularization: float
    error: float
    short_error: float
    is_noisy: bool = False

    @property
    def rank(self) -> tuple[int, float]:
        """Smaller is better: steps that keep track, then those that stay bounded, then the rest."""
        if self.error < LOST:
            return 0, max(self.error, _EXACT)
        return 1 if isfinite(self.error) else 2, self.short_error

    def beats(self, other: "Trial", margin: float, floor: float = 0.0) -> bool:
        """`floor` is an error that comes on top of both."""
        (tier, error), (other_tier, other_error) = self.rank, other.rank
        if tier != other_tier:
            return tier < other_tier
        return margin * hypot(error, floor) < hypot(other_error, floor)


class Search:
    """Changes one setting at a time, and tries every λ for each.

    `floor` is the manifold's own error. Far below it, a better step makes no better forecast.
    """

    def __init__(self, forecasts: Forecasts, floor: float) -> None:
        self.runs, self.forecasts, self.floor = forecasts.runs, forecasts, floor
        self.trials: dict[Settings, list[Trial]] = {}

    def choose(self, form: str, delays: int | None) -> tuple[Trial, Trial | None]:
        """The simplest step that forecasts about as well as any.

        If it has delays, also one without, where that does about as well from a single state.
        """
        start = Settings(warps=_first_warps(self.runs))
        plain = self._simplest_form(start, form, ())
        rungs = [delays] if delays is not None else [n for n in DELAYS if 4 * n <= self.runs.lengths.min()]
        # A held-out run's history gives away what its parameters do, but a new run has no history.
        is_determined = plain.error < (
            LOST if self.runs.has_parameters and not plain.is_noisy else _DETERMINED
        )
        if not any(rungs) or (
            delays is None and (is_determined or not self._may_gain(plain, _MEMORY_MARGIN))
        ):
            return plain, None
        delayed = self._simplest_form(replace(start, delays=rungs[0]), form, rungs)
        # A step with delays cannot start at a run's first states, which are often the hardest.
        rival = _best(self._judge(plain.settings, self.forecasts.after(delayed.settings.delays)))
        margin = 1 / _MEMORY_MARGIN if delayed.is_noisy else _MEMORY_MARGIN
        if delays is None and not delayed.beats(rival, margin, self.floor):
            return plain, None
        alone = self._judge(delayed.settings, self.forecasts, True)[
            self.trials[delayed.settings].index(delayed)
        ]
        return delayed, plain if plain.error < LOST and not alone.beats(plain, _MARGIN, self.floor) else None

    def _may_gain(self, trial: Trial, margin: float) -> bool:
        return Trial(trial.settings, 0.0, 0.0, 0.0).beats(trial, margin, self.floor)

    def _simplest_form(self, start: Settings, form: str, delays: Sequence[int]) -> Trial:
        # Only a linear step carries over to larger inputs.
        margin = 2.0 if self.runs.inputs.size else _MARGIN
        chosen = linear = self._descend(start, delays)
        for richer in FORMS[1:]:
            start = replace(start, form=richer, warps=linear.settings.warps, timing=linear.settings.timing)
            size = self._n_terms(start)
            if form == richer:
                require_memory(120 * size**2, f"A {form} step of {size} terms", "Lower n_components.")
                return self._descend(start, delays)
            if form == "auto" and size <= _MOST_TERMS and self._may_gain(chosen, margin):
                trial = self._descend(start, delays)
                chosen = trial if trial.beats(chosen, margin, self.floor) else chosen
        return chosen

    def _judge(self, settings: Settings, whole: Forecasts, alone: bool = False) -> list[Trial]:
        """A trial for each λ."""
        features = Features.of(self.runs, settings)
        coefficients = fit_steps(self.runs, features, LAMBDAS, whole.is_held)
        errors = short_errors = whole.errors(states := whole.run(features, coefficients, alone))
        is_noisy = errors.min() < LOST and whole.is_noise(states[:, [errors.argmin()]])
        if not errors.min() < LOST:
            short_errors = whole.short.errors(whole.short.run(features, coefficients, alone))
        rows = np.column_stack([LAMBDAS, errors, short_errors]).tolist()
        return [Trial(settings, lam, error, short, is_noisy) for lam, error, short in rows]

    def _best_of(self, settings: Settings) -> Trial:
        if settings not in self.trials:
            self.trials[settings] = self._judge(settings, self.forecasts.after(settings.delays))
        return _best(self.trials[settings])

    def _descend(self, start: Settings, delays: Sequence[int]) -> Trial:
        """Climb each ladder of settings in turn, until none gains."""
        is_linear, best, before = start.form == "linear", self._best_of(start), None
        floor = _EXACT if is_linear else max(_EXACT, 0.1 * self.floor)
        # A count keeps the search repeatable, as a clock would not.
        budget = (
            np.inf
            if is_linear
            else len(self.trials) + (6 if delays else np.clip(2e6 / self.runs.states.size, 8, 32))
        )
        while best is not before and best.error > floor:
            before = best
            for index in range(len(list(self._ladders(start, delays)))):
                best = self._climb(best, list(self._ladders(best.settings, delays))[index], floor, budget)
        if not best.is_noisy:
            return best
        # Noise leaves a slow damping in a step with a short memory, so the longest of the equals wins.
        name = "delays" if delays else "window"
        same = [
            own
            for own in self.trials
            if replace(own, **{name: getattr(best.settings, name)}) == best.settings
        ]
        equals = [trial for trial in map(self._best_of, same) if not best.beats(trial, _MEMORY_MARGIN)]
        return max(equals, key=lambda trial: getattr(trial.settings, name))

    def _climb(self, best: Trial, rungs: list[Settings], floor: float, budget: float) -> Trial:
        """Go up and then down one ladder. Cheap linear steps try every rung."""
        here, is_linear = rungs.index(best.settings), best.settings.form == "linear"
        for direction in (rungs[here + 1 :], rungs[:here][::-1]):
            for settings in direction:
                if len(self.trials) >= budget or self._n_terms(settings) > _MOST_TERMS:
                    break
                if (trial := self._best_of(settings)).beats(best, _LEAST_GAIN, floor):
                    best = trial
                elif not is_linear:
                    break
        return best

    def _ladders(self, settings: Settings, delays: Sequence[int]) -> Iterator[list[Settings]]:
        """For each setting that matters for these runs, the candidates that differ only in it, in order."""

        def ladder(name: str, values: Sequence[object]) -> list[Settings]:
            return [replace(settings, **{name: value}) for value in values]  # type: ignore[arg-type]

        runs, is_kernel = self.runs, settings.form == "kernel"
        if delays:
            yield ladder("delays", delays)
        if is_kernel:
            yield ladder("length", [0.125, 0.25, 0.5, 1.0, 1.4, 2.0, 2.8, 4.0, 8.0, 16.0])
        if runs.has_parameters:
            yield ladder("degree", self._degrees())
            warps = settings.warps
            for column, values in enumerate(runs.parameters.T):
                yield ladder(
                    "warps", [(*warps[:column], c, *warps[column + 1 :]) for c in _strengths(values)]
                )
            if is_kernel:
                yield ladder("parameter_weight", [0.01, 0.03, 0.1, 0.3, 1.0, 3.0])
        if runs.inputs.size:
            yield ladder("timing", ["next", "both", "current"])
            if is_kernel and not delays:
                yield ladder("input_weight", [0.01, 0.03, 0.1, 0.3, 1.0, 3.0])
        yield ladder("whitening", [0.0, 0.5, 1.0])
        if not delays:
            yield ladder(
                "window", [1, *(window for window in (4, 16, 64) if 6 * window <= runs.lengths.min())]
            )

    def _degrees(self) -> list[int]:
        """The degrees whose polynomials the distinct parameters can tell apart."""
        parameters, degrees = np.unique(self.runs.parameters, axis=0), [0, 1]
        for degree in range(2, 8):
            if comb(parameters.shape[1] + degree, degree) > _MOST_TERMS:
                break
            if len(exponents(parameters, degree - 1)) < len(exponents(parameters, degree)) <= len(parameters):
                degrees.append(degree)
        return degrees

    def _n_terms(self, settings: Settings) -> int:
        n = settings.n_variables(self.runs.states.shape[1], self.runs.inputs.shape[1])
        linear = (n + 1) * len(exponents(self.runs.parameters, settings.degree))
        return linear + (n * (n + 1) // 2 if settings.form == "quadratic" else 0)

    def errors(self) -> dict[str, float]:
        """The best held-out error of each form that was tried, with delays and without."""
        found: dict[str, float] = {}
        for settings, trials in self.trials.items():
            name = settings.form + " with delays" * bool(settings.delays)
            found[name] = min(found.get(name, np.inf), *(trial.error for trial in trials))
        return found


def _strengths(values: Vector) -> list[float]:
    """The warps that are worth trying for one parameter: none, and steps up to its logarithm."""
    [full] = logarithmic_strengths(values.min(keepdims=True), values.max(keepdims=True)).tolist()
    if abs(full) < np.log(2) or len(np.unique(values)) < 3:
        return [0.0]
    return np.linspace(0, full, 1 + min(8, int(np.ceil(abs(full))))).tolist()


def _first_warps(runs: Trajectories) -> tuple[float, ...]:
    """For each parameter, the warp under which its differences best follow the differences between runs.

    The search would not find it alone, since it pays only together with the right degree.
    """
    sample = np.unique(evenly(len(runs.lengths), 200))
    gaps = pdist(
        runs.states[runs.starts[sample, None] + evenly(runs.lengths.min(), 8)].reshape(len(sample), -1)
    )
    unit, warps = Normalization.of(runs.parameters)(runs.parameters)[sample], []
    for values, column in zip(runs.parameters.T, unit.T, strict=True):
        strengths = _strengths(values)
        differences = [pdist(Warp(np.array([c]))(column[:, None])) for c in strengths]
        warps.append(strengths[np.argmax([own @ gaps / (np.linalg.norm(own) or 1.0) for own in differences])])
    return tuple(warps)


def _best(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.rank)
