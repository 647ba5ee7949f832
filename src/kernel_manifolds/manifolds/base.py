"""What every estimator shares: the POD before its fit, and the encoder and decoder after it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import NotFittedError

from kernel_manifolds.arrays import EPS, Matrix, dots
from kernel_manifolds.checks import is_word
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.rows import Rows, Schema, is_runs
from kernel_manifolds.fields.samples import Samples
from kernel_manifolds.manifolds import inputs
from kernel_manifolds.manifolds.codec import Codec, ModalFit
from kernel_manifolds.model_file import Model
from kernel_manifolds.model_file.values import Stored
from kernel_manifolds.pod import sizes
from kernel_manifolds.pod.modes import Coordinates, Modes, compute_modes
from kernel_manifolds.regression.tuning.folds import Examples

LATENT = "latent"


class Manifold(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Model):
    """decode(q) = offset + V q + V̄ n(q). A subclass stores its parameters and supplies `_fit_modal`."""

    n_components: int | float
    offset: Any
    weights: Any

    # Whether the fit draws on modes beyond the first r + m.
    _uses_all_modes = False

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        raise NotImplementedError

    def fit(self, X: Any, y: None = None, groups: Any = None, snapshot_dim: Any = None) -> Self:
        """Fit to snapshots.

        Parameters
        ----------
        X : (M, N) array, dask array, xarray.DataArray or xarray.Dataset
            A row is a snapshot. Labelled data runs along its dimension "snapshot", or else its first.
        y : None
            Ignored, as in every scikit-learn transformer.
        groups : (M,) array, optional
            Each snapshot's run, so that tuning holds out whole runs.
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
        training = modes.training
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
            vars(self).pop(f"{name}_", None)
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
        """Encode (n, N) snapshots as (n, r) latent coordinates. Labelled data stays labelled."""
        codec = self._fitted_codec()
        self._check_settings()
        if is_runs(X):
            return [self.transform(run) for run in X]
        rows = self._schema.read(X, owner=type(self).__name__)
        latent = codec.encode(rows.matrix, getattr(self, "encoder", "linear") == "closest")
        return latent if rows.samples is None else rows.samples.label(latent, LATENT, name="q")

    def inverse_transform(self, X: Any, cells: Any = None) -> Any:
        """Decode (n, r) latent coordinates, or one (r,) vector.

        Parameters
        ----------
        X : array or xarray.DataArray
            A DataArray, such as `transform` returns for labelled data, comes back as the fields that
            went in. A plain array comes back as plain rows, like those of `basis_`.
        cells : sequence of int, optional
            Decode only these flat indices, as a plain array, at a cost that does not grow with N.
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
        return inputs.as_latent(q, self.n_components_), samples

    def score(self, X: Any, y: None = None) -> float:
        """Minus the relative error of encoding and decoding the snapshots, so that higher is better."""
        codec = self._fitted_codec()
        self._check_settings()
        rows = self._schema.read(X, owner=type(self).__name__)
        return -codec.relative_error(rows.matrix, getattr(self, "encoder", "linear") == "closest")

    def jacobian(self, q: Any, cells: Any = None) -> Any:
        """The derivative of `inverse_transform`: (N, r) at one (r,) point, and (n, N, r) at n points."""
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
    floor += (100 * EPS) ** 2 * np.vdot(values, values) / values.size  # the POD's own round-off
    inputs = np.ascontiguousarray(values[:, :r])
    return Examples(inputs, values[:, r:end], training.groups, floor, training.norms, signatures=values)
