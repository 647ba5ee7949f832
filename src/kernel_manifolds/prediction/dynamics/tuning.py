"""The choice of a step's form and settings, by forecasts of held-out runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import comb, hypot, isfinite
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.machine import require_memory
from kernel_manifolds.prediction.dynamics.held_out import Forecasts, HeldOut, spread_over
from kernel_manifolds.prediction.dynamics.region import Region
from kernel_manifolds.prediction.dynamics.step import (
    FORMS,
    Features,
    Runs,
    Settings,
    exponents,
    fit_steps,
    fit_work,
)

LAMBDAS = 10.0 ** np.arange(-1, -15, -1.5)
# A whole forecast with a larger error has lost track of its run, as every forecast of chaos does.
_LOST = 0.15
_EXACT = 1e-8
_MOST_TERMS = 1000
# The operations that the search of each form may take. 3e10 are about a second.
_WORK = {"linear": 1.5e11, "quadratic": 2e11, "kernel": 4e11}
_LEAST_TRIALS = 6
_LEAST_GAIN = 1.05
# How many times smaller a richer form's error must be. Only a linear step carries over to larger inputs.
_MARGIN, _MARGIN_WITH_INPUTS = 1.25, 2.0


class Trial(NamedTuple):
    """A step's errors on whole and, if those lost track, on short held-out forecasts."""

    settings: Settings
    regularization: float
    error: float
    short_error: float

    @property
    def rank(self) -> tuple[int, float]:
        """Smaller is better: steps that keep track, then those that stay bounded, then the rest."""
        if self.error < _LOST:
            return 0, max(self.error, _EXACT)
        return 1 if isfinite(self.error) else 2, self.short_error

    def beats(self, other: "Trial", margin: float, floor: float = 0.0) -> bool:
        (tier, error), (other_tier, other_error) = self.rank, other.rank
        if tier != other_tier:
            return tier < other_tier
        return margin * hypot(error, floor) < hypot(other_error, floor)


@dataclass(frozen=True)
class Tuning:
    """What `Dynamics` chose. Errors are relative to the training states' distance from their mean.

    Attributes
    ----------
    form : str
    settings : Settings
    regularization : float
    estimated_error : float
        The typical error of a whole held-out forecast, in latent coordinates.
    manifold_error : float
        The manifold's own error on the training snapshots, which comes on top.
    errors : dict
        The best held-out error of each form that was tried.
    held_out : str
    n_trials : int
    """

    form: str
    settings: Settings = field(repr=False)
    regularization: float
    estimated_error: float
    manifold_error: float
    errors: dict[str, float]
    held_out: str
    n_trials: int

    def __str__(self) -> str:
        settings, details = self.settings, [f"λ = {self.regularization:.2g}"]
        if settings.shifts:
            details.append(f"degree {settings.degree} in the parameters")
        if logged := [str(column + 1) for column, shift in enumerate(settings.shifts) if shift is not None]:
            details.append(f"a logarithm of parameter {', '.join(logged)}")
        if self.form == "kernel":
            details.append(f"length scale {settings.length:.2g}")
        errors = (f"{form} {f'{e:.2e}' if isfinite(e) else 'blew up'}" for form, e in self.errors.items())
        lines = [
            f"Chose a {self.form} step, with {', '.join(details)}.",
            f"Tried {self.n_trials} candidates, holding out {self.held_out}.",
            f"Error of whole held-out forecasts, over the data's spread: {', '.join(errors)}.",
            f"The manifold's own error is {self.manifold_error:.2e}.",
        ]
        if not self.estimated_error < _LOST:
            lines.append(
                "No step kept track of whole runs, as happens with chaos, so short forecasts decided."
            )
        return "\n".join(lines)


def tune_step(
    runs: Runs, region: Region, form: str, manifold_error: float
) -> tuple[Features, Matrix, Tuning]:
    """The simplest step that forecasts held-out runs about as well as any, fitted on all the runs."""
    search = _Search(runs, manifold_error)
    margin = _MARGIN_WITH_INPUTS if runs.inputs.size else _MARGIN
    start = Settings(shifts=_first_shifts(runs))
    linear = chosen = search.descend(start)
    best = {"linear": linear} if form in ("auto", "linear") else {}
    for richer in FORMS[1:]:
        start = replace(Settings(richer), shifts=linear.settings.shifts, timing=linear.settings.timing)
        if form == "auto":
            is_open = Trial(start, 0.0, 0.0, 0.0).beats(chosen, margin, manifold_error)
            if is_open and search.n_terms(start) <= _MOST_TERMS:
                best[richer] = search.descend(start)
                chosen = best[richer] if best[richer].beats(chosen, margin, manifold_error) else chosen
        elif form == richer:
            size = search.n_terms(start)
            require_memory(120 * size**2, f"A {form} step of {size} terms", "Lower n_components.")
            chosen = best[form] = search.descend(start)

    features, coefficients, trial = _refit(runs, region, search.finalists(chosen))
    errors = {name: tried.error for name, tried in (best | {trial.settings.form: trial}).items()}
    summary = (
        trial.error,
        manifold_error,
        errors,
        search.held_out.description,
        len(search.trials) * len(LAMBDAS),
    )
    return features, coefficients, Tuning(trial.settings.form, trial.settings, trial.regularization, *summary)


