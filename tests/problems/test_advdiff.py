import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from kernel_manifolds.problems import advdiff


def stencil(alpha, points):
    """The full operator, written out point by point from the paper's description."""
    h = 1 / (points + 1)
    beta_x, beta_y = 0.25, np.sqrt(3) / 4
    matrix = np.zeros((points,) * 4)
    for j, i in np.ndindex(points, points):
        matrix[j, i, j, i] = -4 * alpha / h**2 - (beta_x + beta_y) / h - 1
        for dj, di, upwind in [(0, -1, beta_x), (0, 1, 0), (-1, 0, beta_y), (1, 0, 0)]:
            if 0 <= j + dj < points and 0 <= i + di < points:
                matrix[j, i, j + dj, i + di] = alpha / h**2 + upwind / h
    return matrix.reshape(points**2, -1)


@given(st.floats(-7, 1), st.integers(1, 9), st.floats(0.01, 3))
def test_solution_is_the_matrix_exponential_to_round_off(log_alpha, points, step):
    run = advdiff.simulate(10**log_alpha, points, final_time=3 * step, time_step=step)
    system = stencil(10**log_alpha, points)
    steady = np.linalg.solve(system, -np.ones(points**2))
    expected = np.array([steady - expm(t * system) @ steady for t in run.time.values])
    np.testing.assert_allclose(run.u.values.reshape(4, -1), expected, rtol=0, atol=1e-13 * steady.max())


@pytest.mark.parametrize("alpha", [1e-6, 1e-3, 1e-1])
def test_bdf_converges_to_the_exact_solution(alpha):
    exact = advdiff.simulate(alpha, 24, time_step=0.1).u
    loose, tight = (advdiff.simulate(alpha, 24, time_step=0.1, solver="bdf", rtol=r).u for r in (1e-3, 1e-8))
    assert np.linalg.norm(tight - exact) < 1e-7 * np.linalg.norm(exact)
    assert 1e-6 < np.linalg.norm(loose - exact) / np.linalg.norm(exact) < 3e-3


def test_the_papers_test_run_has_the_norm_of_a_separate_implementation():
    run = advdiff.simulate(1e-3)
    assert run.u.dims == ("snapshot", "y", "x")
    assert run.u.shape == (501, 256, 256)
    assert run.attrs["alpha"] == 1e-3
    assert run.x[0] == 1 / 257
    assert np.linalg.norm(run.u) == pytest.approx(3066.4655, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": -1.0}, "alpha must be a number > 0"),
        ({"alpha": np.nan}, "alpha must be a number > 0"),
        ({"alpha": "1e-3"}, "alpha must be a number > 0"),
        ({"points": 2.5}, "points must be a whole number"),
        ({"time_step": 0.3}, "end on the final time"),
        ({"time_step": 20.0}, "end on the final time"),
        ({"solver": "euler"}, '"exact" or "bdf"'),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        advdiff.simulate(**{"alpha": 1e-3, "points": 4, **arguments})


def test_a_run_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="Lower points"):
        advdiff.simulate(1e-3, points=10**6)
