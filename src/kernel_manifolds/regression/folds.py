"""Which rows are held out together. Every tuned model asks here.

A held-out row has to stand for new data, so whatever would give it away goes out with it: its twins, the
rest of its run, or the rest of its line of a grid.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from sklearn.model_selection import GroupKFold, check_cv

from kernel_manifolds.arrays import CrossValidation, Indices, Mask, Matrix, Vector, dots
from kernel_manifolds.checks import is_count, is_word

Kind: TypeAlias = Literal["rows", "runs", "lines", "stretches", "given"]

# Twins are this many times nearer to each other than to any other run. At most this many are looked for.
_TWIN_RATIO, _MOST_TWINS = 5.0, 16
# Rows follow one another in time if each is this correlated with the next. They are cut into five folds.
_SERIAL_CORRELATION, _STRETCHES = 0.75, 5
# A thinned run keeps at least this many rows, which still show its course.
_LEAST_IN_RUN = 10
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Folds:
    """J partitions of n rows into folds. A grid has a partition for each axis.

    Attributes
    ----------
    kind : str
        What a fold is.
    rows : (n,) ndarray
        The rows of the data that take part.
    runs : (n,) ndarray
        Each row's run. Without runs, all rows have the same.
    labels : (J, n) ndarray
        Each row's fold, or −1 if it always stays in.
    is_scored : (J, n) ndarray of bool
        Whether its held-out error counts.
    axes : (J, d) ndarray of bool
        The parameters whose new values each partition imitates. d is 0 without parameters.
    is_serial : bool
        Whether the rows of a run follow one another in time.
    is_too_few : bool
        Whether the runs are so few that their held-out errors say nothing of new ones.
    """

    kind: Kind
    rows: Indices
    runs: Indices
    labels: Indices
    is_scored: Mask
    axes: Mask
    is_serial: bool = False
    is_too_few: bool = False

    @classmethod
    def of(
        cls,
        places: Matrix,
        groups: ArrayLike | None = None,
        cv: CrossValidation = "auto",
        limit: int = 8000,
        are_parameters: bool = False,
    ) -> "Folds":
        """The folds of at most about `limit` of M rows.

        Parameters
        ----------
        places : (M, d) ndarray
            Where the rows lie: their parameters in [0, 1], or the snapshots' leading coordinates.
        groups : (M,) array, optional
            Each row's run. A run is never split.
        cv : "auto", int, splitter, or (train, test) pairs
        are_parameters : bool
            Parameters show a grid by their repeated values, and snapshots only by their order.
        """
        runs = numbered(np.zeros(len(places)) if groups is None else np.asarray(groups))
        has_runs = 0 < runs.max() < len(places) - 1
        runs = runs * has_runs
        rows, n_axes = _spread(runs, limit), places.shape[1] * are_parameters
        grid = places if are_parameters else None if has_runs else grid_in_order(places)
        is_serial = _is_serial(places, runs)
        if not is_word(cv, "auto"):
            labels, is_scored = _given(cv, places, groups)
            rows = _spread(runs, limit, np.flatnonzero(is_scored.any(axis=0)))
            axes = np.ones((len(labels), n_axes), bool)
            return cls("given", rows, runs[rows], labels[:, rows], is_scored[:, rows], axes, is_serial)

        places, runs = places[rows], runs[rows]
        units = whole_runs(places, runs)
        by_axis = [units] if grid is None else [_lines(column, units) for column in grid[rows].T]
        # An axis that changes within the runs, as time does, has no lines of its own.
        by_axis = [units if lines is None else lines for lines in by_axis]
        labels = np.array(list({lines.tobytes(): lines for lines in by_axis}.values()))
        axes = np.array([[np.array_equal(own, lines) for lines in by_axis[:n_axes]] for own in labels], bool)
        is_grid = any(lines is not units and not np.array_equal(lines, units) for lines in by_axis)
        is_scored = np.array([_interior(places if grid is None else grid[rows], own) for own in labels])
        kind: Kind = "lines" if is_grid else "runs" if has_runs else "rows"
        is_too_few = _are_too_few(places, units) if are_parameters else len(np.unique(places, axis=0)) < 4
        is_serial = is_serial and (has_runs or not is_grid)
        return cls(kind, rows, runs, labels, is_scored, axes, is_serial, is_too_few)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Indices | Mask) -> "Folds":
        """The same folds, on some of their n rows."""
        labels, is_scored = self.labels[:, which], self.is_scored[:, which]
        is_scored = is_scored if is_scored.any() else labels >= 0
        return replace(self, rows=self.rows[which], runs=self.runs[which], labels=labels, is_scored=is_scored)

    def sample(self, limit: int) -> "Folds":
        """The same folds, on at most about `limit` rows."""
        return self.take(_spread(self.runs, limit, np.flatnonzero(self.is_scored.any(axis=0))))

    def stretches(self) -> "Folds | None":
        """Folds that each hold the same stretch of every run, if the rows follow one another in time.

        Only a stretch's middle half is scored, since its ends merely continue the rows beside them.
        """
        if not self.is_serial:
            return None
        places, lengths = _positions(self.runs)
        labels = (_STRETCHES * places // lengths)[None]
        axes = np.ones((1, self.axes.shape[1]), bool)
        is_scored = np.abs(_STRETCHES * places / lengths - labels - 0.5) <= 0.25
        return Folds("stretches", self.rows, self.runs, labels, is_scored, axes)

    @cached_property
    def stacks(self) -> list[tuple[int, Indices]]:
        """(partition, positions among the n rows): the folds of one size, as a (count, size) array."""
        stacks = []
        for index, labels in enumerate(self.labels):
            order = np.argsort(labels, kind="stable")[np.sum(labels < 0) :]
            counts = np.unique(labels[order], return_counts=True)[1]
            sizes = np.repeat(counts, counts)
            stacks += [(index, order[sizes == size].reshape(-1, size)) for size in np.unique(counts)]
        return stacks

    def totals(self, values: Matrix) -> Vector:
        """The sum of the scored (J, n) values over each fold that has any."""
        keys = (self.labels + (self.labels.max() + 1) * np.arange(len(self.labels))[:, None])[self.is_scored]
        return np.bincount(np.unique(keys, return_inverse=True)[1], values[self.is_scored]).astype(float)

    def hardest(self, errors: Matrix) -> Mask:
        """The (J, n) errors that stand for new data: the scored ones, and on a grid its hardest axis's."""
        if self.kind != "lines":
            return self.is_scored
        means = np.sum(errors * self.is_scored, axis=1) / np.maximum(self.is_scored.sum(axis=1), 1)
        return self.is_scored & (np.arange(len(means)) == means.argmax())[:, None]

    def mean(self, errors: Matrix) -> float:
        """The mean of the (J, n) held-out errors."""
        return float(errors[self.hardest(errors)].mean())

    def is_clear_gain(self, before: Matrix, after: Matrix) -> bool:
        """Whether the (J, n) held-out errors fell by more than one standard error, taken over the folds."""
        gains = self.totals(before - after)
        if len(gains) < 2:
            gains = (before - after)[self.is_scored]
        return bool(gains.mean() * np.sqrt(len(gains) - 1) > gains.std())

    def __str__(self) -> str:
        count = len(self.totals(self.labels * 0.0))
        if self.kind == "rows":
            is_single = len(np.unique(self.labels)) == len(self)
            return "one row at a time" + ("" if is_single else ", with its twins")
        words = {"runs": "whole runs", "lines": "lines of the grid", "stretches": "stretches of time"}
        return f"{words.get(self.kind, 'the given folds')} ({count})"


