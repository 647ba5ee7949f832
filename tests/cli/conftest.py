import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from kernel_manifolds.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        words = arguments[0].split() + [str(argument) for argument in arguments[1:]]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def curve():
    """Snapshots of rank 3 on a smooth curve, with two cells masked."""

    def make(start=0.0, stop=1.0, count=30):
        time = np.linspace(start, stop, count)
        patterns = np.random.default_rng(0).normal(size=(3, 4, 5))
        values = np.tensordot(np.c_[3 * time, time**2, np.sin(3 * time) / 3], patterns, 1)
        values[:, 0, :2] = np.nan
        coords = {
            "time": ("time", time, {"units": "moons since the flood"}),
            "y": ("y", np.arange(4.0), {"units": "m"}),
            "x": np.arange(5.0),
            "depth": (("y", "x"), patterns[0]),
        }
        return xr.Dataset({"u": (("time", "y", "x"), values, {"units": "K"})}, coords)

    return make
