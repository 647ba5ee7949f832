import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.kernels import RBF
from kernel_manifolds.kernels.rbf import PROFILES
from kernel_manifolds.regression.band import BandedKernel
from kernel_manifolds.regression.centers import choose_centers, fit_on_centers
from kernel_manifolds.regression.compression import compress
from kernel_manifolds.regression.paths import prediction_path
from kernel_manifolds.regression.solvers import solve_ridge, solve_shifted

RNG = np.random.default_rng(0)
POINTS, QUERIES, TARGETS = RNG.random((150, 3)), RNG.random((20, 3)), RNG.standard_normal((150, 4))


@given(st.integers(2, 40), st.integers(2, 40), st.integers(0, 9), st.integers(-16, 6))
def test_ridge_equals_the_svd_formula(n_rows, n_features, decades, exponent):
    rng, rank = np.random.default_rng(n_rows), min(n_rows, n_features)
    left, right = (np.linalg.qr(rng.standard_normal((n, rank)))[0] for n in (n_rows, n_features))
    values, lam, targets = np.logspace(0, -decades, rank), 10.0**exponent, rng.standard_normal((n_rows, 2))
    expected = right @ ((values / (values**2 + lam))[:, None] * (left.T @ targets))
    solution = solve_ridge((left * values) @ right.T, targets, lam)
    assert np.linalg.norm(solution - expected) <= 1e-6 * np.linalg.norm(expected)


def test_ridge_without_a_penalty_takes_the_least_norm():
    features = np.hstack([POINTS, POINTS])
    np.testing.assert_allclose(solve_ridge(features, TARGETS, 0), np.linalg.pinv(features) @ TARGETS)


@given(st.integers(2, 60), st.integers(1, 20), st.sampled_from(list(PROFILES)), st.integers(-30, 30))
def test_banded_kernel_equals_a_direct_solve_in_any_units(size, width, name, exponent):
    kernel, unit, known = RBF(name, 2.0), 10.0**exponent, POINTS[:size]
    gram, cross = kernel(known, known), kernel(QUERIES, known)
    expected = cross @ np.linalg.solve(gram + 1e-4 * np.eye(size), TARGETS[:size])
    banded = BandedKernel(unit * gram, TARGETS[:size] / unit, unit * cross, width)
    np.testing.assert_allclose(
        unit * banded.predict(1e-4 * unit), expected, atol=1e-7 * np.abs(expected).max()
    )


@pytest.mark.parametrize("name", ["gaussian", "matern_quadratic", "inverse_quadratic"])
@pytest.mark.parametrize("lam", [1e-10, 1e-6, 1e-2])
def test_a_wide_kernel_is_solved_as_well_as_its_own_round_off_allows(name, lam):
    """Here single precision takes over, and the reduction stops early."""
    kernel = RBF(name, 0.05)
    gram, cross = kernel(POINTS, POINTS), kernel(QUERIES, POINTS)
    expected = cross @ np.linalg.solve(gram + lam * np.eye(150), TARGETS)
    predicted = BandedKernel(gram, TARGETS, cross, 8).predict(lam)
    np.testing.assert_allclose(predicted, expected, atol=1e-13 / lam * np.abs(expected).max())


@pytest.mark.parametrize("name", ["gaussian", "matern_linear", "thin_plate_spline"])
def test_path_equals_one_direct_solve_for_each_lambda(name):
    kernel, lambdas = RBF(name, 3.0), np.logspace(-14, 2, 9)
    gram, cross = kernel(POINTS, POINTS), kernel(QUERIES, POINTS)
    for lam, predicted in zip(lambdas, prediction_path(gram, POINTS, TARGETS, cross, lambdas), strict=True):
        expected = cross @ np.linalg.solve(gram + lam * np.eye(150), TARGETS)
        np.testing.assert_allclose(predicted, expected, atol=1e-6 * np.abs(expected).max())


def trajectories(speeds, n_times):
    times = np.linspace(0, 1, n_times)
    return np.vstack([np.column_stack([np.cos(s * times), np.sin(s * times), s * times]) for s in speeds])