def check_folds(cv: CrossValidation) -> CrossValidation:
    """`cv`, in a form that can be used more than once."""
    is_splits = hasattr(cv, "split") or isinstance(cv, Iterable)
    if not (
        is_word(cv, "auto")
        or (isinstance(cv, int | np.integer) and cv >= 2)
        or (is_splits and not isinstance(cv, str))
    ):
        raise ValueError(
            f'cv must be "auto", a number of folds, a scikit-learn splitter or splits, not {cv!r}.'
        )
    return list(cv) if isinstance(cv, Iterator) else cv


def _given(cv: CrossValidation, places: Matrix, groups: ArrayLike | None) -> tuple[Indices, Mask]:
    """Labels and scores for the user's splits. A split's fold is all that it does not train on."""
    check_folds(cv)
    count, is_grouped = len(places), groups is not None and len(np.unique(groups)) > 1
    splitter = GroupKFold(cv) if is_count(cv) and is_grouped else check_cv(cv)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        splits = splitter.split(places, None, groups)
    labels: list[Indices] = []
    scores: list[Mask] = []
    for number, (train, test) in enumerate(splits):
        is_out, is_tested = np.ones(count, bool), np.zeros(count, bool)
        try:
            is_out[np.asarray(train) if np.size(train) else []] = False
            is_tested[np.asarray(test) if np.size(test) else []] = True
        except IndexError as error:
            raise ValueError(f"Split {number} of cv does not name rows among {count}: {error}.") from None
        if is_out.all() or not is_tested.any() or (is_tested & ~is_out).any():
            raise ValueError(f"Split {number} of cv needs rows to train on, and other rows to test on.")
        if not labels or (labels[-1][is_out] >= 0).any():
            labels.append(np.full(count, -1))
            scores.append(np.zeros(count, bool))
        labels[-1][is_out] = number
        scores[-1] |= is_tested
    if not labels:
        raise ValueError("cv gave no split. A generator can be used only once, so pass a list.")
    return np.array(labels), np.array(scores)


