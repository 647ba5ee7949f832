"""Surrogates of runs whose meshes differ, and transport on a mesh."""

import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from kernel_manifolds import Surrogate, TransportManifold, load, open_snapshots, write_snapshots
from kernel_manifolds.cli import main
from kernel_manifolds.fields.mesh import Grid
from kernel_manifolds.kernels import RBF

SURROGATE = "--method surrogate -o m.nc"
RADII = np.linspace(0.3, 0.5, 6)


def miss(found, true):
    return np.linalg.norm(np.ravel(found) - np.ravel(true)) / np.linalg.norm(true)


def flow(mesh, radius):
    """The potential of the flow past a cylinder at the nodes, and its stream function in the cells."""
    nodes, cells = (points[:, :2] @ [1, 1j] - (1.5 + 1j) for points in (mesh.points, mesh.centres()))
    fields = {
        "potential": (("snapshot", "node"), [(nodes + radius**2 / nodes).real]),
        "stream": (("snapshot", "element"), [(cells + radius**2 / cells).imag]),
    }
    return xr.Dataset(fields, mesh.coords())


@pytest.fixture(scope="module")
def run(make):
    return lambda radius, step=0.12: flow(make.plate([(1.5 + 1j, radius)], step=step), radius)


@pytest.fixture(scope="module")
def model(run):
    return Surrogate(transport=False).fit({"radius": RADII}, [run(radius) for radius in RADII])


def test_remeshed_runs_are_predicted_on_a_new_mesh_within_the_estimate(model, run):
    truth = run(0.43, step=0.09)
    found, std = model.predict({"radius": 0.43}, return_std=True, mesh=truth)
    np.testing.assert_array_equal(found["points"], truth["points"])
    for name, true in truth.items():
        error, own = miss(found[name], true), model.tuning_.variables[name]
        assert error < 3e-3
        assert error / 4 < own.carrying_error < own.estimated_error < 4 * error
        assert error / 4 < np.linalg.norm(std[name]) / np.linalg.norm(true) < 4 * error
        assert model.validation_[name].mean() > own.carrying_error
    assert "for carrying the runs" in str(model.tuning_)


def test_each_row_has_its_own_shape_also_after_saving(model, tmp_path):
    model.save(tmp_path / "model.nc")
    found = load(tmp_path / "model.nc").predict({"radius": [0.33, 0.47]})
    xr.testing.assert_identical(found, model.predict({"radius": [0.33, 0.47]}))
    for row, radius in enumerate([0.33, 0.47]):
        z = found["points"].values[row] @ [1, 1j] - (1.5 + 1j)
        assert np.abs(z).min() == pytest.approx(radius, abs=1e-4)
        assert miss(found["potential"][row], (z + radius**2 / z).real) < 2e-3


def test_score_takes_runs_on_their_own_meshes(model, run):
    runs = [run(0.33), run(0.47)]
    assert model.score({"radius": [0.33, 0.47]}, runs) > 0.99 > model.score({"radius": [0.4, 0.4]}, runs)


@pytest.mark.parametrize("other", [0.32, 0.48])
def test_a_mesh_of_another_shape_is_warned_of(model, run, other):
    with pytest.warns(UserWarning, match="does not have the shape that is predicted"):
        model.predict({"radius": 0.4}, mesh=run(other))


def test_carrying_keeps_a_fraction_within_0_and_1(run):
    runs = [run(radius, 0.2) for radius in RADII[:4]]
    runs = [own.assign(stream=(own["stream"] > 0.2).astype(float)) for own in runs]
    model = Surrogate(transport=False, on_suspect="ignore").fit({"radius": RADII[:4]}, runs)
    found = model.predict({"radius": 0.36}, mesh=run(0.36, 0.15))["stream"]
    assert found.min() == 0 and found.max() == 1


def test_moved_nodes_are_predicted_and_folds_are_warned_of():
    flat = Grid.of_axes([np.linspace(0, 1, 9)] * 2).unstructured()

    def run(height):
        x, y, z = flat.points.T
        points = np.column_stack([x, y + height * (1 - y) * np.sin(np.pi * x), z])
        return xr.Dataset({"u": ("node", height * x)}, replace(flat, points=points).coords())

    heights = np.linspace(0.1, 0.9, 5)
    model = Surrogate().fit({"height": heights}, [run(height) for height in heights])
    found = model.predict({"height": 0.4}).isel(snapshot=0, drop=True)
    xr.testing.assert_allclose(found.drop_vars("height", errors="ignore"), run(0.4), atol=1e-6)
    assert model.tuning_.carrying_error is None
    with pytest.warns(UserWarning, match="outside"), pytest.warns(UserWarning, match="turned inside out"):
        model.predict({"height": 1.05})


def command(line):
    result = CliRunner().invoke(main, line)
    return result.exit_code, result.output


