import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from kernel_manifolds.manifolds import alternating_steps
from kernel_manifolds.manifolds.alternating_steps import descend_quadratic


def lift(latent, coefficients):
    first, second = np.tril_indices(latent.shape[-1])
    return np.concatenate([latent, latent[..., first] * latent[..., second] @ coefficients], axis=-1)


def problem(seed, curvature, noise):
    rng = np.random.default_rng(seed)
    coefficients, start = curvature * rng.normal(size=(10, 6)), rng.normal(size=(15, 4))
    return coefficients, start, noise * rng.normal(size=(15, 10))


@pytest.mark.parametrize(("curvature", "noise"), [(0.3, 0.1), (0.3, 1e-9), (1e5, 1e-2)])
def test_distances_match_scipy(curvature, noise, monkeypatch):
    monkeypatch.setattr(alternating_steps, "MOST_ROWS", 4)
    coefficients, start, misfit = problem(0, curvature, noise)
    moves, unfinished = descend_quadratic(coefficients, start, misfit, 1e-9)
    assert not unfinished.size
    for q, error, move in zip(start, misfit, moves, strict=True):
        target = lift(q, coefficients) - error
        best = least_squares(
            lambda step, q=q, target=target: (lift(q + noise * step, coefficients) - target) / noise,
            np.zeros(4),
            jac=lambda step, q=q: (
                lift(q + noise * step + 1e-30j * np.eye(4), coefficients).imag.T / 1e-30  # complex step
            ),
        )
        assert np.sum((error + move) ** 2) / noise**2 == pytest.approx(2 * best.cost, rel=1e-4)


@given(st.integers(0, 1000), st.sampled_from([0.0, 1.0, 30.0, 1e6]), st.sampled_from([0.0, 1e-3, 1.0, 100.0]))
def test_moves_stay_on_the_graph_and_never_lead_away(seed, curvature, noise):
    coefficients, start, misfit = problem(seed, curvature, noise)
    moves, _ = descend_quadratic(coefficients, start, misfit, 1e-7)
    expected = lift(start + moves[:, :4], coefficients) - lift(start, coefficients)
    np.testing.assert_allclose(moves, expected, atol=1e-4 * noise)
    assert np.all(np.linalg.norm(misfit + moves, axis=1) <= np.linalg.norm(misfit, axis=1))


def test_a_row_whose_step_overshoots_is_handed_back():
    # From q = 0.1 towards (0.1, 100) on q², Gauss-Newton jumps to q = 19.
    start, misfit = np.array([[1.0], [0.1]]), np.array([[0.0, 0.01], [0.0, -100.0]])
    moves, unfinished = descend_quadratic(np.ones((1, 1)), start, misfit, 1e-7)
    assert list(unfinished) == [1]
    assert not moves[1].any()
