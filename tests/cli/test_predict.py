"""fit, predict and suggest on fields that have a closed form."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import load

X, TIMES, RATES = np.linspace(0, 1, 12), np.linspace(0, 1, 6), np.linspace(1, 3, 7)


def decay(rate, times=TIMES):
    values = np.exp(-rate * np.outer(times, 1 + X)) * np.cos(X)
    return xr.Dataset({"u": (("time", "x"), values, {"units": "K"})}, {"time": times, "x": X})


@pytest.fixture
def files(cli):
    """Runs at seven rates, with their table in another order."""
    names = [f"run{index}.nc" for index in range(len(RATES))]
    for name, rate in zip(names, RATES, strict=True):
        decay(rate).to_netcdf(name)
    rows = [f"{rate};{name}\n" for name, rate in zip(names, RATES, strict=True)]
    Path("runs.csv").write_text("rate [1/s];file\n" + "".join(rows[::-1]))
    return " ".join(names)


@pytest.fixture
def surrogate(cli, files):
    return cli(f"fit {files} --method surrogate --no-transport --parameters runs.csv -o m.nc")


def test_a_surrogate_predicts_a_whole_run_with_its_labels_and_error_bars(cli, surrogate):
    assert "run0.nc: rate [1/s] = 1\n" in surrogate.output
    cli("predict m.nc --at rate=1.8 --std -o new.nc")
    found = xr.load_dataset("new.nc")
    np.testing.assert_allclose(found["u"], decay(1.8)["u"], atol=1e-4)
    np.testing.assert_array_equal(found["time"], TIMES)
    assert found["u"].attrs["units"] == "K" and 0 < found["u_std"].max() < 1e-3

    assert "outside the training range" in cli("predict m.nc --at rate=5 -o far.nc").stderr
    suggested = cli("suggest m.nc -n 2 --bounds rate=3:4 -o next.csv")
    header, *rows = csv.reader(Path("next.csv").read_text().splitlines())
    assert header == ["rate [1/s]"] and all(3 <= float(rate) <= 4 for (rate,) in rows), suggested.output
    cli("predict m.nc --at next.csv -o two.nc")
    np.testing.assert_allclose(xr.load_dataset("two_2.nc")["u"], decay(float(rows[1][0]))["u"], atol=3e-2)

    for arguments, words in [
        ("--at speed=1", "unknown parameter 'speed'"),
        ("--at rate=1 --at rate=2", "twice"),
        ("--at rate=1,5", "decimal point"),
        ("--at rate=nan", "finite"),
        ("--at rate=1:2", "FIRST:LAST:COUNT"),
        ("--at absent.csv", "neither a file"),
        ("", "--at rate [1/s]="),
        ("--at rate=2 --steps 3", "--steps is for a forecast"),
    ]:
        assert words in cli(f"predict m.nc {arguments} -o bad.nc", status=2).stderr
    assert "overwrite the input" in cli("predict m.nc --at next.csv -o next.csv", status=2).stderr
    assert not Path("bad.nc").exists()


def test_runs_with_different_times_get_time_as_a_parameter(cli, files):
    for index, rate in enumerate(RATES):
        decay(rate, np.linspace(0, 1, 8 + index)).to_netcdf(f"run{index}.nc")
    cli(f"fit {files} --method surrogate --no-transport --parameters runs.csv -o m.nc")
    cli("predict m.nc --at rate=1.8,time=0:1:6 -o new.nc")
    np.testing.assert_allclose(xr.load_dataset("new.nc")["u"], decay(1.8)["u"], atol=2e-3)


@pytest.mark.parametrize("flags", ["--run-dim 0 --snapshot-dim 1", "--snapshot-dim 0"])
def test_one_array_may_hold_every_run_or_every_field(cli, flags):
    np.save("all.npy", [decay(rate)["u"] for rate in RATES])
    np.savetxt("runs.csv", RATES, header="rate")
    cli(f"fit all.npy {flags} --method surrogate --no-transport --parameters runs.csv -o m.nc")
    cli("predict m.nc --at rate=1.8 -o new.nc")
    np.testing.assert_allclose(xr.load_dataset("new.nc")["data"].squeeze(), decay(1.8)["u"], atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--method surrogate", "needs --parameters"),
        ("--method surrogate --parameters runs.csv -r 2", "--n-components does not apply"),
        ("--method surrogate --parameters twice.csv", "lines 2 and 8: a doubled row"),
        ("--method pod -r 2 --parameters runs.csv", "--parameters does not apply"),
        ("--method dynamics -r 2 --inputs runs.csv", "1 tables for 7 runs"),
        ("--method sensors", "Missing option '-r'"),
    ],
)
def test_options_that_do_not_go_together_are_named(cli, files, flags, words):
    Path("twice.csv").write_text("rate\n" + "\n".join("1234561"))
    assert words in cli(f"fit {files} {flags} -o m.nc", status=2).stderr


def driven(forcing, start=1.0):
    """q(k + 1) = 0.8 q(k) + u(k), times one pattern."""
    states = [start]
    for push in forcing[:-1]:
        states.append(0.8 * states[-1] + push)
    times = 0.5 * np.arange(len(forcing))
    np.savetxt("u.csv", np.c_[times, forcing], delimiter=",", header="t,push", comments="")
    return xr.Dataset({"u": (("time", "x"), np.outer(states, np.cos(X)))}, {"time": times, "x": X})


def test_a_forecast_follows_new_inputs_from_the_chosen_snapshot(cli):
    random = np.random.default_rng(0)
    driven(random.normal(size=40)).to_netcdf("run.nc")
    cli("fit --inputs u.csv run.nc --method dynamics -r 1 --manifold pod --form linear -o m.nc")
    last = xr.load_dataset("run.nc").isel(time=-1)
    expected = driven(random.normal(size=11) / 2, start=float(last["u"][0]))
    cli("predict m.nc --initial run.nc --start -1 --steps 10 --inputs u.csv -o new.nc")
    found = xr.load_dataset("new.nc")
    np.testing.assert_allclose(found["u"], expected["u"], atol=1e-5)
    np.testing.assert_allclose(found["time"], 19.5 + expected["time"])

    for arguments, words in [
        ("--steps 10", "a table of push with 11 rows"),
        ("--steps 5 --inputs u.csv", "u.csv has 11 rows, but --steps 5 needs 6"),
        ("--steps 10 --inputs u.csv --start 40", "not among the 40 snapshots"),
        ("--steps 10 --inputs u.csv --at a=1", "without what --at gives"),
        ("", "needs --initial"),
    ]:
        assert words in cli(f"predict m.nc --initial run.nc {arguments} -o bad.nc", status=2).stderr


def test_a_forecast_at_a_new_parameter_starts_from_one_snapshot(cli, files):
    cli(f"fit {files} --method dynamics -r 4 --manifold pod --form linear --parameters runs.csv -o m.nc")
    np.save("start.npy", np.cos(X))
    cli("predict m.nc --initial start.npy --steps 5 --at rate=1.8 -o new.nc")
    np.testing.assert_allclose(xr.load_dataset("new.nc")["u"], decay(1.8)["u"], atol=5e-3)


def test_sensors_go_where_they_are_allowed_or_given(cli, files):
    np.save("allowed.npy", (X > 0.5).astype(float))
    shown = cli(f"fit {files} --method sensors -r 2 --allowed allowed.npy --noise 1e-4 -o m.nc").output
    for cell in load("m.nc").cells_:
        assert X[cell] > 0.5 and f"{cell}: u, x = {X[cell]:g}" in shown
    cli(f"fit {files} --method sensors --cells 9,2 -o m.nc")
    assert load("m.nc").cells_.tolist() == [9, 2]
    assert "kernel-manifolds decode" in cli("predict m.nc --at a=1 -o a.nc", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "normalised", "said"),
    [("", True, False), ("--epsilon 0.1", False, True), ("--epsilon 0.1 --normalize", True, False)],
)
def test_kernel_rbf_says_when_a_flag_turns_normalisation_off(cli, files, flags, normalised, said):
    result = cli(f"fit run0.nc -r 2 --method kernel_rbf --regularization 1e-8 {flags} -o m.nc")
    assert load("m.nc").normalize_ is normalised
    assert ("not normalised" in result.stderr) is said


def test_compare_refuses_an_r_beyond_the_snapshots_before_any_work(cli, files):
    assert "the 3 training snapshots" in cli("compare run0.nc -r 1000000000 -o out", status=2).stderr
    assert not Path("out").exists()


def test_an_unforeseen_error_is_one_message_too(cli, files, monkeypatch):
    monkeypatch.setattr("kernel_manifolds.cli.estimators.build", lambda *_: {}["key"])
    assert "--traceback" in cli("fit run0.nc -r 2 -o m.nc", status=1).stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"]])
def test_output_to_a_full_disk_is_one_message(arguments):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "kernel_manifolds", *arguments]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, done.stderr) == (2, "Error: No space left on device.\n")
