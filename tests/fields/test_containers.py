"""Containers in, labels out, and the checks of later data, through the public estimators."""

import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV

from kernel_manifolds import POD, KernelManifold, arrays, load
from kernel_manifolds.fields.rows import Rows
from kernel_manifolds.kernels import RBF, Polynomial

TIMES, AXIS = np.linspace(0, 1, 30), np.arange(6.0)
X = np.exp(-(((np.linspace(0, 1, 36) - 0.15 - 0.6 * TIMES[:, None]) / 0.15) ** 2))
COORDS = {"time": TIMES, "y": AXIS[::-1], "x": ("x", AXIS, {"units": "m"})}
U = xr.DataArray(X.reshape(30, 6, 6), COORDS, ("time", "y", "x"), "u", {"units": "m/s"})
MEMBERS = xr.concat([U, 1.1 * U], "member").assign_coords(member=["a", "b"])
MESHED = U.to_dataset().assign_coords(
    points=(("node", "component"), np.eye(3)), connectivity=("e", [0, 1, 2])
)


def round_trip(model, data):
    return model.inverse_transform(model.transform(data))


def singular_values(rows, k=3):
    return np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)[:k]


@pytest.fixture
def reloaded(tmp_path):
    return lambda model: model.save(tmp_path / "m.nc") or load(tmp_path / "m.nc")


@pytest.mark.parametrize(
    "data",
    [
        U.transpose("y", "x", "time"),
        U.assign_coords(mu=2.0),
        MEMBERS,
        MEMBERS.stack(snapshot=("member", "time")),
        U.stack(z=("y", "x")),
        MESHED,
        MEMBERS.chunk(time=7, x=2),
    ],
    ids=["time last", "scalar", "members", "stacked samples", "stacked cells", "mesh", "lazy members"],
)
def test_labels_come_back_as_they_went_in(data, reloaded):
    model = reloaded(POD(20).fit(data))
    back = round_trip(model, data)
    assert model.n_features_in_ == 36
    xr.testing.assert_allclose(back, data, atol=1e-6)
    xr.testing.assert_identical(xr.zeros_like(back), xr.zeros_like(data))
    if "z" in data.dims:
        np.testing.assert_array_equal(back.unstack().y, U.y)


@pytest.mark.parametrize(
    "runs",
    [[X, X[:10]], [U, U[:10].transpose("x", "time", "y")], [pd.DataFrame(X), pd.DataFrame(X[:10])]],
)
def test_a_list_of_runs_is_their_snapshots_in_groups(runs):
    model = POD(3).fit(runs)
    np.testing.assert_allclose(model.singular_values_, singular_values(np.vstack([X, X[:10]])))
    assert Rows.of(runs).groups.tolist() == [0] * 30 + [1] * 10
    assert [np.size(run) for run in round_trip(model, runs)] == [30 * 36, 10 * 36]


def test_a_list_of_one_run_keeps_the_snapshots_shape():
    assert round_trip(POD(3).fit([U.values]), U.values).shape == U.shape


def test_a_list_of_labelled_snapshots_is_one_run():
    np.testing.assert_allclose(POD(3).fit(list(U)).singular_values_, singular_values(X))


def test_masked_cells_are_left_out_in_any_wrapping(tmp_path, reloaded):
    masked = np.ma.masked_greater(np.where(np.arange(36) == 4, 1e20, X), 1e19)
    lazy = da.from_array(masked, (7, 20), asarray=False)
    with netCDF4.Dataset(tmp_path / "u.nc", "w") as file:
        file.createDimension("t", 30), file.createDimension("x", 36)
        (stored := file.createVariable("u", "f8", ("t", "x")))[:] = masked
        for data in masked, list(masked), lazy, xr.DataArray(lazy), stored, [masked[:9], masked[9:]]:
            np.testing.assert_allclose(POD(3).fit(data).singular_values_, singular_values(np.delete(X, 4, 1)))
    back = round_trip(reloaded(POD(20).fit(masked)), masked)
    np.testing.assert_array_equal(back.mask, masked.mask)
    assert abs(back - masked).max() < 1e-6
    for data in masked, list(masked), lazy:
        with pytest.raises(ValueError, match="mask"):
            np.asarray(POD(3).fit(X).transform(data))
    with pytest.raises(ValueError, match="mask"):
        POD(2).fit(X).inverse_transform(np.ma.masked_equal([1.0, 2.0], 2))


