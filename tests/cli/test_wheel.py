"""The built wheel, outside the checkout: the tutorial's commands, and the bundled workflow."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import xarray as xr

from kernel_manifolds import open_snapshots

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Run a command in a new environment that has the wheel, and borrows this one's other packages."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True
    )
    venv.create(home := folder / "env", symlinks=True)
    # A folder that a .pth file adds has its own .pth files ignored, so the checkout stays out of sight.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(home)}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    environment = os.environ | {"PATH": f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": ""}

    def run(command, cwd):
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    pip = ["python", "-m", "pip", "install", "--no-deps", "--no-index", "--ignore-installed"]
    run([*pip, *folder.glob("*.whl")], folder)
    code = "from kernel_manifolds.cli.run import workflow_root; print(workflow_root())"
    assert run(["python", "-c", code], folder).startswith(str(packages.resolve()))
    return run


def test_the_tutorial_runs_as_written(installed, tmp_path):
    folder = tmp_path / "my {study} 'é'"
    folder.mkdir()
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    script, usage = (text for language, text in blocks if language == "python")
    (folder / "make_case.py").write_text(script)
    lines = [line for language, text in blocks if language == "sh" for line in text.splitlines()]
    printed = "".join(installed(shlex.split(line), folder) for line in lines)

    assert "interleaved" in printed and "Report: study/report.html" in printed
    assert "dye" in (folder / "study/report.html").read_text()
    errors = xr.load_dataset(folder / "study/comparison/field/sweeps/latent.nc").error
    assert (errors.sel(manifold="kernel_auto") < errors.sel(manifold="pod") / 10).any()
    xr.testing.assert_allclose(
        open_snapshots(folder / "back.pvd"), open_snapshots(folder / "dye", "T"), atol=1e-3
    )
    assert float(installed(["python", "-c", usage], folder).split()[-1]) < 1e-3


def test_the_bundled_workflow_runs_from_an_empty_folder(installed, tmp_path):
    plan = installed(shlex.split("kernel-manifolds run --cores 2 hifire --dry-run"), tmp_path)
    assert "results/hifire/heat_flux/pod.nc" in plan
    target = "results/smoke/hifire/heat_flux/pod.nc"
    installed(
        shlex.split(f"kernel-manifolds run {target} --cores 2 --configfile config/smoke.yaml"), tmp_path
    )
    assert (tmp_path / target).is_file()
