"""Forecasts on a manifold, by a latent step that is learnt from runs."""

import copy
import warnings
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from kernel_manifolds.arrays import Matrix, dots
from kernel_manifolds.checks import check_count
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.rows import as_array
from kernel_manifolds.fields.samples import Labelled, Samples
from kernel_manifolds.machine import require_memory
from kernel_manifolds.manifolds.base import LATENT
from kernel_manifolds.model_file import Model
from kernel_manifolds.model_file.values import Stored
from kernel_manifolds.pod.inner_product import times_weights
from kernel_manifolds.prediction.dynamics.guard import Forecaster, GuardedDecoder
from kernel_manifolds.prediction.dynamics.held_out import spread_over
from kernel_manifolds.prediction.dynamics.reading import (
    Clock,
    as_in_fit,
    read_inputs,
    read_parameters,
    require_manifold,
    split_runs,
    time_axes,
)
from kernel_manifolds.prediction.dynamics.region import Region
from kernel_manifolds.prediction.dynamics.step import FORMS, Features, Runs, Settings
from kernel_manifolds.prediction.dynamics.tuning import Tuning, tune_step
from kernel_manifolds.prediction.surrogate_parameters import Parameters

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

    Attributes
    ----------
    manifold_ : estimator
        The fitted manifold.
    form_ : str
        The form in use.
    tuning_ : Tuning
        What was tried and chosen, and the errors of the held-out forecasts. Print it.
    time_step_ : float or None
        The time between snapshots if the runs had times, in seconds if those were dates.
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

    def __init__(self, manifold: Any, form: str = "auto") -> None:
        self.manifold = manifold
        self.form = form

    def fit(self, runs: Any, parameters: Any = None, inputs: Any = None) -> Self:
        """Learn the step from runs with one even time step.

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
        self._check_settings()
        runs = split_runs(runs, parameters)
        is_fitted = self.manifold.__sklearn_is_fitted__()
        manifold = copy.copy(self.manifold) if is_fitted else clone(self.manifold)
        # The cheap checks come first, since a manifold may take a while to fit.
        dims, lengths = time_axes(runs, manifold.layout_ if is_fitted else None)
        table = read_parameters(parameters, len(runs))
        if min(lengths) < 2 or max(*lengths, len(runs) - table.values.shape[1]) < _LEAST_DATA:
            raise ValueError(
                f"Each run needs at least 2 snapshots. To hold some out, one needs {_LEAST_DATA}, or there "
                f"must be more runs. These {len(runs)} have from {min(lengths)} to {max(lengths)}."
            )
        clock = Clock.of(runs, dims)
        driving = read_inputs(inputs, lengths, clock)
        if not is_fitted:
            manifold.fit(runs if len(runs) > 1 or len(getattr(runs[0], "shape", ())) > 2 else runs[0])
        latent = [np.asarray(manifold.transform(run)) for run in runs]
        return self._fit_step(manifold, latent, table, driving, clock, _own_error(manifold, runs, latent))

    def fit_latent(
        self, latent: list[Matrix], parameters: Any = None, times: Any = None, manifold_error: float = 0.0
    ) -> Self:
        """Fit to (T, r) runs that the fitted manifold has encoded. Internal: the workflow shares one POD."""
        self._check_settings()
        clock = None if times is None else Clock.of([xr.DataArray(times, {"time": times}, "time")], ["time"])
        table, driving = (
            read_parameters(parameters, len(latent)),
            read_inputs(None, [*map(len, latent)], None),
        )
        return self._fit_step(copy.copy(self.manifold), latent, table, driving, clock, manifold_error)

    def _check_settings(self) -> None:
        if not (isinstance(self.form, str) and self.form in ("auto", *FORMS)):
            raise ValueError(f'form must be "auto", "linear", "quadratic" or "kernel", not {self.form!r}.')
        require_manifold(self.manifold)

    def _fit_step(
        self,
        manifold: Any,
        latent: list[Matrix],
        table: Parameters,
        driving: list[Parameters],
        clock: Clock | None,
        manifold_error: float,
    ) -> Self:
        first = driving[0]
        inputs = np.vstack([as_in_fit(own, first.names, first.values.shape[1], "inputs") for own in driving])
        runs = Runs(np.vstack(latent), inputs, table.values, np.array([*map(len, latent)]))
        region = Region.of(runs)
        features, coefficients, tuning = tune_step(runs, region, self.form, manifold_error)
        forecaster = Forecaster.of(runs, region, features, coefficients)
        self._adopt(manifold, forecaster, tuning, clock, table.names, first.names)
        return self

    def _adopt(
        self,
        manifold: Any,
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
        self.n_features_in_, self.layout_ = manifold.n_features_in_, manifold.layout_
        self._decoder = GuardedDecoder(manifold, forecaster.region)

    def _require_fit(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This Dynamics is not fitted yet. Call fit first.")

    def predict(
        self, initial: Any, n_steps: int, parameters: Any = None, inputs: Any = None, latent: bool = False
    ) -> Any:
        """Forecast from one state.

        Parameters
        ----------
        initial : (N,) array, DataArray or Dataset
            One snapshot. With `latent=True`, its (r,) latent coordinates will do too.
        n_steps : int
            How many time steps to take.
        parameters : (d,) array or dict, optional
            Needed if the fit had parameters.
        inputs : (n_steps + 1, k) array, optional
            Needed if the fit had inputs. The first row belongs to the initial state.
        latent : bool
            Return the latent coordinates, at a cost for each step that does not grow with N.

        Returns
        -------
        (n_steps + 1, N) or (n_steps + 1, r) ndarray, or labelled fields if `initial` is labelled
            The first row is the initial state as the manifold represents it. Times go on from that of
            `initial`, or from the first training time if it has none.

        Warns
        -----
        UserWarning
            If the forecast leaves the region that the training runs cover, or is held back from blowing
            up. The message names the step.
        """
        self._require_fit()
        n_steps = check_count("n_steps", n_steps, least=0)
        start = self._encode_initial(initial, latent)
        width = start.size if latent else self.n_features_in_
        require_memory(
            8.0 * n_steps * (width + 3 * start.size), f"A forecast of {n_steps} steps", "Take fewer."
        )
        [table], [driving] = self._conditions(parameters, inputs, [n_steps + 1])
        states, notes = self._forecaster.run(np.asarray(start).ravel(), table, driving, self.parameter_names_)
        result = states if latent else self._decoder.decode(states, notes)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        if not isinstance(start, xr.DataArray):
            return result
        dim = next(iter(start.dims[:-1]), SNAPSHOT) if self.layout_ is None else self.layout_.snapshot_dim
        coords: dict[Any, xr.Variable] = {}
        if self._clock is not None:
            coords[self._clock.name] = xr.Variable(dim, *self._clock.times(start, n_steps))
        samples = Samples((dim,), (n_steps + 1,), coords, stale=Samples.split(start, LATENT)[1].stale)
        if latent:
            return samples.label(states, LATENT, name="q")
        schema = self.manifold_._schema
        return schema.restore(result, samples) if schema.shape is None else result

    def _encode_initial(self, initial: Any, latent: bool) -> Any:
        """The r coordinates of one snapshot, labelled if it was."""
        manifold, r = self.manifold_, self.manifold_.n_components_
        if isinstance(initial, xr.DataArray) and LATENT in initial.dims:
            start = initial.transpose(..., LATENT)
        elif isinstance(initial, xr.DataArray) and self.layout_ is None and initial.ndim == 1:
            start = manifold.transform(initial.expand_dims(SNAPSHOT))
        elif isinstance(initial, Labelled) or hasattr(initial, "columns"):
            start = manifold.transform(initial)
        elif hasattr(initial, "to_frame"):
            start = manifold.transform(initial.to_frame().T)
        else:
            values, schema = as_array(initial), manifold._schema
            sizes = {schema.n_columns, schema.n_features, getattr(schema.layout, "n_cells", None)}
            shapes = [schema.shape or (), *(own.shape for own in getattr(schema.layout, "fields", ()))]
            is_shaped = values.squeeze().shape in [tuple(n for n in shape if n > 1) for shape in shapes]
            if values.size in sizes and (values.squeeze().ndim < 2 or is_shaped):
                start = manifold.transform(values.reshape(1, -1))
            elif latent and values.shape == (r,):
                start = values
            else:
                raise ValueError(
                    f"initial must be one snapshot of {schema.n_features} values, not shape {values.shape}."
                )
        if start.size != r:
            raise ValueError(f"initial must be one snapshot, not {start.size // r}. Select one.")
        if not np.isfinite(np.asarray(start)).all():
            raise ValueError("initial contains NaN or infinity.")
        return start

    def _conditions(self, parameters: Any, inputs: Any, lengths: list[int]) -> tuple[Matrix, list[Matrix]]:
        """The (P, d) parameters and each run's (T, k) inputs, checked against the fit's."""
        table = read_parameters(parameters, len(lengths))
        return as_in_fit(table, self.parameter_names_, self.n_parameters_, "parameters"), [
            as_in_fit(own, self.input_names_, self.n_inputs_, "inputs")
            for own in read_inputs(inputs, lengths, self._clock)
        ]

    def score(self, runs: Any, parameters: Any = None, inputs: Any = None) -> float:
        """Minus the relative error of forecasting these runs from their first snapshots.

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
        runs, manifold = split_runs(runs, parameters), self.manifold_
        dims, lengths = time_axes(runs, self.layout_)
        if self._clock is not None:
            for index, (run, dim) in enumerate(zip(runs, dims, strict=True)):
                self._clock.check(run, f"run {index}", dim)
        squares, weights = np.zeros(2), manifold._codec.weights
        for run, table, driving in zip(runs, *self._conditions(parameters, inputs, lengths), strict=True):
            truth = _rows(manifold, run)
            if not np.isfinite(truth).all():
                raise ValueError("The runs contain NaN or infinity.")
            states, notes = self._forecaster.run(np.asarray(manifold.transform(truth[:1]))[0], table, driving)
            differences = (
                truth - _rows(manifold, self._decoder.decode(states, notes)),
                truth - manifold.offset_,
            )
            squares += [dots(rows, times_weights(rows, weights)).sum() for rows in differences]
        return -float(np.sqrt(squares[0] / squares[1])) if squares.all() else -np.inf if squares[0] else 0.0

    def _stored_parameters(self) -> dict[str, Any]:
        # The fitted manifold is in the state, and would otherwise be in the file twice.
        return {"manifold": None if self.__sklearn_is_fitted__() else self.manifold, "form": self.form}

    def _stored(self) -> Stored:
        self._require_fit()
        state = {
            "manifold": self.manifold_,
            "was_fitted": self.manifold.__sklearn_is_fitted__(),
            "forecaster": asdict(self._forecaster),
            "tuning": asdict(self.tuning_),
            "clock": None if self._clock is None else asdict(self._clock),
            "names": [self.parameter_names_, self.input_names_],
        }
        return Stored({}, state, None)

    def _restore(self, stored: Stored) -> None:
        state, parts = stored.state, stored.state["forecaster"]
        settings = state["tuning"]["settings"]
        settings = {"settings": Settings(**settings | {"shifts": tuple(settings["shifts"])})}
        parts |= {"features": Features(**parts["features"] | settings), "region": Region(**parts["region"])}
        manifold, clock = state["manifold"], state["clock"] and Clock(**state["clock"])
        self.manifold = copy.copy(manifold) if state["was_fitted"] else clone(manifold)
        self._adopt(
            manifold, Forecaster(**parts), Tuning(**state["tuning"] | settings), clock, *state["names"]
        )


def _rows(manifold: Any, snapshots: Any, which: Any = slice(None)) -> Matrix:
    return np.asarray(manifold._schema.read(snapshots, owner="Dynamics").values[which], dtype=np.float64)


def _own_error(manifold: Any, runs: list[Any], latent: list[Matrix]) -> float:
    """The manifold's error on some of the training snapshots, over their distance from their mean."""
    chosen = np.unique(spread_over(np.arange(len(runs)), 8))
    picks = [(i, spread_over(np.arange(len(latent[i])), 128 // len(chosen))) for i in chosen]
    truth = np.vstack([_rows(manifold, runs[i], rows) for i, rows in picks])
    decoded = _rows(manifold, manifold.inverse_transform(np.vstack([latent[i][rows] for i, rows in picks])))
    return float(np.linalg.norm(truth - decoded) / (np.linalg.norm(truth - truth.mean(axis=0)) or 1.0))
