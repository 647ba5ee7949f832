import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import POD, FeatureManifold

GRID, SHIFTS = np.linspace(0, 1, 36), np.linspace(0.2, 0.8, 30)[:, None]
MIRRORED = np.exp(-(((GRID - SHIFTS) / 0.15) ** 2))
# A wave that goes round a ring has its singular values in equal pairs.
RING = np.array([np.roll(np.exp(-(((GRID - 0.4) / 0.15) ** 2)), shift) for shift in range(36)])
RANK_3 = (np.random.default_rng(0).normal(size=(30, 3)) @ MIRRORED[::12]).astype("f4")


@pytest.mark.parametrize("data", [MIRRORED, RING], ids=["mirrored", "ring"])
def test_the_order_of_symmetric_snapshots_does_not_change_the_modes(data):
    first = POD(4).fit(data).basis_
    for seed in range(5):
        np.testing.assert_allclose(
            POD(4).fit(np.random.default_rng(seed).permutation(data)).basis_, first, atol=1e-8
        )


@pytest.mark.parametrize(
    "data",
    [RANK_3, 300 + RANK_3, xr.Dataset({"u": (("time", "x"), RANK_3), "v": (("time", "x"), 3 * RANK_3)})],
    ids=["plain", "offset", "dataset"],
)
def test_single_precision_rounding_gives_no_modes(data):
    assert FeatureManifold(2, regularization=1).fit(data).n_augmenting_ == 1


def test_modes_of_rounding_that_are_asked_for_come_with_a_warning(caplog):
    assert POD(5).fit(RANK_3).basis_.shape == (5, 36)
    assert "Only 3 of the 5 modes" in caplog.text


@pytest.mark.parametrize("r", [2000, 10**400], ids=["large", "beyond floats"])
def test_a_huge_r_is_refused_before_the_pod(r):
    with pytest.raises(ValueError, match="rank 1100 at most"):
        POD(r).fit(np.broadcast_to(np.nan, (1100, 1100)))
