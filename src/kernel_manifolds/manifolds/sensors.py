"""Fields from a few sensors: a POD, and a tuned regression from the readings onto its modal coordinates."""

import warnings
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from kernel_manifolds.arrays import CrossValidation, Indices, Matrix, SnapshotMatrix, Vector, is_lazy
from kernel_manifolds.checks import check_count, is_count, is_word
from kernel_manifolds.fields.grids import SOURCE
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.rows import Fields, Rows, Schema
from kernel_manifolds.fields.samples import Samples, is_time
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.codec import Codec
from kernel_manifolds.manifolds.sensors_cells import CellMap
from kernel_manifolds.manifolds.sensors_fit import Training
from kernel_manifolds.manifolds.sensors_readings import TrainingReadings, as_windows, earlier_rows
from kernel_manifolds.model_file.values import Stored
from kernel_manifolds.pod import sizes
from kernel_manifolds.pod.modes import compute_modes
from kernel_manifolds.regression.folds import check_folds, numbered


class SensorManifold(Manifold):
    """The whole field from a few cells' values. The readings are its latent coordinates.

    It places the sensors where its own held-out error is least, and regresses every POD coordinate on their
    readings with a tuned kernel. Unless that clearly beats the best linear map on held-out snapshots, the
    model is that linear map.

    `inverse_transform` takes NaN for a missing reading, and warns of a sensor that contradicts the others.

    Parameters
    ----------
    n_components : int
        The number r of sensors.
    cells : sequence of int, optional
        The flat indices of sensors that are placed already. If they are fewer than r, they come first and
        the rest are placed. A flat index counts through a snapshot's cells in C order, masked ones
        included, and through a Dataset's variables one after another.
    allowed : array or xarray.DataArray of bool, or sequence of int, optional
        Where a sensor may go: a mask of the field's shape, or flat indices. By default, any cell that is
        not masked.
    noise : float or array, default=0.0
        The standard deviation of a reading's error, in the field's own units: one number, one for each
        cell, or one for each sensor if `cells` gives them all. Both the placement and the fit allow for it.
        The training snapshots are taken to be free of it.
    lags : int or "auto", default=0
        The number of earlier readings of each sensor that the field also comes from. Unless it is 0, the
        rows of the snapshots and of the readings must follow one another at one fixed step in time.
    weights : array, sparse matrix or xarray.DataArray, optional
        The inner product in which errors are measured: a weight for each cell, or a mass matrix.
    cv : "auto", int, splitter or list of (train, test) pairs, default="auto"
        Which snapshots are held out together, as for `KernelManifold`.

    Attributes
    ----------
    cells_ : (r,) ndarray of int
        The sensors' flat indices, in the order of the readings.
    lags_ : int
        The number of earlier readings in use.
    tuning_ : SensorTuning
        What was chosen, and the held-out errors. Print it.
    offset_ : (N,) ndarray
        The mean snapshot.
    augmenting_basis_ : (m, N) ndarray
        The orthonormal directions that the readings are mapped to. `basis_` is zero, since a reading is
        not the coordinate of a mode.
    n_components_, n_augmenting_ : int
        r and m.
    singular_values_ : ndarray
        Those of the centred snapshots.
    n_features_in_ : int
        The number of values in a snapshot.
    layout_ : Layout or None
        The labels, mask and mesh of the fields, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds import SensorManifold
    >>> x = np.linspace(0, 1, 100)
    >>> pulses = np.exp(-40 * (x - np.linspace(0.2, 0.8, 81)[:, None]) ** 2)
    >>> model = SensorManifold(3).fit(pulses[::2])
    >>> readings = pulses[1::2, model.cells_]
    >>> bool(np.abs(model.inverse_transform(readings) - pulses[1::2]).max() < 1e-2)
    True
    """

    cells_: Indices
    _codec: "_SensorCodec"
    _reads_gaps = True
    offset = "mean"

    def __init__(
        self,
        n_components: int,
        cells: Any = None,
        allowed: Any = None,
        noise: Any = 0.0,
        *,
        lags: int | str = 0,
        weights: Any = None,
        cv: CrossValidation = "auto",
    ) -> None:
        self.n_components = n_components
        self.cells = cells
        self.allowed = allowed
        self.noise = noise
        self.lags = lags
        self.weights = weights
        self.cv = cv

    def _check_settings(self) -> None:
        check_count("n_components", self.n_components)
        if not (is_word(self.lags, "auto") or (is_count(self.lags) and int(self.lags) >= 0)):
            raise ValueError(f'lags must be a whole number of at least 0, or "auto", not {self.lags!r}.')

    def fit(self, X: Any, y: None = None, groups: Any = None, snapshot_dim: Any = None) -> Self:
        """Place the sensors that `cells` does not give, and learn the fields from their readings.

        Parameters
        ----------
        X : (M, N) array, dask array, xarray.DataArray, xarray.Dataset or list of runs
            Whole snapshots of real fields. A row is a snapshot.
        y : None
            Ignored, as in every scikit-learn transformer.
        groups : (M,) array, optional
            Each snapshot's run, so that whole runs are held out. Give it if the readings will come from
            other runs.
        snapshot_dim : name or tuple of names, optional
            The dimensions that count the snapshots of labelled data.

        Returns
        -------
        self : SensorManifold
        """
        self._check_settings()
        rows = Rows.of(X, groups, weights=self.weights, snapshot_dim=snapshot_dim)
        where, r = CellMap.of(rows.schema), int(self.n_components)
        fixed, free = where.candidates(r, self.cells, self.allowed)
        noise = where.noise(self.noise, fixed if len(fixed) == r else None)
        modes = sizes.enough_modes(
            lambda count: compute_modes(rows.matrix, count, "mean", rows.weights), rows.matrix, 1, "all", True
        )
        runs = _runs(rows.samples, len(rows.matrix)) if rows.groups is None else numbered(rows.groups)

        def read(columns: Indices) -> Matrix:
            return np.asarray(_columns(rows.matrix, columns), dtype=np.float64) * where.scales[columns]

        coordinates = replace(modes.training, groups=rows.groups, cv=check_folds(self.cv))
        training = Training(replace(modes, training=coordinates), runs, read, noise, where.scales, self.lags)
        sensors, codec, readings, tuning = training.fit(r, fixed, free)
        details = {"cells": where.cells[sensors], "tuning": tuning, "readings": readings}
        self._adopt(codec, rows.schema, modes.singular_values[: len(modes.basis)], details)
        return self

    def _adopt(
        self, codec: Codec, layout: Schema | Layout | None, values: Any, details: dict[str, Any]
    ) -> None:
        assert isinstance(layout, Schema)
        where, details = CellMap.of(layout), dict(details)
        columns, readings = np.searchsorted(where.cells, details["cells"]), details.pop("readings", None)
        parts = codec.offset, codec.modes, codec.r, codec.correction, codec.weights
        super()._adopt(
            _SensorCodec(*parts, columns, where.scales[columns], readings), layout, values, details
        )
        self.lags_ = 0 if readings is None else readings.lags

    def _stored(self) -> Stored:
        stored = super()._stored()
        return stored._replace(state=stored.state | {"readings": self._codec.readings})

    def _latent(self, q: Any) -> tuple[Any, Samples | None]:
        """The readings with their recent past, which is what the decoder takes."""
        readings, samples = super()._latent(q)
        runs = _runs(samples, len(readings) if readings.ndim > 1 else 1)
        if not is_lazy(readings):
            windows = self._windows(np.atleast_2d(readings), runs)
            return windows if readings.ndim > 1 else windows[0], samples
        whole = readings.rechunk(-1)
        chunks = whole.chunks[0], (whole.shape[1] * (self.lags_ + 1),)
        # A copy, so that a later fit does not change what is computed.
        return whole.map_blocks(copy(self)._windows, runs, chunks=chunks, meta=np.empty((0, 0))), samples

    def _windows(self, readings: Matrix, runs: Indices) -> Matrix:
        if (known := self._codec.readings) is None:
            if np.isnan(readings).any():
                raise ValueError("A reading is NaN, and this model is from an older release. Fit it again.")
            return readings
        sensors, rows = known.contradictions(readings)
        for sensor in sensors:
            warnings.warn(
                f"Sensor {sensor} (cell {self.cells_[sensor]}) contradicts the others in {len(rows)} of "
                f"{len(readings)} rows, first in row {rows[0]}. If it is faulty, give NaN for its readings. "
                "If not, the field is unlike the training snapshots.",
                stacklevel=4,
            )
        windows = as_windows(readings, earlier_rows(runs, self.lags_)) if self.lags_ else readings
        if len(empty := np.flatnonzero(np.isnan(windows).all(axis=1))):
            warnings.warn(
                f"{len(empty)} rows have no reading, first row {empty[0]}, so they get the mean field.",
                stacklevel=4,
            )
        return windows

    def score(self, X: Fields, y: None = None) -> float:
        """Minus the relative error of the fields that come from their own readings, as for every manifold.

        Parameters
        ----------
        X : array, DataFrame, xarray.DataArray, xarray.Dataset, or a list of runs
            Snapshots as `transform` takes them, and preferably not those of the fit.
        y : None
            Ignored.

        Returns
        -------
        float
        """
        codec = self._fitted_codec()
        rows = self._schema.read(X, owner=type(self).__name__)
        readings = np.asarray(codec.encode(rows.matrix, False))
        runs = _runs(rows.samples, len(readings)) if rows.groups is None else rows.groups
        coordinates = self._codec.coordinates(as_windows(readings, earlier_rows(runs, self.lags_)))
        return -codec.relative_miss(rows.matrix, coordinates)

    def _stored_parameters(self) -> dict[str, Any]:
        parameters = super()._stored_parameters()
        return {key: list(value) if isinstance(value, range) else value for key, value in parameters.items()}


