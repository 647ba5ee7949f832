from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from snakemake.utils import update_config

from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.planning.config import read_cases
from kernel_manifolds.study.planning.schema import read_yaml
from kernel_manifolds.study.stages.pod import write_pod
from kernel_manifolds.study.stages.source import Source

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def configured():
    """The cases of config.yaml after changes in YAML, merged as `--configfile` merges them."""

    def read(changes=""):
        config = read_yaml(ROOT / "config/config.yaml")
        update_config(config, yaml.safe_load(changes) or {})
        return read_cases(config, ROOT)

    return read


@pytest.fixture(scope="session")
def pulse():
    """A run of a travelling pulse, as a (snapshots, 150) array."""

    def run(width, snapshots=60):
        time, x = np.linspace(0, 1, snapshots)[:, None], np.linspace(0, 1, 150)
        return 0.5 + (1 + time) * np.exp(-((x - 0.2 - 0.6 * time) ** 2) / width)

    return run


@pytest.fixture(scope="session")
def reduce(tmp_path_factory):
    """Write runs (arrays or datasets) to files, and take them through the POD stage."""

    def run(train, test=(), variable=None, lazy=False, **settings):
        folder = tmp_path_factory.mktemp("pod")
        paths = [str(folder / f"run{index}.nc") for index in range(len(train) + len(test))]
        for path, values in zip(paths, [*train, *test], strict=True):
            dataset = values if isinstance(values, xr.Dataset) else xr.Dataset({"u": (("time", "x"), values)})
            dataset.to_netcdf(path)
        source = Source(paths[: len(train)], paths[len(train) :], variable)
        settings = {"modes": None, "scale": 1, "keep_test": True, "split": "A split."} | settings
        write_pod(source, settings, folder / "pod.nc", lazy)
        return source, ModalData.open(folder / "pod.nc")

    return run
