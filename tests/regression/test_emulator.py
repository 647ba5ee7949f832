import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernel_manifolds.kernels import RBF
from kernel_manifolds.regression.axes import Axes, logarithmic_bends
from kernel_manifolds.regression.emulator_search import FAMILIES, Objective, Settings
from kernel_manifolds.regression.partitions import fold_labels, partitions
from kernel_manifolds.regression.tuning.folds import Examples
from kernel_manifolds.regression.tuning.kernel_search import Sample

GRID = np.indices((4, 5)).reshape(2, -1).T / [3, 4]
TARGETS = np.column_stack([np.sin(3 * GRID.sum(axis=1)), GRID.prod(axis=1)])


def test_a_logarithmic_bend_is_the_logarithm():
    low, high, inputs = np.array([0.01]), np.array([100.0]), np.geomspace(0.01, 100, 9)[:, None]
    axes = Axes(low, high - low, logarithmic_bends(low, high))
    np.testing.assert_allclose(axes(inputs), np.log10(inputs) / 4, atol=1e-12)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-8, 8), st.floats(-3, 9))
def test_axes_can_be_undone_also_outside_the_range(bend, value):
    axes = Axes(np.array([1.0]), np.array([4.0]), np.array([bend]))
    assert axes.inverse(axes(np.array([[value]]))).item() == pytest.approx(value, abs=1e-7)


def test_held_out_lines_of_a_grid_equal_refits_without_them():
    gram = RBF("matern_linear", 2.0)(GRID, GRID) + 1e-4 * np.eye(20)
    inverse = np.linalg.inv(gram)
    for column, part in zip(GRID.T, partitions(GRID, fold_labels(GRID, None)), strict=True):
        residuals = part.times(part.inverse_blocks(inverse), inverse @ TARGETS)
        for value in np.unique(column):
            held = column == value
            refitted = gram[held][:, ~held] @ np.linalg.solve(gram[~held][:, ~held], TARGETS[~held])
            np.testing.assert_allclose(residuals[held], TARGETS[held] - refitted, atol=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_searchs_gradient_equals_finite_differences(name):
    objective = Objective(GRID, GRID, fold_labels(GRID, None), Sample.of(Examples(GRID, TARGETS), 20), None)
    start = Settings.of(name, np.array([3.5, 0.8]), np.array([1.0, -0.7]), 0.3, 1e-3)
    losses = np.array(
        [
            [objective(Settings(name, start.values + s * step))[0] for s in (1, -1)]
            for step in 1e-5 * np.eye(6)
        ]
    )
    np.testing.assert_allclose(objective(start)[1], (losses[:, 0] - losses[:, 1]) / 2e-5, atol=1e-6)
