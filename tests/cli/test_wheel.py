"""The built wheel, outside the checkout: the tutorial's commands, and the bundled workflow."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kernel_manifolds import open_snapshots

ROOT = Path(__file__).resolve().parents[2]
STEPS = """
import glob, runpy, shlex, sys
from kernel_manifolds.cli import main
runpy.run_path(sys.argv[1].split()[-1])
for line in sys.argv[2:]:
    words = [own for word in shlex.split(line)[1:] for own in sorted(glob.glob(word)) or [word]]
    main(words, standalone_mode=False)
"""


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
    (usage,) = (text for language, text in blocks if language == "python")
    script, *commands = (line for language, text in blocks if language == "sh" for line in text.splitlines())
    shutil.copy(ROOT / "examples" / script.split()[-1], folder)
    # One Python runs all the steps, since starting one takes longer than any of them.
    printed = installed(["python", "-c", STEPS + usage, script, *commands], folder)
    assert "Usage" in installed(["kernel-manifolds", "--help"], folder)

    errors = pd.read_csv(folder / "check/errors.csv")
    assert len(errors) == 8 and errors["error"].max() < 0.01
    table = next(text for language, text in blocks if language == "text")
    assert (folder / "runs.csv").read_text().startswith(table)
    sweep = open_snapshots(folder / "sweep.xdmf", ["rise", "rise_std"])
    assert (np.diff(sweep["rise"].values.reshape(21, -1).max(axis=1)) < 0).all()  # faster air cools better
    assert float(re.search(r"largest error: (.+)", printed)[1]) < 0.05


def test_the_bundled_workflow_runs_from_an_empty_folder(installed, tmp_path):
    plan = installed(shlex.split("kernel-manifolds run --cores 2 hifire --dry-run"), tmp_path)
    assert "results/hifire/heat_flux/pod.nc" in plan
    target = "results/smoke/hifire/heat_flux/pod.nc"
    installed(
        shlex.split(f"kernel-manifolds run {target} --cores 2 --configfile config/smoke.yaml"), tmp_path
    )
    assert (tmp_path / target).is_file()
