"""Fields from a few sensors: a POD, and a tuned regression from the readings onto its modal coordinates."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from kernel_manifolds.arrays import CrossValidation, Indices, SnapshotMatrix, Vector, is_lazy
from kernel_manifolds.checks import check_count
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.rows import Rows, Schema
from kernel_manifolds.manifolds.base import Manifold, snapshot_folds
from kernel_manifolds.manifolds.codec import Codec
from kernel_manifolds.manifolds.sensors_cells import CellMap
from kernel_manifolds.pod import sizes
from kernel_manifolds.pod.modes import Modes, compute_modes
from kernel_manifolds.regression.folds import Folds, check_folds
from kernel_manifolds.regression.held_out import Examples
from kernel_manifolds.regression.input_selection import improve_selection, select_linear
from kernel_manifolds.regression.maps import FeatureFit
from kernel_manifolds.regression.noisy_inputs import NoisyFit, fit_linear, fit_nonlinear, is_better
from kernel_manifolds.regression.regressor import describe_errors

# Placement looks at this many modes, and treats the rest as noise in the readings.
_PLACEMENT_MODES = 200


class SensorManifold(Manifold):
    """The whole field from a few cells' values. The readings are its latent coordinates.

    It places the sensors where its own held-out error is least, and regresses every POD coordinate on their
    readings with a tuned kernel. Unless that clearly beats the best linear map on held-out snapshots, the
    model is that linear map.

    Parameters
    ----------
    n_components : int
        The number r of sensors.
    cells : sequence of r int, optional
        The sensors' flat indices, if they are placed already. A flat index counts through a snapshot's
        cells in C order, masked ones included, and through a Dataset's variables one after another.
    allowed : array or xarray.DataArray of bool, or sequence of int, optional
        Where a sensor may go: a mask of the field's shape, or flat indices. By default, any cell that is
        not masked.
    noise : float or array, default=0.0
        The standard deviation of a reading's error, in the field's own units: one number, one for each
        cell, or one for each of the given `cells`. Both the placement and the fit allow for it. The training
        snapshots are taken to be free of it.
    weights : array, sparse matrix or xarray.DataArray, optional
        The inner product in which errors are measured: a weight for each cell, or a mass matrix.
    cv : "auto", int, splitter or list of (train, test) pairs, default="auto"
        Which snapshots are held out together, as for `KernelManifold`.

    Attributes
    ----------
    cells_ : (r,) ndarray of int
        The sensors' flat indices, in the order of the readings.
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
    offset = "mean"

    def __init__(
        self,
        n_components: int,
        cells: Any = None,
        allowed: Any = None,
        noise: Any = 0.0,
        *,
        weights: Any = None,
        cv: CrossValidation = "auto",
    ) -> None:
        self.n_components = n_components
        self.cells = cells
        self.allowed = allowed
        self.noise = noise
        self.weights = weights
        self.cv = cv

    def _check_settings(self) -> None:
        check_count("n_components", self.n_components)

    def fit(self, X: Any, y: None = None, groups: Any = None, snapshot_dim: Any = None) -> Self:
        """Place the sensors, unless `cells` gives them, and learn the fields from their readings.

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
        columns = where.candidates(r, self.cells, self.allowed)
        noise = where.noise(self.noise, None if self.cells is None else columns)
        modes = sizes.enough_modes(
            lambda count: compute_modes(rows.matrix, count, "mean", rows.weights), rows.matrix, 1, "all", True
        )
        training = replace(modes.training, groups=rows.groups, cv=check_folds(self.cv))
        examples = Examples.of(training.values[:, :1], training.values, training.missed**2, training.norms)
        folds = snapshot_folds(training, 1300)

        def at(sensors: Indices) -> tuple[Examples, Folds, Vector]:
            readings = np.asarray(_columns(rows.matrix, sensors), dtype=np.float64) * where.scales[sensors]
            return replace(examples, inputs=readings), folds, noise[sensors]

        for_linear = for_kernel = columns
        if self.cells is None:
            for_linear, for_kernel = _place(modes, examples, folds, columns, noise / where.scales, r)
        linear = fit_linear(*at(for_linear))
        fit, sensors = linear, for_linear
        if len(modes.basis):
            nonlinear = fit_nonlinear(*at(for_kernel))
            if is_better(nonlinear, linear):
                fit, sensors = nonlinear, for_kernel
        errors = fit.errors.estimated_error, linear.errors.estimated_error
        held_out = len(folds.totals(fit.errors.held_out)), str(folds).replace("row", "snapshot")
        tuning = SensorTuning(fit.description, self.cells is None, *errors, *held_out, fit.errors.later_error)
        details = {"cells": where.cells[sensors], "tuning": tuning}
        self._adopt(_decoder(fit, modes, r), rows.schema, modes.singular_values[: len(modes.basis)], details)
        return self

    def _adopt(
        self, codec: Codec, layout: Schema | Layout | None, values: Any, details: dict[str, Any]
    ) -> None:
        assert isinstance(layout, Schema)
        where = CellMap.of(layout)
        columns = np.searchsorted(where.cells, details["cells"])
        reader = _SensorCodec(
            codec.offset,
            codec.modes,
            codec.r,
            codec.correction,
            codec.weights,
            columns,
            where.scales[columns],
        )
        super()._adopt(reader, layout, values, details)

    def _stored_parameters(self) -> dict[str, Any]:
        parameters = super()._stored_parameters()
        return {key: list(value) if isinstance(value, range) else value for key, value in parameters.items()}


def _columns(snapshots: Any, columns: Indices) -> Any:
    matrix = SnapshotMatrix.of(snapshots)
    return matrix.values[:, columns if matrix.order is None else np.argsort(matrix.order)[columns]]


def _place(
    modes: Modes, examples: Examples, folds: Folds, columns: Indices, noise: Vector, count: int
) -> tuple[Indices, Indices]:
    """The sensors' columns that suit a linear map, and those that suit a kernel fit."""
    if len(modes.basis) == 0 or len(columns) == count:
        return columns[:count], columns[:count]
    spreads, n_modes = examples.targets.std(axis=0), max(_PLACEMENT_MODES, 2 * count)
    mixing = modes.basis[:n_modes, columns]
    tail = np.einsum("k,kc,kc->c", spreads[n_modes:] ** 2, modes.basis[n_modes:], modes.basis[n_modes:])
    noise = np.sqrt(noise[columns] ** 2 + tail[columns])
    linear = select_linear(spreads[:n_modes], mixing, noise, count)
    leading = replace(examples, targets=examples.targets[:, :n_modes])
    return columns[linear], columns[improve_selection(leading, folds, mixing, noise, linear)]


