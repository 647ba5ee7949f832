import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import Surrogate
from kernel_manifolds.kernels import Polynomial

X = np.linspace(0, 1, 11)


@pytest.fixture
def ask(cli):
    a, b = np.vstack([[[0, 0], [1, 1]], np.random.default_rng(0).random((12, 2))]).T
    u = np.outer(a, X) + np.outer(b, 1 - X)
    fields = xr.Dataset({"u": (("snapshot", "x"), u), "drag": ("snapshot", a + 2 * b)}, {"x": X})
    Surrogate(Polynomial(1), 1e-12, False).fit({"a": a, "b": b}, fields).save("m.nc")
    return lambda command: json.loads(cli(f"{command} m.nc --json").stdout)


def test_sensitivity(ask):
    found = ask("sensitivity --of drag -o map.nc")
    assert found["indices"]["b"]["first_order"] == pytest.approx(0.8, abs=0.01)
    np.testing.assert_allclose(xr.load_dataset("map.nc").u_a.squeeze()[[0, 5, 10]], [0, 0.5, 1], atol=0.02)


def test_optimize(ask, cli):
    found = ask("optimize --minimize drag --subject-to mean(u)>0.4 --subject-to 0.1<b<0.9")
    assert found["parameters"] == pytest.approx({"a": 0.7, "b": 0.1}, abs=1e-4)
    assert "is not like" in cli("optimize m.nc --minimize drag --subject-to a<b", status=2).stderr
    assert "none of u, drag, a, b" in cli("optimize m.nc --minimize print(1)", status=2).stderr


def test_calibrate(ask, cli):
    Path("probes.csv").write_text("x,y,z,variable,value,std\n0.99,0,0,u,0.3,0.01\n,,,drag,1.5,0.01\n")
    assert ask("calibrate --readings probes.csv")["parameters"] == pytest.approx(
        {"a": 0.3, "b": 0.6}, abs=1e-4
    )
    Path("probes.csv").write_text("x,variable,value,std\n500,u,0.3,0.01\n")
    assert "line 2 lies outside" in cli("calibrate m.nc --readings probes.csv", status=2).stderr
