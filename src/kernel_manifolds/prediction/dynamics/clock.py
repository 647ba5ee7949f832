"""The times of runs and forecasts, and interpolation from uneven times to even ones."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from kernel_manifolds.arrays import Matrix, Vector

# Steps may differ by this share: years do, and so do times that a solver wrote with six digits.
_STEP_TOLERANCE = 0.005


def _steps(times: xr.DataArray, owner: str) -> Vector:
    """The steps between these times, in their unit or in seconds. Those that are nearly even are made so."""
    values = times.values
    steps = np.diff(values if values.dtype.kind in "mMO" else values.astype(np.float64))
    if steps.dtype.kind != "f":
        steps = steps.astype("timedelta64[ns]" if steps.dtype.kind == "O" else steps.dtype)
        steps = steps / np.timedelta64(1, "s")
    if len(wrong := np.flatnonzero(~(steps > 0))):
        raise ValueError(
            f"The times of {owner} must increase, but {times.name!r} goes from "
            f"{values[wrong[0]]} to {values[wrong[0] + 1]} after snapshot {wrong[0]}. "
            "Sort the snapshots and drop repeated ones, or pass several runs as a list."
        )
    usual, slack = np.median(steps), 0.0
    if values.dtype.kind == "f" and np.array_equal(values, values.astype(np.float32)):
        slack = min(2.0 * float(np.spacing(np.float32(np.abs(values).max()))), usual / 4)
    is_even = (np.abs(steps - usual) <= _STEP_TOLERANCE * usual + slack).all()
    return np.full(len(steps), steps.mean()) if is_even else steps


def interpolated(values: Matrix, places: Vector, wanted: Vector, owner: str | None = None) -> Matrix:
    """The (T, n) values at other places in time, by a quintic spline. With `owner`, it warns if unsure."""
    rows = np.searchsorted(places, wanted).clip(max=len(places) - 1)
    if np.array_equal(places[rows], wanted) or not values.size:
        return values[rows]
    result = make_interp_spline(places, values, min(5, len(places) - 1))(wanted)
    if owner is not None and len(places) > 2:
        rougher = make_interp_spline(places, values, min(3, len(places) - 2))(wanted)
        misses = np.linalg.norm(result - rougher, axis=1) / (np.sqrt(values.var(axis=0).sum()) or np.inf)
        if misses.max() > 0.1:
            warnings.warn(
                f"The times of {owner} are too uneven to interpolate well: after row "
                f"{np.searchsorted(places, wanted[misses.argmax()]) - 1}, the values may be off by "
                f"{misses.max():.0%}. If there is a gap, pass the parts as separate runs.",
                stacklevel=4,
            )
    return result


def whole_steps(places: Vector) -> Vector:
    """0, 1, … up to the last of these places in time."""
    return np.arange(np.floor(places[-1] + _STEP_TOLERANCE) + 1)


@dataclass(frozen=True)
class Clock:
    """The training runs' times: the coordinate's name and attributes, the model's step, and the first time.

    `step` is in seconds and `start` is None where the times are dates.
    """

    name: str
    attrs: dict[str, str]
    step: float
    start: float | None

    @classmethod
    def of(cls, times: list[xr.DataArray | None]) -> "Clock | None":
        """The clock of the runs that have times. Its step is their median one."""
        timed = {index: own for index, own in enumerate(times) if own is not None}
        if not timed:
            return None
        first = next(iter(timed.values()))
        steps = np.concatenate(
            [_steps(own, f"run {i}") for i, own in timed.items() if own.name == first.name]
        )
        # A burst of tiny steps must not multiply the number of states.
        step = max(np.sort(steps)[len(steps) // 2], steps.mean() / 2)
        attrs = {key: value for key, value in first.attrs.items() if isinstance(value, str)}
        return cls(
            str(first.name), attrs, float(step), float(first[0]) if first.dtype.kind in "fiu" else None
        )

    def places(self, times: xr.DataArray | None, count: int, owner: str) -> Vector:
        """How many of the model's steps each of `count` rows lies after the first."""
        if times is None or count < 2 or (str(times.name) != self.name and times.dtype.kind in "iu"):
            return np.arange(float(count))
        if str(times.name) == self.name:
            self._require_same_unit(times, owner)
        steps = _steps(times, owner) / self.step
        is_even = (np.abs(steps - 1) <= _STEP_TOLERANCE).all()
        return np.arange(float(count)) if is_even else np.cumsum(np.r_[0, steps])

    def _require_same_unit(self, times: xr.DataArray, owner: str) -> None:
        if (times.dtype.kind in "fiu") != (self.start is not None):
            raise ValueError(
                f"{self.name!r} of {owner} is {times.values.flat[0]}, unlike the training runs' times."
            )
        ours, theirs = (
            str(attrs.get("units", "")).split(" since ")[0] for attrs in (self.attrs, times.attrs)
        )
        if ours and theirs and ours != theirs:
            raise ValueError(f"{self.name!r} of {owner} is in {theirs}, but the model's is in {ours}.")

    def times(self, initial: xr.DataArray, n_steps: int) -> tuple[np.ndarray, dict[str, str]]:
        """A forecast's times and their attributes. It starts at the time of `initial`, or as training did."""
        elapsed, given = self.step * np.arange(n_steps + 1), initial.coords.get(self.name)
        if given is None:
            return (self.start or 0.0) + elapsed, self.attrs
        self._require_same_unit(given, "the initial state")
        first = given.values.reshape(-1)[:1]
        if first.dtype.kind in "iu" and self.step.is_integer():
            elapsed = elapsed.astype(np.int64)
        elif self.start is None:
            unit, scale = ("us", 1e6) if first.dtype.kind == "O" or elapsed[-1] > 1e9 else ("ns", 1e9)
            elapsed = np.round(scale * elapsed).astype(f"timedelta64[{unit}]")
        return first + (
            elapsed.astype(object) if first.dtype.kind == "O" else elapsed
        ), self.attrs | given.attrs