@pytest.mark.parametrize("name", PROFILES)
def test_trajectories_are_compressed_and_equal_direct_solves(name):
    points, queries = trajectories([1, 2], 400), trajectories([1.5], 20)
    kernel, targets, lambdas = RBF(name, 0.5), np.sin(3 * points), np.logspace(-8, 0, 5)
    gram, cross = kernel(points, points), kernel(queries, points)
    compressed = compress(gram, points)
    for lam in lambdas[lambdas >= compressed.least_lambda]:
        predicted = cross @ compressed.solve(targets, lam)
        expected = cross @ np.linalg.solve(gram + lam * np.eye(800), targets)
        np.testing.assert_allclose(predicted, expected, atol=1e-4 * np.abs(expected).max())


def test_a_long_path_along_trajectories_equals_a_direct_solve():
    points, queries, kernel = trajectories([1, 2], 1000), trajectories([1.5], 20), RBF("matern_linear", 0.5)
    gram, cross, targets = kernel(points, points), kernel(queries, points), np.sin(3 * points)
    predicted = next(prediction_path(gram, points, targets, cross, np.logspace(-4, 0, 5)))
    np.testing.assert_allclose(predicted, cross @ solve_shifted(gram, targets, 1e-4), atol=1e-7)


@given(st.integers(200, 400), st.integers(1, 3), st.integers(-8, 1))
def test_compressed_solve_leaves_a_residual_at_round_off(n_times, repeats, exponent):
    points, lam = np.tile(trajectories([2], n_times), (repeats, 1)), 10.0**exponent
    gram = RBF("matern_quadratic", 1.0)(points, points)
    targets = np.random.default_rng(n_times).standard_normal((len(points), 2))
    weights = compress(gram, points).solve(targets, lam)
    residual = gram @ weights + lam * weights - targets
    assert np.linalg.norm(residual) <= 1e-14 * np.linalg.norm(gram) * np.linalg.norm(weights)


def test_scattered_points_are_not_compressed():
    points = np.random.default_rng(0).random((600, 8))
    assert compress(RBF("matern_basic", 1.0)(points, points), points) is None


@pytest.mark.parametrize("lam", [0, 1e-30])
def test_repeated_points_are_interpolated(lam):
    points, targets = np.tile(POINTS[:20], (2, 1)), np.tile(TARGETS[:20], (2, 1))
    gram = RBF("matern_basic", 1.0)(points, points)
    np.testing.assert_allclose(gram @ solve_shifted(gram, targets, lam), targets, atol=1e-9)


def test_centres_solve_the_penalised_least_squares_problem():
    kernel, points = RBF("matern_linear", 3.0), RNG.random((9000, 2))
    targets = np.sin(5 * points)
    chosen, root = choose_centers(kernel, points, targets, 30)
    centers = points[chosen]
    cross = kernel(points, centers)
    expected = np.linalg.solve(cross.T @ cross + 0.1 * kernel(centers, centers), cross.T @ targets)
    weights = fit_on_centers(kernel, points, targets, centers, root, 0.1)
    np.testing.assert_allclose(cross @ weights, cross @ expected, atol=1e-6)


def test_centres_include_a_rare_outlier():
    points = np.vstack([RNG.random((20000, 2)), [[5.0, 5.0]]])
    assert 20000 in choose_centers(RBF("gaussian", 2.0), points, np.cos(points), 20)[0]


def test_each_centre_is_where_interpolation_on_the_earlier_ones_is_worst():
    kernel, points = RBF("matern_basic", 3.0), np.random.default_rng(0).random((400, 3))
    targets, expected = np.sin(9 * points**2), []
    residuals = targets
    for _ in range(150):
        expected.append(np.linalg.norm(residuals, axis=1).argmax())
        cross = kernel(points, points[expected])
        residuals = targets - cross @ np.linalg.solve(cross[expected], targets[expected])
    assert list(choose_centers(kernel, points, targets, 150)[0]) == expected


@given(st.integers(0, 100), st.floats(0.01, 10), st.integers(1, 200), st.integers(0, 3))
def test_the_centres_factor_is_that_of_their_kernel_matrix(seed, epsilon, count, n_targets):
    rng, kernel = np.random.default_rng(seed), RBF("gaussian", epsilon)
    points = rng.random((200, 2))[rng.integers(200, size=300)]  # with repeats
    chosen, root = choose_centers(kernel, points, rng.standard_normal((300, n_targets)), count)
    assert len(np.unique(points[chosen], axis=0)) == len(chosen) <= count
    np.testing.assert_allclose(root.T @ root, kernel(points[chosen], points[chosen]), atol=1e-12)
