import os
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from kernel_manifolds import POD, AlternatingQM, FeatureManifold, GreedyQM, KernelManifold, load
from kernel_manifolds.kernels import RBF, FeatureKernel, Polynomial, Powers

GRID = np.linspace(0, 1, 12)
PULSES = np.exp(-((GRID - np.linspace(0.2, 0.8, 20)[:, None]) ** 2) / 0.05)
FIELD = xr.DataArray(np.where(GRID > 0, PULSES, np.nan), {"x": GRID}, ("time", "x"), "u", {"units": "m"})
MODELS = {
    "pod": POD(2, offset=PULSES[0], weights=sparse.diags(1 + GRID)),
    "kernel_auto": KernelManifold(2),
    "kernel_sum": KernelManifold(2, 4, RBF("gaussian") + 2.0 * Polynomial(2), 1e-6, True, "closest", 9),
    "kernel_features": KernelManifold(2, 4, FeatureKernel(gram=np.eye(3) + 1), 1e-6, offset=None),
    "features": FeatureManifold(2, 0.9999, Powers(2, 3), weights=1 + GRID),
    "no_modes": FeatureManifold(2, 0),
    "alternating": AlternatingQM(2, 3, regularization=1e-3),
    "greedy": GreedyQM(2, 1e-3),
}
RELEASED = Path(__file__).parents[1] / "manifolds/models_v1"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.nc"
    MODELS["kernel_sum"].fit(FIELD).save(path)
    return path.read_bytes()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("data", [PULSES, FIELD], ids=["plain", "labelled"])
def test_a_loaded_model_gives_the_same_bits(tmp_path, name, data):
    model = MODELS[name].fit(data)
    model.save(tmp_path / "é {m}.nc")
    again, latent = load(tmp_path / "é {m}.nc"), model.transform(data)
    assert np.array_equal(again.transform(data), latent)
    assert np.array_equal(again.inverse_transform(latent), model.inverse_transform(latent), equal_nan=True)
    assert np.array_equal(again.jacobian(latent[3]), model.jacobian(latent[3]))
    assert vars(again).keys() == vars(model).keys()
    assert getattr(again, "tuning_", None) == getattr(model, "tuning_", None)
    np.testing.assert_allclose(again.fit(data).transform(data), latent)


@pytest.mark.parametrize("name", MODELS)
def test_version_1_files_decode_as_they_did_when_written(name):
    model = load(RELEASED / f"{name}.nc")
    back = model.inverse_transform(model.transform(FIELD))
    np.testing.assert_allclose(back, np.load(RELEASED / "decoded.npz")[name], atol=1e-6)
    assert (back.dims, back.units) == (("time", "x"), "m")


def test_own_functions_are_refused_and_the_old_file_stays(tmp_path):
    (tmp_path / "m.nc").write_text("old")
    with pytest.raises(ValueError, match="cannot be saved: sin is your own function"):
        FeatureManifold(2, features=np.sin).fit(PULSES).save(tmp_path / "m.nc")
    assert (tmp_path / "m.nc").read_text() == "old"


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fill_the_disk(dataset, store, **options):
        raise OSError("No space left on device")

    (tmp_path / "m.nc").write_text("old")
    monkeypatch.setattr(xr.Dataset, "dump_to_store", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        POD(2).fit(PULSES).save(tmp_path / "m.nc")
    assert (os.listdir(tmp_path), (tmp_path / "m.nc").read_text()) == (["m.nc"], "old")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.setncattr("format_version", 4), "newer release"),
        (lambda file: file.delncattr("format"), "not a kernel-manifolds model"),
        (lambda file: file["basis"].__setitem__((0, 0), 9.0), "checksum"),
        (lambda file: file.setncattr("estimator", "os.system"), "damaged"),
    ],
)
def test_a_newer_or_altered_file_is_refused(tmp_path, saved, change, message):
    (tmp_path / "m.nc").write_bytes(saved)
    with netCDF4.Dataset(tmp_path / "m.nc", "a") as file:
        change(file)
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "m.nc")


@given(share=st.floats(0, 0.99))
def test_a_cut_off_file_is_refused(tmp_path_factory, saved, share):
    path = tmp_path_factory.mktemp("cut") / "m.nc"
    path.write_bytes(saved[: int(share * len(saved))])
    with pytest.raises(ValueError, match=r"m\.nc is (damaged|not a)"):
        load(path)


@pytest.mark.parametrize("group", [None, "layout"])
def test_a_small_file_that_declares_huge_arrays_is_refused(tmp_path, saved, group):
    (tmp_path / "m.nc").write_bytes(saved)
    with netCDF4.Dataset(tmp_path / "m.nc", "a") as file:
        place = file[group] if group else file
        place.createDimension("huge", 10**9)
        place.createVariable("huge", "f8", ("huge",), chunksizes=[1000])
    with pytest.raises(ValueError, match=r"declares arrays of 8e\+09 bytes"):
        load(tmp_path / "m.nc")


@pytest.mark.skipif("HDF5_USE_FILE_LOCKING" in os.environ, reason="HDF5's locks are configured")
def test_a_locked_file_is_not_called_damaged(tmp_path, saved):
    fcntl = pytest.importorskip("fcntl")
    (tmp_path / "m.nc").write_bytes(saved)
    with open(tmp_path / "m.nc", "rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="is locked"):
            load(tmp_path / "m.nc")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    POD(2).fit(PULSES).save("~/m.nc")
    assert (os.listdir(tmp_path), POD.load("~/m.nc").n_components_) == (["m.nc"], 2)
    with pytest.raises(ValueError, match="holds a POD, not a GreedyQM"):
        GreedyQM.load("~/m.nc")
