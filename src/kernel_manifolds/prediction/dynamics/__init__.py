"""Forecasts on a manifold, by a latent step that is learnt from runs."""

import copy
import warnings
from collections.abc import Hashable, Mapping, Sized
from typing import Self

import numpy as np
import xarray as xr
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from kernel_manifolds.arrays import CrossValidation, Matrix, Vector
from kernel_manifolds.checks import check_count, is_word
from kernel_manifolds.fields.rows import Fields
from kernel_manifolds.fields.runs import time_coordinate
from kernel_manifolds.machine import require_memory
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.model_file import Model
from kernel_manifolds.model_file.values import Stored
from kernel_manifolds.prediction.dynamics.clock import Clock, interpolated, whole_steps
from kernel_manifolds.prediction.dynamics.features import FORMS
from kernel_manifolds.prediction.dynamics.forecaster import Forecaster
from kernel_manifolds.prediction.dynamics.held_out import LOST
from kernel_manifolds.prediction.dynamics.reading import (
    as_in_fit,
    labelled,
    read_initial,
    read_inputs,
    read_parameters,
    read_runs,
    require_manifold,
)
from kernel_manifolds.prediction.dynamics.region import GuardedDecoder
from kernel_manifolds.prediction.dynamics.training import Encoded, Tuning, flat_rows, norms, train
from kernel_manifolds.prediction.surrogate_parameters import Table
from kernel_manifolds.regression.folds import check_folds

_LEAST_DATA = 5


