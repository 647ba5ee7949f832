"""docs/extending.md says that a new method is one file and one line. This tries it on a copy."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
USES = """
import sys
from pathlib import Path
import numpy as np, yaml
from kernel_manifolds import CubicManifold, load
from kernel_manifolds.cli import main
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.planning.config import read_cases
from kernel_manifolds.study.stages.pod import write_pod
from kernel_manifolds.study.stages.source import Source
from kernel_manifolds.study.sweeps.latent import sweep_latent

data, expected, root = np.load("data.npy"), np.load("expected.npy"), Path(sys.argv[1])
main("fit data.npy -r 1 --method cubic --regularization 0 -o model.nc".split(), standalone_mode=False)
for model in CubicManifold(1, regularization=0).fit(data), load("model.nc"):
    assert type(model) is CubicManifold
    np.testing.assert_allclose(model.inverse_transform(model.transform(data)), expected, atol=1e-9)

config = yaml.safe_load((root / "config/config.yaml").read_text(encoding="utf-8"))
config["cases"]["hifire"]["methods"]["mine"] = {"type": "cubic", "regularization": 0, "r": [1], "m": "all"}
settings = read_cases(config, root)["hifire"].latent_settings("heat_flux", "mine")
pod = {"modes": None, "scale": 1, "keep_test": False, "split": ""}
write_pod(Source(["data.npy"], ["data.npy"]), pod, "pod.nc")
errors = np.linalg.norm(data - expected, axis=1) / np.linalg.norm(data, axis=1)
np.testing.assert_allclose(sweep_latent(ModalData.open("pod.nc"), settings).error.item(), errors.mean())
"""


def test_the_manuals_method_works_in_python_on_the_command_line_in_files_and_in_sweeps(tmp_path):
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8").split("## A method")[1]
    file, line = re.findall(r"```python\n(.*?)```", page, re.S)
    library = Path(shutil.copytree(ROOT / "src/kernel_manifolds", tmp_path / "kernel_manifolds"))
    (library / "manifolds/cubic.py").write_text(file, encoding="utf-8")
    methods = (library / "methods.py").read_text(encoding="utf-8")
    (library / "methods.py").write_text(methods.replace("METHODS = {\n", "METHODS = {\n" + line), "utf-8")
    data = np.exp(-((np.linspace(0, 1, 50) - np.linspace(0.3, 0.6, 20)[:, None] ** 2) ** 2) / 0.1)
    centred = data - data.mean(axis=0)
    mode = np.linalg.svd(centred)[2][:1]
    q = centred @ mode.T
    rest = centred - q @ mode
    np.save(tmp_path / "data.npy", data)
    np.save(tmp_path / "expected.npy", data - rest + q**3 @ np.linalg.lstsq(q**3, rest)[0])

    command = [sys.executable, "-c", USES, str(ROOT)]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
