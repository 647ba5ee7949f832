"""Each closed formula, against plain refitting or finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF as Gaussian
from sklearn.model_selection import ShuffleSplit, TimeSeriesSplit

from kernel_manifolds.kernels import RBF
from kernel_manifolds.kernels.warped import Warp, Warped, logarithmic_strengths
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples, HeldOut, Inverse, residual_path
from kernel_manifolds.regression.maps import KernelFit, Normalization
from kernel_manifolds.regression.search import FAMILIES, Objective, Settings

RNG = np.random.default_rng(0)
POINTS, TARGETS = RNG.random((24, 2)), RNG.standard_normal((24, 5))
GRID = np.indices((4, 6)).reshape(2, -1).T / [3, 5]
TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])
CASES = {
    "rows": (POINTS, None, "auto"),
    "runs": (POINTS, np.repeat([0, 1, 2, 3], [3, 8, 8, 5]), "auto"),
    "lines": (GRID, None, "auto"),
    "the future": (POINTS, None, TimeSeriesSplit(3, gap=2)),
    "overlapping": (POINTS, None, ShuffleSplit(4, test_size=5, train_size=12, random_state=0)),
}


@pytest.mark.parametrize("case", CASES)
def test_held_out_residuals_and_variances_equal_refits(case):
    points, folds = CASES[case][0], Folds.of(*CASES[case], are_parameters=True)
    gram = RBF("gaussian", 2.0)(points, points)
    inverse = Inverse.of(gram, 1e-3)
    held_out = HeldOut(folds, inverse.blocks)
    found = held_out.residuals(inverse.matrix @ TARGETS), *residual_path(gram, TARGETS, folds, [1e-3])
    for partition, labels in enumerate(folds.labels):
        for out in (labels == label for label in set(labels) - {-1}):
            peer = GaussianProcessRegressor(Gaussian(8**-0.5), alpha=1e-3, optimizer=None)
            mean, std = peer.fit(points[~out], TARGETS[~out]).predict(points[out], return_std=True)
            for residuals in found:
                np.testing.assert_allclose(residuals[partition, out], TARGETS[out] - mean, atol=1e-8)
            np.testing.assert_allclose(held_out.variances()[partition, out], std[:, 0] ** 2 + 1e-3, atol=1e-9)
    assert inverse.log_determinant == pytest.approx(np.linalg.slogdet(gram + 1e-3 * np.eye(24))[1])


@pytest.mark.parametrize(("case", "name"), list(zip(CASES, FAMILIES, strict=True)))
def test_the_searchs_gradient_equals_finite_differences(case, name):
    folds = Folds.of(*CASES[case], are_parameters=True)
    objective = Objective(Examples.of(CASES[case][0], TARGETS, 0.1), folds, None, np.array([0.5, 0]))
    start = np.array([1.2, -0.3, 1.0, -0.7, -1.0, -5.0])

    def loss(values):
        return objective(Settings(name, values, np.array([0, -0.4]), TURN), with_gradient=True)

    slopes = [(loss(start + step)[0].loss - loss(start - step)[0].loss) / 2e-5 for step in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(loss(start)[1], slopes, atol=1e-6)


def test_a_logarithmic_warp_is_the_logarithm():
    low, high, inputs = np.array([0.01]), np.array([100.0]), np.geomspace(0.01, 100, 9)[:, None]
    axes = Normalization(low, high - low, Warp(logarithmic_strengths(low, high)))
    np.testing.assert_allclose(axes(inputs), np.log10(inputs) / 4, atol=1e-12)


@given(st.floats(-8, 8), st.floats(-1, 2))
def test_a_warp_can_be_undone_also_outside_the_range(strength, value):
    warp = Warp(np.array([strength]))
    assert warp.unwarped(warp(np.array([[value]])) + 0.5).item() == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize(
    "function",
    [
        KernelFit(RBF("gaussian", 2.0), POINTS, TARGETS, trust_radius=0.1),
        KernelFit(RBF("matern_quadratic", [2, 1]), POINTS, TARGETS, trust_radius=0.04),
        KernelFit(Warped(RBF("gaussian", [2, 1]), [1, -2], TURN), POINTS - 0.5, TARGETS),
        KernelFit(
            RBF("gaussian", [2, 1]),
            POINTS,
            TARGETS,
            Normalization(-TURN[0], 2 + TURN[1], Warp(np.array([1, -2]), TURN)),
        ),
    ],
)
def test_jacobians_equal_finite_differences(function):
    points = np.random.default_rng(1).random((40, 2))
    slopes = [(function(points + step) - function(points - step)) / 2e-7 for step in 1e-7 * np.eye(2)]
    np.testing.assert_allclose(function.jacobian(points), np.stack(slopes, axis=-1), atol=1e-5)
