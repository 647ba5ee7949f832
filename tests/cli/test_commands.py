import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
from scipy import sparse

from kernel_manifolds import POD, load, machine, open_snapshots, write_snapshots
from kernel_manifolds.cli import decode
from kernel_manifolds.fields.mesh import unstructured
from kernel_manifolds.kernels import RBF, Polynomial


def read(path):
    return xr.load_dataset(path, decode_times=False, auto_complex=True)


def singular_values(*datasets):
    matrix = np.vstack([data.u.values.reshape(-1, 20)[:, 2:] for data in datasets])
    return np.linalg.svd(matrix - matrix.mean(axis=0))[1][:3]


def round_trip(cli, path, *options):
    cli("fit -o model.nc", path, *options)
    cli("encode model.nc -o latent.nc", path)
    cli("decode model.nc latent.nc -o back.nc")
    return read("back.nc")


def test_help_loads_no_numerical_library():
    code = "import sys, kernel_manifolds.cli; print({'numpy', 'snakemake', 'tqdm'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_inspect_prints_only_json_on_standard_output(cli, curve):
    curve().to_netcdf("a.nc")
    result = cli("inspect a.nc --json")
    facts = json.loads(result.stdout)
    assert (facts["n_snapshots"], facts["n_values"], facts["n_masked"]) == (30, 20, 2)
    np.testing.assert_allclose(facts["singular_values"], singular_values(curve()))
    assert "30 snapshots of u (y: 4, x: 5)" in result.stderr


def test_constant_snapshots_have_rank_zero(cli):
    np.save("a.npy", np.ones((4, 3)))
    assert "rank 0" in cli("inspect a.npy").stdout


@pytest.mark.parametrize("kind", ["plain", "time last", "complex", "two variables"])
def test_fields_come_back_as_they_went_in(cli, curve, kind, monkeypatch):
    monkeypatch.setattr(decode, "VALUES_IN_BLOCK", 250)
    data = curve()
    if kind == "time last":
        data = data.transpose("y", "x", "time")
    elif kind == "complex":
        data["u"] = data.u.copy(data=data.u.values * (1 + 2j))
    elif kind == "two variables":
        data["p <b>é"] = 1e9 * data.u.isel(y=2, drop=True).drop_vars("depth")
    path = "my {run} 'é'.nc"
    data.to_netcdf(path, auto_complex=True)
    back = round_trip(cli, path, "-r3", "--method=pod", *(f"--variable={name}" for name in data))
    xr.testing.assert_allclose(back, data, atol=1e-5 if kind == "two variables" else 1e-12, rtol=1e-10)
    for name, variable in data.variables.items():
        assert back[name].attrs == variable.attrs
    if kind != "complex":
        with netCDF4.Dataset("back.nc") as file:
            assert np.ma.count_masked(file["u"][:]) == 60


def test_the_model_remembers_how_its_files_are_laid_out(cli, curve):
    columns = curve().u.values[:, 1:].reshape(30, -1).T
    scipy.io.savemat("a.mat", {"run": {"u": columns, "v": 2 * columns}})
    back = round_trip(cli, "a.mat", "-r3", "--method=pod", "--variable=run.v", "--snapshot-dim=1")
    np.testing.assert_allclose(back["run.v"], 2 * columns, atol=1e-12)


def test_a_model_of_plain_arrays_and_a_table_of_coordinates(cli):
    snapshots = np.random.default_rng(0).normal(size=(4, 6))
    model = POD(3).fit(snapshots)
    model.save("model.nc")
    np.savetxt("a.csv", snapshots, delimiter=",")
    cli("encode model.nc a.csv -o latent.nc")
    np.savetxt("q.txt", read("latent.nc").q)
    cli("decode model.nc q.txt -o back.nc")
    np.testing.assert_allclose(read("back.nc").data, snapshots, atol=1e-12)


