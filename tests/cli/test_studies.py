"""From a real solver's folders to a prediction."""

import tarfile

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import load


@pytest.fixture
def step(cli, shared, tmp_path, monkeypatch):
    pytest.importorskip("vtkmodules")
    with tarfile.open(shared("studies/step.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / "step")
    return np.load(shared("studies/step_truth.npz"))


def test_steady_runs_give_their_last_iterate_on_a_wall(cli, step):
    pyvista = pytest.importorskip("pyvista")
    runs = " ".join(f"run_{number:02}" for number in range(1, 17))
    fit = f"fit {runs} --variable wallShearStress --patch bottom --method surrogate --parameters results.csv"
    assert "only the last iterate" in cli(f"{fit} --result drag --weights volume -o model.nc").output
    cli("predict model.nc --at tests.csv -o out.pvd")
    wall, true = pyvista.read("out.pvd")[0], step["test_01/wallShearStress/bottom"]
    np.testing.assert_allclose(wall.cell_centers().points, step["test_01/centres/bottom"], atol=1e-12)
    assert np.linalg.norm(wall["wallShearStress"] - true) < 1e-2 * np.linalg.norm(true)


def test_weights_are_the_cells_volumes(cli):
    pytest.importorskip("vtkmodules")
    x, y = np.array([0.0, 1, 3, 7]), np.array([0.0, 2, 3])
    values = np.random.default_rng(0).normal(size=(8, 3, 4))
    xr.DataArray(values, {"time": np.arange(8.0), "y": y, "x": x}, name="u").to_netcdf("a.nc")
    assert "5 snapshots" in cli("fit a.nc --times 3: -r 2 --method pod --weights volume -o model.nc").output
    modes = load("model.nc").basis_.reshape(2, 3, 4)
    products = np.trapezoid(np.trapezoid(modes[:, None] * modes, x), y)
    np.testing.assert_allclose(products, np.eye(2), atol=1e-12)
    assert "nothing.npy" in cli("fit a.nc -r 2 --weights nothing.npy -o model.nc", status=2).output
