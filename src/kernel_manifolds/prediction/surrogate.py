"""Fields from parameters: a POD, and a tuned kernel regression onto its modal coordinates."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.exceptions import NotFittedError

from kernel_manifolds.arrays import EPS, Matrix, Vector, dots
from kernel_manifolds.checks import check_count, is_word
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.rows import Rows, Schema, is_runs
from kernel_manifolds.fields.samples import TIME, Labelled, Samples, runs_by_file, time_name
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.model_file import Model
from kernel_manifolds.model_file.values import Stored
from kernel_manifolds.pod import sizes
from kernel_manifolds.pod.inner_product import times_weights
from kernel_manifolds.pod.modes import Coordinates, compute_modes
from kernel_manifolds.prediction.surrogate_parameters import Parameters, as_bounds, label, warn_if_outside
from kernel_manifolds.prediction.transported import Transported, fit_transport
from kernel_manifolds.regression.axes import logarithmic_bends
from kernel_manifolds.regression.design import next_points
from kernel_manifolds.regression.emulator import Emulator, check_settings, fit_emulator
from kernel_manifolds.regression.tuning.folds import Examples


class Surrogate(MultiOutputMixin, RegressorMixin, Model):
    """The field, or the whole run, that a solver would give at new parameters, with an error bar.

    predict(μ) = mean + V Ωᵀ k(M, μ), where V holds the POD modes of the training fields, M their
    parameters, and (k(M, M) + λI) Ω their modal coordinates. The kernel, λ, the number of modes, and each
    parameter's scale and logarithm are chosen from held-out errors, so the parameters' units do not matter.

    Parameters
    ----------
    kernel : Kernel or "auto", default="auto"
        "auto" chooses among five RBFs, adds a linear trend, and gives each parameter its own scale and its
        own axis, from linear to logarithmic. A given kernel sees each parameter mapped linearly from its
        training range to [−½, ½].
    regularization : float or "auto", default="auto"
        The ridge penalty λ ≥ 0. Larger values smooth out noise. "auto" picks it from held-out errors.
    transport : bool or "auto", default="auto"
        Whether to move fronts to their new place rather than blend them. It needs labelled fields on a
        structured grid. "auto" uses it where it lowers the held-out error.
    weights : array, sparse matrix or xarray.DataArray, optional
        The inner product in which errors are measured: a weight for each cell, or a mass matrix.

    Attributes
    ----------
    tuning_ : SurrogateTuning
        What was chosen, and the held-out error. Print it.
    kernel_ : Kernel
        The kernel in use, which acts on the mapped parameters.
    regularization_ : float
        The λ in use.
    n_modes_ : int
        The number of POD modes that are predicted.
    bounds_ : (d, 2) ndarray
        The least and the greatest training value of each parameter.
    n_features_in_ : int
        The number d of parameters.
    feature_names_in_ : (d,) ndarray
        The parameters' names. Only if they had names.
    layout_ : Layout or None
        The labels, mask and mesh of the fields, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds import Surrogate
    >>> x = np.linspace(0, 1, 200)
    >>> rates = np.geomspace(0.1, 100, 20)[:, None]
    >>> model = Surrogate().fit(rates, np.exp(-rates * x))
    >>> field, std = model.predict([[7.0]], return_std=True)
    >>> field.shape, std.shape
    ((1, 200), (1, 200))
    >>> bool(np.abs(field - np.exp(-7 * x)).max() < 1e-4)
    True
    >>> model.suggest(3).shape
    (3, 1)
    """

    def __init__(
        self,
        kernel: Kernel | str = "auto",
        regularization: float | str = "auto",
        transport: bool | str = "auto",
        *,
        weights: Any = None,
    ) -> None:
        self.kernel = kernel
        self.regularization = regularization
        self.transport = transport
        self.weights = weights

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to the solver's results.

        Parameters
        ----------
        X : (P, d) array, DataFrame, xarray.Dataset or mapping of columns
            The parameters, a row for each result. Names are kept, and later tables are matched by name.
        y : (P, ...) array, masked array, dask array, xarray.DataArray, xarray.Dataset or list
            A field, or a whole run, for each row. Labelled data runs along the dimension that is labelled
            with a parameter's values, or "snapshot", or else its first. Runs that `open_snapshots` has joined
            may have a row each.
        groups : (P,) array, optional
            Each row's run, where time is one of the parameters, so that whole runs are held out.

        Returns
        -------
        self : Surrogate
        """
        check_settings(self.kernel, self.regularization)
        if not (isinstance(self.transport, bool | np.bool_) or is_word(self.transport, "auto")):
            raise ValueError(f'transport must be True, False or "auto", not {self.transport!r}.')
        if y is None:
            raise ValueError("Surrogate requires y to be passed, but the target y is None. Pass the fields.")
        values, names = table = Parameters.of(X)
        y = _row_for_row(y, table)
        rows = Rows.of(y, groups, weights=self.weights, snapshot_dim=table.dimension_in(y), first_axis=True)
        _require_same_length(values, rows.values)
        bounds = np.column_stack([values.min(axis=0), values.max(axis=0)])
        if not np.ptp(bounds, axis=1).any():
            raise ValueError(f"Every row has the parameters {values[0].tolist()}. At least one must vary.")

        emulator, fields, weights = self._fit_modal(values, rows)
        tuning = SurrogateTuning.of(emulator, bounds, names, len(values))
        layout = rows.schema.layout if rows.schema.shape is None else None
        moved, verdict = fit_transport(
            self.transport, values, rows.values, layout, rows.groups, weights, emulator.row_errors
        )
        tuning = replace(tuning, transport=verdict["used"], transport_reason=verdict["reason"])
        if moved is not None and verdict["error"] is not None:
            tuning = replace(tuning, estimated_error=verdict["error"], held_out="runs in turn")
        self._adopt(emulator, moved or fields, rows.schema, weights, bounds, names, tuning)
        return self

    def _fit_modal(self, values: Matrix, rows: Rows) -> tuple[Emulator, "_ModalFields", Any]:
        """The regression, the model without transport, and the checked weights."""
        modes = sizes.enough_modes(
            lambda count: compute_modes(rows.matrix, count, "mean", rows.weights), rows.matrix, 1, "all", True
        )
        examples = _examples(values, modes.training, rows.groups)
        emulator = fit_emulator(examples, self.kernel, self.regularization)
        n_kept = emulator.bars.residuals.shape[2]
        # A view spares a second copy of a basis that may fill most of the memory.
        basis = modes.basis[:n_kept] if 2 * n_kept > len(modes.basis) else modes.basis[:n_kept].copy()
        return emulator, _ModalFields(emulator, modes.offset, np.ascontiguousarray(basis)), modes.weights

    def _adopt(
        self,
        emulator: Emulator,
        fields: "_ModalFields | Transported",
        schema: Schema,
        weights: Any,
        bounds: Matrix,
        names: list[str] | None,
        tuning: "SurrogateTuning",
    ) -> None:
        """Take on a fitted state, from a fit or from a file."""
        self._emulator, self._fields, self._schema = emulator, fields, schema
        self._weights, self._names = weights, names
        self.layout_, self.tuning_ = schema.layout, tuning
        self.bounds_, self.n_features_in_ = bounds, len(bounds)
        self.kernel_, self.regularization_ = emulator.kernel, emulator.regularization
        self.n_modes_ = emulator.n_targets
        self.__dict__.pop("feature_names_in_", None)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This Surrogate is not fitted yet. Call fit first.")

    def _read(self, X: Any) -> Matrix:
        self._require_fitted()
        values = Parameters.of(X).matching(self._names, self.n_features_in_)
        warn_if_outside(values, self.bounds_, self._names)
        return values

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The fields at new parameters. Warns of parameters outside the training range.

        Parameters
        ----------
        X : (n, d) array, DataFrame, xarray.Dataset or mapping
            In a mapping, a single number stands for every row.
        return_std : bool, default=False
            Also return each value's standard deviation.

        Returns
        -------
        fields : (n, ...) array, xarray.DataArray or xarray.Dataset
            In the form of the training fields. Labelled fields carry named parameters as coordinates.
        std : the same
            Only with `return_std`. For a complex field, its parts are those of the two parts.
        """
        values = self._read(X)
        samples = self._samples(values)
        if not return_std:
            return self._schema.restore(self._fields.predict(values), samples)
        return tuple(
            self._schema.restore(part, samples) for part in self._fields.predict(values, return_std=True)
        )

    def _samples(self, values: Matrix) -> Samples | None:
        """The labels of predicted rows."""
        if self.layout_ is None or self._schema.shape is not None:
            return None
        dim, layout = self.layout_.snapshot_dim, self.layout_
        taken = {dim, *layout.coords, *layout.static, *(n for f in layout.fields for n in (f.name, *f.dims))}
        columns = zip(self._names or (), values.T, strict=False)
        coords: dict[Any, xr.Variable] = {
            name: xr.Variable((dim,), column) for name, column in columns if name not in taken - {dim}
        }
        return Samples((dim,), (len(values),), coords)

    def jacobian(self, X: Any) -> Any:
        """The derivative of `predict` by each parameter: analytic, or with transport a central difference.

        Parameters
        ----------
        X : (n, d) array, DataFrame, xarray.Dataset or mapping

        Returns
        -------
        slopes : (n, ..., d) array, xarray.DataArray or xarray.Dataset
            In the order of the fit's parameters. Labelled fields get a last dimension "parameter".
        """
        values = self._read(X)
        slopes, samples = self._fields.jacobian(values), self._samples(values)
        parts = [self._schema.restore(slopes[:, :, index], samples) for index in range(values.shape[1])]
        if samples is None:
            return (np.stack if self.layout_ is None else np.ma.stack)(parts, axis=-1)
        names = xr.DataArray([label(self._names, index) for index in range(len(parts))], dims="parameter")
        options: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "override"}
        if isinstance(parts[0], xr.Dataset) and self.layout_ is not None:
            parts = [part.drop_vars(list(self.layout_.static)) for part in parts]
        return xr.concat(parts, names, **options).transpose(..., "parameter")

    def suggest(self, n: int, bounds: Any = None) -> Matrix:
        """The parameters at which to run the solver next: those that most lower the expected error.

        Parameters
        ----------
        n : int
            The number of runs, up to 1000. Each allows for those before it, so they can run at the same time.
        bounds : (d, 2) array or mapping, optional
            The least and the greatest value of each parameter. A mapping {name: (low, high)} may leave
            some out. The default is the training range, `bounds_`.

        Returns
        -------
        parameters : (n, d) ndarray
            The most useful first, with the columns in the order of the fit's.
        """
        self._require_fitted()
        low, high = as_bounds(bounds, self.bounds_, self._names).T
        return next_points(self._emulator.bars, self._emulator.axes, low, high, check_count("n", n))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² over whole fields: 1 − Σ‖y − predict(X)‖² / Σ‖y − mean(y)‖², in the norm of `weights`.

        Parameters
        ----------
        X, y
            As for `fit`.
        sample_weight : (n,) array, optional
            The weight of each row.

        Returns
        -------
        score : float
            1 is exact, and 0 is no better than the mean of `y`. Where the rows of `y` do not vary, as a
            single one cannot, the error is compared with Σ‖y‖².
        """
        values = self._read(X)
        table = Parameters(values, self._names)
        table.dimension_in(y := _row_for_row(y, table))
        true = np.asarray(self._schema.read(y, owner="Surrogate").values, dtype=np.float64)
        _require_same_length(values, true)
        if not np.isfinite(true).all():
            raise ValueError("The fields contain NaN or infinity.")

        def energy(rows: Matrix) -> float:
            return float(np.average(dots(times_weights(rows, self._weights), rows), weights=sample_weight))

        spread = energy(true - np.average(true, axis=0, weights=sample_weight))
        size = energy(true)
        return 1 - energy(true - self._fields.predict(values)) / (
            spread if spread > 1e-28 * size else size or 1.0
        )

    def _stored(self) -> Stored:
        self._require_fitted()
        arrays: dict[str, Any] = {"bounds": (("parameter", "limit"), self.bounds_)}
        state = {
            "emulator": self._emulator.to_state(),
            "schema": self._schema,
            "weights": self._weights,
            "names": self._names,
            "tuning": vars(self.tuning_),
        }
        if isinstance(self._fields, Transported):
            state["transport"] = self._fields.state()
        else:
            arrays |= {
                "offset": ("value", self._fields.offset),
                "basis": (("mode", "value"), self._fields.basis),
            }
        return Stored(arrays, state, self.layout_)

    def _restore(self, stored: Stored) -> None:
        arrays, state = {name: array for name, (_, array) in stored.arrays.items()}, stored.state
        emulator = Emulator.from_state(state["emulator"])
        fields: _ModalFields | Transported
        if "transport" in state:
            fields = Transported.restore(state["transport"], state["schema"].layout)
        else:
            fields = _ModalFields(emulator, arrays["offset"], arrays["basis"])
        tuning = SurrogateTuning(**state["tuning"])
        self._adopt(
            emulator, fields, state["schema"], state["weights"], arrays["bounds"], state["names"], tuning
        )