def test_the_default_fit_tunes_on_runs_and_encode_warns_outside_them(cli, curve):
    for index in range(3):
        curve(0.01 * index, 1 + 0.01 * index).to_netcdf(f"run{index}.nc")
    printed = cli("fit run0.nc run1.nc run2.nc -r 1 -o model.nc").stdout
    assert "kernel_auto" in printed and "Estimated relative error" in printed
    assert "runs" in printed.split("holding out")[1]

    curve(0.1, 0.9, 17).to_netcdf("inside.nc")
    assert "Warning" not in cli("encode model.nc inside.nc -o latent.nc").stderr
    cli("decode model.nc latent.nc -o back.nc")
    xr.testing.assert_allclose(read("back.nc"), curve(0.1, 0.9, 17), atol=1e-3)
    curve(2, 3, 5).to_netcdf("outside.nc")
    assert "5 of 5 snapshots lie outside" in cli("encode model.nc outside.nc -o latent.nc").stderr
    assert (read("latent.nc").extrapolation_score > 1).all()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            ["--kernel=gaussian", "--epsilon=2", "--normalize"],
            {"kernel": RBF("gaussian", 2.0), "normalize": True},
        ),
        (
            ["--kernel={type: polynomial, degree: 3, c: 1e-2}", "-m1"],
            {"kernel": Polynomial(3, 0.01), "n_augmenting": 1},
        ),
        (["--method=kernel_rbf", "--n-centers=9"], {"n_centers": 9}),
        (["--method=kernel_qm", "--offset=none"], {"offset": None}),
        (["--method=feature_manifold", "--features=2,3"], {"regularization": 1e-6}),
        (["--method=alternating_qm", "--tol=0.01", "--encoder=closest"], {"tol": 0.01, "encoder": "closest"}),
        (["--method=greedy_qm", "--n-candidates=3"], {"n_candidates": 3}),
    ],
)
def test_options_reach_the_estimator(cli, curve, options, expected):
    curve().to_netcdf("a.nc")
    cli("fit a.nc -r 1 -o model.nc --regularization 1e-6", *options)
    settings = load("model.nc").get_params(deep=False)
    assert {name: settings[name] for name in expected} == expected


@pytest.mark.parametrize(
    "options", ["--weights-variable area", "--weights w.npz", "--weights w.mtx", "--weights w.csv"]
)
def test_weights_make_the_basis_orthonormal_in_their_inner_product(cli, curve, options):
    area = np.arange(1.0, 21)
    curve().assign(area=(("y", "x"), area.reshape(4, 5))).to_netcdf("a.nc")
    sparse.save_npz("w.npz", sparse.diags_array(area).tocsr())
    scipy.io.mmwrite("w.mtx", sparse.diags_array(area))
    np.savetxt("w.csv", area)
    cli(f"fit a.nc -r 2 --method pod -o model.nc {options}")
    basis = load("model.nc").basis_
    np.testing.assert_allclose(basis * area[2:] @ basis.T, np.eye(2), atol=1e-12)


def test_data_beyond_memory_is_streamed_for_the_same_result(cli, curve, monkeypatch):
    runs = curve(), curve(1, 2)
    runs[0].to_netcdf("a.nc")
    runs[1].to_zarr("b.zarr", consolidated=False)
    monkeypatch.setattr(machine, "available_memory", lambda: 5000)
    assert "dask reads it in parts" in cli("fit a.nc b.zarr -r 3 --method pod -o model.nc").stderr
    np.testing.assert_allclose(load("model.nc").singular_values_[:3], singular_values(*runs))
    assert "dask reads it in parts" in cli("encode model.nc a.nc b.zarr -o latent.nc").stderr
    cli("decode model.nc latent.nc -o back.nc")
    np.testing.assert_allclose(read("back.nc").u, np.vstack([run.u for run in runs]), atol=1e-12)