def _columns(snapshots: Any, columns: Indices) -> Any:
    matrix = SnapshotMatrix.of(snapshots)
    return matrix.values[:, columns if matrix.order is None else np.argsort(matrix.order)[columns]]


def _runs(samples: Samples | None, count: int) -> Indices:
    """Each row's run: its file, or its place along the dimensions other than time."""
    if samples is None or not samples.dims:
        return np.zeros(count, int)
    sizes = dict(zip(samples.dims, samples.shape, strict=True))
    if SOURCE in samples.coords and len(sizes) == 1:
        # Files of one snapshot each are one run that was saved step by step.
        files = numbered(samples.coords[SOURCE].set_dims(sizes).values.astype(str))
        return files * (files.max(initial=0) < count - 1)
    time = next((axis for axis, dim in enumerate(samples.dims) if is_time(dim)), -1)
    places = np.indices(samples.shape)
    places[time] = 0
    return np.ravel_multi_index(tuple(places), samples.shape).ravel()


@dataclass(frozen=True, eq=False)
class _SensorCodec(Codec):
    """Encodes by reading the sensors' columns, in the fields' own units, and decodes windows of readings."""

    columns: Indices = field(default_factory=lambda: np.zeros(0, int))
    scales: Vector = field(default_factory=lambda: np.zeros(0))
    readings: TrainingReadings | None = None  # None in a file of format 2

    def encode(self, snapshots: Any, closest: bool) -> Any:
        readings = _columns(snapshots, self.columns) * self.scales
        snapshots = SnapshotMatrix.of(snapshots).values
        if not is_lazy(snapshots) and not np.isfinite(snapshots).all():
            row = np.flatnonzero(~np.isfinite(snapshots).all(axis=1))[0]
            raise ValueError(f"Snapshot {row} contains NaN or infinity.")
        return readings

    def coordinates(self, latent: Matrix) -> Matrix:
        assert self.correction is not None
        known = self.readings
        values = self.correction(latent) if known is None else known.predict(self.correction, latent)
        return np.hstack([np.zeros((len(latent), self.r)), values])

    def jacobian(self, latent: Matrix) -> Matrix:
        if latent.shape[-1] > self.r or np.isnan(latent).any():
            raise ValueError("jacobian needs a model with lags=0, and a reading of every sensor.")
        return super().jacobian(latent)