class _Search:
    """Changes one setting at a time, and tries every λ for each."""

    def __init__(self, runs: Runs, manifold_error: float) -> None:
        self.runs, self.held_out, self.manifold_error = runs, HeldOut.of(runs), manifold_error
        self.work_left = self.floor = 0.0
        self.trials: dict[Settings, list[Trial]] = {}

    def best_of(self, settings: Settings) -> Trial:
        if settings not in self.trials:
            features, whole, short = (
                Features.of(self.runs, settings),
                self.held_out.whole,
                self.held_out.short,
            )
            coefficients = fit_steps(self.runs, features, LAMBDAS, self.held_out.is_held)
            errors = short_errors = whole.errors(whole.run(features, coefficients))
            if not errors.min() < _LOST:
                short_errors = short.errors(short.run(features, coefficients))
            rows = np.column_stack([LAMBDAS, errors, short_errors]).tolist()
            self.trials[settings] = [Trial(settings, *row) for row in rows]
        return min(self.trials[settings], key=lambda trial: trial.rank)

    def work(self, settings: Settings) -> float:
        """Roughly the operations of one trial. A count keeps the search repeatable, as a clock would not."""
        whole, r = self.held_out.whole, self.runs.states.shape[1]
        n_terms = self.n_terms(settings) + min(settings.kernel_size, len(self.runs.states))
        n_nonlinear = n_terms - self.n_terms(replace(settings, form="linear"))
        one_step = 4e5 + whole.starts.size * len(LAMBDAS) * (1000 * r + n_nonlinear * (200 + 4 * r))
        return whole.steps.max() * one_step + fit_work(
            self.runs, settings, n_terms, len(whole.starts) * len(LAMBDAS)
        )

    def descend(self, start: Settings) -> Trial:
        best, before = self.best_of(start), None
        # Errors far below the manifold's own are not worth a costly form's time.
        self.floor = _EXACT if start.form == "linear" else max(_EXACT, 0.1 * self.manifold_error)
        self.work_left = max(_WORK[start.form], _LEAST_TRIALS * self.work(start))
        while best is not before and best.error > self.floor:
            before = best
            for ladder in range(len(list(self._ladders(start)))):
                best = self._climb(best, ladder)
        return best

    def _climb(self, best: Trial, ladder: int) -> Trial:
        """Go up and then down one ladder of settings. Cheap linear steps try every rung."""
        rungs = list(self._ladders(best.settings))[ladder]
        here, most_terms = rungs.index(best.settings), max(_MOST_TERMS, self.n_terms(best.settings))
        for direction in (rungs[here + 1 :], rungs[:here][::-1]):
            for settings in direction:
                work = 0.0 if settings in self.trials else self.work(settings)
                if work > self.work_left or self.n_terms(settings) > most_terms:
                    break
                self.work_left -= work
                if (trial := self.best_of(settings)).beats(best, _LEAST_GAIN, self.floor):
                    best = trial
                elif settings.form != "linear":
                    break
        return best

    def _ladders(self, settings: Settings) -> Iterator[list[Settings]]:
        """For each setting that matters for these runs, the candidates that differ only in it, in order."""

        def ladder(name: str, values: Sequence[Any]) -> list[Settings]:
            return [replace(settings, **{name: value}) for value in values]

        runs, is_kernel = self.runs, settings.form == "kernel"
        if is_kernel:
            yield ladder("length", [0.125, 0.25, 0.5, 1.0, 1.4, 2.0, 2.8, 4.0, 8.0, 16.0])
        if np.ptp(runs.parameters, axis=0).any():
            yield ladder("degree", self._degrees())
            for column, values in enumerate(runs.parameters.T):
                shifts = settings.shifts
                yield ladder(
                    "shifts", [(*shifts[:column], s, *shifts[column + 1 :]) for s in _shifts(values)]
                )
            if is_kernel:
                yield ladder("parameter_weight", [0.01, 0.03, 0.1, 0.3, 1.0, 3.0])
        if runs.inputs.size:
            yield ladder("timing", ["next", "both", "current"])
            if is_kernel:
                yield ladder("input_weight", [0.01, 0.03, 0.1, 0.3, 1.0, 3.0])
        yield ladder("whitening", [0.0, 0.5, 1.0])
        yield ladder("window", [1, *(window for window in (4, 16, 64) if 6 * window <= runs.lengths.min())])
        yield ladder("damping", [0.0, 10.0])
        if is_kernel and len(runs.states) > 400:
            yield ladder("n_centers", [400, 800])

    def _degrees(self) -> list[int]:
        """The degrees whose polynomials the distinct parameters can tell apart."""
        parameters, degrees = np.unique(self.runs.parameters, axis=0), [0, 1]
        for degree in range(2, 8):
            if comb(parameters.shape[1] + degree, degree) > _MOST_TERMS:
                break
            if len(exponents(parameters, degree - 1)) < len(exponents(parameters, degree)) <= len(parameters):
                degrees.append(degree)
        return degrees

    def n_terms(self, settings: Settings) -> int:
        n = self.runs.states.shape[1] + self.runs.inputs.shape[1] * (2 if settings.timing == "both" else 1)
        linear = (n + 1) * len(exponents(self.runs.parameters, settings.degree))
        return linear + (n * (n + 1) // 2 if settings.form == "quadratic" else 0)

    def finalists(self, chosen: Trial) -> list[Trial]:
        """`chosen`, or its equal with a longer window, and then the other trials of its form, best first."""
        same = [t for ts in self.trials.values() for t in ts if t.settings.form == chosen.settings.form]
        same.sort(key=lambda trial: trial.rank)
        if self.runs.is_noisy:
            # Noise in the held-out states hides the slow damping that a short window leaves.
            equals = [trial for trial in same if not chosen.beats(trial, _MARGIN)]
            chosen = max(equals, key=lambda trial: trial.settings.window)
        return [chosen, *(trial for trial in same if trial is not chosen)]


def _shifts(values: Vector) -> list[float | None]:
    """The s of log(μ + s) that are worth trying for one parameter, from the strongest bend to none."""
    low, high = float(values.min()), float(values.max())
    if not 0 < 2 * low <= high or len(np.unique(values)) < 3:
        return [None]
    return [0.0, *(s for s in (high * 10 ** (-n / 2) for n in range(7, 0, -1)) if s > low), None]


def _first_shifts(runs: Runs) -> tuple[float | None, ...]:
    """For each parameter, the bend under which its differences best follow the differences between runs.

    The search would not find it alone, since it pays only together with the right degree.
    """
    sample = np.unique(spread_over(np.arange(len(runs.lengths)), 200))
    times = spread_over(np.arange(runs.lengths.min()), 8)
    gaps = pdist(runs.states[runs.starts[sample, None] + times].reshape(len(sample), -1))

    def agreement(values: Vector, shift: float | None) -> float:
        differences = pdist((values if shift is None else np.log(values + shift))[sample, None])
        return float(differences @ gaps / (np.linalg.norm(differences) or 1.0))

    return tuple(max(_shifts(values)[::-1], key=partial(agreement, values)) for values in runs.parameters.T)


def _refit(runs: Runs, region: Region, finalists: list[Trial]) -> tuple[Features, Matrix, Trial]:
    """Fit on all the states. That is a new step, so take the best finalist that passes two tests again.

    It must follow the training runs about as well as it followed held-out ones. And over ten times their
    length it should stay near the data: closely if the runs end where they have been before.
    """
    probes = Forecasts.from_rows(runs, np.unique(spread_over(runs.starts, 4))[None])
    has_settled = _has_settled(runs)
    leash, slack = (2 * region.reach, 10.0) if has_settled else (region.radius, 1.5)
    tested: dict[Settings, tuple[Features, Matrix, Matrix, Matrix]] = {}
    # Each refit, under whether it fails the first test and the second.
    outcomes: list[tuple[tuple[bool, bool], tuple[Features, Matrix, Trial]]] = []
    for trial in finalists:
        is_close = not finalists[0].beats(trial, slack)
        if not is_close and any(not key[0] for key, _ in outcomes):
            break
        if trial.settings not in tested:
            if len(tested) == 4:
                continue
            features = Features.of(runs, trial.settings)
            path = fit_steps(runs, features, LAMBDAS)
            states = probes.run(features, path, repeats=10)
            sample = spread_over(states, 200)
            distances = region.nearest(sample.reshape(-1, states.shape[-1]))[1].reshape(sample.shape[:-1])
            tested[trial.settings] = features, path[0], probes.errors(states), distances.max(axis=(0, 1, 3))
        features, path, errors, distances = tested[trial.settings]
        index = LAMBDAS.tolist().index(trial.regularization)
        if not np.isfinite(path[index]).all():
            continue
        follows = (
            errors[index] <= max(5 * trial.error, 10 * _EXACT)
            if trial.error < _LOST
            else isfinite(errors[index])
        )
        key = not follows, not (is_close and distances[index] <= leash)
        outcomes.append((key, (features, path[index], trial)))
        if not any(key):
            break
    return min(outcomes, key=lambda outcome: outcome[0])[1]


def _has_settled(runs: Runs) -> bool:
    """Whether each run ends near its own earlier states: at rest, on a cycle or on an attractor."""
    for start, length in zip(runs.starts, runs.lengths, strict=True):
        earlier, last = (
            runs.states[start : start + max(1, int(0.85 * length))],
            runs.states[start + length - 1],
        )
        if np.linalg.norm(earlier - last, axis=1).min() > 0.1 * runs.spread:
            return False
    return True
