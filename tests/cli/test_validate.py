"""validate, on files."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kernel_manifolds import Surrogate, load

X, RATES = np.linspace(0, 1, 12), np.linspace(1, 3, 7)
FIT = "--method surrogate --parameters runs.csv --kernel gaussian --epsilon 1 --no-transport -o model.nc"


def decay(rate, times):
    return np.exp(-rate * np.outer(1 + times, X))


def write(name, rate, times):
    xr.DataArray(decay(rate, times), {"time": times, "x": X}, name="u", attrs={"units": "K"}).to_netcdf(name)


def fit(cli, times_of, options=""):
    names = [f"run{index}.nc" for index in range(len(RATES))]
    for index, name in enumerate(names):
        write(name, RATES[index], times_of(index))
    pd.DataFrame({"file": names, "rate": RATES}).to_csv("runs.csv", index=False)
    return cli(f"fit {' '.join(names)} {FIT} {options}")


@pytest.mark.parametrize("times_differ", [False, True])
def test_a_run_in_time_is_tested_as_a_whole(cli, times_differ):
    fit(cli, lambda index: np.linspace(0, 1, 5 + times_differ * index))
    times = np.linspace(0, 1, 9)
    write(name := "=<b>new.nc", 1.5, times)
    Path("tests.csv").write_text("rate\n1.5\n")
    answer = json.loads(
        cli("validate model.nc", name, *["--parameters", "tests.csv", "-o", "out", "--json"]).stdout
    )

    # A model of whole runs is tested at its own times.
    at = {"rate": 1.5, "time": times} if times_differ else {"rate": 1.5}
    true = decay(1.5, times if times_differ else times[::2])
    error = np.linalg.norm(load("model.nc").predict(at).values - true) / np.linalg.norm(true)
    assert answer["errors"] == {"u": [pytest.approx(error)]} and not answer["held_out"]
    assert pd.read_csv("out/errors.csv").to_dict("list") == {
        "run": [f"'{name}"],
        "variable": ["u"],
        "error": [pytest.approx(error)],
    }
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "The worst run in u is =&lt;b&gt;new.nc (rate = 1.5, time = " in page and "<b>new" not in page
    assert cli("suggest model.nc").stdout.splitlines()[0] == "rate"


def test_one_file_may_hold_all_the_test_runs_of_a_model_from_python(cli):
    Surrogate().fit({"rate": RATES}, np.exp(-np.outer(RATES, X))).save("model.nc")
    np.save("tests.npy", np.exp(-np.outer([1.2, 2.5, 2.8], X)) * [[1], [2], [4]])
    Path("tests.csv").write_text("rate\n1.2\n2.5\n2.8\n")
    result = cli("validate model.nc tests.npy --parameters tests.csv -o out")
    np.testing.assert_allclose(pd.read_csv("out/errors.csv")["error"], [0, 0.5, 0.75], atol=1e-3)
    assert "too narrow" in result.stderr and "not much below" in result.stderr


def test_too_few_runs_give_null_and_a_warning(cli):
    np.save("runs.npy", np.exp(-np.outer([1, 2], X)))
    Path("runs.csv").write_text("rate\n1\n2\n")
    assert json.loads(cli(f"fit runs.npy {FIT} --json").stdout)["estimated_error"] is None
    answer = json.loads(cli("validate model.nc -o out --json").stdout)
    assert answer["variables"]["data"]["estimated_error"] is None and "too few" in answer["warnings"][0]


def test_bad_input_is_refused_and_writes_nothing(cli):
    fit(cli, lambda _: np.arange(3.0), "--times last")
    shutil.copy(Path(__file__).parents[1] / "manifolds/models_v2/Surrogate.nc", "old.nc")
    shutil.copy(Path(__file__).parents[1] / "manifolds/models_v2/POD.nc", "pod.nc")
    Path("errors.csv").write_text("rate\n1.5\n")
    Path("other.csv").write_text("speed\n1.5\n")
    for arguments, message in {
        "old.nc -o out": "earlier release",
        "pod.nc -o out": "--method surrogate",
        "model.nc run0.nc -o out": "need --parameters",
        "model.nc --parameters errors.csv -o out": "Name their files",
        "model.nc run0.nc --parameters errors.csv -o out": "Choose it with --times",
        "model.nc run0.nc --times last --parameters other.csv -o out": "unknown parameter 'speed'",
        "model.nc run0.nc --parameters errors.csv -o .": "overwrite the input",
        "model.nc -o runs.csv": "is a file",
    }.items():
        assert message in cli(f"validate {arguments}", status=2).stderr
    assert not Path("out").exists()


def test_compare_plans_a_validation_and_pictures_of_the_self_tuned_model(cli, monkeypatch):
    """The jobs themselves are too slow to start here, so the workflow only plans them."""
    plans = []

    def plan(folder, config, cores):
        command = [
            sys.executable,
            "-m",
            "kernel_manifolds",
            "run",
            "--configfile",
            config,
            "-c1",
            "--dry-run",
        ]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        plans.append(done.stdout + done.stderr)
        (results := folder / "comparison/field/sweeps").mkdir(parents=True, exist_ok=True)
        errors = xr.DataArray([[0.5]], {"r": [2], "manifold": ["pod"]})
        xr.Dataset({"error": errors}, attrs={"metric": "relative_l2"}).to_netcdf(results / "latent.nc")
        errors = xr.DataArray([0.25, 0.75], {"manifold": ["surrogate", "nearest"]}, name="test_error")
        errors.to_netcdf(results.parent / "predictions.nc")

    monkeypatch.setattr("kernel_manifolds.cli.run.run_quietly", plan)
    fit(cli, lambda _: np.arange(3.0))
    result = cli("compare --parameters runs.csv -o out --json", *sorted(Path().glob("run?.nc")))
    assert re.search(r"input: .*models/kernel_auto.nc.*\n +output: comparison/field/states.nc", plans[0])
    assert re.search(r"input: .*field/validation/report.html.*\n +output: report.html", plans[0])
    answer = json.loads(result.stdout)
    assert answer["test_error"] == {"pod": [0.5]} and answer["prediction_error"]["surrogate"] == 0.25
