"""The workflow's POD on dask: by itself where the data does not fit, and on a cluster given its address."""

import json

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

POD = "results/own/field/pod.nc"
CELLS = np.linspace(0, 1, 3000)
RUNS = [np.exp(-((CELLS - np.linspace(0.2, 0.8, 40)[:, None]) ** 2) / w) for w in (0.01, 0.02, 0.03)]


@pytest.fixture
def config(empty):
    names = ["a.nc", "b.nc", "c.nc"]
    for name, run in zip(names, RUNS, strict=True):
        xr.Dataset({"u": (("time", "x"), run)}).to_netcdf(empty.folder / name)
    source = {"files": names[::2], "test_files": names[1:2]}
    return {"select": ["own"], "cases": {"own": {"source": source, "modes": 12}}}


def assert_streamed_and_right(project):
    assert "streamed with dask" in (project.folder / "results/logs/own/field/pod.log").read_text()
    train = np.vstack(RUNS[::2])
    _, values, modes = np.linalg.svd(train - train.mean(axis=0), full_matrices=False)
    found = xr.load_dataset(project.folder / POD)
    np.testing.assert_allclose(found.singular_values, values[:12], atol=1e-12 * values[0], rtol=0)
    expected = (RUNS[1] - train.mean(axis=0)) @ modes[:12].T
    np.testing.assert_allclose(np.abs(found.test_values), np.abs(expected), atol=1e-9)


def test_a_pod_with_less_memory_than_its_data_needs_streams(empty, config):
    empty.run(POD, "--set-resources", "pod:mem_mb=300", changes=json.dumps(config))
    assert_streamed_and_right(empty)


def test_a_pod_runs_on_the_cluster_that_scheduler_names(empty, config, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        empty.run(POD, changes=json.dumps(config | {"scheduler": cluster.scheduler_address}))
        [n_tasks] = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert n_tasks > 0
    assert_streamed_and_right(empty)