def numbered(labels: np.ndarray) -> Indices:
    """0, 1, … for the distinct labels, in the order of their first rows."""
    _, first, numbers = np.unique(
        labels, return_index=True, return_inverse=True, axis=0 if labels.ndim > 1 else None
    )
    return np.argsort(np.argsort(first))[numbers.ravel()]


def _positions(runs: Indices) -> tuple[Indices, Indices]:
    """Each row's place in its run, and the length of that run."""
    order, counts = np.argsort(runs, kind="stable"), np.bincount(runs)
    return np.argsort(order) - (np.cumsum(counts) - counts)[runs], counts[runs]


def _spread(runs: Indices, limit: int, wanted: Indices | None = None) -> Indices:
    """About `limit` of the rows, at the same times in every run, and with some of those `wanted`.

    Steps of the golden ratio spread evenly, yet never lock on to a line of a grid, as a fixed stride can.
    """
    if len(runs) <= limit:
        return np.arange(len(runs))
    runs = numbered(runs)
    length = min(_LEAST_IN_RUN, len(runs) / (runs.max() + 1))
    kept = np.argsort(np.arange(runs.max() + 1) * _GOLDEN % 1)[: max(3, int(limit / length))]
    keys = _positions(runs)[0] * _GOLDEN % 1 + ~np.isin(runs, kept)
    rows = np.argsort(keys, kind="stable")[:limit]
    if wanted is not None and not np.isin(rows, wanted).any():
        rows = np.append(rows, wanted[:_LEAST_IN_RUN])
    return np.sort(rows)


def _summaries(places: Matrix, labels: Indices) -> Matrix:
    """The mean and the standard deviation of the places under each label, side by side."""
    means = sparse.csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(len(labels)))))
    centres = means @ places
    if len(centres) == len(places):
        return centres
    return np.hstack([centres, np.sqrt(means @ (places - centres[labels]) ** 2)])


def _joined(count: int, first: Indices, second: Indices) -> Indices:
    """The connected sets of `count` items, given links between them."""
    return connected_components(sparse.coo_array((np.ones(len(first)), (first, second)), (count, count)))[1]


