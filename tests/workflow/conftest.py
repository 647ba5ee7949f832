import compileall
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@dataclass
class Project:
    """A copy of the workflow and the library, which tests may edit, run from a folder of its own."""

    code: Path
    folder: Path
    configs: tuple[Path, ...] = ()

    def start(self, *arguments, changes=None):
        configs = list(self.configs)
        if changes:
            configs.append(self.folder / "changes.yaml")
            configs[-1].write_text(changes, encoding="utf-8")
        command = [sys.executable, "-m", "snakemake", *arguments, "--cores", "8"]
        return subprocess.Popen(
            [
                *command,
                "--snakefile",
                self.code / "Snakefile",
                *(["--configfile", *configs] if configs else []),
            ],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.code / "src")},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *arguments, changes=None, fails=False):
        process = self.start(*arguments, changes=changes)
        output, _ = process.communicate()
        assert (process.returncode != 0) == fails, output[-5000:]
        return output

    def planned(self, changes=None):
        """The first output of each job that a run would start, from the results folder."""
        outputs = re.findall(r"^ +output: ([^,\n]+)", self.run("--dry-run", changes=changes), re.MULTILINE)
        return {path.removeprefix("results/smoke/") for path in outputs}

    @contextmanager
    def edited(self, *paths):
        originals = {self.code / path: (self.code / path).read_bytes() for path in paths}
        try:
            for path, content in originals.items():
                path.write_bytes(content + b"\nEDITED = True\n")
            yield
        finally:
            for path, content in originals.items():
                path.write_bytes(content)


@pytest.fixture(scope="session")
def code(tmp_path_factory):
    copy = tmp_path_factory.mktemp("code")
    shutil.copy2(ROOT / "Snakefile", copy)
    for name in "src", "workflow", "config", "profiles", "envs":
        shutil.copytree(ROOT / name, copy / name)
    compileall.compile_dir(copy / "src", quiet=2)  # or each job would, where bytecode is not written
    return copy


@pytest.fixture(scope="session")
def smoke(code, tmp_path_factory):
    """A part of the smoke workflow with every rule, after its first run, whose messages are in `first_run`.

    Each job starts a Python, so the whole of it is left to .ci/run.
    """
    folder = tmp_path_factory.mktemp("smoke")
    case = {
        "methods": dict.fromkeys(["kernel_qm", "alternating_qm", "kernel_auto"]),
        "sweeps": dict.fromkeys(["augmenting", "rbf", "kernels"]),
    }
    (folder / "less.json").write_text(json.dumps({"select": ["hifire"], "cases": {"hifire": case}}))
    project = Project(code, folder, (code / "config/smoke.yaml", folder / "less.json"))
    others = "hifire/heat_flux/page.html", "plane_burgers/lspg.png"
    project.first_run = project.run("all", *(f"results/smoke/{name}" for name in others))
    return project


@pytest.fixture
def empty(code, tmp_path):
    folder = tmp_path / "a folder's {name} é"
    folder.mkdir()
    return Project(code, folder)