@pytest.mark.parametrize(
    ("fitted", "other", "message"),
    [
        (U, U.assign_attrs(units="cm/s"), "in cm/s, not in m/s"),
        (U, U.assign_coords(x=("x", AXIS, {"units": "km"})), "in km, not in m"),
        (U.assign_coords(y=5e6 + AXIS / 4), U.assign_coords(y=5e6 + AXIS[::-1] / 4), "grids differ"),
        (U, U.rename(y="lat", x="lon").transpose("time", "lon", "lat"), "grids differ"),
        (U, xr.DataArray(U.values, dims=("time", "a", "b")), "which is which"),
        (MESHED, MESHED.assign_coords(connectivity=("e", [0, 2, 1])), "'connectivity' is 2"),
        (MESHED, MESHED.isel(e=[0, 1]), "'connectivity' is"),
        (X, xr.Dataset({"a": U[:, :3], "b": U[:, :3]}), "plain array"),
        (pd.DataFrame(X).add_prefix("p"), pd.DataFrame(X).add_prefix("p").iloc[:, ::-1], "same order"),
        (pd.DataFrame(X), pd.DataFrame(X).iloc[:, ::-1], "same order"),
        (pd.DataFrame(X).add_prefix("p"), pd.DataFrame(X).add_prefix("T"), "unseen at fit time"),
    ],
)
def test_other_data_is_refused_by_fresh_and_loaded_models(fitted, other, message, reloaded):
    for model in (fresh := POD(2).fit(fitted)), reloaded(fresh):
        for entry in model.transform, model.score:
            with pytest.raises(ValueError, match=message):
                entry(other)


def test_the_same_data_in_other_words_passes_and_another_name_warns(caplog):
    model = POD(2).fit(U)
    for same in U.assign_attrs(units="m s-1"), U.transpose(), U.values, U.assign_coords(x=AXIS.astype("f4")):
        np.testing.assert_allclose(model.transform(same), model.transform(U), atol=1e-12)
    assert not caplog.text
    model.transform(U.rename("v"))
    assert "fitted on the variable 'u'" in caplog.text


def test_no_label_of_the_training_run_comes_back_on_another():
    def run(mu):
        return U.assign_attrs(mu=mu).to_dataset().assign(k=("x", mu * AXIS)).assign_coords(mu=mu)

    back = round_trip(POD(2).fit(run(1.0)), run(2.0))
    assert (back.mu, back.u.attrs, "k" in back) == (2.0, {"units": "m/s"}, False)


@pytest.mark.parametrize("form", [lambda w: xr.DataArray(w, dims="y"), lambda w: w[:, None]])
def test_weights_broadcast_and_cells_without_weight_are_still_decoded(form):
    weights = np.cos(np.deg2rad(np.linspace(-90, 90, 6, dtype="f4")))
    root = np.sqrt(weights.clip(0).astype(float)).repeat(6)
    data = (X[:, 12:15] @ np.random.default_rng(0).normal(size=(3, 36))).reshape(U.shape)
    model = POD(3, weights=form(weights)).fit(U.copy(data=data))
    np.testing.assert_allclose(model.singular_values_, singular_values(data.reshape(30, -1) * root))
    np.testing.assert_allclose(round_trip(model, U.copy(data=data)), data, atol=1e-10)


def test_a_loaded_model_refits_with_its_labelled_settings(reloaded):
    data = xr.Dataset({"u": U, "p": 1e3 * U**2})
    model = POD(2, offset=data.isel(time=3), weights=1 + U.y).fit(data)
    np.testing.assert_allclose(reloaded(model).fit(data).singular_values_, model.singular_values_)


@settings(max_examples=12, deadline=None)
@given(st.tuples(*[st.sampled_from([4, -1])] * 3), st.sampled_from(["none", "cells", "mass"]))
def test_any_chunking_gives_the_result_in_memory(chunks, kind):
    data = xr.Dataset({"u": U.where(U.x + U.y > 1), "c": U * np.exp(1j * U.x)})[{"time": slice(0, 30, 3)}]
    mass = sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(36, 36))
    weights = {"none": None, "cells": U.y, "mass": mass}[kind]
    expected, lazy = POD(3, weights=weights).fit(data), data.chunk(dict(zip(U.dims, chunks, strict=True)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "VALUES_IN_CHUNK", 120)
        model = POD(3, weights=weights).fit(lazy)
        np.testing.assert_allclose(model.basis_, expected.basis_, atol=1e-9)
        np.testing.assert_allclose(model.transform(lazy), expected.transform(data), atol=1e-9)
        assert model.score(lazy) == pytest.approx(expected.score(data))


def test_score_is_minus_the_relative_error_of_pca():
    peer = PCA(3).fit(X[::2])
    error = np.linalg.norm(round_trip(peer, X[1::2]) - X[1::2]) / np.linalg.norm(X[1::2] - peer.mean_)
    assert POD(3).fit(X[::2]).score(X[1::2]) == pytest.approx(-error)


def test_a_grid_search_sets_epsilon_without_changing_the_kernel():
    kernel = RBF("gaussian", 1.0) + Polynomial(1)
    search = GridSearchCV(KernelManifold(2, 6, kernel, 1e-9), {"kernel__left__epsilon": [1e3, 0.5]}, cv=3)
    search.fit(np.random.default_rng(0).permutation(X))
    assert (search.best_estimator_.kernel_.left.epsilon, kernel.left.epsilon) == (0.5, 1.0)
    with pytest.raises(ValueError, match="kernel is 'auto'"):
        KernelManifold(2).set_params(kernel__epsilon=1)


def test_a_refused_fit_leaves_the_model_whole():
    model = POD(2).fit(U)
    before = model.transform(U)
    with pytest.raises(ValueError, match="do not vary"):
        model.fit(pd.DataFrame(np.ones((4, 5))).add_prefix("p"))
    xr.testing.assert_identical(model.transform(U), before)
