"""Choosing a `SensorManifold`'s cells, lags and regression."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.manifolds.base import snapshot_folds
from kernel_manifolds.manifolds.codec import Codec
from kernel_manifolds.manifolds.sensors_readings import TrainingReadings, as_windows, earlier_rows
from kernel_manifolds.pod.modes import Modes
from kernel_manifolds.regression.estimates import describe_errors
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples
from kernel_manifolds.regression.input_selection import select_by_exchange, select_leading, select_linear
from kernel_manifolds.regression.maps import FeatureFit, Fit
from kernel_manifolds.regression.noisy_inputs import fit_linear, fit_nonlinear, is_better

# Placement looks at this many modes, and treats the rest as noise in the readings.
_PLACEMENT_MODES = 200
# The lags that "auto" tries, and the most readings in a window of its choice.
_LAGS, _LONGEST_WINDOW = (1, 2, 4, 8, 16, 32, 64), 200
_LEAST_WINDOWS = 10


@dataclass(frozen=True)
class SensorTuning:
    """What a `SensorManifold` chose.

    Attributes
    ----------
    model : str
        The regression in use, in words.
    placed : bool
        Whether it placed any sensors itself.
    estimated_error, linear_error : float
        The mean relative ℓ2 error of a held-out snapshot with noisy readings: the model's, and that of the
        best linear map.
    n_folds : int
        The number of snapshots or runs that were held out in turn.
    held_out : str
        What they were.
    later_error : float or None
        The same error for held-out stretches of time, if the snapshots follow one another in time.
    """

    model: str
    placed: bool
    estimated_error: float
    linear_error: float
    n_folds: int
    held_out: str
    later_error: float | None = None

    def __str__(self) -> str:
        errors = (
            self.estimated_error,
            self.later_error,
            self.held_out,
            f" (best linear map: {self.linear_error:.2e})",
        )
        start = "Placed the" if self.placed else "Took the given"
        return f"{start} sensors, and chose {self.model}.\n{describe_errors(*errors)}"


@dataclass(frozen=True, eq=False)
class Training:
    """What the choices are made from.

    Attributes
    ----------
    modes : Modes
    runs : (M,) ndarray
        Each snapshot's run.
    read : callable
        Gives the snapshots' (M, k) values in k columns, in the fields' own units.
    noise, scales : (N,) ndarray
        Each column's noise in those units, and the factor that takes its values to them.
    lags : int or "auto"
    """

    modes: Modes
    runs: Indices
    read: Callable[[Indices], Matrix]
    noise: Vector
    scales: Vector
    lags: int | str

    def fit(
        self, count: int, fixed: Indices, free: Indices
    ) -> tuple[Indices, Codec, TrainingReadings, SensorTuning]:
        """The columns of `count` sensors, the decoder, and what it keeps of the readings and the tuning."""
        columns = np.concatenate([fixed, free if len(fixed) < count else free[:0]])
        for_linear: Indices = np.arange(count)
        for_kernel = for_linear
        if has_choice := len(self.modes.basis) > 0 and len(columns) > count:
            spreads, mixing, noise = self._candidates(columns, max(_PLACEMENT_MODES, 2 * count))
            for_linear = select_linear(spreads, mixing, noise, count, range(len(fixed)))
        lags = self._best_lags(columns[for_linear]) if isinstance(self.lags, str) else int(self.lags)
        if has_choice:
            rows, examples, folds = self._with_past(lags)
            leading = self.modes.training.values[:, : len(spreads)]
            # Only the rows of the folds take part, and their past is what fills the memory.
            sample = replace(examples, targets=leading[rows[:, 0]])[folds.rows]
            sample = replace(sample, inputs=leading[rows[folds.rows]])
            own = replace(folds, rows=np.arange(len(folds)))
            for_kernel = select_by_exchange(sample, own, mixing, noise, for_linear, len(fixed))

        # The linear selection knows nothing of the past, so with lags the exchange may suit both fits.
        sets = [columns[for_linear], columns[for_kernel]]
        fits = [(fit_linear(*self._at(own, lags)), own) for own in sets[: 1 + (lags > 0)]]
        fit, sensors = linear, _ = min(fits, key=lambda pair: pair[0].errors.estimated_error)
        if len(self.modes.basis) and is_better(nonlinear := fit_nonlinear(*self._at(sets[1], lags)), linear):
            fit, sensors = nonlinear, sets[1]

        examples, folds, _ = self._at(sensors, lags)
        tuning = SensorTuning(
            fit.description + (f", on each sensor's last {lags + 1} readings" if lags else ""),
            len(fixed) < count,
            fit.errors.estimated_error,
            linear.errors.estimated_error,
            len(folds.totals(folds.labels * 0.0)),
            str(folds).replace("row", "snapshot"),
            fit.errors.later_error,
        )
        readings = TrainingReadings.of(examples.inputs, self.noise[sensors], folds)
        return sensors, self._decoder(fit.solve(), count), readings, tuning

    @cached_property
    def _folds(self) -> Folds:
        return snapshot_folds(self.modes.training, 1300)

    def _with_past(self, lags: int) -> tuple[Indices, Examples, Folds]:
        """The snapshots with this much of a past: their `earlier_rows`, their targets and their folds."""
        own, folds = self.modes.training, self._folds
        examples = Examples.of(own.values[:, :0], own.values, own.missed**2, own.norms)
        rows = earlier_rows(self.runs, min(lags, len(self.runs)))
        if self.lags == 0:
            return rows, examples, folds
        kept = np.flatnonzero(rows[:, -1] >= 0)
        if (is_kept := np.isin(folds.rows, kept)).sum() < _LEAST_WINDOWS:
            raise ValueError(
                f"With lags = {self.lags}, only {is_kept.sum()} snapshots have enough before them in their "
                f"run, and at least {_LEAST_WINDOWS} must. Lower lags, or give longer runs."
            )
        folds = folds.take(is_kept)
        folds = replace(folds, rows=np.searchsorted(kept, folds.rows), is_serial=True)
        # Windows overlap, so a snapshot that is held out alone leaves its readings in.
        if folds.kind != "given" and not folds.runs.any():
            folds = replace(folds.stretches() or folds, is_serial=True)
        return rows[kept], examples[kept], folds

    def _at(self, sensors: Indices, lags: int) -> tuple[Examples, Folds, Vector]:
        rows, examples, folds = self._with_past(lags)
        windows = as_windows(self.read(sensors), rows)
        return replace(examples, inputs=windows), folds, np.tile(self.noise[sensors], lags + 1)

    def _best_lags(self, sensors: Indices) -> int:
        """All are judged on the same snapshots, and none may take more than a quarter of a typical run."""
        r, length = len(sensors), np.median(np.bincount(self.runs)[self.runs])
        tried = [0, *(lags for lags in _LAGS if 4 * lags <= length and r * (lags + 1) <= _LONGEST_WINDOW)]
        if len(tried) == 1 or len(self.modes.basis) == 0:
            return 0
        return select_leading(*self._at(sensors, tried[-1]), [r * (lags + 1) for lags in tried]) // r - 1

    def _candidates(self, columns: Indices, n_modes: int) -> tuple[Vector, Matrix, Vector]:
        """The leading modes' standard deviations, their values in these columns, and the columns' noise."""
        spreads, basis = self.modes.training.values.std(axis=0), self.modes.basis
        tail = np.einsum("k,kc,kc->c", spreads[n_modes:] ** 2, basis[n_modes:], basis[n_modes:])
        noise = np.sqrt((self.noise / self.scales) ** 2 + tail)
        return spreads[:n_modes], basis[:n_modes, columns], noise[columns]

    def _decoder(self, function: Fit, r: int) -> Codec:
        """The manifolds' decoder, with everything in its correction: readings are no modes' coordinates."""
        modes = self.modes
        if isinstance(function, FeatureFit):
            # A linear map of a few readings reaches only as many directions.
            directions, triangle = np.linalg.qr(function.coefficients.T)
            function, basis = replace(function, coefficients=triangle.T), directions.T @ modes.basis
        else:
            basis = modes.basis[: function.coefficients.shape[1]]
        zeros = np.zeros((r, len(modes.offset)))
        return Codec(modes.offset, np.vstack([zeros, basis]), r, function, modes.weights)