def test_the_command_line_fits_whole_runs_and_refuses_one_more_hole(run, make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, fields):
        whole = xr.concat(
            [fields, 2 * fields], "snapshot", data_vars="all", coords="minimal", compat="override"
        )
        write_snapshots(whole.assign_coords(time=("snapshot", [0.0, 1.0])), name)

    names = [f"r{index}.e" for index in range(5)]
    for name, radius in zip([*names, "new.e"], [*RADII[:5], 0.4], strict=True):
        write(name, run(radius, 0.2))
    pd.DataFrame({"file": names, "radius": RADII[:5], "area": np.pi * RADII[:5] ** 2}).to_csv(
        "runs.csv", index=False
    )
    fit = f"fit {' '.join(names)} --variable potential --parameters runs.csv --result area {SURROGATE}"
    assert command(f"{fit} --no-transport")[0] == 0
    code, said = command("predict m.nc --at radius=0.4 --mesh new.e -o out.nc")
    assert code == 0 and "area = 0.502" in said
    assert (
        miss(
            open_snapshots("out.nc", "potential")["potential"],
            open_snapshots("new.e", "potential")["potential"],
        )
        < 5e-3
    )
    write("r2.e", flow(make.plate([(1.5 + 1j, 0.3), (0.5 + 1j, 0.2)], step=0.2), 0.3))
    code, said = command(fit)
    assert code != 0 and "r2.e is a plane shape with 2 holes" in said


def unpacked(shared, name, folder):
    pytest.importorskip("vtkmodules")
    subprocess.run(["tar", "xf", shared(f"studies/{name}.tar.xz"), "-C", folder], check=True)
    return folder / name, np.load(shared(f"studies/{name}_truth.npz"))


def test_a_remeshed_plate_from_numbered_files(shared, tmp_path, monkeypatch):
    folder, truth = unpacked(shared, "plate", tmp_path)
    monkeypatch.chdir(folder)
    files = " ".join(sorted(path.name for path in folder.glob("run_*.vtu")))
    assert command(f"fit {files} --variable U --parameters runs_vtu.csv {SURROGATE}")[0] == 0
    at = "--at hole_x=9.8 --at hole_y=14 --at width=57"
    assert command(f"predict m.nc {at} --mesh test_01.frd -o out.nc")[0] == 0
    assert miss(xr.load_dataset("out.nc")["U"], truth["test_01/U"]) < 1.5e-3
    assert command("predict m.nc --at tests_vtu.csv -o all.nc")[0] == 0
    widths = xr.load_dataset("all.nc")["points"][..., 0].max("node")
    np.testing.assert_allclose(widths, truth["parameters"][:, 2], rtol=1e-4)


def test_openfoam_names_its_boundaries(shared, tmp_path):
    folder, _ = unpacked(shared, "bump", tmp_path)
    named = open_snapshots(folder / "test_01", "p").encoding["boundaries"]()
    assert np.ptp(named["bump"][:, 0]) == pytest.approx(1.24) and len(named["bump"]) == 2 * 37


def fronts(mesh, places, dim):
    x = (mesh.points if dim == "node" else mesh.centres())[:, 0]
    values = (1 + np.tanh((np.array(places)[:, None] - x) / 0.07)) / 2
    return xr.Dataset({"u": (("snapshot", dim), values)}, mesh.coords())


@pytest.mark.parametrize("dim, layers", [("node", 0), ("element", 1), ("element", 2)])
def test_a_front_passes_an_obstacle_on_any_mesh(make, tmp_path, dim, layers):
    mesh = make.plate([(1.5 + 1j, 0.3)], step=0.09)
    mesh, places = make.extruded(mesh, 0.2, layers) if layers else mesh, np.linspace(0.5, 2.5, 5)
    fields, truth = fronts(mesh, places, dim).assign(area=("snapshot", 2 * places)), fronts(mesh, [1.3], dim)
    Surrogate().fit({"place": places}, fields).save(tmp_path / "model.nc")
    model = load(tmp_path / "model.nc")
    found = model.predict({"place": 1.3})
    blend = 0.4 * fields["u"][1] + 0.6 * fields["u"][2]
    assert miss(found["u"], truth["u"]) < miss(blend, truth["u"]) / 4
    assert 0 <= found["u"].min() <= found["u"].max() <= 1
    assert found["area"].item() == pytest.approx(2.6, rel=1e-4)
    assert model.validation_["u"].mean() == pytest.approx(model.tuning_.estimated_error)


def test_a_manifold_finds_a_front_on_a_mesh(make, tmp_path):
    mesh = make.plate([(1.5 + 1j, 0.3)], step=0.09)
    TransportManifold(1).fit(fronts(mesh, np.linspace(0.5, 2.5, 5), "node")).save(tmp_path / "model.nc")
    model, truth = load(tmp_path / "model.nc"), fronts(mesh, [1.3], "node")
    assert miss(model.inverse_transform(model.transform(truth))["u"], truth["u"]) < 0.03


def test_a_kernel_that_transport_cannot_use_is_warned_of():
    tube, places = (
        Grid.of_axes([np.linspace(0, 3, 60), np.arange(2.0), np.arange(2.0)]).unstructured(),
        [1, 1.5, 2],
    )
    with pytest.warns(UserWarning, match="kernel and regularization have no effect"):
        model = Surrogate(RBF("gaussian", 1.0), transport=True).fit(
            {"x": places}, fronts(tube, places, "element")
        )
    assert miss(model.predict({"x": 1.2})["u"], fronts(tube, [1.2], "element")["u"]) < 0.02