def _row_for_row(fields: Any, table: Parameters) -> Any:
    """Runs that `open_snapshots` has joined are taken apart again, if the table has a row for each."""
    runs = runs_by_file(fields)
    if 1 < len(runs) == len(table.values) < fields.sizes[SNAPSHOT]:
        fields = runs
    return [_along_time(run) for run in fields] if is_runs(fields) else fields


def _along_time(run: Any) -> Any:
    """A whole run is one row, and must leave the name "snapshot" to the rows."""
    if not isinstance(run, Labelled) or SNAPSHOT not in run.dims:
        return run
    if run.sizes[SNAPSHOT] == 1:
        return run.isel({SNAPSHOT: 0}, drop=True)
    time = time_name(run)
    return run.rename({SNAPSHOT: TIME}) if time in (None, SNAPSHOT) else run.swap_dims({SNAPSHOT: time})


def _require_same_length(parameters: Matrix, fields: Any) -> None:
    if len(parameters) != len(fields):
        raise ValueError(
            f"Found inconsistent numbers of samples: {len(parameters)} rows of parameters, but {len(fields)} "
            "fields. The fields' first axis, or their dimension 'snapshot', must count the rows."
        )


def _examples(parameters: Matrix, training: Coordinates, groups: Any) -> Examples:
    round_off = (100 * EPS) ** 2 * np.mean(training.norms**2)
    return Examples(parameters, training.values, groups, training.missed**2 + round_off, training.norms)


