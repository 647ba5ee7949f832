"""What to hold out: single rows, or whole runs from the interior of the parameter range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Matrix, Vector

# Where a run is sampled to compare it with the others, and the fewest of its rows worth keeping.
_SIGNATURE_TIMES = 8
_LEAST_IN_RUN = 10


@dataclass(frozen=True)
class Examples:
    """What a regression learns from, and what tuning needs to know to judge it.

    Attributes
    ----------
    inputs : (M, d) ndarray
    targets : (M, m) ndarray
    groups : (M,) ndarray, optional
        Rows of one group are held out together.
    floor : (M,) ndarray or float
        Each row's squared error that no fit of these targets can remove.
    norms : (M,) ndarray, optional
        What each row's error is relative to. By default, the norm of its targets.
    signatures : (M, k) ndarray, optional
        What tells repeated rows, and the groups that lie farthest apart. By default, the inputs.
    """

    inputs: Matrix
    targets: Matrix
    groups: Any = None
    floor: Any = 0.0
    norms: Vector | None = None
    signatures: Matrix | None = None

    def __len__(self) -> int:
        return len(self.inputs)

    def folds(self, limit: int) -> "Folds":
        return make_folds(self.inputs if self.signatures is None else self.signatures, self.groups, limit)


@dataclass(frozen=True)
class Folds:
    """Rows to tune on, and the blocks of them that are held out in turn.

    Attributes
    ----------
    rows : (n,) ndarray
        Indices of rows, run after run.
    blocks : list of slices into `rows`, or None
        The runs that are held out. None holds out each row by itself.
    """

    rows: Indices
    blocks: list[slice] | None

    def totals(self, squares: Vector) -> Vector:
        """Sum one value for each of `rows` over each fold."""
        return squares if self.blocks is None else np.array([squares[b].sum(axis=0) for b in self.blocks])

    def loss(self, squares: Vector) -> float:
        """The log of a typical error, from each row's squared error.

        Single rows enter by their mean norm. Runs enter by their median, since their errors span
        decades: one hard run would decide a plain mean, and near twins a geometric one.
        """
        errors = np.sqrt(self.totals(squares))
        return float(np.log(errors.mean()) if self.blocks is None else np.median(np.log(errors)))

    def smooth_loss(self, squares: Vector) -> tuple[float, Vector]:
        """`loss` for a descent, with the geometric mean for the median, and its (n,) derivatives."""
        errors = np.sqrt(self.totals(squares))
        if self.blocks is None:
            return self.loss(squares), 1 / (2 * errors * errors.sum())
        slopes = np.zeros(len(squares))
        for block, error in zip(self.blocks, errors, strict=True):
            slopes[block] = 1 / (2 * error**2 * len(errors))
        return float(np.log(errors).mean()), slopes

    def error(self, squares: Vector) -> float:
        """What the kernel search lowers, from each row's squared error.

        For runs, it is the median run's error. For rows it is the root mean square, mostly with the two
        worst rows counted as the third. Leaving out the end of a trajectory or of a range asks for
        extrapolation, which new data seldom does, and those few errors can be a thousand times the others.
        """
        if self.blocks is not None:
            return float(np.exp(self.loss(squares)))
        capped = np.minimum(squares, np.sort(squares)[-1 - min(2, (len(squares) - 1) // 2)])
        return float(np.sqrt(capped.mean() ** 0.75 * squares.mean() ** 0.25))

    def thinning(self, n_rows: int) -> float:
        """The factor on λ for a fit on more rows: more of the same runs add weight, but little news."""
        return 1.0 if self.blocks is None else n_rows / len(self.rows)


def make_folds(values: Matrix, groups: Any, limit: int) -> Folds:
    """Folds on at most about `limit` of the rows whose (M, K) coordinates are given."""
    runs = _runs(groups)
    if not 1 < len(runs) < len(values):
        rows = _distinct(values)
        if len(rows) > limit:
            # At random, since an even stride can lock on to one line of a parameter grid.
            rows = np.sort(np.random.default_rng(0).permutation(rows)[:limit])
        return Folds(rows, None)
    if len(values) > limit:
        length = min(_LEAST_IN_RUN, len(values) / len(runs))
        runs = [runs[i] for i in _evenly(len(runs), max(2, int(limit / length)))]
    ends = _outermost(values, runs) if len(runs) > 2 else ()
    # The same stride in every run keeps the same times.
    share = min(1.0, limit / sum(map(len, runs)))
    runs = [run[_evenly(len(run), max(1, round(share * len(run))))] for run in runs]
    stops = np.cumsum([len(run) for run in runs])
    blocks = [slice(stops[i] - len(run), stops[i]) for i, run in enumerate(runs) if i not in ends]
    return Folds(np.concatenate(runs), blocks)


def _runs(groups: Any) -> list[Indices]:
    """Each run's rows, in the order of the data, whatever the runs are called."""
    if groups is None:
        return []
    _, labels, counts = np.unique(groups, return_inverse=True, return_counts=True)
    runs = np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1])
    return sorted(runs, key=lambda run: run[0])


def _evenly(length: int, count: int) -> Indices:
    return np.linspace(0, length - 1, min(length, count)).round().astype(int)


def _distinct(values: Matrix) -> Indices:
    """One of each set of repeated rows: a twin left behind would predict the other for free."""
    leading = values[:, :32]
    keys = leading @ np.random.default_rng(0).standard_normal((leading.shape[1], 2))
    order = np.argsort(keys[:, 0], kind="stable")
    is_new = np.abs(np.diff(keys[order], axis=0)).max(axis=1) > 1e-11 * np.abs(keys).max()
    return np.sort(order[np.concatenate([[True], is_new])])


def _outermost(values: Matrix, runs: list[Indices]) -> tuple[int, ...]:
    """The two runs farthest apart. Predicting them is extrapolation, which is not what is being tuned."""
    times = np.linspace(0, 1, _SIGNATURE_TIMES)
    signatures = np.array([values[run[(times * (len(run) - 1)).astype(int)], :32].ravel() for run in runs])
    first, second = divmod(int(cdist(signatures, signatures).argmax()), len(runs))
    return first, second
