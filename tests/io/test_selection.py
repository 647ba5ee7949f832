"""Finding the variable and the snapshot axis, and joining runs."""

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.io.snapshots import open_run, open_snapshots, read_runs
from kernel_manifolds.io.sources import find_runs

U = np.random.default_rng(0).normal(size=(6, 9))
T, GRID = np.arange(6.0), np.linspace(0, 1, 9)


def npz(tmp_path, **arrays):
    np.savez(tmp_path / "a.npz", **arrays)
    return tmp_path / "a.npz"


def netcdf(path, values=U, x=GRID, units="K", since="2000-01-01"):
    coords = {"time": ("time", T, {"units": f"days since {since}"}), "x": x}
    xr.Dataset({"u": (("time", "x"), values, {"units": units})}, coords).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    "arrays",
    [
        {"u": U},
        {"u": U.T, "t": T},
        {"u": U.T, "t": T[:, None], "T": np.ones(9)},
        {"u": U.T, "x": GRID},
        {"u": U, "y": T},
        {"u": U, "parameters": np.ones((6, 2))},
        {"u": U.T, "t": T, "X": GRID[:, None] + 0 * T, "TT": T + 0 * GRID[:, None]},
    ],
)
def test_the_file_tells_variable_and_axis(tmp_path, arrays):
    np.testing.assert_array_equal(open_snapshots(npz(tmp_path, **arrays)).u, U)


def test_ambiguity_lists_the_choices_and_the_flag(tmp_path):
    with pytest.raises(ValueError, match=r"u \(6, 9\), X \(6, 9\).*--variable"):
        open_snapshots(npz(tmp_path, u=U, X=U))
    square = npz(tmp_path, u=U[:, :6], t=T)
    with pytest.raises(ValueError, match=r"--snapshot-dim 0 .*--snapshot-dim 1"):
        open_snapshots(square)
    np.testing.assert_array_equal(open_snapshots(square, snapshot_dim="1").u, U[:, :6].T)
    xr.Dataset({"u": (("y", "x"), U)}).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ValueError, match=r"--snapshot-dim y .*--snapshot-dim x"):
        open_snapshots(tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"variable": "w"}, r"u \(time: 6, x: 9\)"), ({"snapshot_dim": 2}, "time, x, 0, 1")],
)
def test_a_wrong_choice_lists_the_right_ones(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        open_snapshots(netcdf(tmp_path / "a.nc"), **options)


def test_variables_of_different_shapes_share_their_axes(tmp_path):
    velocity = np.stack([U.T, -U.T], axis=1)
    data = open_snapshots(npz(tmp_path, v=velocity, p=U.T, t=T), ["v", "p"])
    assert data.v.dims[:2] == data.p.dims
    np.testing.assert_array_equal(data.v[..., 1], -data.p)


def test_a_folder_of_single_snapshots(tmp_path):
    for index, row in enumerate(U):
        field = xr.DataArray(row.reshape(3, 3), {"time": 0.5 * index}, ("y", "x"), "u")
        field.to_netcdf(tmp_path / f"step{3 * index}.nc")
    (tmp_path / "notes.txt").write_text("not a run")
    for lazy in False, True:
        data = read_runs([open_run(path) for path in find_runs([tmp_path])], lazy)
        np.testing.assert_array_equal(data.u, U.reshape(6, 3, 3))
        np.testing.assert_array_equal(data.time, 0.5 * T)


def test_runs_join_in_the_first_one_s_time_units(tmp_path):
    paths = netcdf(tmp_path / "a.nc"), netcdf(tmp_path / "b.nc", 2 * U, GRID.astype("f4"), since="2000-01-07")
    data = read_runs([open_run(path) for path in paths])
    np.testing.assert_array_equal(data.u, np.vstack([U, 2 * U]))
    np.testing.assert_array_equal(data.time, np.arange(12))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": U[:, :8], "x": GRID[:8]}, r"\(x: 8\) in .*b\.nc, but \(x: 9\) in .*a\.nc"),
        ({"x": GRID**2}, r"b\.nc, coordinate 'x' is 0\.015625 at index 1"),
        ({"units": "degC"}, r"degC in .*b\.nc"),
        ({"values": np.where(U[4, 2] == U, np.nan, U)}, r"snapshot 4 of .*b\.nc, at \(x: 2\)"),
    ],
)
def test_a_run_that_does_not_fit_is_named(tmp_path, change, message):
    runs = [open_run(netcdf(tmp_path / "a.nc")), open_run(netcdf(tmp_path / "b.nc", **change))]
    with pytest.raises(ValueError, match=message):
        data = read_runs(runs)
        Layout.of(data).flatten(data)


