"""A surrogate that moves fronts to their new place, and the held-out runs that decide whether to use it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from kernel_manifolds.arrays import Indices, Matrix, Vector, is_lazy, slices
from kernel_manifolds.checks import is_word
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.machine import require_memory
from kernel_manifolds.manifolds.transport_frames import Frames, NoGridError, frames_of
from kernel_manifolds.prediction.surrogate_variables import Variable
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


class Verdict(NamedTuple):
    """Whether transport is used, why, and how far it missed held-out runs.

    Attributes
    ----------
    reason : str
    model : Transported or None
    error : float
        The mean relative error of the fields that move.
    errors : dict
        The same for each of those, by its number in the layout.
    row_errors : dict
        For each of those, the (P,) relative error of each row's run, or NaN if it was not held out.
    """

    reason: str
    model: "Transported | None" = None
    error: float = math.inf
    errors: Mapping[int, float] = {}
    row_errors: Mapping[int, Vector] = {}


def fit_transport(
    setting: bool | str,
    parameters: Matrix,
    rows: Any,
    layout: Layout | None,
    groups: Any,
    weights: Any,
    plain_errors: Matrix,
) -> Verdict:
    """Fit a surrogate with transport, if the setting and the held-out runs call for one.

    Parameters
    ----------
    setting : bool or "auto"
    parameters : (P, d) ndarray
    rows : (P, N) ndarray or dask array
        A field, or a whole run, in each.
    layout, groups, weights
        As `Rows` gives them.
    plain_errors : (P, V) ndarray
        The norm of each row's held-out error in each variable without transport, or NaN.
    """
    is_auto = is_word(setting, "auto")
    if not is_auto and not setting:
        return _without("it is switched off")
    try:
        frames = frames_of(layout, over_time=True)
        design = Design.of(parameters, groups, len(frames.times) > 1)
        if len(design.members) > _MOST_RUNS:
            raise NoGridError(f"there are more than {_MOST_RUNS} runs; if rows share a run, pass groups")
    except NoGridError as error:
        if is_auto:
            return _without(str(error))
        raise ValueError(
            f"transport=True needs labelled fields on a structured grid or a mesh, but {error}. Pass a "
            "DataArray with dimensions such as (snapshot, y, x) or a whole Dataset from open_snapshots, "
            'or use transport="auto".'
        ) from None
    training = Training(design, frames, rows, weights, parameters)
    if is_auto and not training.trials:
        return _without("there are too few runs to hold one out")
    plain = training.row_errors(np.linalg.norm(plain_errors[:, frames.fields], axis=1))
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
    model = Transported(frames, design, runs, rule, Bars.of(training, errors, time_error))
    periodic = " and ".join(frames.periodic_dims(runs.atlas.grid))
    reason = f"Transport moves the fronts of {len(np.unique(runs.keys))} key snapshots"
    reason += f", periodic along {periodic}" if periodic else ""
    reason += f": its held-out error is {ratio:.2g} times that of blending." if np.isfinite(ratio) else "."
    of_rows = {field: np.full(len(parameters), np.nan) for field in frames.fields}
    for field, own in of_rows.items():
        for trial, share in zip(training.trials, training.shares(errors, [field]), strict=True):
            np.fmax.at(own, design.members[trial.run], share)
    return Verdict(
        reason,
        Transported.restore(model.state(), layout),
        training.relative_error(errors, frames.fields),
        {field: training.relative_error(errors, [field]) for field in frames.fields},
        of_rows,
    )


def _without(reason: str) -> Verdict:
    return Verdict(f"No transport: {reason}.")


class Bars(NamedTuple):
    """The size of the error: at h held-out points and s times, for each unit of the gap to the runs."""

    points: Matrix
    times: Matrix
    rates: Matrix  # (h, s, C)
    time_error: Vector  # (C,), that of going from key frame to key frame
    grain: Vector  # (C,), that of noise and of moving by part of a cell, which no smaller gap removes

    @classmethod
    def of(cls, training: Training, errors: Matrix, time_error: Vector) -> "Bars":
        runs = [trial.run for trial in training.trials]
        gaps = np.array([training.mix(trial, Rule(0, False)).gap for trial in training.trials])
        times = training.coarse.times[runs][:, training.columns]
        keys = training.coarse.keys[runs][:, training.columns].ravel().tolist()
        grain = np.median([_grain(training.read(key)) for key in keys], axis=0) if keys else 0 * time_error
        grain = grain * np.sqrt(training.frames.is_kept.size / training.frames.size)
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
    """Rows from parameters: the runs nearby, with their fronts moved to where they would be.

    `variables` holds a regression for each of the layout's fields. Only those that do not move use theirs.
    """

    frames: Frames
    design: Design
    runs: Runs
    rule: Rule
    bars: Bars
    variables: Sequence[Variable] = ()

    @cached_property
    def _among(self) -> Scattered:
        return Scattered(self.design.points)

    def predict(self, parameters: Matrix, return_std: bool = False) -> Any:
        """(n, N) rows at (n, d) parameters, and with `return_std` their standard deviations too."""
        results = np.empty((1 + return_std, len(parameters), self.frames.starts[-1]))
        for index, own in enumerate(self.variables):
            if index not in self.frames.fields:
                parts = [own.predict(parameters), *([own.std(parameters)] if return_std else [])]
                results[..., slice(*self.frames.starts[index : index + 2])] = parts

        def fill(task: tuple[Vector, Mix, Indices, Indices, Vector]) -> None:
            point, mix, rows, frames, times = task
            values, spread = self.runs.blend(mix, times, return_std)
            parts = [values] if spread is None else [values, self._std(point, mix, times, values, spread)]
            for result, part in zip(results, parts, strict=True):
                for row, frame, image in zip(rows, frames, part, strict=True):
                    self.frames.write(result[row], self.frames.on_cells(image), frame)

        in_threads(fill, self._tasks(parameters))
        return tuple(results) if return_std else results[0]

    def without(self, parameters: Matrix) -> "Transported":
        """The model without the run of these (n, d) rows. Its former neighbours are registered anew."""
        point = self.design.place(parameters)[0]
        kept, tried = (~np.isclose(own, point).all(axis=1) for own in (self.design.points, self.bars.points))
        design, bars = replace(self.design, points=self.design.points[kept]), self.bars
        runs = Runs(self.runs.atlas, Links.of(design.points), self.runs.keys[kept], self.runs.times[kept])
        bars = bars._replace(points=bars.points[tried], times=bars.times[tried], rates=bars.rates[tried])
        return replace(self, design=design, runs=runs, bars=bars)

    def _tasks(self, parameters: Matrix) -> Any:
        """Yield short stretches of time at one point: it, its mix, and their rows, frames and times."""
        points, labels = np.unique(self.design.place(parameters), axis=0, return_inverse=True)
        step, count = min(64, max(1, _BLOCK_VALUES // self.frames.size)), len(self.frames.times)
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

        counts = self.frames.on_image(self.frames.weights(None))

        def shares(squares: Matrix) -> Matrix:
            return squares / ((squares * counts).sum(axis=2, keepdims=True) + 1e-300)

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
            "design": replace(self.design, members=[], labels=None),
            "pairs": runs.links.pairs,
            "keys": runs.keys,
            "times": runs.times,
            "rule": self.rule,
            "bars": self.bars,
            "lattice": self.frames.state(),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], layout: Layout | None) -> "Transported":
        design = state["design"]
        links = Links.of(design.points, state["pairs"])
        runs = Runs(Atlas.restore(state["atlas"]), links, state["keys"], state["times"])
        return cls(
            frames_of(layout, True, state["lattice"]),
            design,
            runs,
            state["rule"],
            state["bars"],
        )
