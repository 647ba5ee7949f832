"""Results: the columns of a table of runs that are outputs, such as a drag."""

import logging
import math
import shlex

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.preprocessing import PolynomialFeatures, scale

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.io.run_table import Columns

log = logging.getLogger(__name__)

# The share of a column's spread that may be left unexplained. That of an independent one is about 1.
_UNEXPLAINED = 0.05
# These keep the check below a second.
_MOST_ROWS, _MOST_COLUMNS, _MOST_TERMS = 200, 12, 300


def warn_of_results(parameters: Columns) -> None:
    """Name the last column that the others predict, since results are written after their causes."""
    table = pd.DataFrame(parameters)
    table = table.sample(min(len(table), _MOST_ROWS), random_state=0)
    table = table.loc[:, table.nunique() > 1]
    # With fewer rows, a curve goes through them by chance.
    if not 1 < table.shape[1] <= len(table) - 4:
        return
    for name in list(table.select_dtypes("number"))[::-1][:_MOST_COLUMNS]:
        others = pd.get_dummies(table.drop(columns=name)).to_numpy(float)
        own = table[name].to_numpy(float)
        if min(_unexplained(others, own), _unexplained(_logarithm(others), _logarithm(own))) < _UNEXPLAINED:
            log.warning(
                "%r is taken as a parameter, but it follows from the other columns. If it is an output of "
                "the solver, add --result %s. If it is derived from them, remove it.",
                *(name, shlex.quote(name)),
            )
            return


def _logarithm(values: Matrix) -> Matrix:
    """Of each column that keeps one sign."""
    has_one_sign = (values > 0).all(axis=0) | (values < 0).all(axis=0)
    return np.log(np.abs(values), out=values.copy(), where=has_one_sign)


def _unexplained(inputs: Matrix, target: Vector) -> float:
    """The least leave-one-out error of a polynomial, over the target's standard deviation."""
    degrees = [n for n in (1, 2, 3, 4) if n == 1 or math.comb(inputs.shape[1] + n, n) <= _MOST_TERMS]
    terms = (PolynomialFeatures(degree).fit_transform(scale(inputs)) for degree in degrees)
    ridge = RidgeCV(np.logspace(-6, 0, 4))
    return min(math.sqrt(-ridge.fit(own, scale(target)).best_score_) for own in terms)
