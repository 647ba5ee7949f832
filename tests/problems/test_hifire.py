import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import svds

from kernel_manifolds.problems import hifire


def papers_formula(z, theta, mu1, mu2):
    def sigma(x):
        return 1 / (1 + math.exp(-100 * x))

    tilt = math.sin(mu1 * math.pi / 180) * math.sin(theta)
    return (
        100 * (1 - 5 * tilt) / (1 + 20 * z) ** 2
        + 50 * sigma(z - mu2 * (1 + 2 * tilt))
        - 50 * sigma(z - 1.2)
        + 75 * sigma(z - 1.6) * (1 - 5 * tilt) / (1e-6 + z)
        + 50
    )


@given(st.integers(2, 12), st.integers(2, 4))
def test_snapshots_are_the_formula_over_its_range(points, samples):
    data = hifire.simulate(points, samples)
    expected = np.array(
        [
            [[papers_formula(z, theta, mu1, mu2) for theta in data.theta.values] for z in data.z.values]
            for mu1, mu2 in zip(data.mu1.values, data.mu2.values, strict=True)
        ]
    )
    np.testing.assert_allclose(data.heat_flux, expected / np.ptp(expected), rtol=1e-12)


def test_the_papers_training_set_matches_a_separate_implementation():
    data = hifire.simulate()
    assert data.heat_flux.dims == ("snapshot", "z", "theta")
    # The test snapshot that the paper pictures.
    assert (data.mu1.item(1251), data.mu2.item(1251)) == pytest.approx((0.2041, 0.4082), abs=5e-5)
    train = data.heat_flux.values[::2].reshape(1250, 10000)
    assert np.linalg.norm(train) == pytest.approx(1517.59276, abs=1e-5)
    values = svds(train - train.mean(axis=0), 3, return_singular_vectors=False, rng=0)
    assert sorted(values) == pytest.approx([57.002263, 118.217729, 171.644226], abs=1e-6)


@pytest.mark.parametrize("arguments", [{"points": 1}, {"samples": 0}, {"samples": 2.0}])
def test_bad_sizes_are_named(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be a whole number"):
        hifire.simulate(**arguments)
