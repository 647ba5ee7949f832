import numpy as np
import pytest

from kernel_manifolds.manifolds.alternating_steps import RidgeRefit


@pytest.mark.parametrize(("overlap", "is_single"), [(0.0, True), (1e4, False)])
@pytest.mark.parametrize("lam", [0.0, 1e-3, 10.0])
def test_refits_converge_to_the_ridge_solution(overlap, is_single, lam):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(50, 8)) + overlap * rng.normal(size=(50, 1))
    targets = features @ rng.normal(size=(8, 3))
    stacked = np.vstack([features, np.sqrt(lam) * np.eye(8)])
    expected = np.linalg.lstsq(stacked, np.vstack([targets, np.zeros((8, 3))]))[0]

    ridge = RidgeRefit(features, lam)
    assert ridge.is_single == is_single
    coefficients, _ = ridge.refit(targets, np.zeros((8, 3)), np.zeros((50, 3)))
    np.testing.assert_allclose(coefficients, expected, atol=1e-5)
    coefficients, fitted = ridge.refit(targets, coefficients, features @ coefficients)
    np.testing.assert_allclose(coefficients, expected, atol=1e-7 if lam else 1e-10)
    np.testing.assert_allclose(fitted, features @ coefficients, atol=1e-9)


@pytest.mark.parametrize("shape", [(40, 12), (12, 40)])
@pytest.mark.parametrize("lam", [1e-18, 1e-15])
def test_features_too_close_for_the_normal_equations_meet_the_svd_formula(shape, lam):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((n, 12)))[0] for n in shape)
    values, targets = np.logspace(0, -9, 12), rng.standard_normal((shape[0], 3))
    expected = right @ ((values / (values**2 + lam))[:, None] * (left.T @ targets))

    ridge = RidgeRefit((left * values) @ right.T, lam)
    assert not ridge.precisions
    coefficients, _ = ridge.refit(targets, np.zeros((shape[1], 3)), np.zeros_like(targets))
    assert np.linalg.norm(coefficients - expected) <= 1e-5 * np.linalg.norm(expected)