class Dynamics(Model):
    """A reduced-order model that is learnt from runs alone: it steps a manifold's latent coordinates q.

    The step is q(k+1) = q(k) + A(μ) q(k) + B(μ) u + c(μ) + W φ(q(k), u, μ), for parameters μ and inputs u.
    Its form and settings are chosen by whole forecasts of held-out runs, or of the end of a single run.

    Parameters
    ----------
    manifold : estimator
        Any of this package's manifolds, such as `POD(10)` or `KernelManifold(5)`. If it is fitted, it is
        used as it is. If not, a copy is fitted to the runs. Weights for the cells are the manifold's.
    form : {"auto", "linear", "quadratic", "kernel"}
        The features φ: none, the products of q and u, or Gaussian kernels. "auto" takes the simplest
        form that forecasts about as well as the others.
    delays : "auto" or int
        How many earlier states the step reads beside the present one. They stand in for what the snapshots
        do not record, such as a velocity, and they average out noise. "auto" takes none unless they help.
    cv : "auto", int, splitter or list of (train, test) pairs
        Which snapshots to hold out and forecast. They are numbered through all the runs, and a splitter gets
        the runs as its groups. "auto" holds out whole runs, or the end of each if they are few.

    Attributes
    ----------
    manifold_ : estimator
        The fitted manifold.
    form_ : str
        The form in use.
    delays_ : int
        The number of earlier states that the step reads.
    tuning_ : Tuning
        What was tried and chosen, and the errors of the held-out forecasts. Print it.
    time_step_ : float or None
        The forecasts' time step if the runs had times, in seconds if those were dates.
    n_parameters_, n_inputs_ : int
        The numbers d of parameters and k of inputs.
    parameter_names_, input_names_ : list of str, or None
        Their names, if they came in a dict, a DataFrame or a Dataset.
    n_features_in_ : int
        The number N of values in a snapshot.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds import POD, Dynamics
    >>> x, t = np.linspace(0, 2 * np.pi, 50), 0.1 * np.arange(400)[:, None]
    >>> wave = np.sin(x - t)
    >>> model = Dynamics(POD(2)).fit(wave[:100])
    >>> model.form_
    'linear'
    >>> forecast = model.predict(wave[0], 399)
    >>> forecast.shape, bool(np.abs(forecast - wave).max() < 1e-6)
    ((400, 50), True)
    """

    def __init__(
        self, manifold: Manifold, form: str = "auto", delays: int | str = "auto", cv: CrossValidation = "auto"
    ) -> None:
        self.manifold = manifold
        self.form = form
        self.delays = delays
        self.cv = cv

    def fit(self, runs: Fields, parameters: Table | None = None, inputs: Table | None = None) -> Self:
        """Learn the step from runs. Snapshots at uneven times are interpolated to their median step.

        Parameters
        ----------
        runs : (T, N) or (P, T, N) array, DataArray, Dataset, or a list of runs
            A row is a snapshot. The runs of a list may differ in length. Labelled data with a dimension
            before that of time holds one run for each index of it. Runs that `open_snapshots` has joined are
            taken apart.
        parameters : (P, d) array, dict of columns, DataFrame or Dataset, optional
            The values that stay fixed during each run.
        inputs : (T, k) or (T,) array, or one for each run, optional
            What drives the run, at the time of each snapshot. Tables with named columns work too.

        Returns
        -------
        self
        """
        if not (isinstance(self.form, str) and self.form in ("auto", *FORMS)):
            raise ValueError(f'form must be "auto", "linear", "quadratic" or "kernel", not {self.form!r}.')
        delays = None if is_word(self.delays, "auto") else check_count("delays", self.delays, least=0)
        require_manifold(self.manifold)
        cv, runs = check_folds(self.cv), read_runs(runs, parameters)
        is_fitted = self.manifold.__sklearn_is_fitted__()
        manifold = copy.copy(self.manifold) if is_fitted else clone(self.manifold)
        # The cheap checks come first, since a manifold may take a while to fit.
        lengths, times = runs.lengths_and_times(_snapshot_dim(manifold))
        table = read_parameters(parameters, len(runs))
        if min(lengths) < 2 or max(*lengths, len(runs) - table.values.shape[1]) < _LEAST_DATA:
            raise ValueError(
                f"Each run needs at least 2 snapshots. To hold some out, one needs {_LEAST_DATA}, or there "
                f"must be more runs. These {len(runs)} have from {min(lengths)} to {max(lengths)}."
            )
        clock = Clock.of(times)
        places = _places(clock, times, lengths)
        shortest = min(len(whole_steps(own)) for own in places)
        if shortest < 2 * (delays or 0) + 2:
            raise ValueError(
                f"With delays = {self.delays!r}, each run must last {2 * (delays or 0) + 1} of the model's "
                f"time steps, but one lasts {shortest - 1}. Lower delays, or leave that run out."
            )
        tables = read_inputs(inputs, places, clock)
        driving = [as_in_fit(own, tables[0].names, tables[0].values.shape[1], "inputs") for own in tables]
        if not is_fitted:
            manifold.fit(runs if len(runs) > 1 or len(getattr(runs[0], "shape", ())) > 2 else runs[0])
        encoded = Encoded(manifold, runs, [np.asarray(manifold.transform(run)) for run in runs], places)
        forecaster, tuning = train(encoded, table.values, driving, self.form, delays, cv)
        self._adopt(manifold, forecaster, tuning, clock, table.names, tables[0].names)
        return self

    def _adopt(
        self,
        manifold: Manifold,
        forecaster: Forecaster,
        tuning: Tuning,
        clock: Clock | None,
        parameter_names: list[str] | None,
        input_names: list[str] | None,
    ) -> None:
        self.manifold_, self._forecaster, self.tuning_, self._clock = manifold, forecaster, tuning, clock
        self.parameter_names_, self.input_names_ = parameter_names, input_names
        self.n_parameters_, self.n_inputs_ = (
            len(forecaster.parameter_bounds.T),
            len(forecaster.input_bounds.T),
        )
        self.form_, self.time_step_ = tuning.form, None if clock is None else clock.step
        self.delays_ = tuning.settings.delays
        self.n_features_in_, self.layout_ = manifold.n_features_in_, manifold.layout_
        self._decoder = GuardedDecoder(manifold, forecaster.region)

    def _require_fit(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This Dynamics is not fitted yet. Call fit first.")

    def predict(
        self,
        initial: Fields,
        n_steps: int,
        parameters: Table | None = None,
        inputs: Table | None = None,
        latent: bool = False,
    ) -> Fields:
        """Forecast from one snapshot, or from the last several.

        Parameters
        ----------
        initial : (N,) or (n, N) array, DataArray or Dataset
            One snapshot, or several with the oldest first. The step reads the last `delays_ + 1`.
            With `latent=True`, their latent coordinates will do too.
        n_steps : int
            How many time steps to take.
        parameters : (d,) array or dict, optional
            Needed if the fit had parameters.
        inputs : (n_steps + 1, k) array, optional
            Needed if the fit had inputs. The first row belongs to the last initial snapshot. A step with
            delays reads earlier inputs too: put a row for each earlier snapshot of `initial` in front.
        latent : bool
            Return the latent coordinates, at a cost for each step that does not grow with N.

        Returns
        -------
        (n_steps + 1, N) or (n_steps + 1, r) ndarray, or labelled fields if `initial` is labelled
            The first row is the last initial snapshot, as the manifold represents it. Times go on from
            that snapshot's, or from the first training time if it has none.

        Warns
        -----
        UserWarning
            If the forecast is not to be trusted from some step on, which the message names. Also if the
            step needed more snapshots than `initial` has.
        """
        self._require_fit()
        n_steps = check_count("n_steps", n_steps, least=0)
        start, snapshots = read_initial(self.manifold_, initial, latent)
        history = np.asarray(start).reshape(-1, r := start.shape[-1])
        width = r if latent else self.n_features_in_
        require_memory(8.0 * n_steps * (width + 8 * r), f"A forecast of {n_steps} steps", "Take fewer.")
        times = time_coordinate(initial) if hasattr(initial, "columns") else None
        if isinstance(start, xr.DataArray) and len(history) > 1:
            along = max(start.dims[:-1], key=start.sizes.__getitem__)
            times, start = time_coordinate(start, along), start.isel({along: [-1]})
        past = np.arange(float(len(history)))
        past = past if self._clock is None else self._clock.places(times, len(history), "initial")
        wanted = -whole_steps(past)[self.delays_ :: -1]
        past, ahead = past - past[-1], np.arange(n_steps + 1.0)
        history = interpolated(history, past, wanted, "initial")
        places = np.r_[past[:-1], ahead] if _n_rows(inputs) == len(past) + n_steps else ahead
        [table], [driving] = self._conditions(parameters, inputs, [places])
        driving = interpolated(driving, places, np.r_[wanted[wanted >= places[0] - 0.01][:-1], ahead])
        states, notes = self._forecaster.run(history, n_steps, table, driving, self.parameter_names_)
        notes = notes if snapshots is None else self._notes_on(snapshots, states[:1]) + notes
        result = states if latent else self._decoder.decode(states, notes)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return labelled(self.manifold_, self._clock, start, result, latent)

    def _notes_on(self, snapshots: Fields, state: Matrix) -> list[str]:
        """A note if the manifold misses much of the last initial snapshot, and far more than in training."""
        manifold, given = self.manifold_, flat_rows(self.manifold_, snapshots, slice(-1, None))
        found = flat_rows(manifold, manifold.inverse_transform(state))
        miss, size = norms(manifold, given - np.vstack([found, manifold.offset_ + 0 * given]))
        if miss <= max(
            LOST * size, 3 * self._forecaster.largest_residual, 1e-8 * self._forecaster.region.radius
        ):
            return []
        return [f"The manifold misses {miss / size:.0%} of the initial snapshot: it saw none like it."]

    def _conditions(
        self, parameters: Table | None, inputs: Table | None, places: list[Vector]
    ) -> tuple[Matrix, list[Matrix]]:
        """The (P, d) parameters and each run's (T, k) inputs, checked against the fit's."""
        table = read_parameters(parameters, len(places))
        return as_in_fit(table, self.parameter_names_, self.n_parameters_, "parameters"), [
            as_in_fit(own, self.input_names_, self.n_inputs_, "inputs")
            for own in read_inputs(inputs, places, self._clock)
        ]

    def score(self, runs: Fields, parameters: Table | None = None, inputs: Table | None = None) -> float:
        """Minus the relative error of forecasting these runs from their first `delays_ + 1` snapshots.

        Parameters
        ----------
        runs, parameters, inputs
            As for `fit`.

        Returns
        -------
        float
            −‖X − X̂‖ / ‖X − offset‖ over all the runs, in the norm of the manifold's weights, so that
            higher is better. The manifold's own `score` is the same measure without the forecast.
        """
        self._require_fit()
        runs, manifold = read_runs(runs, parameters), self.manifold_
        lengths, times = runs.lengths_and_times(_snapshot_dim(manifold))
        places, squares = _places(self._clock, times, lengths), np.zeros(2)
        for run, own, table, driving in zip(
            runs, places, *self._conditions(parameters, inputs, places), strict=True
        ):
            truth, steps = flat_rows(manifold, run), whole_steps(own)
            if not np.isfinite(truth).all():
                raise ValueError("The runs contain NaN or infinity.")
            known = min(self.delays_ + 1, max(1, len(steps) - 1))
            history = interpolated(np.asarray(manifold.transform(truth)), own, steps[:known])
            states, notes = self._forecaster.run(
                history, len(steps) - known, table, interpolated(driving, own, steps)
            )
            states = interpolated(np.vstack([history[:-1], states]), steps, own)
            found = flat_rows(manifold, self._decoder.decode(states, notes))
            squares += [np.sum(norms(manifold, truth - other) ** 2) for other in (found, manifold.offset_)]
        return -float(np.sqrt(squares[0] / squares[1])) if squares.all() else -np.inf if squares[0] else 0.0

    def _stored_parameters(self) -> dict[str, object]:
        # The fitted manifold is in the state, and would otherwise be in the file twice.
        return super()._stored_parameters() | ({"manifold": None} if self.__sklearn_is_fitted__() else {})

    def _stored(self) -> Stored:
        self._require_fit()
        state = {
            "manifold": self.manifold_,
            "was_fitted": self.manifold.__sklearn_is_fitted__(),
            "forecaster": self._forecaster,
            "tuning": self.tuning_,
            "clock": self._clock,
            "names": [self.parameter_names_, self.input_names_],
        }
        return Stored({}, state, None)

    def _restore(self, stored: Stored) -> None:
        state, manifold = stored.state, stored.state["manifold"]
        self.manifold = copy.copy(manifold) if state["was_fitted"] else clone(manifold)
        self._adopt(manifold, state["forecaster"], state["tuning"], state["clock"], *state["names"])


def _snapshot_dim(manifold: Manifold) -> Hashable:
    layout = getattr(manifold, "layout_", None)
    return None if layout is None else layout.snapshot_dim


def _places(clock: Clock | None, times: list[xr.DataArray | None], lengths: list[int]) -> list[Vector]:
    """Each snapshot's time, in steps of the model from its run's first."""
    return [
        np.arange(float(count)) if clock is None else clock.places(own, count, f"run {index}")
        for index, (own, count) in enumerate(zip(times, lengths, strict=True))
    ]


def _n_rows(inputs: Table | None) -> int:
    """The length of a table of inputs in any form, or 0."""
    if isinstance(inputs, Mapping):
        return max(map(np.size, inputs.values()), default=0)
    return len(inputs) if isinstance(inputs, Sized) and getattr(inputs, "ndim", None) != 0 else 0
