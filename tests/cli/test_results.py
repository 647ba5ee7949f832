"""Results beside the fields, answers in JSON, and predictions that are written as they are made."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.stats import qmc

from kernel_manifolds import POD, Dynamics, Surrogate, load, open_snapshots
from kernel_manifolds.cli.results import warn_of_results

X, SPEEDS = np.linspace(0, 1, 6), np.linspace(1, 3, 9)
FIT = "fit " + " ".join(f"run{index}.nc" for index in range(9)) + " --method surrogate --parameters runs.csv"


def write_study(times=lambda _: None):
    """u = sin(speed x) (1 + y) (1 + t), and drag = speed²."""
    for index, speed in enumerate(SPEEDS):
        u = xr.DataArray(np.outer(1 + X, np.sin(speed * X)), {"y": X, "x": X}, name="u")
        if (own := times(index)) is not None:
            u = (xr.DataArray(1 + own, {"time": own}) * u).rename("u")
        u.to_netcdf(f"run{index}.nc")
    rows = [f"run{index},{speed},{speed**2}" for index, speed in enumerate(SPEEDS)]
    Path("runs.csv").write_text("\n".join(["file,speed,drag [N]", *rows[::-1]]))


def test_a_result_is_predicted_printed_and_written_in_every_format(cli):
    write_study()
    fitted = json.loads(cli(f"{FIT} --snapshot-dim files --no-transport --result drag --json -o m.nc").stdout)
    assert fitted["runs"][2] == "run2.nc" and fitted["results"]["drag [N]"][2] == 2.25
    assert list(fitted["parameters"]) == ["speed"] and 0 < fitted["estimated_error"] < 1e-2
    Path("new.csv").write_text("file,speed,drag [N]\na,2.1,\nb,1.3,\n")
    expected = [2.1**2, 1.3**2]

    shown = cli("predict m.nc --at new.csv --std -o p.nc").stdout.splitlines()[-2].split()
    assert shown[:6] == ["At", "speed", "=", "2.1:", "drag", "="] and shown[7::2] == ["±", "N"]
    assert float(shown[6]) == pytest.approx(expected[0], 1e-3)
    written = xr.load_dataset("p.nc")
    assert written["drag"].dims == ("snapshot",) and written["drag"].attrs["units"] == "N"
    drag = json.loads(cli("predict m.nc --at new.csv --json -o p.npy").stdout)["results"]["drag"]
    np.testing.assert_array_equal(drag["std"], written["drag_std"])
    for values in written["drag"], drag["value"], np.load("p.npy")[:, -1]:
        np.testing.assert_allclose(values, expected, 1e-3)
    for name in "p.pvd", "p.xdmf", "p.e", "p.csv":
        cli(f"predict m.nc --at new.csv --std -o {name}")
        back = open_snapshots(name, ["drag", "drag_std"])
        for own in "drag", "drag_std":
            np.testing.assert_allclose(back[own].values.reshape(2, -1) / written[own].values[:, None], 1)

    suggested = json.loads(cli("suggest m.nc -n 2 --bounds speed=3:4 --json").stdout)["parameters"]
    assert len(suggested["speed"]) == 2 and all(3 <= speed <= 4 for speed in suggested["speed"])


@pytest.mark.parametrize(("extra", "at"), [(0, ""), (1, "--at time=0:1:3")])
def test_a_runs_result_holds_at_each_of_its_times(cli, extra, at):
    write_study(lambda index: np.linspace(0, 1, 3 + extra * (index % 2)))
    cli(f"{FIT} --no-transport --result drag -o m.nc")
    cli(f"predict m.nc --at speed=2.1 {at} -o p.nc")
    np.testing.assert_allclose(xr.load_dataset("p.nc")["drag"], [2.1**2] * 3, 1e-3)


def test_a_result_that_is_unknown_clashes_or_is_not_declared_is_named(cli):
    write_study()
    assert (
        "unknown column 'lift'" in cli(f"{FIT} --snapshot-dim files --result lift -o m.nc", status=2).stderr
    )
    assert "add --result 'drag [N]'" in cli(f"{FIT} --snapshot-dim files --no-transport -o m.nc").stderr
    Path("runs.csv").write_text(Path("runs.csv").read_text().replace("drag", "u"))
    assert "name of a field" in cli(f"{FIT} --snapshot-dim files --result u -o m.nc", status=2).stderr


@pytest.mark.parametrize("design", [qmc.LatinHypercube, qmc.Halton])
def test_only_a_column_that_follows_from_the_others_gets_a_warning(caplog, design):
    a, b, c = 1 + design(3, seed=0).random(16).T
    warn_of_results({"a": a, "b": b, "c": c})
    warn_of_results(dict(zip("abc", np.indices((2, 3, 4)).reshape(3, -1), strict=True)))
    assert not caplog.text
    warn_of_results({"a": a, "b": b, "lift": a**2 * np.sqrt(b), "c": c})
    assert "--result lift" in caplog.text


def test_an_error_bar_never_replaces_a_variable(cli):
    u = xr.DataArray(np.outer(SPEEDS, X), dims=("snapshot", "x"))
    Surrogate(transport=False).fit({"a": SPEEDS}, xr.Dataset({"u": u, "u_std": 1 + u})).save("m.nc")
    assert "own u_std" in cli("predict m.nc --at a=2 --std -o p.nc", status=2).stderr
    assert not Path("p.nc").exists()


@pytest.mark.filterwarnings("ignore:The forecast leaves")
@pytest.mark.parametrize("kind", ["steady", "runs", "forecast"])
def test_predict_holds_only_a_block_and_loses_no_row(cli, monkeypatch, kind):
    x, times = np.linspace(1, 2, 5000), np.arange(8.0)
    run = xr.DataArray(np.outer(0.99**times, x), {"time": times, "x": x}, name="u")
    if kind == "forecast":
        run.to_netcdf("run.nc")
        Dynamics(POD(1), form="linear").fit([run]).save("m.nc")
        flags, last = "--initial run.nc --steps 199", "p.nc"
        expected = load("m.nc").predict(run[0], 199)
    else:
        one = run if kind == "runs" else run.isel(time=0, drop=True)
        Surrogate(transport=False).fit(
            {"a": SPEEDS}, xr.DataArray(SPEEDS, dims="snapshot") * one.rename("u")
        ).save("m.nc")
        flags, last = ("--at a=1:3:12", "p_12.nc") if kind == "runs" else ("--at a=1:3:200", "p.nc")
        expected = 3 * run if kind == "runs" else np.outer(np.linspace(1, 3, 200), x)
    monkeypatch.setattr("kernel_manifolds.cli.series.VALUES_IN_BLOCK", 7 * len(x))
    import kernel_manifolds.cli.forecasts  # the imports would count too
    import kernel_manifolds.cli.predictions  # noqa: F401

    tracemalloc.start()
    cli(f"predict m.nc {flags} -o p.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 200 * len(x)
    [found] = xr.load_dataset(last).values()
    np.testing.assert_allclose(found, expected, 1e-4)


def test_words_and_whole_numbers_go_from_the_table_to_predict_and_suggest(cli):
    stiffness = {"steel": 2.0, "=cast iron": 1.0}
    rows = [(metal, count) for metal in stiffness for count in (2, 4, 5, 8, 11)]
    np.save("all.npy", [stiffness[metal] + count * X for metal, count in rows])
    Path("runs.csv").write_text("metal,blades\n" + "".join(f"{metal},{count}\n" for metal, count in rows))
    cli("fit all.npy --snapshot-dim 0 --method surrogate --parameters runs.csv -o m.nc")
    cli("predict m.nc --at metal=steel --at blades=3 -o p.npy")
    np.testing.assert_allclose(np.load("p.npy"), [2 + 3 * X], 1e-3)
    assert "brass" in cli("predict m.nc --at metal=brass --at blades=3 -o p.npy", status=2).stderr

    cli("suggest m.nc -n 6 -o next.csv")
    new = [line.split(",") for line in Path("next.csv").read_text().splitlines()[1:]]
    assert {metal for metal, _ in new} == {"steel", "'=cast iron"}
    cli("predict m.nc --at next.csv -o p.nc")
    written = xr.load_dataset("p.nc")
    assert written["metal"].values.tolist() == [metal.lstrip("'") for metal, _ in new]
    expected = [stiffness[metal.lstrip("'")] + int(count) * X for metal, count in new]
    np.testing.assert_allclose(written["data"], expected, 1e-3)


def test_a_bad_run_is_named_by_its_file_and_limits_hold(cli):
    speeds = np.linspace(1, 3, 15)
    for index, speed in enumerate(speeds):
        xr.Dataset({"u": ("x", np.sin(speed * X) + 0.2 * (index == 6))}, {"x": X}).to_netcdf(f"r{index}.nc")
    Path("runs.csv").write_text("run,speed\n" + "".join(f"{row},{own}\n" for row, own in enumerate(speeds)))
    fit = "fit " + " ".join(sorted(map(str, Path().glob("r*.nc")))) + " --method surrogate --no-transport"
    assert "others: r6.nc. " in cli(f"{fit} --parameters runs.csv -o m.nc").stderr
    found = cli(f"{fit} --parameters runs.csv --drop-suspect --limits u=:0.9 --json -o m.nc")
    assert json.loads(found.stdout)["suspect"] == ["r6.nc"]
    cli("predict m.nc --at speed=1.9 -o p.npy")
    np.testing.assert_allclose(np.load("p.npy"), [np.minimum(np.sin(1.9 * X), 0.9)], atol=1e-4)
    for flags, words in ("--limits u=0", "LOW:HIGH"), ("--limits v=0:", "'v'"), ("--limits u=a:", "finite"):
        assert words in cli(f"{fit} --parameters runs.csv {flags} -o m.nc", status=2).stderr
    assert "--drop-suspect does not apply" in cli("fit r0.nc -r 1 --drop-suspect -o m.nc", status=2).stderr
