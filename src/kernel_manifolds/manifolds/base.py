"""What every estimator shares: the POD before its fit, and the encoder and decoder after it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import NotFittedError

from kernel_manifolds.arrays import Matrix, dots
from kernel_manifolds.checks import is_word
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.rows import Rows, Schema
from kernel_manifolds.fields.runs import is_runs
from kernel_manifolds.fields.samples import Samples
from kernel_manifolds.manifolds import inputs
from kernel_manifolds.manifolds.codec import Codec, ModalFit
from kernel_manifolds.model_file import Model
from kernel_manifolds.model_file.values import Stored
from kernel_manifolds.pod import sizes
from kernel_manifolds.pod.modes import Coordinates, Modes, compute_modes
from kernel_manifolds.regression.folds import Folds, check_folds
from kernel_manifolds.regression.held_out import Examples

LATENT = "latent"


class Manifold(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Model):
    """decode(q) = offset + V q + V̄ n(q). A subclass stores its parameters and supplies `_fit_modal`."""

    n_components: int | float
    offset: Any
    weights: Any

    # Whether the fit draws on modes beyond the first r + m.
    _uses_all_modes = False
    # Whether a latent coordinate may be NaN.
    _reads_gaps = False

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        raise NotImplementedError

    def fit(self, X: Any, y: None = None, groups: Any = None, snapshot_dim: Any = None) -> Self:
        """Fit the model to snapshots. If the fit is refused, the model stays as it was.

        Parameters
        ----------
        X : array, DataFrame, xarray.DataArray, xarray.Dataset, or a list of runs
            An (M, N) array has a snapshot in each row. It may be masked, or a dask array. Cells that are
            masked, or NaN in labelled data, in every snapshot are left out. Each item of a list is one run.
        y : None
            Ignored, as in every scikit-learn transformer.
        groups : (M,) array or xarray.DataArray, optional
            Each snapshot's run, so that tuning holds out whole runs. A list of runs, or data with several
            snapshot dimensions, brings its own.
        snapshot_dim : name or tuple of names, optional
            The dimensions that count the snapshots of labelled data. By default this is "snapshot"; or else
            time, with a leading dimension such as "member" or "run"; or else the first dimension.

        Returns
        -------
        self

        Examples
        --------
        >>> import numpy as np
        >>> from kernel_manifolds import POD
        >>> snapshots = np.random.default_rng(0).normal(size=(10, 6))
        >>> POD(2).fit([snapshots[:7], snapshots[7:]]).basis_.shape
        (2, 6)
        """
        self._check_settings()
        rows = Rows.of(X, groups, self.offset, self.weights, snapshot_dim)
        modes = sizes.enough_modes(
            lambda count: compute_modes(rows.matrix, count, rows.offset, rows.weights, rounding=True),
            rows.matrix,
            self.n_components,
            getattr(self, "n_augmenting", 0),
            self._uses_all_modes,
        )
        modes = sizes.without_rounding(modes, self.n_components, getattr(self, "n_augmenting", 0))
        return self.fit_modes(
            replace(modes, training=replace(modes.training, groups=rows.groups)), rows.schema
        )

    def fit_modes(self, modes: Modes, layout: Schema | Layout | None = None) -> Self:
        """Fit after a POD that is already there. Internal: the workflow shares one POD among methods."""
        self._check_settings()
        training = replace(modes.training, cv=check_folds(getattr(self, "cv", "auto")))
        r, m = sizes.counts(training, self.n_components, getattr(self, "n_augmenting", 0))
        fit = self._fit_modal(training, r, m)
        codec = Codec(modes.offset, fit.lift(modes.basis), r, fit.correction, modes.weights)
        self._adopt(codec, layout, modes.singular_values[: len(modes.basis)], fit.details)
        return self

    def _adopt(
        self, codec: Codec, layout: Schema | Layout | None, values: Any, details: dict[str, Any]
    ) -> None:
        """Take on a fitted state, from a fit or from a file."""
        for name in (*getattr(self, "_details", {}), "feature_names_in"):
            self.__dict__.pop(f"{name}_", None)
        self._schema = layout if isinstance(layout, Schema) else Schema(len(codec.offset), layout)
        self._codec, self.layout_, self._details = codec, self._schema.layout, details
        self._cell_decoder: tuple[Any, Codec, Callable[[Matrix], Any]] | None = None
        self.singular_values_ = values
        self.n_components_ = self._n_features_out = codec.r
        self.n_augmenting_ = len(codec.modes) - codec.r
        self.n_features_in_ = self._schema.n_features
        if (names := self._schema.feature_names) is not None:
            self.feature_names_in_ = names
        for name, value in details.items():
            setattr(self, f"{name}_", value)

    def _check_settings(self) -> None:
        sizes.check_sizes(self.n_components, getattr(self, "n_augmenting", 0))
        encoder = getattr(self, "encoder", "linear")
        if not (is_word(encoder, "linear") or is_word(encoder, "closest")):
            raise ValueError(f'encoder must be "linear" or "closest", not {encoder!r}.')

    def _fitted_codec(self) -> Codec:
        if "_codec" not in self.__dict__:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._codec

    @property
    def offset_(self) -> Matrix:
        """What is subtracted from each snapshot, of shape (N,)."""
        return self._fitted_codec().offset

    @property
    def basis_(self) -> Matrix:
        """V, of shape (r, N)."""
        return self._fitted_codec().modes[: self.n_components_]

    @property
    def augmenting_basis_(self) -> Matrix:
        """V̄, of shape (m, N)."""
        return self._fitted_codec().modes[self.n_components_ :]

    def transform(self, X: Any) -> Any:
        """Encode snapshots as latent coordinates.

        Parameters
        ----------
        X : array, DataFrame, xarray.DataArray, xarray.Dataset, or a list of runs
            Snapshots like the training data: (n, N), or labelled. Labelled data may have its dimensions in
            another order, and any number of dimensions that count snapshots.

        Returns
        -------
        (n, r) array, xarray.DataArray or list
            Labelled data gives a DataArray with the snapshots' labels and a last dimension "latent". Data on
            dask gives a lazy result, and a list of runs gives a list.

        Raises
        ------
        ValueError
            If the units, grid, mesh or columns are not those of the training data, or a value is missing.

        Examples
        --------
        >>> import numpy as np
        >>> from kernel_manifolds import POD
        >>> snapshots = np.random.default_rng(0).normal(size=(10, 6))
        >>> import xarray as xr
        >>> field = xr.DataArray(snapshots, dims=("time", "x"))
        >>> POD(2).fit(field).transform(field).dims
        ('time', 'latent')
        """
        codec = self._fitted_codec()
        self._check_settings()
        if is_runs(X):
            return [self.transform(run) for run in X]
        rows = self._schema.read(X, owner=type(self).__name__)
        latent = codec.encode(rows.matrix, getattr(self, "encoder", "linear") == "closest")
        return latent if rows.samples is None else rows.samples.label(latent, LATENT, name="q")

    def inverse_transform(self, X: Any, cells: Any = None) -> Any:
        """Decode latent coordinates into snapshots.

        Parameters
        ----------
        X : array or xarray.DataArray of shape (n, r) or (r,), or a list of runs
            Latent coordinates, such as `transform` returns.
        cells : sequence of int, optional
            Only these flat indices, at a cost that does not grow with N. They count through a snapshot's
            cells in C order, masked ones included, and through a Dataset's variables in turn.

        Returns
        -------
        array, xarray object or list
            A DataArray comes back as the labelled fields that the model was fitted on. A plain array comes
            back as (n, N) or (N,) values, like the rows of `basis_`, or as a masked array after a fit on
            one. With `cells`, the result is a plain (n, len(cells)) array in the fields' own units.

        Examples
        --------
        >>> import numpy as np
        >>> from kernel_manifolds import POD
        >>> snapshots = np.random.default_rng(0).normal(size=(10, 6))
        >>> model = POD(2).fit(snapshots)
        >>> model.inverse_transform(np.zeros((3, 2))).shape
        (3, 6)
        >>> model.inverse_transform([0.5, 1.0], cells=[0, 4]).shape
        (2,)
        """
        codec = self._fitted_codec()
        if is_runs(X):
            return [self.inverse_transform(run, cells) for run in X]
        latent, samples = self._latent(X)
        if cells is None:
            return self._schema.restore(codec.decode(latent), samples)
        codec, to_values = self._restricted(cells)
        return _in_shape(to_values(codec.decode(latent)), samples)

    def _latent(self, q: Any) -> tuple[Any, Samples | None]:
        """Checked (n, r) or (r,) coordinates, and the rows' labels if they came as a DataArray."""
        samples = None
        if not isinstance(q, np.ndarray):
            if isinstance(q, xr.DataArray):
                q, samples = Samples.split(inputs.in_latent_order(q, LATENT), LATENT)
            elif hasattr(q, "columns"):
                inputs.require_column_order(list(q.columns), list(self.get_feature_names_out()))
        return inputs.as_latent(q, self.n_components_, self._reads_gaps), samples

    def score(self, X: Any, y: None = None) -> float:
        """Minus the relative error of encoding and decoding, so that higher is better.

        The error is ‖X − decode(encode(X))‖ / ‖X − offset‖ over all the snapshots, in the norm of `weights`.
        So 0 is perfect, and −1 is no better than the offset. ``GridSearchCV`` uses this score by default.

        Parameters
        ----------
        X : array, DataFrame, xarray.DataArray, xarray.Dataset, or a list of runs
            Snapshots as `transform` takes them, and preferably not those of the fit.
        y : None
            Ignored.

        Returns
        -------
        float

        Examples
        --------
        >>> import numpy as np
        >>> from kernel_manifolds import POD
        >>> snapshots = np.random.default_rng(0).normal(size=(10, 6))
        >>> POD(4).fit(snapshots).score(snapshots) > POD(1).fit(snapshots).score(snapshots)
        True
        """
        codec = self._fitted_codec()
        self._check_settings()
        rows = self._schema.read(X, owner=type(self).__name__)
        return -codec.relative_error(rows.matrix, getattr(self, "encoder", "linear") == "closest")

    def jacobian(self, q: Any, cells: Any = None) -> Any:
        """The derivative of the decoder with respect to the latent coordinates.

        Parameters
        ----------
        q : array or xarray.DataArray of shape (n, r) or (r,)
            Where to take it.
        cells : sequence of int, optional
            Only these flat indices, at a cost that does not grow with N. They count through a snapshot's
            cells in C order, masked ones included, and through a Dataset's variables in turn.

        Returns
        -------
        (n, N, r) or (N, r) ndarray
            For the N plain values of a row of `basis_`. With `cells`, for those cells in their own units.

        Examples
        --------
        >>> import numpy as np
        >>> from kernel_manifolds import POD
        >>> snapshots = np.random.default_rng(0).normal(size=(10, 6))
        >>> model = POD(2).fit(snapshots)
        >>> np.allclose(model.jacobian([0.5, 1.0]), model.basis_.T)
        True
        """
        codec = self._fitted_codec()
        latent, samples = self._latent(q)
        if cells is None:
            return _in_shape(codec.jacobian(np.asarray(latent)), samples)
        codec, to_values = self._restricted(cells)
        slopes = to_values(codec.jacobian(np.asarray(latent)).swapaxes(-1, -2)).swapaxes(-1, -2)
        return _in_shape(slopes, samples)

    def _restricted(self, cells: Any) -> tuple[Codec, Callable[[Matrix], Any]]:
        """The decoder of these cells. A reduced-order model asks for the same ones at every step."""
        cells, cached = np.array(cells, ndmin=1), self._cell_decoder
        if cached is None or not np.array_equal(cached[0], cells):
            if self.layout_ is None:
                cached = cells, self._codec.restrict(inputs.as_cells(cells, self.n_features_in_)), np.asarray
            else:
                columns = self.layout_.columns_of(cells)
                cached = cells, self._codec.restrict(columns), self.layout_.cell_values(cells)
            self._cell_decoder = cached
        return cached[1:]

    def _stored(self) -> Stored:
        codec = self._fitted_codec()
        arrays = {
            "offset": ("value", codec.offset),
            "basis": (("latent", "value"), self.basis_),
            "augmenting_basis": (("augmenting", "value"), self.augmenting_basis_),
            "singular_values": ("mode", self.singular_values_),
        }
        state = {
            "correction": codec.correction,
            "weights": codec.weights,
            "schema": self._schema,
            **self._details,
        }
        return Stored(arrays, state, self.layout_)

    def _restore(self, stored: Stored) -> None:
        arrays, state = {name: array for name, (_, array) in stored.arrays.items()}, dict(stored.state)
        modes, r = np.concatenate([arrays["basis"], arrays["augmenting_basis"]]), len(arrays["basis"])
        codec = Codec(arrays["offset"], modes, r, state.pop("correction"), state.pop("weights"))
        schema = state.pop("schema", None) or Schema(len(codec.offset), stored.layout)
        widths = {schema.n_columns, modes.shape[1], (stored.layout or schema).n_columns}
        if widths != {len(codec.offset)}:
            raise ValueError("its arrays do not fit each other.")
        self._adopt(codec, schema, arrays["singular_values"], state)


def _in_shape(values: Any, samples: Samples | None) -> Any:
    """Plain (n, ...) values with an axis for each dimension of the samples."""
    return values if samples is None else values.reshape(samples.shape + values.shape[1:])


def correction_examples(training: Coordinates, r: int, m: int | str) -> Examples:
    """A manifold's regression: from the first r modal coordinates to the next m."""
    values, end = training.values, r + training.augmenting_count(r, m)
    floor = dots(values[:, end:], values[:, end:]) + training.missed**2
    examples = Examples.of(np.ascontiguousarray(values[:, :r]), values[:, r:end], floor, training.norms)
    return replace(examples, folds=partial(snapshot_folds, training))


def snapshot_folds(training: Coordinates, limit: int = 2500) -> Folds:
    """The folds of at most `limit` snapshots. Their leading coordinates show twins, grids and time series."""
    return Folds.of(training.values[:, :8], training.groups, training.cv, limit)
