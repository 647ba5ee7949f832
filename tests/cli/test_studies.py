"""From a real solver's folders to a prediction."""

import json
import tarfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kernel_manifolds import Surrogate, load, open_snapshots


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


def test_the_step_is_predicted_within_its_targets(cli, step):
    runs, tests = [f"run_{number:02}" for number in range(1, 17)], step["files"].tolist()

    def errors(fit, key="{}"):
        cli(f"fit {' '.join(runs)} {fit} --method surrogate -o model.nc")
        cli("predict model.nc --at tests.csv -o out.nc")
        found = {}
        for name, values in xr.load_dataset("out.nc").items():
            true = np.array([step[f"{test}/{key.format(name)}"] for test in tests]).reshape(len(tests), -1)
            misses = values.values.reshape(true.shape) - true
            found[name] = np.linalg.norm(misses, axis=1) / np.linalg.norm(true, axis=1)
        return found

    found = errors("--variable U --variable p --variable nut --parameters results.csv --result drag")
    for name, target in {"U": 1e-4, "p": 1e-3, "nut": 3e-4, "drag": 1e-3}.items():
        assert found[name].mean() < target, name
    wall = errors("--variable wallShearStress --patch bottom --parameters runs.csv", "{}/bottom")
    assert wall["wallShearStress"].mean() < 1.5e-3
    cli("validate model.nc --parameters tests.csv -o check", *tests)
    np.testing.assert_allclose(pd.read_csv("check/errors.csv")["error"], wall["wallShearStress"], rtol=1e-4)
    assert errors("diverged --variable U --parameters runs_with_bad.csv --drop-suspect")["U"].mean() < 1e-4


def test_python_takes_the_last_iterate_too_and_says_so(step, caplog):
    # These runs share their iterates, as runs do that stop at a fixed count.
    table = pd.read_csv("runs.csv")[:5]
    fields = open_snapshots(list(table["file"]), "p", times=[70, 140])
    model = Surrogate(transport=False).fit(table[["speed", "intensity"]], fields)
    assert caplog.text.count("only the last iterate") == 1
    predicted = model.predict(table[["speed", "intensity"]])["p"]
    np.testing.assert_allclose(predicted, fields["p"][1::2], atol=0.5)


def test_runs_with_a_mesh_each_are_validated_on_their_own(cli, shared, tmp_path, monkeypatch):
    pytest.importorskip("vtkmodules")
    with tarfile.open(shared("studies/plate.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / "plate")
    truth = np.load(shared("studies/plate_truth.npz"))
    for name, count in {"runs": 6, "tests": 2}.items():
        pd.read_csv(f"{name}_vtu.csv")[:count].to_csv(f"{name}.csv", index=False)
    runs, tests = pd.read_csv("runs.csv"), pd.read_csv("tests.csv", index_col="file")
    cli("fit --variable U --method surrogate --parameters runs.csv --no-transport -o model.nc", *runs["file"])
    answer = json.loads(cli("validate model.nc --parameters tests.csv -o check --json", *tests.index).stdout)

    predicted = load("model.nc").predict(tests[1:], mesh=open_snapshots("test_02.vtu", "U"))["U"].values[0]
    true = truth["test_02/U"]
    error = np.linalg.norm(predicted[:, : true.shape[1]] - true) / np.linalg.norm(true)
    assert answer["errors"]["U"][1] == pytest.approx(error, rel=1e-3)
    assert 0 < answer["variables"]["U"]["carrying_error"] < error
    assert "error of carrying" in (tmp_path / "plate/check/report.html").read_text(encoding="utf-8")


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
