"""Real sensors' readings: their recent past, their gaps, and those that contradict the others.

A window is a row of the r readings, then the r before them, and so on. NaN stands for a missing one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import qr
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Mask, Matrix, Vector, dots
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples
from kernel_manifolds.regression.maps import Fit, KernelFit
from kernel_manifolds.regression.noisy_inputs import fit_linear, fit_nonlinear, is_better
from kernel_manifolds.regression.solvers import solve_ridge

# No disagreement counts that is less than this share of a sensor's standard deviation.
_RESOLUTION = 0.01
# Readings are suspect this many times farther from the training readings than any held-out ones were.
_MARGIN = 3.0
# With fewer sensors, leaving two out explains almost anything. With more, the pairs are too many to try.
_SENSORS_FOR_PAIRS = range(8, 31)
_CACHED_FITS, _ROWS_AT_ONCE = 32, 2000


def earlier_rows(runs: Indices, lags: int) -> Indices:
    """(n, lags + 1): each row, and those before it in its run, or −1 before the run's start."""
    order = np.argsort(runs, kind="stable")
    places = np.arange(len(runs))[:, None] - np.arange(lags + 1)
    rows = order[np.maximum(places, 0)]
    return np.where((places >= 0) & (runs[rows] == runs[order, None]), rows, -1)[np.argsort(order)]


def as_windows(readings: Matrix, rows: Indices) -> Matrix:
    """The windows of (n, r) readings, from their `earlier_rows`."""
    windows = np.where(rows[:, :, None] < 0, np.nan, readings[rows])
    return windows.reshape(len(rows), rows.shape[1] * readings.shape[1])


