"""A sweep's errors as they come in."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.study.metrics import METRICS, Decoded
from kernel_manifolds.study.modal_data import ModalData

logger = logging.getLogger(__name__)

NOT_ASKED = "not asked for"


class Table:
    """Errors on a grid. A point that is never filled in, or that cannot be solved, is NaN with a reason."""

    def __init__(self, data: ModalData, metric: str, **axes: Sequence[Any]) -> None:
        self._data, self._axes = data, {name: list(values) for name, values in axes.items()}
        self._attrs = {"metric": metric, "energy_left_out": data.file.attrs["energy_left_out"]}
        self._metric = METRICS[metric](data)
        self._projections: dict[int, float] = {}
        shape = tuple(len(values) for values in axes.values())
        self._errors, self._reasons = np.full(shape, np.nan), np.full(shape, NOT_ASKED, dtype=object)

    def add(self, result: Decoded | float | Exception, *point: Any) -> None:
        """Judge a result, or take its known error. A point with fewer labels fills the remaining axes."""
        if isinstance(result, Exception):
            error, reason = np.nan, str(result) or type(result).__name__
        elif isinstance(result, float):
            error, reason = result, ""
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                error, reason = self._metric(result), ""
            if not np.isfinite(error):
                error, reason = np.nan, "The decoded snapshots are not finite."
        index = tuple(values.index(label) for values, label in zip(self._axes.values(), point, strict=False))
        self._errors[index], self._reasons[index] = error, reason
        place = ", ".join(f"{name} {label}" for name, label in zip(self._axes, point, strict=False))
        logger.info("%s: %s", place, reason or f"{error:.4e}")

    def projection_error(self, n_modes: int) -> float:
        """The error of POD with this many modes."""
        if n_modes > self._data.n_modes:
            return np.nan
        if n_modes not in self._projections:
            self._projections[n_modes] = self._metric(
                Decoded.in_leading_modes(self._data.test.values[:, :n_modes])
            )
        return self._projections[n_modes]

    def dataset(self, **attrs: Any) -> xr.Dataset:
        dims = tuple(self._axes)
        variables = {
            "error": (dims, self._errors, {"units": "1", "long_name": "test error"}),
            "reason": (dims, self._reasons, {"long_name": "why the error is NaN"}),
        }
        return xr.Dataset(variables, self._axes, self._attrs | attrs)
