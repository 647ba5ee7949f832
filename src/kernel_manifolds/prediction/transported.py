"""A surrogate that moves fronts to their new place, and the held-out runs that decide whether to use it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from kernel_manifolds.arrays import Indices, Matrix, Vector, is_lazy, slices
from kernel_manifolds.checks import is_word
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.machine import require_memory
from kernel_manifolds.manifolds.transport_frames import Frames, NoGridError
from kernel_manifolds.prediction.transported_runs import Design, Training
from kernel_manifolds.transport.atlas import Atlas
from kernel_manifolds.transport.neighbours import Scattered
from kernel_manifolds.transport.registration import edge_strength
from kernel_manifolds.transport.runs import Links, Mix, Rule, Runs
from kernel_manifolds.transport.warps import in_threads

# Transport has to cut the held-out error to this share. On smooth data the kernel gains more than
# transport does from the run that was held out, so a tie would favour the wrong one.
_LEAST_GAIN = 0.7
# A kernel whose error is this small a share of the change between neighbouring runs has little to gain.
_WELL_SAMPLED = 0.1
_MOST_RUNS = 4000
_BLOCK_VALUES = 2**19


def fit_transport(
    setting: bool | str,
    parameters: Matrix,
    rows: Any,
    layout: Layout | None,
    groups: Any,
    weights: Any,
    plain_errors: Vector,
) -> tuple["Transported | None", dict[str, Any]]:
    """Fit a surrogate with transport, if the setting and the held-out runs call for one.

    Parameters
    ----------
    setting : bool or "auto"
    parameters : (P, d) ndarray
    rows : (P, N) ndarray or dask array
        A field, or a whole run, in each.
    layout, groups, weights
        As `Rows` gives them.
    plain_errors : (P,) ndarray
        The norm of each row's held-out error without transport, or NaN.

    Returns
    -------
    model : Transported or None
    verdict : dict
        "used", the "reason" as a sentence, and the relative "error" on held-out runs or None.
    """
    is_auto = is_word(setting, "auto")
    if not is_auto and not setting:
        return _without("it is switched off")
    try:
        frames = Frames(layout, over_time=True)
        design = Design.of(parameters, groups, len(frames.times) > 1)
        if len(design.members) > _MOST_RUNS:
            raise NoGridError(f"there are more than {_MOST_RUNS} runs; if rows share a run, pass groups")
    except NoGridError as error:
        if is_auto:
            return _without(str(error))
        raise ValueError(
            f"transport=True needs labelled fields on a structured grid, but {error}. Pass an xarray "
            'DataArray with dimensions such as (snapshot, y, x), or use transport="auto".'
        ) from None
    training = Training(design, frames, rows, weights, parameters)
    if is_auto and not training.trials:
        return _without("there are too few runs to hold one out")
    plain = training.row_errors(plain_errors)
    if is_auto and training.share_of_change(plain) < _WELL_SAMPLED:
        return _without("the runs are close enough to blend")

    if is_lazy(rows) and len(frames.times) > 1:
        require_memory(rows.nbytes, "Transport among whole runs", "Make time a parameter, and pass groups.")
        training.rows = np.asarray(rows)
    rule = training.choose_rule()
    errors = training.held_out(rule, training.trials)
    ratio = training.ratio(errors, plain)
    if is_auto and not ratio < _LEAST_GAIN:
        return _without(
            f"its held-out error is {ratio:.2g} times that of blending, and has to be below {_LEAST_GAIN}"
        )
    runs, time_error = training.key_frames(errors)
    model = Transported(frames, design, runs, rule, _Bars.of(training, errors, time_error))
    periodic = " and ".join(frames.periodic_dims(runs.atlas.grid))
    reason = f"Transport moves the fronts of {len(np.unique(runs.keys))} key snapshots"
    reason += f", periodic along {periodic}" if periodic else ""
    reason += f": its held-out error is {ratio:.2g} times that of blending." if np.isfinite(ratio) else "."
    verdict = {"used": True, "reason": reason, "error": training.relative_error(errors)}
    return Transported.restore(model.state(), layout), verdict


def _without(reason: str) -> tuple[None, dict[str, Any]]:
    return None, {"used": False, "reason": f"No transport: {reason}.", "error": None}


class _Bars(NamedTuple):
    """The size of the error: at h held-out points and s times, for each unit of the gap to the runs."""

    points: Matrix
    times: Matrix
    rates: Matrix  # (h, s, C)
    time_error: Vector  # (C,), that of going from key frame to key frame
    grain: Vector  # (C,), that of noise and of moving by part of a cell, which no smaller gap removes

    @classmethod
    def of(cls, training: Training, errors: Matrix, time_error: Vector) -> "_Bars":
        runs = [trial.run for trial in training.trials]
        gaps = np.array([training.mix(trial, Rule(0, False)).gap for trial in training.trials])
        times = training.coarse.times[runs][:, training.columns]
        keys = training.coarse.keys[runs][:, training.columns].ravel().tolist()
        grain = np.median([_grain(training.read(key)) for key in keys], axis=0) if keys else 0 * time_error
        return cls(training.design.points[runs], times, errors / gaps[:, None, None], time_error, grain)

    def norms(self, point: Vector, gap: float, times: Vector) -> Matrix:
        """(n, C) expected norms of the error. The nearest held-out runs have the most say."""
        squares = ((self.points - point) ** 2).sum(axis=1)
        says = 1 / (squares + gap**2 + 1e-12) ** 2
        rates = [
            [np.interp(times, known, rate) for rate in own.T]
            for known, own in zip(self.times, self.rates, strict=True)
        ]
        norms = gap * np.sqrt(np.average(np.square(rates), axis=0, weights=says)).T
        return np.hypot(np.maximum(norms, self.grain * (gap > 0)), self.time_error)


def _grain(image: Matrix) -> Vector:
    """Each channel's norm of what changes from cell to cell. For white noise, it is that of the noise."""
    squares = [(np.diff(image, 6, axis) ** 2).sum(axis=(1, 2, 3), dtype=np.float64) for axis in (1, 2, 3)]
    return np.sqrt(np.max(squares, axis=0) / math.comb(12, 6))