@dataclass(frozen=True, eq=False)
class _ModalFields:
    """Rows from parameters. The basis goes on past the predicted modes, as far as the error bars need."""

    emulator: Emulator
    offset: Vector
    basis: Matrix

    def predict(self, parameters: Matrix, return_std: bool = False) -> Any:
        rows = self.emulator(parameters) @ self.basis[: self.emulator.n_targets]
        rows += self.offset
        return (rows, self.emulator.std(parameters, self.basis)) if return_std else rows

    def jacobian(self, parameters: Matrix) -> Matrix:
        return self.basis[: self.emulator.n_targets].T @ self.emulator.jacobian(parameters)


@dataclass(frozen=True)
class SurrogateTuning:
    """What a `Surrogate` chose.

    Attributes
    ----------
    kernel : str
    regularization : float
    n_modes : int
    scales : dict
        Each parameter's inverse length scale, over its range. The field varies most along the largest.
    axes : dict
        Each parameter's axis, in words.
    estimated_error : float
        The mean relative ℓ2 error of a held-out row. It is the error with one fold fewer, so on a coarse
        grid, where that doubles a gap, it lies well above the error at new parameters.
    held_out : str
    transport : bool
        Whether fronts are moved.
    transport_reason : str
    """

    kernel: str
    regularization: float
    n_modes: int
    scales: dict[str, float]
    axes: dict[str, str]
    estimated_error: float
    held_out: str
    transport: bool = False
    transport_reason: str = ""

    @classmethod
    def of(
        cls, emulator: Emulator, bounds: Matrix, names: list[str] | None, n_rows: int
    ) -> "SurrogateTuning":
        labels = [label(names, index) for index in range(len(bounds))]
        scales = dict(zip(labels, emulator.bars.metric.tolist(), strict=True))
        axes = dict(zip(labels, map(_axis, emulator.axes.bends, logarithmic_bends(*bounds.T)), strict=True))
        held_out = "one row at a time" if emulator.n_folds == n_rows else f"{emulator.n_folds} folds in turn"
        return cls(
            emulator.name, emulator.regularization, emulator.n_targets, scales, axes, emulator.error, held_out
        )

    def __str__(self) -> str:
        lines = [f"Chose {self.kernel}, λ = {self.regularization:.2g} and {self.n_modes} modes."]
        lines += [f"  {name}: {self.axes[name]}, ε = {scale:.2g}" for name, scale in self.scales.items()]
        lines = [self.transport_reason] if self.transport else [*lines, self.transport_reason]
        lines += [f"Relative error, holding out {self.held_out}: {self.estimated_error:.2e}."]
        return "\n".join(lines)


def _axis(bend: float, logarithmic: float) -> str:
    if abs(bend) < 0.5:
        return "about linear" if bend else "linear"
    if 0.7 < bend / (logarithmic or np.inf) < 1.4:
        return "about logarithmic"
    return f"stretched {np.exp(abs(bend)):.2g} times at the {'lower' if bend > 0 else 'upper'} end"
