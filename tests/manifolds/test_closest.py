import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from kernel_manifolds.manifolds import closest as module
from kernel_manifolds.manifolds.closest import closest_points


class Waves:
    """n(q) = sin(q A)."""

    def __init__(self, matrix):
        self.matrix = matrix

    def __call__(self, points):
        return np.sin(points @ self.matrix)

    def jacobian(self, points):
        return np.cos(points @ self.matrix)[:, :, None] * self.matrix.T


class Parabola:
    def __call__(self, points):
        return points**2

    def jacobian(self, points):
        return 2 * points[:, :, None]


def problem(seed, noise, steepness=1.0):
    rng = np.random.default_rng(seed)
    waves = Waves(steepness * rng.normal(size=(3, 5)))
    latent = rng.normal(size=(20, 3))
    return waves, latent, waves(latent) + noise * rng.normal(size=(20, 5))


def distances(waves, points, latent, augmenting):
    return np.linalg.norm(np.hstack([points - latent, waves(points) - augmenting]), axis=1)


def test_closest_point_of_a_parabola_is_the_closed_form():
    # From (0, h), the distance to (q, q²) is least at q² = h - 1/2.
    heights = np.array([[1.0], [2.5], [40.0]])
    points = closest_points(Parabola(), np.zeros((3, 1)), heights, start=np.ones((3, 1)))
    np.testing.assert_allclose(points, np.sqrt(heights - 0.5), rtol=1e-4)


def test_closest_points_match_scipy():
    waves, latent, augmenting = problem(0, noise=0.1)
    expected = [
        least_squares(lambda q, a=a, b=b: np.r_[q - a, waves(q) - b], a, ftol=1e-14).x
        for a, b in zip(latent, augmenting, strict=True)
    ]
    np.testing.assert_allclose(closest_points(waves, latent, augmenting), expected, atol=1e-5)


@given(st.integers(0, 1000), st.floats(0, 10), st.sampled_from([0.0, 1.0, 30.0, 1e10]))
def test_no_row_ends_worse_than_it_starts(seed, noise, steepness):
    waves, latent, augmenting = problem(seed, noise, steepness)
    start = latent[::-1].copy()
    points = closest_points(waves, latent, augmenting, start)
    np.testing.assert_array_equal(start, latent[::-1])
    assert np.all(distances(waves, points, latent, augmenting) <= distances(waves, start, latent, augmenting))


def test_batches_do_not_change_the_result(monkeypatch):
    waves, latent, augmenting = problem(1, noise=0.1)
    whole = closest_points(waves, latent, augmenting)
    monkeypatch.setattr(module, "BATCH_BYTES", 600)
    np.testing.assert_allclose(closest_points(waves, latent, augmenting), whole, atol=1e-12)


@pytest.mark.parametrize(("n", "m"), [(0, 2), (4, 0)])
def test_nothing_to_solve_gives_the_latent_coordinates(n, m):
    latent = np.ones((n, 3))
    np.testing.assert_array_equal(closest_points(Waves(np.ones((3, m))), latent, np.ones((n, m))), latent)
