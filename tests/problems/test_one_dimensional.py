import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernel_manifolds.problems import heat, inflow_burgers, kdv, periodic_burgers


@pytest.mark.parametrize(
    ("solver", "arguments", "norm"),
    [
        (inflow_burgers, (4.3, 0.021), 1283.16347),
        (inflow_burgers, (5.15, 0.0285), 1616.90815),
        (periodic_burgers, (0.8, 1.0), 194.800657),
        (kdv, (), 7970.07647),
        (heat, (), 959.872363),
    ],
)
def test_norm_of_a_run_matches_an_independent_solver(solver, arguments, norm):
    assert np.linalg.norm(solver.simulate(*arguments).u.values) == pytest.approx(norm, rel=5e-9)


@settings(max_examples=20)
@given(st.floats(0.5, 8), st.floats(-0.03, 0.03), st.integers(1, 12), st.integers(1, 12), st.floats(0.01, 5))
def test_inflow_burgers_solves_its_scheme(mu1, mu2, cells, n_steps, step):
    run = inflow_burgers.simulate(mu1, mu2, cells, step, n_steps)
    u = run.u.values
    flux = np.pad(u[1:], ((0, 0), (1, 0)), constant_values=mu1) ** 2 / 2
    rate = 0.02 * np.exp(mu2 * run.x.values) - np.diff(flux) * cells / 100
    np.testing.assert_allclose(np.diff(u, axis=0), step * rate, atol=1e-12)


@settings(max_examples=20, deadline=None)
@given(st.floats(0.1, 3), st.floats(0.2, 5), st.integers(2, 40), st.floats(0.001, 1))
def test_periodic_burgers_solves_its_scheme(amplitude, width, points, step):
    u = periodic_burgers.simulate(amplitude, width, points, 3 * step, step, keep_every=1).u.values
    slope = (u - np.roll(u, 1, axis=1)) * points / 6
    np.testing.assert_allclose(np.diff(u, axis=0), -step * (u * slope)[1:], atol=1e-12)


def test_kdv_soliton_keeps_its_shape_and_speed():
    run = kdv.simulate(amplitude=27, final_time=0.02)
    shifted = (run.x.values - 40 * 0.02 + np.pi) % (2 * np.pi) - np.pi
    np.testing.assert_allclose(run.u[-1], 1 + 27 / np.cosh(3 * shifted) ** 2, atol=2e-3)


def test_heat_settles_at_a_constant_input():
    np.testing.assert_allclose(heat.simulate(lambda t: 3.0, 15, 5.0, 0.05).u[-1], 3.0, atol=1e-12)


def test_an_unstable_kdv_step_is_refused():
    with pytest.raises(ValueError, match="blew up"):
        kdv.simulate(amplitude=500, time_step=0.01)
