import os
import signal

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from kernel_manifolds import POD, KernelManifold, arrays
from kernel_manifolds.kernels import RBF
from kernel_manifolds.pod import sizes
from kernel_manifolds.problems import hifire
from kernel_manifolds.regression import fit

GRID = np.linspace(0, 1, 2000)
PULSES = np.exp(-((GRID - np.random.default_rng(0).uniform(0.2, 0.8, (600, 1))) ** 2) / 0.01)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(arrays, "VALUES_IN_CHUNK", 50 * 2000)


def fixed(**options):
    return KernelManifold(3, 12, RBF("matern_linear", 0.1), 1e-6, **options)


def round_trip(model, data):
    return model.inverse_transform(model.transform(data))


@pytest.mark.parametrize("options", [{}, {"weights": 1 + GRID, "encoder": "closest"}])
def test_zarr_streams_to_the_same_result(tmp_path, options):
    field = xr.DataArray(PULSES, dims=("time", "x"), name="u")
    field.chunk(time=70, x=900).to_zarr(tmp_path / "u.zarr", consolidated=False)
    lazy = xr.open_zarr(tmp_path / "u.zarr", consolidated=False).u
    back = round_trip(fixed(**options).fit(lazy), lazy)
    assert isinstance(back.data, da.Array)
    xr.testing.assert_allclose(back, round_trip(fixed(**options).fit(field), field), atol=1e-7)


def test_all_modes_of_large_lazy_data_has_a_stated_limit(monkeypatch, caplog):
    monkeypatch.setattr(sizes, "LAZY_BYTES", 1000)
    noise = da.from_array(np.random.default_rng(0).standard_normal((150, 200)))
    assert fixed().set_params(n_augmenting="all").fit(noise).n_augmenting_ == 100
    assert "stops at 103" in caplog.text


def test_a_worker_killed_half_way_changes_nothing(tmp_path):
    reads, killed = tmp_path / "reads", tmp_path / "killed"

    def read(chunk):
        with reads.open("a") as log:
            log.write(".")
        if reads.stat().st_size > 30 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return chunk

    lazy = da.from_array(PULSES, (50, -1)).map_blocks(read, meta=np.empty((0, 0)))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        model = POD(15).fit(lazy)
    assert killed.exists()
    expected = np.linalg.svd(PULSES - PULSES.mean(axis=0), compute_uv=False)
    assert np.abs(model.singular_values_ - expected[:15]).max() <= 1e-12 * expected[0]


def test_many_snapshots_switch_to_centres_and_say_so(monkeypatch, caplog):
    monkeypatch.setattr(fit, "EXACT_LIMIT", 100)
    monkeypatch.setattr(fit, "AUTO_CENTERS", 40)
    train, test = PULSES[:200, ::20], PULSES[200:, ::20]
    model = KernelManifold(2).fit(train)
    assert "up to 40 centres" in caplog.text
    assert np.linalg.norm(round_trip(model, test) - test) < 1e-2 * np.linalg.norm(test)


def test_a_quarter_of_hifire_as_centres_is_near_the_dense_error():
    data = hifire.simulate().heat_flux.values.reshape(2500, -1)
    train, test = data[::2], data[1::2]
    model = KernelManifold(10, 100, RBF("gaussian", 0.1), 1e-9, True, n_centers=312).fit(train)
    errors = np.linalg.norm(round_trip(model, test) - test, axis=1) / np.linalg.norm(test, axis=1)
    assert errors.mean() <= 1.5 * 6.777e-3
