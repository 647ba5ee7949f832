"""The double Mach case as a user calls it, with both solvers."""

import importlib.util
import json
import logging
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.problems import doublemach
from kernel_manifolds.problems.doublemach import pressio, stepping
from kernel_manifolds.problems.doublemach import wedge as gas
from kernel_manifolds.problems.doublemach.wedge import Wedge, interior

SMALL = {"cells": (48, 12), "final_time": 0.1, "time_step": 0.0025}
CONSERVED = ("density", "x_momentum", "y_momentum", "energy")

needs_pressio = pytest.mark.skipif(
    importlib.util.find_spec("pressiodemoapps") is None, reason="pressio-demoapps is not installed"
)


def test_the_dataset_starts_with_the_tilted_shock():
    run = doublemach.simulate(45, **SMALL)
    assert run.pressure.dims == ("snapshot", "y", "x")
    assert run.pressure.shape == (41, 12, 48)
    assert run.pressure.units == "1"
    assert run.angle == 45
    np.testing.assert_allclose(run.time, 0.0025 * np.arange(41))
    np.testing.assert_allclose(run.x[[0, -1]], [1 / 24, 4 - 1 / 24])
    np.testing.assert_allclose(run.y[[0, -1]], [1 / 24, 1 - 1 / 24])
    distance = (run.x - run.y - 1 / 6).transpose("y", "x").values
    np.testing.assert_allclose(run.pressure.values[0][distance < -1e-9], 116.5)
    np.testing.assert_allclose(run.pressure.values[0][distance > 1e-9], 1.0)


def test_the_fields_obey_the_equation_of_state():
    run = doublemach.simulate(20, fields=tuple(gas.FIELDS), **SMALL)
    kinetic = run.density * (run.x_velocity**2 + run.y_velocity**2) / 2
    np.testing.assert_allclose(run.energy, run.pressure / 0.4 + kinetic)
    np.testing.assert_allclose(run.x_momentum, run.density * run.x_velocity)
    np.testing.assert_allclose(run.y_momentum, run.density * run.y_velocity)


@pytest.mark.parametrize(("angle", "mean"), [(15, 7.56794647776324), (45, 13.1997404017294)])
def test_mean_density_matches_pressio(angle, mean):
    # The means are those of pressio-demoapps 0.16.0.
    run = doublemach.simulate(angle, (200, 50), 0.25, 5e-4, "first_order", fields=["density"])
    assert run.density[-1].mean() == pytest.approx(mean, abs=1e-9)


@pytest.mark.parametrize("angle", [5, 15, 25, 30, 35, 45])
def test_weno5_stays_positive_at_the_papers_angles_and_courant_number(angle):
    run = doublemach.simulate(angle, (120, 30), time_step=1.25e-3, fields=("density", "pressure"))
    assert (run.to_dataarray().values > 0).all()


@given(st.floats(0, 89.9), st.sampled_from(["first_order", "weno3", "weno5"]), st.integers(1, 60))
def test_any_angle_and_any_step_stay_positive(angle, reconstruction, n_steps):
    run = doublemach.simulate(angle, (40, 10), 0.25, 0.25 / n_steps, reconstruction, fields=CONSERVED)
    cells = run.to_dataarray().values
    assert (cells[0] > 0).all()
    assert (gas.pressure(cells) > 0).all()


def test_a_long_step_is_split_and_says_so(caplog):
    with caplog.at_level(logging.INFO):
        long = doublemach.simulate(30, (120, 30), 0.1, 0.01, "first_order").pressure[-1]
    short = doublemach.simulate(30, (120, 30), 0.1, 0.0005, "first_order").pressure[-1]
    assert abs(long - short).sum() < 1e-3 * short.sum()
    assert "10 of the 10 steps were split" in caplog.text


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_file_holds_the_same_dataset(tmp_path, caplog, dtype):
    arguments = {**SMALL, "fields": ("pressure", "density")}
    with caplog.at_level(logging.INFO):
        doublemach.write(tmp_path / "new folder" / "run.nc", 25, dtype, **arguments)
    written = xr.load_dataset(tmp_path / "new folder" / "run.nc")
    assert written.pressure.dtype == dtype
    assert json.loads(written.attrs.pop("settings"))["cells"] == [48, 12]
    assert written.attrs.pop("kernel_manifolds_version")
    xr.testing.assert_identical(written, doublemach.simulate(25, **arguments).astype(dtype))
    assert "Step 20 of 40" in caplog.text
    assert "Step 40 of 40" in caplog.text