def _patterns(is_present: Mask) -> Iterator[tuple[Mask, Indices]]:
    """Each distinct row of a mask, and where it occurs."""
    if is_present.all():
        yield np.ones(is_present.shape[1], bool), np.arange(len(is_present))
        return
    patterns, numbers = np.unique(is_present, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        yield pattern, np.flatnonzero(numbers.ravel() == number)


@dataclass(frozen=True, eq=False)
class TrainingReadings:
    """A sample of the training windows, which tells how the readings go together.

    Attributes
    ----------
    windows : (n, r (lags + 1)) ndarray
    noise : (r,) ndarray
        The standard deviation of each sensor's error.
    labels, is_scored : (J, n) ndarray
        Their folds.
    largest_distance : float
        How far a held-out row's readings lay from the nearest of the others', at most.
    """

    windows: Matrix
    noise: Vector
    labels: Indices
    is_scored: Mask
    largest_distance: float = np.inf
    _fits: dict[bytes, Fit] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, windows: Matrix, noise: Vector, folds: Folds) -> "TrainingReadings":
        own = cls(windows[folds.rows], noise, folds.labels, folds.is_scored)
        readings, draws = own.windows[:, : len(noise)] - own._mean[: len(noise)], np.random.default_rng(0)
        whitening = own._whitening(np.ones(len(noise), bool))
        distances = cdist(draws.normal(readings, noise) @ whitening, readings @ whitening)
        stretches = folds.stretches()
        nearest = [
            np.where(labels[:, None] == labels, np.inf, distances)[labels >= 0].min(axis=1).max(initial=0)
            for labels in (*folds.labels, *(() if stretches is None else stretches.labels))
        ]
        return replace(own, largest_distance=float(max(nearest)))

    @property
    def lags(self) -> int:
        return self.windows.shape[1] // len(self.noise) - 1

    @cached_property
    def _mean(self) -> Vector:
        return self.windows.mean(axis=0)

    @cached_property
    def _root(self) -> tuple[Matrix, Vector]:
        """A square root of the noisy windows' correlations, and their standard deviations."""
        centred = (self.windows - self._mean) / np.sqrt(len(self.windows))
        stacked = np.vstack([centred, np.diag(np.tile(self.noise, self.lags + 1))])
        spreads = np.linalg.norm(stacked, axis=0)
        spreads = np.where(spreads > 1e-12 * np.abs(self._mean), spreads, np.inf)
        return qr(stacked / spreads, mode="r")[0][: len(spreads)], spreads

    def predict(self, function: Fit, windows: Matrix) -> Matrix:
        """What the function that was fitted on whole windows gives for these, which may have gaps."""
        if not np.isnan(windows).any():
            return function(windows)
        filled, (root, spreads) = np.where(np.isnan(windows), self._mean, windows), self._root
        is_present = ~np.isnan(windows)
        # A gap gets its expected value, given the rest. A linear map then is the best one without it.
        for pattern, rows in _patterns(is_present):
            if pattern.any() and not pattern.all():
                slopes = solve_ridge(root[:, pattern], root[:, ~pattern], 1e-12)
                known = ((filled[rows] - self._mean) / spreads)[:, pattern]
                filled[np.ix_(rows, ~pattern)] += known @ slopes * np.nan_to_num(spreads, posinf=0)[~pattern]
        if not isinstance(function, KernelFit):
            return function(filled)
        values = np.zeros((len(windows), function.coefficients.shape[1]))
        counts = is_present.reshape(len(windows), self.lags + 1, -1).sum(axis=1)
        for is_alive, rows in _patterns(counts > 0):
            if is_alive.any():
                found = self._fit_on(is_alive, function)(filled[rows] * np.tile(is_alive, self.lags + 1))
                values[rows, : found.shape[1]] = found
        return values

    def _fit_on(self, is_alive: Mask, function: KernelFit) -> Fit:
        """The regression on these sensors alone. The others' readings are 0, so the kernel stays the same."""
        if is_alive.all():
            return function
        if (fit := self._fits.get(is_alive.tobytes())) is None:
            n, noise = len(self.windows), np.tile(self.noise * is_alive, self.lags + 1)
            examples = Examples.of(self.windows * np.tile(is_alive, self.lags + 1), function(self.windows))
            axes = np.zeros((len(self.labels), 0), bool)
            folds = Folds("given", np.arange(n), np.zeros(n, int), self.labels, self.is_scored, axes)
            linear = fit_linear(examples, folds := folds.sample(500), noise)
            nonlinear = fit_nonlinear(examples, folds, noise, function.kernel)
            if len(self._fits) >= _CACHED_FITS:
                self._fits.clear()
            fit = (nonlinear if is_better(nonlinear, linear) else linear).solve()
            self._fits[is_alive.tobytes()] = fit
        return fit

    def _whitening(self, is_present: Mask) -> Matrix:
        """The map after which these sensors' readings are uncorrelated, with variance 1."""
        root, spreads = (own[..., np.flatnonzero(is_present)] for own in self._root)
        variances, axes = np.linalg.eigh(root.T @ root)
        return axes / np.sqrt(variances + _RESOLUTION**2) / spreads[:, None]

    def _distances(self, readings: Matrix) -> Vector:
        """Each row's Mahalanobis distance from the nearest training readings, by the sensors that it has."""
        distances = np.zeros(len(readings))
        for is_present, rows in _patterns(~np.isnan(readings)):
            whitening, columns = self._whitening(is_present), np.flatnonzero(is_present)
            known, asked = (
                (own[:, columns] - self._mean[columns]) @ whitening for own in (self.windows, readings[rows])
            )
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                part = asked[start : start + _ROWS_AT_ONCE]
                squares = (dots(known, known) - 2 * part @ known.T).min(axis=1) + dots(part, part)
                distances[rows[start : start + _ROWS_AT_ONCE]] = np.sqrt(np.maximum(squares, 0))
        return distances

    def contradictions(self, readings: Matrix) -> tuple[list[int], Indices]:
        """The only sensor, or pair, without which most of the unusual rows are usual, and those rows."""
        # Of two sensors that disagree, either may be wrong.
        rows = np.flatnonzero(np.sum(~np.isnan(readings), axis=1) > 2)
        rows = rows[self._distances(readings[rows]) > _MARGIN * self.largest_distance]
        sensors, few = range(len(self.noise)), rows[:: 1 + len(rows) // 50]

        def is_usual(rows: Indices, without: tuple[int, ...]) -> Mask:
            others = np.where(np.isin(sensors, without), np.nan, readings[rows])
            return self._distances(others) <= self.largest_distance

        for size in range(1, 2 + (len(sensors) in _SENSORS_FOR_PAIRS)) if len(rows) else ():
            shares = {own: is_usual(few, own).mean() for own in combinations(sensors, size)}
            suspects = [own for own, share in shares.items() if share > max(0.5, 0.9 * max(shares.values()))]
            if len(suspects) == 1:
                return list(suspects[0]), rows[is_usual(rows, suspects[0])]
        return [], rows[:0]
