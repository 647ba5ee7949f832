"""The parameters that match some readings, and how well the readings fix them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares
from scipy.special import softmax

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.manifolds.inputs import as_cells
from kernel_manifolds.prediction.questions.optimization import describe
from kernel_manifolds.prediction.questions.quantities import Box, Entries

if TYPE_CHECKING:
    from kernel_manifolds.prediction.surrogate import Surrogate

_SAMPLES, _MOVES, _MOST_STAGES = 2048, 6, 300
# The share of the model's variance that is taken as independent, since few errors show the correlations.
_SHRINKAGE = 0.1


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `Surrogate.calibrate` found.

    Attributes
    ----------
    parameters : Series, or (d,) ndarray if they have no names
        Those that match the readings best.
    covariance : (d, d) ndarray
        That of the samples about `parameters`. A category counts as the number of its word.
    samples : (2048, d) ndarray
        Draws from the posterior. With categories, it is an array of objects.
    """

    parameters: "pd.Series | np.ndarray"
    covariance: Matrix
    samples: np.ndarray

    def __str__(self) -> str:
        lines = []
        for index, (name, value) in enumerate(pd.Series(self.parameters).items()):
            own, line = self.samples[:, index], describe(pd.Series({name: value}))
            if isinstance(value, str):
                lines.append(f"{line}, with probability {np.mean(own == value):.2f}")
            else:
                low, high = np.quantile(own.astype(float), [0.025, 0.975])
                std = np.sqrt(self.covariance[index, index])
                lines.append(f"{line} ± {std:.2g}, with 95% between {low:.6g} and {high:.6g}")
        return "\n".join(lines)


def _checked(readings: ArrayLike, cells: ArrayLike, noise: ArrayLike) -> tuple[Vector, Indices, Vector]:
    """Without the missing readings."""
    values, places, levels = (
        np.array(readings, float, ndmin=1),
        np.array(cells, ndmin=1),
        np.array(noise, float),
    )
    if values.ndim != 1 or places.shape != values.shape or levels.shape not in ((), values.shape):
        raise ValueError(
            "readings and cells need one item for each reading, and noise that or one number. "
            f"Their shapes are {values.shape}, {places.shape} and {levels.shape}."
        )
    if np.isinf(values).any() or not (is_read := ~np.isnan(values)).any():
        raise ValueError("readings must hold a finite number, and NaN only for a missing one.")
    levels = np.broadcast_to(levels, values.shape)[is_read]
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise ValueError(f"noise must hold finite standard deviations ≥ 0, not {noise!r}.")
    return values[is_read], places[is_read], levels


def find_match(
    model: "Surrogate", readings: ArrayLike, cells: ArrayLike, noise: ArrayLike, box: Box
) -> Calibration:
    """The prior is even over the box. The noise, and the model's own error at the match, are Gaussian."""
    values, places, levels = _checked(readings, cells, noise)
    if (layout := model.layout_) is None:
        columns, scales = as_cells(places, model._schema.n_columns), np.ones(len(places))
    elif len(columns := layout.columns_of(places)) != len(places):
        raise ValueError(
            "A reading is a real number, but these cells are complex. Fit the parts as variables."
        )
    else:
        scales = layout.cell_values(places)(np.ones(len(places)))
    entries, rng = Entries(model, columns), np.random.default_rng(0)
    order = np.searchsorted(entries.columns, columns)
    design = stats.qmc.Sobol(len(box), rng=0).random(_SAMPLES)
    predicted = entries.predict(box(design))[:, order] * scales
    # Where neither a reading nor the model has an error, round-off is one.
    variances = levels**2 + (1e-9 * np.abs(predicted).max(axis=0) + 1e-100) ** 2
    root = np.diag(np.sqrt(variances + 1e-4 * predicted.var(axis=0)))

    def misses(fractions: Matrix) -> Matrix:
        found = entries.predict(box(fractions))[:, order] * scales
        return solve_triangular(root, (found - values).T, lower=True, check_finite=False).T

    def best_from(starts: Matrix) -> Vector:
        found = misses(starts)
        start = starts[dots(found, found).argmin()]
        return least_squares(lambda own: misses(own)[0], start, bounds=(0, 1), diff_step=1e-5).x

    errors = entries.errors(box(best_from(design))[0])[:, order] * scales
    own = errors.T @ errors / len(errors)
    root = cholesky((1 - _SHRINKAGE) * own + np.diag(variances + _SHRINKAGE * own.diagonal()), lower=True)
    fractions = _posterior(lambda own: np.sum(misses(own) ** 2, axis=1) / 2, design, rng)
    best, samples = best_from(fractions), box(fractions)
    if (misfit := np.sum(misses(best) ** 2)) > stats.chi2.ppf(0.999, len(values)):
        warnings.warn(
            f"No parameters within the bounds match the readings: the best miss them by "
            f"{np.sqrt(misfit / len(values)):.3g} standard deviations, so the covariance cannot be trusted. "
            "Check the readings, their noise and the bounds.",
            stacklevel=3,
        )
    _warn_if_undetermined(samples, box(design), box.space.labels)
    offsets = samples - box(best)
    table = np.column_stack(box.space.columns(samples))
    return Calibration(box.as_given(box(best)[0]), offsets.T @ offsets / len(offsets), table)


def _posterior(cost: Callable[[Matrix], Vector], points: Matrix, rng: np.random.Generator) -> Matrix:
    """Draws from exp(−cost) on the unit cube, from even ones, by sequential Monte Carlo.

    The cost is switched on in steps that each leave half of the draws effective. After each, the draws
    move by Metropolis steps along their own differences, which follow ridges and jump between modes.
    """
    costs, left, n = cost(points), 1.0, len(points)
    for _ in range(_MOST_STAGES):
        step = left
        while np.sum((weights := softmax(-step * costs)) ** 2) > 2 / n:
            step /= 1.5
        kept, left = rng.choice(n, n, p=weights), left - step
        points, costs = points[kept], costs[kept]
        power = 1 - left
        for _ in range(_MOVES):
            lengths = rng.choice([0.1, 0.3, 1.0], (n, 1))
            moved = points + lengths * (rng.permutation(points) - rng.permutation(points))
            new = np.where(((moved >= 0) & (moved <= 1)).all(axis=1), cost(moved.clip(0, 1)), np.inf)
            is_taken = new < costs + rng.exponential(size=n) / max(power, step)
            points[is_taken], costs[is_taken] = moved[is_taken], new[is_taken]
        if left == 0:
            return points
    raise ValueError("The readings are too exact for this many parameters to be sampled. Raise noise.")


def _warn_if_undetermined(samples: Matrix, prior: Matrix, labels: list[str]) -> None:
    """Of each direction along which the readings do not even halve the standard deviation."""
    spreads = np.where(np.ptp(prior, axis=0) > 0, prior.std(axis=0), np.inf)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(samples / spreads, rowvar=False)))
    shares = np.sum(axes[:, variances > 0.25] ** 2, axis=1)
    if names := [name for name, share in zip(labels, shares, strict=True) if share > 0.05]:
        what = f"determine {names[0]}" if len(names) == 1 else f"tell {' and '.join(names)} apart"
        warnings.warn(
            f"The readings cannot {what}: very different values match them. Look at the samples, and add "
            "readings of another kind or place.",
            stacklevel=4,
        )