@dataclass(frozen=True, eq=False)
class Transported:
    """Rows from parameters: the runs nearby, with their fronts moved to where they would be."""

    frames: Frames
    design: Design
    runs: Runs
    rule: Rule
    bars: _Bars

    @cached_property
    def _among(self) -> Scattered:
        return Scattered(self.design.points)

    def predict(self, parameters: Matrix, return_std: bool = False) -> Any:
        """(n, N) rows at (n, d) parameters, and with `return_std` their standard deviations too."""
        n_columns = int(self.frames.is_kept.sum()) * len(self.frames.times)
        results = np.empty((1 + return_std, len(parameters), n_columns))

        def fill(task: tuple[Vector, Mix, Indices, Indices, Vector]) -> None:
            point, mix, rows, frames, times = task
            values, spread = self.runs.blend(mix, times, return_std)
            parts = [values] if spread is None else [values, self._std(point, mix, times, values, spread)]
            for result, part in zip(results, parts, strict=True):
                for row, frame, image in zip(rows, frames, part, strict=True):
                    self.frames.write(result[row], image, frame)

        in_threads(fill, self._tasks(parameters))
        return tuple(results) if return_std else results[0]

    def _tasks(self, parameters: Matrix) -> Any:
        """Yield short stretches of time at one point: it, its mix, and their rows, frames and times."""
        points, labels = np.unique(self.design.place(parameters), axis=0, return_inverse=True)
        step, count = min(64, max(1, _BLOCK_VALUES // self.frames.is_kept.size)), len(self.frames.times)
        for label, point in enumerate(points):
            mix, members = Mix.at(point, self._among, self.rule), np.flatnonzero(labels.ravel() == label)
            rows, frames = np.repeat(members, count), np.tile(np.arange(count), len(members))
            times = (
                self.frames.times[frames] if self.design.time is None else parameters[rows, self.design.time]
            )
            order = np.argsort(times, kind="stable")
            for part in slices(len(order), step):
                yield point, mix, rows[order[part]], frames[order[part]], times[order[part]]

    def _std(self, point: Vector, mix: Mix, times: Vector, values: Matrix, spread: Matrix) -> Matrix:
        """The error is put where the moved runs disagree, and where a misplaced front would show."""
        if not len(self.bars.points):
            return np.sqrt(spread)
        grid, slopes = self.runs.atlas.grid, np.empty_like(values)
        for index in np.ndindex(values.shape[:2]):
            edges = edge_strength(grid, values[index].reshape(1, *grid.shape))
            slopes[index] = ndimage.gaussian_filter(edges**2, np.array(grid.shape) > 1).ravel()

        def shares(squares: Matrix) -> Matrix:
            return squares / ((squares * self.frames.is_kept).sum(axis=2, keepdims=True) + 1e-300)

        shape = shares(shares(spread) + shares(slopes) + 0.02 / grid.size)
        return np.sqrt(shape) * self.bars.norms(point, mix.gap, times)[:, :, None]

    def jacobian(self, parameters: Matrix) -> Matrix:
        """The (n, N, d) derivatives of `predict`, by central differences."""
        steps = self.design.nudges(parameters, float(np.ptp(self.runs.times)))
        slopes = []
        for index, step in enumerate(steps.T):
            change = np.outer(step, np.arange(parameters.shape[1]) == index)
            slopes.append(
                (self.predict(parameters + change) - self.predict(parameters - change)) / (2 * step[:, None])
            )
        return np.stack(slopes, axis=-1)

    def state(self) -> dict[str, Any]:
        """Plain data for the model file."""
        runs = self.runs
        return {
            "atlas": runs.atlas.state(runs.keys.ravel(), runs.pairs()),
            "design": vars(self.design) | {"members": [], "labels": None},
            "pairs": runs.links.pairs,
            "keys": runs.keys,
            "times": runs.times,
            "rule": self.rule._asdict(),
            "bars": self.bars._asdict(),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], layout: Layout | None) -> "Transported":
        design = Design(**state["design"])
        links = Links.of(design.points, state["pairs"])
        runs = Runs(Atlas.restore(state["atlas"]), links, state["keys"], state["times"])
        return cls(
            Frames(layout, over_time=True), design, runs, Rule(**state["rule"]), _Bars(**state["bars"])
        )