def _decoder(fit: NoisyFit, modes: Modes, r: int) -> Codec:
    """The manifolds' decoder, with everything in its correction: readings are no coordinates of a basis."""
    function = fit.solve()
    if isinstance(function, FeatureFit):
        # A linear map of r readings reaches only r directions.
        directions, triangle = np.linalg.qr(function.coefficients.T)
        function, basis = replace(function, coefficients=triangle.T), directions.T @ modes.basis
    else:
        basis = modes.basis[: function.coefficients.shape[1]]
    return Codec(
        modes.offset, np.vstack([np.zeros((r, len(modes.offset))), basis]), r, function, modes.weights
    )


@dataclass(frozen=True, eq=False)
class _SensorCodec(Codec):
    """Encodes by reading the sensors' columns, in the fields' own units."""

    columns: Indices = field(default_factory=lambda: np.zeros(0, int))
    scales: Vector = field(default_factory=lambda: np.zeros(0))

    def encode(self, snapshots: Any, closest: bool) -> Any:
        readings = _columns(snapshots, self.columns) * self.scales
        snapshots = SnapshotMatrix.of(snapshots).values
        if not is_lazy(snapshots) and not np.isfinite(snapshots).all():
            row = np.flatnonzero(~np.isfinite(snapshots).all(axis=1))[0]
            raise ValueError(f"Snapshot {row} contains NaN or infinity.")
        return readings


@dataclass(frozen=True)
class SensorTuning:
    """What a `SensorManifold` chose.

    Attributes
    ----------
    model : str
        The regression in use, in words.
    placed : bool
        Whether it placed the sensors itself.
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
