import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds import open_snapshots, write_snapshots

TIMES = np.arange(6) / 10
U = np.random.default_rng(0).normal(size=(6, 2, 3))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("times")
    u = xr.DataArray(U, {"time": np.float32(TIMES), "y": [0.0, 1], "x": [0.0, 1, 2]}, name="u")
    for suffix in "nc", "xdmf", "e", "npy":
        write_snapshots(u, folder / f"a.{suffix}")
    write_snapshots(u[:4], folder / "short.nc")
    return folder


@pytest.mark.parametrize("suffix", ["nc", "xdmf", "e"])
@pytest.mark.parametrize(
    ("times", "rows"),
    [("last", [5]), (slice(0.1, 0.3), [1, 2, 3]), (":0.15", [0, 1]), ([0.4, 0, 0.1], [0, 1, 4]), (0, [0])],
)
def test_times_choose_snapshots(folder, suffix, times, rows):
    for lazy in False, True:
        data = open_snapshots(folder / f"a.{suffix}", times=times, lazy=lazy)
        np.testing.assert_array_equal(data.u.values.ravel(), U[rows].ravel())
        np.testing.assert_allclose(data.time, TIMES[rows], rtol=1e-6)


@given(st.sets(st.integers(0, 5), min_size=1))
def test_snapshots_without_times_go_by_their_numbers(folder, rows):
    data = open_snapshots(folder / "a.npy", times=",".join(map(str, rows)))
    np.testing.assert_array_equal(data["data"], U[sorted(rows)])


def test_each_run_has_its_own_last(folder):
    data = open_snapshots([folder / "a.nc", folder / "short.nc"], times="last")
    np.testing.assert_array_equal(data.u, U[[5, 3]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [0.1, 0.25]}, r"a\.nc has no snapshot at 0\.25, only at 0, 0\.1"),
        ({"times": "3:"}, "no snapshot from 3 to inf"),
        ({"times": "latest"}, "Give last"),
        ({"times": []}, "Give last"),
        ({"times": "0:1:2"}, "without a step"),
        ({"patch": "wall"}, "read as netCDF, but only OpenFOAM"),
    ],
)
def test_what_cannot_be_chosen_is_refused(folder, arguments, message):
    with pytest.raises(ValueError, match=message):
        open_snapshots(folder / "a.nc", **arguments)