def test_a_cluster_does_the_work_given_its_address(cli, curve):
    from distributed import LocalCluster

    curve().to_netcdf("a.nc")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        result = cli("inspect a.nc --json --scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count > 0
    np.testing.assert_allclose(json.loads(result.stdout)["singular_values"], singular_values(curve()))


def test_a_model_beyond_the_machine_is_refused_from_the_header(cli):
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("time", 1000)
        file.createDimension("x", 2**36)
        file.createVariable("u", "f4", ("time", "x"), chunksizes=(1, 2**10))
    assert "GiB is available. Lower -r" in cli("fit a.nc -r 3 -o model.nc", status=2).stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit a.nc -r 1 -o a.nc", "would overwrite the input"),
        ("fit a.nc -r 1 -o link.nc", "would overwrite the input"),
        ("fit link.nc -r 1 -o a.nc", "would overwrite the input"),
        ("encode model.nc a.nc -o model.nc", "would overwrite the input"),
        ("decode model.nc a.nc -o ./a.nc", "would overwrite the input"),
        ("compare a.nc -o a.nc", "Name a folder"),
        ("fit a.nc -r 1 -o a.nc/model.nc", "a.nc"),
        ("fit a.nc -r 1 -o model.npy", "Name it model.nc"),
        ("fit a.nc -r 9 --method pod -o model.nc", "rank 3"),
        ("fit a.nc -r 1 --method pod --tol 1 -o model.nc", "--tol does not apply"),
        ("fit a.nc -r 1 --kernel gauss -o model.nc", "gaussian"),
        ("fit a.nc -r 1 --kernel {type:[ -o model.nc", "is not a mapping"),
        ("inspect a.nc other.nc", "grids differ"),
        ("inspect a.nc a.nc", "twice"),
        ("inspect nan.nc", "snapshot 7 of nan.nc, at (y: 2, x: 3)"),
        ("compare a.nc --test nan.nc -o out", "snapshot 7 of nan.nc"),
        ("compare a.nc --test nan.nc other.nc -o out", "grids differ"),
        ("encode model.nc other.nc -o out.nc", "other.nc does not suit model.nc"),
        ("encode a.nc model.nc -o out.nc", "a.nc"),
        ("decode model.nc a.nc -o out.nc", "has 2 latent coordinates"),
    ],
)
def test_bad_input_ends_with_one_message_and_changes_nothing(cli, curve, command, message):
    data = curve()
    data.to_netcdf("a.nc")
    data.isel(x=slice(3)).to_netcdf("other.nc")
    POD(2).fit(data).save("model.nc")
    data.u[7, 2, 3] = np.nan
    data.to_netcdf("nan.nc")
    os.symlink("a.nc", "link.nc")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    errors = cli(command, status=2).stderr
    assert message in errors and errors.count("Error") == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_failed_decode_leaves_the_old_file_whole(cli, curve, monkeypatch):
    curve().to_netcdf("a.nc")
    round_trip(cli, "a.nc", "-r3", "--method=pod")
    before, real = {path: path.read_bytes() for path in Path().iterdir()}, decode._decode

    def fail_later(model, checked, latent):
        if latent.time[0] > 0:
            raise RuntimeError("NetCDF: HDF error")
        return real(model, checked, latent)

    monkeypatch.setattr(decode, "VALUES_IN_BLOCK", 250)
    monkeypatch.setattr(decode, "_decode", fail_later)
    assert "could not be written" in cli("decode model.nc latent.nc -o back.nc", status=2).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("suffix", ["pvd", "xdmf", "e", "npy", "csv"])
def test_decode_writes_each_format(cli, curve, suffix):
    if suffix == "pvd" and not find_spec("vtkmodules"):
        pytest.skip("VTK is not installed")
    curve().to_netcdf("a.nc")
    cli("fit a.nc -r 3 --method pod -o model.nc")
    cli("encode model.nc a.nc -o latent.nc")
    cli(f"decode model.nc latent.nc -o back.{suffix}")
    [back] = open_snapshots(f"back.{suffix}").values()
    np.testing.assert_allclose(back.values.reshape(30, 4, 5), curve().u, atol=1e-12)
    assert suffix == "npy" or back.time.values.tolist() == curve().time.values.tolist()


def test_a_model_of_a_grid_as_nodes_still_encodes_the_grid(cli, curve):
    fields = curve().drop_vars("depth").rename_dims(time="snapshot")
    write_snapshots(fields, "a.xdmf")
    model = POD(3).fit(unstructured(fields))
    model.save("model.nc")
    cli("encode model.nc a.xdmf -o latent.nc")
    np.testing.assert_allclose(
        xr.load_dataset("latent.nc", decode_times=False).q, model.transform(unstructured(fields))
    )
    assert "would overwrite the input" in cli("encode model.nc a.xdmf -o a.h5", status=2).stderr