def whole_runs(places: Matrix, groups: np.ndarray | None) -> Indices:
    """A label for each group, or else each row, shared with all that repeat it, exactly or nearly."""
    units = numbered(groups) if groups is not None and len(np.unique(groups)) > 1 else np.arange(len(places))
    summaries = _summaries(places, units)
    distinct = numbered(summaries)
    points = summaries[np.unique(distinct, return_index=True)[1]]
    # A larger set is no repeated run, but the bulk of the data beside an outlier.
    if (most := min(_MOST_TWINS, len(points) // 2)) < 2:
        return distinct[units]
    distances, nearest = KDTree(points).query(points, most + 1)
    is_gap = _TWIN_RATIO * distances[:, :-1] <= distances[:, 1:]
    own, ranks = np.nonzero(np.logical_or.accumulate(is_gap[:, ::-1], axis=1)[:, ::-1])
    return numbered(_joined(len(points), own, nearest[own, ranks])[distinct[units]])


def _lines(values: Vector, units: Indices) -> Indices | None:
    """Folds of the rows that share a value and of their whole runs, or None if the values form no grid."""
    order = np.argsort(values, kind="stable")
    # Single precision, or a twin's last digits, must not split a line.
    is_new = np.diff(values[order], prepend=-1) > 1e-5 * np.minimum(1, values[order] + 1e-2)
    levels = (np.cumsum(is_new) - 1)[np.argsort(order)]
    counts, n_units = np.bincount(levels), units.max() + 1
    if not 2 < len(counts) <= n_units / 1.5:
        return None
    # The centre of a one-at-a-time design holds most rows, and nothing is left to predict it from.
    linked = np.flatnonzero(counts[levels] < len(values) / 2)
    lines = numbered(_joined(n_units + len(counts), units[linked], n_units + levels[linked])[units])
    return lines if lines.max() > 0 else None


def _interior(places: Matrix, labels: Indices) -> Mask:
    """All rows but the two outermost folds. Predicting those is extrapolation, which new data seldom asks."""
    if labels.max() < 2:
        return np.ones(len(labels), bool)
    centred = _summaries(places, labels)
    centred -= centred.mean(axis=0)
    first = dots(centred, centred).argmax()
    second = np.linalg.norm(centred - centred[first], axis=1).argmax()
    return (labels != first) & (labels != second)


def _are_too_few(parameters: Matrix, units: Indices) -> bool:
    """Whether fewer than two runs are left over from a linear fit, or no parameter has a third value."""
    centres = _summaries(parameters, units)[:, : parameters.shape[1]].round(6)
    n_values = max(len(np.unique(column)) for column in parameters.round(6).T)
    return len(centres) < np.linalg.matrix_rank(centres - centres.mean(axis=0), 1e-5) + 3 or n_values < 3


def _is_serial(places: Matrix, runs: Indices) -> bool:
    order = np.argsort(runs, kind="stable")
    steps = np.diff(places[order], axis=0)[np.diff(runs[order]) == 0]
    if len(steps) < 3 * _STRETCHES * (runs.max() + 1):
        return False
    return bool(dots(steps, steps).mean() < 2 * (1 - _SERIAL_CORRELATION) * places.var(axis=0).sum())


def grid_in_order(places: Matrix) -> Matrix | None:
    """Each row's place in [0, 1] along each axis, if the (M, k) rows come in the order of a grid.

    Nested loops over parameters, or runs of one length, show as a long step at the end of every inner loop.
    """
    lengths, rows = [], places
    while period := _period(np.linalg.norm(np.diff(rows, axis=0), axis=1)):
        lengths.append(period)
        rows = rows[::period]
    if not lengths:
        return None
    shape = np.array([len(rows), *reversed(lengths)])
    return np.transpose(np.unravel_index(np.arange(len(places)), tuple(shape))) / (shape - 1)


def _period(steps: Vector) -> int:
    n_rows = len(steps) + 1
    for period in range(3, n_rows // 3 + 1):
        if n_rows % period == 0:
            ends = np.arange(period - 1, len(steps), period)
            if np.mean(steps[ends] > 2 * np.minimum(steps[ends - 1], steps[ends + 1])) > 0.9:
                return period
    return 0