def test_writing_does_not_keep_the_snapshots(tmp_path):
    doublemach.write(tmp_path / "run.nc", 30, **SMALL)
    tracemalloc.start()
    doublemach.write(tmp_path / "run.nc", 30, cells=(120, 30), time_step=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "run.nc").stat().st_size / 4


def test_an_interrupted_run_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(wedge, *_):
        yield wedge.initial_state()
        raise KeyboardInterrupt

    monkeypatch.setattr(stepping, "march", interrupted)
    (tmp_path / "run.nc").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        doublemach.write(tmp_path / "run.nc", 30, **SMALL)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "bad",
    [
        {"angle": 90},
        {"angle": -1},
        {"angle": float("nan")},
        {"angle": "30"},
        {"cells": 48},
        {"cells": (48, 2)},
        {"cells": (48.5, 12)},
        {"cells": (48, 12, 3)},
        {"time_step": 0},
        {"time_step": 0.03},
        {"final_time": float("inf")},
        {"reconstruction": "weno7"},
        {"solver": "clawpack"},
        {"fields": ("entropy",)},
        {"fields": ()},
        {"dtype": "int8"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(tmp_path, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        doublemach.write(tmp_path / "run.nc", **{"angle": 30, **SMALL, **bad})
    assert not list(tmp_path.iterdir())


def test_a_run_that_cannot_fit_is_refused_before_it_starts(tmp_path):
    with pytest.raises(MemoryError, match=r"doublemach\.write"):
        doublemach.simulate(30, time_step=1e-12)
    with pytest.raises(OSError, match="GiB free"):
        doublemach.write(tmp_path / "run.nc", 30, time_step=1e-14)


def test_pressio_with_weno5_is_refused():
    with pytest.raises(ValueError, match=r"WENO5.*weno3"):
        doublemach.check_solver("pressio", "weno5")


def test_a_missing_pressio_is_reported(monkeypatch):
    monkeypatch.setitem(sys.modules, "pressiodemoapps", None)
    with pytest.raises(ValueError, match=r"needs pressio-demoapps.*native"):
        doublemach.check_solver("pressio", "weno3")


def test_checking_the_solver_loads_no_numba():
    code = (
        "import sys; from kernel_manifolds.problems import doublemach; "
        "doublemach.check_solver('native', 'weno5'); sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_mesh_files_list_neighbours_ring_by_ring(tmp_path):
    pressio.write_mesh(tmp_path, np.arange(4) + 0.5, np.arange(3) / 2 + 0.25, order=3)
    # 8 9 10 11
    # 4 5  6  7
    # 0 1  2  3
    connectivity = np.loadtxt(tmp_path / "connectivity.dat")
    assert connectivity[0].tolist() == [0, -1, 4, 1, -1, -1, 8, 2, -1]
    assert connectivity[10].tolist() == [10, 9, -1, 11, 6, 8, -1, -1, 2]
    assert np.loadtxt(tmp_path / "coordinates.dat")[6].tolist() == [6, 2.5, 0.75]
    assert {"dx 1.0", "dy 0.5", "stencilSize 5"} < set((tmp_path / "info.dat").read_text().splitlines())


@needs_pressio
@pytest.mark.parametrize(("angle", "cells"), [(0, (48, 12)), (12.5, (50, 21)), (30, (48, 12)), (60, (30, 5))])
def test_pressio_equals_native_at_first_order(angle, cells):
    arguments = {**SMALL, "cells": cells, "reconstruction": "first_order", "fields": CONSERVED}
    theirs = doublemach.simulate(angle, solver="pressio", **arguments)
    xr.testing.assert_allclose(theirs, doublemach.simulate(angle, **arguments), rtol=0, atol=1e-9)
    assert theirs.solver == "pressio"


@needs_pressio
def test_pressio_is_near_native_with_weno3():
    arguments = {"cells": (120, 30), "final_time": 0.1, "time_step": 1e-3, "reconstruction": "weno3"}
    theirs = doublemach.simulate(20, solver="pressio", **arguments).pressure[-1]
    assert abs(theirs - doublemach.simulate(20, **arguments).pressure[-1]).sum() < 0.03 * theirs.sum()


@needs_pressio
def test_the_extra_rows_reproduce_pressios_own_top_boundary():
    wedge, pda = Wedge(30, 48, 12), pressio.require(1)
    problem, _mesh = pressio.create_problem(wedge.x, wedge.y, 1)
    theirs = problem.initialCondition()
    pda.advanceSSP3(problem, theirs, 1e-3, 50)
    *_, ours = stepping.march(wedge, pressio.PressioStage(wedge, 1), 1, 1e-3, 50)
    np.testing.assert_allclose(interior(ours).transpose(1, 2, 0).ravel(), theirs, rtol=0, atol=1e-9)
