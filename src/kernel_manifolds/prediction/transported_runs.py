"""A surrogate's rows seen as runs, and what holding some of them out says about transport."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.manifolds.transport_frames import Frames
from kernel_manifolds.regression.folds import Folds, whole_runs
from kernel_manifolds.transport.atlas import Atlas, Recent
from kernel_manifolds.transport.neighbours import Scattered
from kernel_manifolds.transport.runs import Links, Mix, Rule, Runs
from kernel_manifolds.transport.warps import Image, in_threads

_FIRST_KEYS = 9
_TRIALS, _CANDIDATES = 8, 32
# A held-out run this far outside the others' hull, as a share of its distance from them, is extrapolated.
_OUTSIDE = 0.5
# Key frames are added until going from one to the next costs this share of a held-out run's error,
_TIME_SHARE = 0.1
# or until they are this many, or hold this many values.
_MOST_KEYS, _KEY_VALUES = 2000, 2**24
_RUNS_CHECKED_IN_TIME = 3
_LEAST_IN_RUN = 8


@dataclass(frozen=True, eq=False)
class Design:
    """Which rows make up each of R runs, and where the runs lie in a unit box.

    Attributes
    ----------
    time : int or None
        The parameter that changes within a run, if rows are single snapshots of runs.
    low, span, is_log : (d,) ndarray
        The map to the unit box. Time's span is infinite.
    points : (R, d) ndarray
    members : list of ndarray
        Each run's rows, in the order of time.
    labels : (R,) ndarray or None
        Each run's group.
    """

    time: int | None
    low: Vector
    span: Vector
    is_log: Any
    points: Matrix
    members: list[Any]
    labels: Any

    @classmethod
    def of(cls, parameters: Matrix, groups: Any, rows_are_runs: bool) -> "Design":
        time = None if rows_are_runs else _time_column(parameters, groups)
        is_log = np.array([_is_geometric(column) for column in parameters.T])
        mapped = _logs(parameters, is_log)
        span = np.ptp(mapped, axis=0)
        span[(span == 0) | (np.arange(len(span)) == time)] = np.inf
        box = cls(time, mapped.min(axis=0), span, is_log, np.empty(0), [], None)
        points = box.place(parameters)
        _, first, runs = np.unique(points.round(7), axis=0, return_index=True, return_inverse=True)
        members = [np.flatnonzero(runs.ravel() == run) for run in range(len(first))]
        # Of rows that repeat their parameters, the first is kept.
        times = np.zeros(len(parameters)) if time is None else parameters[:, time]
        members = [rows[np.unique(times[rows], return_index=True)[1]] for rows in members]
        return replace(
            box, points=points[first], members=members, labels=None if groups is None else groups[first]
        )

    def place(self, parameters: Matrix) -> Matrix:
        return (_logs(parameters, self.is_log) - self.low) / self.span

    def nudges(self, parameters: Matrix, duration: float) -> Matrix:
        """(n, d) steps for differences."""
        sizes = np.where(np.isfinite(self.span), self.span, duration or 1.0)
        return 1e-6 * sizes * np.where(self.is_log, np.abs(parameters) + 1e-300, 1.0)


def _logs(parameters: Matrix, is_log: Any) -> Matrix:
    return np.where(is_log, np.log(np.maximum(parameters, 1e-300)), parameters)


def _is_geometric(column: Vector) -> bool:
    """Whether positive values span more than a decade, and are spread far more evenly in their logarithm."""
    values = np.unique(column)
    if not 0 < 10 * values[0] < values[-1]:
        return False
    even = np.linspace(0, 1, len(values))
    linear, logarithmic = (np.abs((v - v[0]) / np.ptp(v) - even).mean() for v in (values, np.log(values)))
    return bool(logarithmic < 0.5 * linear)


def _time_column(parameters: Matrix, groups: Any) -> int | None:
    """The one parameter that changes within the groups. Without groups, one that has long series of rows."""
    if groups is not None and len(np.unique(groups)) > 1:
        _, first, labels = np.unique(groups, return_index=True, return_inverse=True)
        changing = np.flatnonzero((parameters != parameters[first[labels]]).any(axis=0))
        candidates, least = changing.tolist() if len(changing) == 1 else [], 1
    else:
        candidates, least = list(range(parameters.shape[1])), 4 * _LEAST_IN_RUN
    counts = {index: len(np.unique(np.delete(parameters, index, axis=1), axis=0)) for index in candidates}
    series = [index for index, count in counts.items() if 1 < count <= len(parameters) / least]
    return min(series, key=counts.__getitem__, default=None)


class Trial(NamedTuple):
    """A run, the partition into folds that it is held out under, and the runs that are left."""

    run: int
    partition: int
    kept: Any
    among: Scattered


class Training:
    """The rows as keys of an atlas, which registers only the pairs that a question needs.

    Errors are (trials, times, C) arrays: each channel's norm, at a few times of each held-out run.
    """

    def __init__(self, design: Design, frames: Frames, rows: Any, weights: Any, parameters: Matrix) -> None:
        self.design, self.frames, self.rows, self._weights = design, frames, rows, weights
        self._images = Recent(_KEY_VALUES // frames.size)
        count = len(frames.times)
        self._keys = [(members[:, None] * count + np.arange(count)).ravel() for members in design.members]
        self._times = [
            frames.times if design.time is None else parameters[m, design.time] for m in design.members
        ]
        self._all_times = np.unique(np.concatenate(self._times))
        wanted = np.linspace(self._all_times[0], self._all_times[-1], _FIRST_KEYS)
        self._first_times = np.unique(self._all_times[_nearest(self._all_times, wanted)])
        count = len(self._first_times)
        self.columns = np.arange(1, count, 2) if count == _FIRST_KEYS else np.arange(count)

    def read(self, key: int) -> Image:
        return self._images.get(key, self._read)

    def _read(self, key: int) -> Image:
        row, frame = divmod(key, len(self.frames.times))
        return self.frames.read(self.rows[row], frame)

    def _table(self, times: Vector) -> tuple[Indices, Matrix]:
        """The (R, n) keys nearest to these times, and their own times."""
        places = [_nearest(own, times) for own in self._times]
        keys, found = (
            [own[at] for own, at in zip(every, places, strict=True)] for every in (self._keys, self._times)
        )
        return np.array(keys), np.array(found)

    @cached_property
    def coarse(self) -> Runs:
        grid, scales = self.frames.survey(self.rows)
        return Runs(
            Atlas(grid, self.read, scales), Links.of(self.design.points), *self._table(self._first_times)
        )

    @cached_property
    def trials(self) -> list[Trial]:
        """Held out as the surrogate without transport holds them out: on a grid, a whole line at a time."""
        points = self.design.points
        varied = points[:, np.ptp(points, axis=0) > 0]
        return self._trials(Folds.of(varied, self.design.labels, are_parameters=True).labels)

    def _trials(self, partitions: Indices) -> list[Trial]:
        """A few runs for each row of fold labels. They lie among the runs that are left, if any do."""
        points, found = self.design.points, []
        order = np.random.default_rng(0).permutation(len(points))[:_CANDIDATES].tolist()
        for partition, labels in enumerate(partitions):
            folds = [(run, labels != labels[run]) for run in order]
            trials = [
                Trial(run, partition, kept, Scattered(points[kept])) for run, kept in folds if kept.sum() > 1
            ]
            inside = [trial for trial in trials if self.mix(trial, Rule(0, False)).outside < _OUTSIDE]
            found.append((inside, trials))
        chosen = [inside for inside, _ in found if inside] or [trials for _, trials in found]
        return [trial for trials in chosen for trial in trials[: max(2, _TRIALS // len(chosen))]]

    def mix(self, trial: Trial, rule: Rule) -> Mix:
        return Mix.at(self.design.points[trial.run], trial.among, rule, trial.kept)

    def _norms(self, values: Matrix, key: int) -> Vector:
        """Each channel's norm of (C, cells) values."""
        return np.sqrt(
            (values**2 * self.frames.weights(self._weights, key % len(self.frames.times))).sum(axis=1)
        )

    def _miss(self, values: Any, key: int) -> Vector:
        """Each channel's norm of the error of an image's values, on the solver's own cells."""
        return self._norms(self._values(key) - self.frames.on_cells(values), key)

    def _values(self, key: int) -> Matrix:
        row, frame = divmod(key, len(self.frames.times))
        return self.frames.values(self.rows[row], frame).astype(np.float64)

    def row_errors(self, errors: Vector) -> Vector:
        """From the norms of whole rows' errors: each trial's mean square error of a frame, at its times."""
        if self.design.time is None:
            return np.array([errors[self.design.members[t.run][0]] ** 2 for t in self.trials]) / len(
                self.frames.times
            )
        keys = self._table(self._first_times[self.columns])[0]
        return np.array([np.mean(errors[keys[trial.run]] ** 2) for trial in self.trials])

    def share_of_change(self, squares: Vector) -> float:
        """These mean square errors, as a ratio of norms to the change from each trial's nearest run."""
        keys, changes = self._table(self._first_times[self.columns])[0].tolist(), []
        for trial in self.trials:
            pairs = zip(keys[trial.run], keys[self.mix(trial, Rule(0, False)).convex.argmax()], strict=True)
            changes.append([self._norms(self._values(b) - self._values(a), a) for a, b in pairs])
        return 1 / max(self.ratio(np.array(changes), squares), 1e-300)

    def ratio(self, errors: Matrix, squares: Vector) -> float:
        """These errors over those mean square errors, as a ratio of norms, under the hardest partition."""
        own, partitions = (errors**2).sum(axis=2).mean(axis=1), np.array([t.partition for t in self.trials])
        is_known = np.isfinite(squares)
        parts = [is_known & (partitions == partition) for partition in np.unique(partitions[is_known])]
        return max(
            (float(np.sqrt(own[p].sum() / (squares[p].sum() + 1e-300))) for p in parts), default=np.nan
        )

    def held_out(self, rule: Rule, trials: list[Trial]) -> Matrix:
        runs = self.coarse

        def miss(task: tuple[int, Mix, int]) -> Vector:
            run, mix, column = task
            [values], _ = runs.blend(mix, runs.times[run, column : column + 1])
            return self._miss(values, int(runs.keys[run, column]))

        mixes = [(trial.run, self.mix(trial, rule)) for trial in trials]
        misses = in_threads(miss, [(*mix, column) for mix in mixes for column in self.columns.tolist()])
        return np.reshape(misses, (len(mixes), len(self.columns), len(runs.atlas.scales)))

    def choose_rule(self) -> Rule:
        """The rule with the least error on single held-out runs, since a grid less a line can show no curve.

        A tie goes to the higher degree, which the held-out run would have helped most. Curved values
        cost more and can leave the ghost of a front, so they have to win clearly.
        """
        trials, best = (
            self._trials(whole_runs(self.design.points, self.design.labels)[None]),
            Rule(2, False),
        )
        errors = self.held_out(best, trials)
        for change, needed in ({"degree": 1}, 0.95), ({"degree": 0}, 0.95), ({"curved": True}, 0.8):
            rule = Rule(**best._asdict() | change)
            if np.linalg.norm(others := self.held_out(rule, trials)) < needed * np.linalg.norm(errors):
                best, errors = rule, others
        return best

    @cached_property
    def sizes(self) -> Matrix:
        """The norms of the held-out values themselves."""
        keys = self.coarse.keys[[trial.run for trial in self.trials]][:, self.columns]
        norms = [self._norms(self._values(key), key) for key in keys.ravel().tolist()]
        return np.reshape(norms, (*keys.shape, len(self.frames.owners)))

    def shares(self, errors: Matrix, fields: list[int]) -> Vector:
        """Each trial's relative error in these fields."""
        is_own = np.isin(self.frames.owners, fields)
        missed, whole = (np.linalg.norm(part[..., is_own], axis=(1, 2)) for part in (errors, self.sizes))
        return missed / np.where(whole > 0, whole, np.inf)

    def relative_error(self, errors: Matrix, fields: list[int]) -> float:
        """The mean relative error of a held-out run under the hardest partition, or infinity if none is."""
        shares, partitions = self.shares(errors, fields), np.array([t.partition for t in self.trials])
        return max((float(shares[partitions == own].mean()) for own in set(partitions)), default=np.inf)

    def key_frames(self, errors: Matrix) -> tuple[Runs, Vector]:
        """Halve the worst steps between key frames until all are good enough. Also each channel's error."""
        runs, times, count = self.coarse, self._first_times, len(self.design.points)
        allowed = _TIME_SHARE * np.sqrt((errors**2).sum(axis=2).mean()) if errors.size else 0.0
        most = min(_MOST_KEYS, _KEY_VALUES // self.frames.size) // count
        checked: dict[tuple[float, float], tuple[float, Vector]] = {}
        while True:
            steps = list(zip(times[:-1].tolist(), times[1:].tolist(), strict=True))
            new = [step for step in steps if step not in checked]
            checked |= zip(new, in_threads(partial(self._check_step, runs), new), strict=True)
            middles, misses = (
                [checked[step][0] for step in steps],
                np.array([checked[step][1] for step in steps]),
            )
            sizes = np.linalg.norm(misses, axis=-1) if steps else np.empty(0)
            worst = [index for index in np.argsort(-sizes) if sizes[index] > allowed][
                : max(0, most - len(times))
            ]
            if not worst:
                return runs, np.sqrt(np.mean(misses**2, axis=0)) if steps else np.zeros(errors.shape[2])
            times = np.unique([*times, *(middles[index] for index in worst)])
            runs = Runs(runs.atlas, runs.links, *self._table(times))

    def _check_step(self, runs: Runs, step: tuple[float, float]) -> tuple[float, Vector]:
        """The time half-way between two key frames, and each channel's error there in a few of the runs."""
        start, end = step
        between = self._all_times[(self._all_times > start) & (self._all_times < end)]
        if not len(between):
            return start, np.zeros(len(runs.atlas.scales))
        middle = between[_nearest(between, np.array([(start + end) / 2]))]
        (keys, times), count, misses = self._table(middle), len(runs.keys), []
        for run in np.unique(np.linspace(0, count - 1, _RUNS_CHECKED_IN_TIME).astype(int)).tolist():
            [values], _ = runs.blend(Mix.of_run(run, count), times[run])
            misses.append(self._miss(values, int(keys[run, 0])))
        return float(middle[0]), np.sqrt(np.mean(np.square(misses), axis=0))


def _nearest(known: Vector, wanted: Vector) -> Indices:
    return np.interp(wanted, known, np.arange(len(known))).round().astype(int)
