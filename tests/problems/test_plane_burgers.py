import numpy as np
import pytest

from kernel_manifolds.problems import plane_burgers


def test_the_first_test_run_has_the_norm_and_the_peak_of_the_reference_solver():
    velocity = plane_burgers.simulate(4.56, 0.019).velocity.values
    assert np.linalg.norm(velocity) == pytest.approx(7308.88537, abs=1e-5)
    assert velocity.max() == pytest.approx(5.19238149, abs=1e-8)


def test_any_rows_of_the_residual_vanish_on_a_run_and_their_jacobian_is_their_slope():
    random, mu = np.random.default_rng(0), (5.0, 0.02)
    part = plane_burgers.equations(7, 0.3)(np.sort(random.choice(98, 40, replace=False)))
    old, new = plane_burgers.simulate(*mu, 7, 0.3, 9).velocity.values.reshape(10, -1)[-2:, part.cells]
    np.testing.assert_allclose(part.residual(new, old, mu, 9), 0, atol=1e-13)
    move = random.normal(size=len(new))
    ahead, behind = (part.residual(new + sign * move, old, mu, 9) for sign in (1, -1))
    np.testing.assert_allclose(part.jacobian(new, old, mu, 9) @ move, (ahead - behind) / 2, atol=1e-13)
