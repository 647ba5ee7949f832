"""Fields from parameters: a POD, and a tuned kernel regression onto its modal coordinates."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.exceptions import NotFittedError

from kernel_manifolds.arrays import CrossValidation, Indices, Matrix, dots
from kernel_manifolds.checks import check_count, is_word
from kernel_manifolds.fields.rows import Fields, Schema
from kernel_manifolds.fields.samples import Samples
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.model_file import Model
from kernel_manifolds.model_file.values import Stored
from kernel_manifolds.pod.inner_product import times_weights
from kernel_manifolds.prediction import questions
from kernel_manifolds.prediction.shapes import Shapes, fit_shape, settle
from kernel_manifolds.prediction.surrogate_data import TrainingData, require_same_length, row_for_row
from kernel_manifolds.prediction.surrogate_parameters import Parameters, Table
from kernel_manifolds.prediction.surrogate_space import Bounds, ParameterSpace
from kernel_manifolds.prediction.surrogate_tuning import SurrogateTuning, summarize
from kernel_manifolds.prediction.surrogate_variables import (
    Columns,
    Limits,
    ModalFields,
    Variable,
    VariableFit,
    Weights,
    clip,
    find_limits,
    fit_variable,
    weights_within,
)
from kernel_manifolds.prediction.transported import Transported, Verdict, fit_transport
from kernel_manifolds.regression.choice import check_settings
from kernel_manifolds.regression.outliers import find_outliers


class Surrogate(MultiOutputMixin, RegressorMixin, Model):
    """The field, or the whole run, that a solver would give at new parameters, with an error bar.

    predict(μ) = mean + V Ωᵀ k(M, μ), where V holds the POD modes of the training fields, M their
    parameters, and (k(M, M) + λI) Ω their modal coordinates. The kernel, λ, the number of modes, and each
    parameter's scale and logarithm are chosen from held-out errors, so the parameters' units do not matter.
    Each variable of a Dataset has its own modes and its own regression.

    Parameters
    ----------
    kernel : Kernel or "auto", default="auto"
        "auto" chooses among five RBFs, adds a linear trend, and gives each parameter its own scale and its
        own axis, from linear to logarithmic. It rotates the axes where that pays. A given kernel sees each
        parameter mapped linearly from its training range to [−½, ½].
    regularization : float or "auto", default="auto"
        The ridge penalty λ ≥ 0. Larger values smooth out noise. "auto" picks it from held-out errors.
    transport : bool or "auto", default="auto"
        Whether to move fronts to their new place rather than blend them. It needs labelled fields on a
        structured grid or a mesh. "auto" uses it where it lowers the held-out error.
    weights : array, sparse matrix or xarray.DataArray, optional
        The inner product in which errors are measured: a weight for each cell, or a mass matrix.
        Where the runs' meshes differ, it is that of the first run.
    cv : "auto", int, splitter or list of (train, test) pairs, default="auto"
        Which rows are held out together. "auto" holds out whole runs, the lines of a grid, or single rows
        with their twins. Or give a number of folds, a scikit-learn splitter, or your own rows.
    limits : "auto", (low, high), mapping or None, default="auto"
        The values that predictions are kept within: one pair for all variables, or one for each that a
        mapping names, as in ``{"nut": (0, None)}``. "auto" keeps a variable that was never negative so, and
        likewise one that stayed within [0, 1]. It also holds for the variables that a mapping leaves out.
    on_suspect : "warn", "drop" or "ignore", default="warn"
        What to do with a run that disagrees with all the others. "drop" fits again without it.

    Attributes
    ----------
    tuning_ : SurrogateTuning
        What was chosen, and the held-out error. Print it.
    validation_ : DataFrame
        The relative held-out errors, with a row for each run of the fit and a column for each variable.
    suspect_ : ndarray of int
        The rows that disagree with all the others.
    kernel_ : Kernel
        The first variable's kernel, with its axes. Given as `kernel`, it gives the same fit again.
    regularization_ : float
        The first variable's λ.
    n_modes_ : int
        The number of POD modes that are predicted, over all variables.
    categories_ : dict
        The words of each parameter that is a category.
    bounds_ : (d, 2) ndarray
        The least and the greatest training value of each parameter. A category's words count from 0.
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
        cv: CrossValidation = "auto",
        limits: Limits = "auto",
        on_suspect: str = "warn",
    ) -> None:
        self.kernel = kernel
        self.regularization = regularization
        self.transport = transport
        self.weights = weights
        self.cv = cv
        self.limits = limits
        self.on_suspect = on_suspect

    def fit(self, X: Table, y: Fields, groups: ArrayLike | None = None) -> Self:
        """Fit to the solver's results.

        Parameters
        ----------
        X : (P, d) array, DataFrame, xarray.Dataset or mapping of columns
            The parameters, a row for each result. Names are kept, and later tables are matched by name.
            A column of words is a category.
        y : (P, ...) array, masked array, dask array, xarray.DataArray, xarray.Dataset or list
            A field, or a whole run, for each row. Labelled data runs along the dimension that is labelled
            with a parameter's values, or "snapshot", or else its first. Runs that `open_snapshots` has joined
            may have a row each. A list of Datasets may have a mesh of its own in each, whose points are then
            predicted too.
        groups : (P,) array, optional
            Each row's run, where time is one of the parameters, so that whole runs are held out.

        Returns
        -------
        self : Surrogate
        """
        self._check_settings()
        if y is None:
            raise ValueError("Surrogate requires y to be passed, but the target y is None. Pass the fields.")
        data = TrainingData.of(X, y, groups, self.weights, self.cv)
        limits, fits = find_limits(self.limits, data.columns, data.matrix), self._fit_variables(data)
        suspect = np.unique(
            np.concatenate([find_outliers(own.examples, own.errors, data.runs) for own in fits])
        )
        if len(suspect) and self.on_suspect == "warn":
            labels = [data.labels[run] for run in np.unique(data.runs[suspect])]
            _warn_of_suspects(labels, data.is_grouped or isinstance(labels[0], str))
        if len(suspect) and self.on_suspect == "drop":
            data = data.without(suspect)
            limits, fits = find_limits(self.limits, data.columns, data.matrix), self._fit_variables(data)

        verdict = self._fit_transport(data, fits)
        shape, shape_error = (
            fit_shape(data.inputs, data.shapes.points, data.folds) if data.shapes else (None, None)
        )
        tuning, validation = summarize(data, fits, verdict, shape_error)
        variables = [own.variable for own in fits]
        for index in verdict.errors:
            variables[index] = replace(variables[index], offset=np.zeros(0), basis=np.zeros((0, 0)))
        self._adopt(
            data.space,
            variables,
            verdict.model,
            shape,
            data.schema,
            data.weights,
            limits,
            tuning,
            suspect,
            validation,
        )
        return self

    def _fit_variables(self, data: TrainingData) -> list[VariableFit]:
        settings = data.folds, self.kernel, self.regularization
        return [
            fit_variable(data.inputs, own.within(data.matrix), weights_within(data.weights, own), *settings)
            for own in data.columns
        ]

    def _fit_transport(self, data: TrainingData, fits: list[VariableFit]) -> Verdict:
        if any(data.space.categories) and self.transport == np.True_:
            raise ValueError("transport=True cannot move fronts between categories. Fit a model for each.")
        if any(data.space.categories):
            return Verdict("No transport: fronts cannot move between categories.")
        verdict = fit_transport(
            self.transport,
            data.space.runs,
            data.rows,
            data.schema.layout if data.schema.shape is None else None,
            data.runs if data.is_grouped else None,
            data.weights,
            np.transpose([own.errors.of_rows(len(data.runs)) for own in fits]),
        )
        if verdict.model and not (is_word(self.kernel, "auto") and is_word(self.regularization, "auto")):
            warnings.warn(
                "Transport moves the runs' own snapshots, so kernel and regularization have no effect on the "
                "fields. Pass transport=False to use them.",
                stacklevel=4,
            )
        return verdict

    def _check_settings(self) -> None:
        check_settings(self.kernel, self.regularization)
        if not (isinstance(self.transport, bool | np.bool_) or is_word(self.transport, "auto")):
            raise ValueError(f'transport must be True, False or "auto", not {self.transport!r}.')
        if not any(is_word(self.on_suspect, word) for word in ("warn", "drop", "ignore")):
            raise ValueError(f'on_suspect must be "warn", "drop" or "ignore", not {self.on_suspect!r}.')

    def _adopt(
        self,
        space: ParameterSpace,
        variables: list[Variable],
        transport: Transported | None,
        shape: Variable | None,
        schema: Schema,
        weights: Weights,
        limits: Matrix | None,
        tuning: SurrogateTuning,
        suspect: Indices,
        validation: pd.DataFrame | None,
    ) -> None:
        """Take on a fitted state, from a fit or from a file."""
        self._space, self._variables, self._shapes = space, variables, Shapes(schema.layout, shape)
        self._fields = replace(transport, variables=variables) if transport else ModalFields(variables)
        self._schema, self._columns, self._weights, self._limits = schema, Columns.of(schema), weights, limits
        self.layout_, self.tuning_, self.suspect_, self.validation_ = (
            schema.layout,
            tuning,
            suspect,
            validation,
        )
        self.bounds_, self.n_features_in_ = space.bounds, len(space.bounds)
        self.categories_ = {
            name: words for name, words in zip(space.labels, space.categories, strict=True) if words
        }
        self.kernel_, self.regularization_ = (
            variables[0].regressor.kernel,
            variables[0].regressor.regularization,
        )
        self.n_modes_ = sum(own.regressor.n_targets for own in variables)
        self.__dict__.pop("feature_names_in_", None)
        if space.names is not None:
            self.feature_names_in_ = np.array(space.names, dtype=object)

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This Surrogate is not fitted yet. Call fit first.")

    def _read(self, X: Table) -> Matrix:
        self._require_fitted()
        return self._space.read(X)

    def _rows(self, values: Matrix, return_std: bool = False) -> list[Matrix]:
        """The (n, N) rows within their limits, and their standard deviations if those are wanted."""
        found = self._fields.predict(self._space.inputs(values), return_std)
        parts = list(found) if isinstance(found, tuple) else [found]
        if self._limits is not None:
            clip(parts[0], self._limits, self._columns)
        return parts

    def predict(self, X: Table, return_std: bool = False, mesh: xr.Dataset | None = None) -> Fields:
        """The fields at new parameters. Warns of parameters outside the training range.

        Parameters
        ----------
        X : (n, d) array, DataFrame, xarray.Dataset or mapping
            In a mapping, a single number stands for every row.
        return_std : bool, default=False
            Also return each value's standard deviation.
        mesh : xarray.Dataset, optional
            Give the fields on this Dataset's mesh, which should have the shape that the parameters describe.
            By default, runs on different meshes give a predicted mesh, with ``points`` for each row.

        Returns
        -------
        fields : (n, ...) array, xarray.DataArray or xarray.Dataset
            In the form of the training fields. Labelled fields carry named parameters as coordinates.
        std : the same
            Only with `return_std`. For a complex field, its parts are those of the two parts.
        """
        values = self._read(X)
        samples = self._samples(values)
        parts = [self._schema.restore(part, samples) for part in self._rows(values, return_std)]
        if mesh is None:
            parts = self._shapes.on_own_mesh(parts, self._space.inputs(values))
        else:
            parts = self._shapes.on_mesh(parts, self._space.inputs(values), mesh)
            for index, own in enumerate(self._columns):
                error = self.tuning_.variables.get(own.name, self.tuning_).carrying_error
                settle(parts, own.name, None if self._limits is None else self._limits[index], error or 0.0)
        return tuple(parts) if return_std else parts[0]

    def _samples(self, values: Matrix) -> Samples | None:
        """The labels of predicted rows."""
        if self.layout_ is None or self._schema.shape is not None:
            return None
        dim, layout = self.layout_.snapshot_dim, self.layout_
        taken = {dim, *layout.coords, *layout.static, *(n for f in layout.fields for n in (f.name, *f.dims))}
        columns = zip(self._space.names or (), self._space.columns(values), strict=False)
        coords: dict[Any, xr.Variable] = {
            name: xr.Variable((dim,), column) for name, column in columns if name not in taken - {dim}
        }
        return Samples((dim,), (len(values),), coords)

    def jacobian(self, X: Table) -> Fields:
        """The derivative of `predict` by each parameter: analytic, or with transport a central difference.

        Parameters
        ----------
        X : (n, d) array, DataFrame, xarray.Dataset or mapping

        Returns
        -------
        slopes : (n, ..., d) array, xarray.DataArray or xarray.Dataset
            In the order of the fit's parameters. Labelled fields get a last dimension "parameter".
            It is 0 where a value is held at a limit, and for a category.
        """
        values = self._read(X)
        inputs, samples = self._space.inputs(values), self._samples(values)
        slopes = self._space.by_parameters(self._fields.jacobian(inputs))
        if self._limits is not None and np.isfinite(self._limits).any():
            slopes[self._rows(values)[0] != self._fields.predict(inputs)] = 0
        parts = [self._schema.restore(slopes[:, :, index], samples) for index in range(values.shape[1])]
        if samples is None:
            return (np.stack if self.layout_ is None else np.ma.stack)(parts, axis=-1)
        names = xr.DataArray(self._space.labels, dims="parameter")
        options: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "override"}
        if isinstance(parts[0], xr.Dataset) and self.layout_ is not None:
            parts = [part.drop_vars(list(self.layout_.static)) for part in parts]
        slopes = xr.concat(parts, names, **options).transpose(..., "parameter")
        return self._shapes.on_own_mesh([slopes], inputs)[0]

    def suggest(self, n: int, bounds: Bounds = None) -> np.ndarray:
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
            The most useful first, with the columns in the order of the fit's. Whole numbers stay whole.
            With categories, it is an array of objects. Where a parameter is the time within each run, only
            the others are chosen, and time has its last value.
        """
        self._require_fitted()
        errors = [own.estimated_error for own in self.tuning_.variables.values()] or [0.0]
        hardest = self._variables[int(np.argmax(errors))].regressor
        points = self._space.suggest(hardest, check_count("n", n), self._space.limited(bounds))
        return np.column_stack(self._space.columns(points))

    sensitivity = questions.sensitivity
    sensitivity_map = questions.sensitivity_map
    optimize = questions.optimize
    calibrate = questions.calibrate

    def score(self, X: Table, y: Fields, sample_weight: ArrayLike | None = None) -> float:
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
        table = Parameters(values, self._space.names, self._space.categories)
        y = self._shapes.from_own_meshes(y, self._space.inputs(values))
        table.dimension_in(y := row_for_row(y, table))
        true = np.asarray(self._schema.read(y, owner="Surrogate").values, dtype=np.float64)
        require_same_length(values, true)
        if not np.isfinite(true).all():
            raise ValueError("The fields contain NaN or infinity.")

        shares = None if sample_weight is None else np.asarray(sample_weight, dtype=np.float64)

        def energy(rows: Matrix) -> float:
            return float(np.average(dots(times_weights(rows, self._weights), rows), weights=shares))

        spread = energy(true - np.average(true, axis=0, weights=shares))
        size = energy(true)
        return 1 - energy(true - self._rows(values)[0]) / (spread if spread > 1e-28 * size else size or 1.0)

    def _stored(self) -> Stored:
        self._require_fitted()
        table = self.validation_
        state = {
            "space": self._space,
            "variables": self._variables,
            "transport": self._fields.state() if isinstance(self._fields, Transported) else None,
            "shape": self._shapes.points,
            "schema": self._schema,
            "weights": self._weights,
            "limits": self._limits,
            "tuning": self.tuning_,
            "suspect": self.suspect_,
            "validation": None if table is None else {str(name): column for name, column in table.items()},
        }
        return Stored({}, state, self.layout_)

    def _restore(self, stored: Stored) -> None:
        state = dict(stored.state)
        transport = state["transport"] and Transported.restore(state["transport"], stored.layout)
        validation = state["validation"] and pd.DataFrame(state["validation"]).rename_axis("run")
        state |= {"transport": transport, "validation": validation}
        self._adopt(**state)


def _warn_of_suspects(labels: list[object], are_runs: bool) -> None:
    warnings.warn(
        f"These {'runs' if are_runs else 'rows'} disagree with all the others: "
        f"{', '.join(map(str, labels))}. "
        'Check that the solver converged there. on_suspect="drop" leaves them out, and "ignore" keeps them '
        "without this warning.",
        stacklevel=4,
    )
