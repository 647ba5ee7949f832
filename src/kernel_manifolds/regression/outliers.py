"""The runs that disagree with all the others."""

import numpy as np
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from kernel_manifolds.arrays import Indices, Mask, Matrix, Vector, dots
from kernel_manifolds.regression.choice import PARAMETERS, choose
from kernel_manifolds.regression.estimates import Errors
from kernel_manifolds.regression.folds import Folds, numbered
from kernel_manifolds.regression.held_out import Examples
from kernel_manifolds.regression.maps import Normalization
from kernel_manifolds.regression.regressor import KernelRegressor

# A run is examined if its held-out error is this many times the median one.
_EXAMINED_FROM = 2.0
# It is an outlier if a fit without it misses it by this many error bars, and by this share of the spread.
_LEAST_BARS, _LEAST_SHARE = 10.0, 0.01
_MOST_EXAMINED, _NEIGHBOURS, _ROWS = 5, 4, 150


def find_outliers(examples: Examples, errors: Errors, groups: Indices) -> Indices:
    """The rows of the runs that a fit on the other runs misses by far more than it misses their neighbours.

    One bad run makes a tuned fit take all the runs for noisy, so the fit is tuned again without it.
    """
    folds = errors.folds
    sample = examples[folds.rows]
    runs = numbered(groups[folds.rows])
    lengths = np.bincount(runs)
    if folds.is_too_few or not sample.targets.size:
        return np.zeros(0, int)

    def of_runs(squares: Vector, rows: Indices | Mask | slice = slice(None)) -> Vector:
        return np.sqrt(np.bincount(runs[rows], squares, len(lengths)) / lengths)

    # On a grid a bad run spoils its whole line, but only it is missed along every axis.
    sizes = of_runs(np.nan_to_num(np.fmin.reduce(np.where(folds.labels >= 0, errors.held_out, np.nan))) ** 2)
    worst = np.argsort(-sizes)[: min(_MOST_EXAMINED, len(lengths) // 3)]
    least = _LEAST_SHARE * np.sqrt(dots(sample.targets, sample.targets).mean())
    examined = worst[sizes[worst] > max(least, _EXAMINED_FROM * np.median(sizes))]

    unit = Normalization.of(sample.inputs)(sample.inputs)
    places = np.transpose([np.bincount(runs, column) for column in unit.T]) / lengths[:, None]
    while len(examined):
        distances = cdist(places[examined], places)
        distances[:, examined] = np.inf
        n_near = max(3 * _NEIGHBOURS, int(_ROWS / lengths.mean() / len(examined)))
        nearest = np.argsort(distances, axis=1)[:, : min(n_near, len(lengths) - len(examined))]
        is_examined, kept = np.isin(runs, examined), np.flatnonzero(np.isin(runs, nearest))
        others, targets = sample[kept].sketched(), sample.sketched().targets
        own = Folds.of(unit[kept], runs[kept], limit=1000, are_parameters=True)
        if own.is_too_few:
            return np.zeros(0, int)
        clean, errors = KernelRegressor.fit(
            others,
            own,
            choose(others, own, PARAMETERS, families=("matern_quadratic", "gaussian")),
            drop_targets=False,
        )
        misses = targets[is_examined] - clean.predict(sample.inputs[is_examined])
        stds = clean.std(sample.inputs[is_examined], np.eye(targets.shape[1]))
        usual = of_runs(np.nan_to_num(errors.of_rows(len(kept))) ** 2, kept)[nearest[:, :_NEIGHBOURS]].max(
            axis=1
        )
        allowed = _LEAST_BARS * np.maximum(usual, of_runs(dots(stds, stds), is_examined)[examined])
        allowed = np.maximum(allowed, least)
        ratios = of_runs(dots(misses, misses), is_examined)[examined] / allowed
        if (ratios > 1).all():
            break
        # The runs that are cleared may speak for the others, and make the fit sharper.
        examined = examined[(ratios > 1) | ((ratios == ratios.max()) & (len(ratios) > 1))][: len(ratios) - 1]
    else:
        return np.zeros(0, int)
    directions = np.array([misses[runs[is_examined] == run].mean(axis=0) for run in examined])
    alike = cdist(directions, directions, "cosine") < 0.5
    outliers = [
        run for run, row in zip(examined, alike, strict=True) if not _may_be_a_regime(places, examined[row])
    ]
    return np.flatnonzero(np.isin(groups, groups[folds.rows][np.isin(runs, outliers)]))


def _may_be_a_regime(places: Matrix, members: Indices) -> bool:
    """Whether these are several runs that lie together beyond all the others."""
    if len(members) < 2:
        return False
    sides = np.where(np.isin(np.arange(len(places)), members), -1.0, 1.0)[:, None]
    planes = sides * np.column_stack([places, np.ones(len(places))])
    return bool(
        linprog(np.zeros(planes.shape[1]), planes, -np.ones(len(places)), bounds=(None, None)).success
    )