def test_times_join_without_being_rounded_to_microseconds(tmp_path):
    for name, units in ("a", "seconds since 2000-01-01"), ("b", "minutes since 2000-01-01 00:00:00"):
        coords = {"time": ("time", [1e-7, 2e-7], {"units": units})}
        xr.Dataset({"u": (("time", "x"), U[:2])}, coords).to_netcdf(tmp_path / f"{name}.nc")
    np.testing.assert_allclose(open_snapshots(tmp_path).time, [1e-7, 2e-7, 6e-6, 12e-6], rtol=1e-12)


def test_a_flipped_grid_under_another_name_is_refused(tmp_path):
    for name, grid in ("lat", GRID), ("latitude", GRID[::-1]):
        xr.Dataset({"u": (("time", name), U)}, {name: grid}).to_netcdf(tmp_path / f"{name}.nc")
    with pytest.raises(ValueError, match="grids differ"):
        open_snapshots(tmp_path)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_one_array_of_several_runs(tmp_path, order, caplog):
    runs = np.stack([U, 2 * U, 3 * U])
    path = npz(tmp_path, u=runs.transpose(order), t=T)
    for snapshot_dim in None, order.index(1):
        data = open_snapshots(path, snapshot_dim=snapshot_dim, run_dim=order.index(0))
        np.testing.assert_array_equal(data.u, runs.reshape(18, 9))
        assert [name[-3:] for name in data.source_file.values[::6]] == ["[0]", "[1]", "[2]"]
    with pytest.raises(ValueError, match="name the same axis"):
        open_snapshots(path, snapshot_dim=0, run_dim=0)
    open_snapshots(path)
    assert ("--run-dim 0" in caplog.text) == (order[0] != 1)


def test_a_tall_matrix_keeps_its_rows_with_a_warning(tmp_path, caplog):
    np.save(tmp_path / "a.npy", np.ones((600, 12)))
    assert open_snapshots(tmp_path / "a.npy", snapshot_dim=0).data.shape == (600, 12)
    assert not caplog.text
    assert open_snapshots(tmp_path / "a.npy").data.shape == (600, 12)
    assert "--snapshot-dim 1" in caplog.text


def test_a_file_for_each_step_goes_by_its_number(tmp_path, monkeypatch, caplog):
    for index, row in zip([0, 5, 10, 15, 20, 30], U, strict=True):
        np.save(tmp_path / f"step_{index}.npy", row.reshape(3, 3))
    monkeypatch.setenv("HOME", str(tmp_path))
    for source in sorted(tmp_path.iterdir()), "~", "~/step_*.npy":
        np.testing.assert_array_equal(open_snapshots(source).data, U.reshape(6, 3, 3))
    assert "missing between" in caplog.text
    assert open_snapshots(tmp_path, snapshot_dim=0).data.shape == (18, 3)


@pytest.mark.parametrize(
    ("names", "counts"),
    [
        (["a_ts_0_t_0.0", "a_ts_10_t_1.5", "a_ts_2_t_0.25"], [3]),
        (["run1_0", "run1_1", "run2_0", "run2_1"], [2, 2]),
        (["t5e-05", "t9e-05", "t1e-04"], [3]),
        (["Re1_ts_0_t_0", "Re1_ts_1_t_5", "Re2_ts_0_t_0", "Re2_ts_1_t_5", "other"], [2, 2, 1]),
    ],
)
def test_numbers_that_rise_together_count_steps(tmp_path, names, counts):
    for name in names:
        (tmp_path / f"{name}.vtu").touch()
    assert [len(run) for run in find_runs(tmp_path)] == counts
