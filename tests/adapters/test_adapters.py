"""Whole predictions by the real libraries. The two waves need four POD modes, or two on a manifold."""

import copy
import pickle
import sys

import numpy as np
import pytest
import xarray as xr
from sklearn.exceptions import NotFittedError

from kernel_manifolds import POD, FeatureManifold, KernelManifold, adapters
from kernel_manifolds.adapters import ezyrb_reduction, opinf_basis

X = np.linspace(0, 2 * np.pi, 24, endpoint=False)[:, None]
TIMES = np.linspace(0, 2 * np.pi, 120, endpoint=False)


def waves(phases):
    return 3 + np.cos(X) + np.sin(X - phases) + 0.4 * np.sin(2 * (X - phases))


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.fixture
def opinf():
    return pytest.importorskip("opinf")


@pytest.fixture
def ezyrb():
    return pytest.importorskip("ezyrb")


def test_opinf_forecasts_on_the_manifold_what_its_own_basis_cannot(opinf):
    states, errors = waves(TIMES), []
    for basis in opinf_basis(KernelManifold(2)), opinf.basis.PODBasis(num_vectors=3):
        rom = opinf.ROM(opinf.models.DiscreteModel("cA"), basis=basis).fit(states)
        errors.append(error(rom.predict(states[:, 0], 120), states))
    assert errors[0] < 1e-5 < 1e-2 < errors[1]


def test_given_time_derivatives_are_not_spoilt_by_the_offset(opinf):
    rates = -np.cos(X - TIMES) - 0.8 * np.cos(2 * (X - TIMES))
    basis = opinf_basis(FeatureManifold(2, 2, regularization=0))
    rom = opinf.ROM(opinf.models.ContinuousModel("cA"), basis=basis).fit(waves(TIMES), lhs=rates)
    assert error(rom.predict(waves(0.3)[:, 0], TIMES, rtol=1e-10, atol=1e-10), waves(TIMES + 0.3)) < 1e-8


def test_opinf_with_parameters_and_the_runs_that_it_joins(opinf):
    speeds = [1.0, 2.0, 3.0]  # whole turns, so that the modes do not mix the two waves
    runs = [waves(speed * TIMES + 2) for speed in speeds]
    model = opinf.models.InterpContinuousModel("cA")
    estimator = opinf.ddt.UniformFiniteDifferencer(TIMES, "ord6")
    rom = opinf.ParametricROM(model, basis=opinf_basis(KernelManifold(2)), ddt_estimator=estimator)
    rom.fit(speeds, runs)
    found = rom.predict(1.8, runs[0][:, 0], TIMES, rtol=1e-8, atol=1e-8)
    assert error(found, waves(1.8 * TIMES + 2)) < 1e-4


def test_joined_runs_are_told_apart_and_one_run_is_not_cut():
    rows = np.hstack([waves(TIMES[:40]), waves(TIMES[:25]), waves(TIMES[:30])]).T
    np.testing.assert_array_equal(adapters._run_numbers(rows), np.repeat([0, 1, 2], [40, 25, 30]))
    assert adapters._run_numbers(waves(TIMES**2).T) is None


def test_opinfs_own_checks_pass_and_cells_are_selected(opinf):
    basis = opinf_basis(FeatureManifold(2, 2).fit(waves(TIMES).T))
    basis.verify()
    assert basis.shape == (24, 2)
    latent = basis.compress(waves(TIMES[:3]))
    for locs in slice(2, 9, 3), [-1, 0], X[:, 0] > 3:
        np.testing.assert_allclose(basis.decompress(latent, locs), basis.decompress(latent)[locs])
    latent[0, 1] = np.inf
    assert np.isnan(basis.decompress(latent)).all(axis=0).tolist() == [False, True, False]


def test_ezyrb_predicts_saves_and_cross_validates(ezyrb, tmp_path):
    database = ezyrb.Database(TIMES[::2, None], waves(TIMES[::2]).T)
    reduction = ezyrb_reduction(FeatureManifold(2, 2, regularization=0))
    rom = ezyrb.ReducedOrderModel(database, reduction, ezyrb.RBF("quintic")).fit()
    assert error(rom.predict(TIMES[1:-1:2, None]), waves(TIMES[1:-1:2]).T) < 1e-4
    assert np.isfinite(rom.kfold_cv_error(3)).all()
    rom.save(str(tmp_path / "rom"))
    loaded = ezyrb.ReducedOrderModel.load(str(tmp_path / "rom"))
    np.testing.assert_array_equal(loaded.predict([1.0]), rom.predict([1.0]))


def test_parametric_dmd_forecasts_at_a_new_parameter(ezyrb):
    pydmd = pytest.importorskip("pydmd")
    shifts = np.linspace(0, 0.5, 6)[:, None]
    reduction = ezyrb_reduction(FeatureManifold(2, 2, regularization=0))
    model = pydmd.ParametricDMD([pydmd.DMD(svd_rank=-1) for _ in shifts], reduction, ezyrb.RBF("quintic"))
    model.fit(np.array([waves(TIMES + shift) for shift in shifts]), shifts)
    model.parameters, model.dmd_time["tend"] = [[0.25]], 239
    assert error(model.reconstructed_data[0], waves(TIMES[1] * np.arange(240) + 0.25)) < 1e-4


@pytest.mark.parametrize(("adapter", "peer"), [(opinf_basis, "opinf"), (ezyrb_reduction, "ezyrb")])
def test_only_an_unfitted_manifold_is_fitted_and_copies_keep_the_fit(adapter, peer):
    pytest.importorskip(peer)
    fresh, given = adapter(POD(2)), adapter(POD(2).fit(waves(TIMES).T))
    with pytest.raises(NotFittedError):
        getattr(fresh, "compress" if peer == "opinf" else "reduce")(waves(TIMES))
    for own, scale in (fresh, 2), (given, 1):
        own.fit(waves(TIMES)).fit(2 * waves(TIMES))
        for twin in own, copy.deepcopy(own), pickle.loads(pickle.dumps(own)):
            np.testing.assert_allclose(twin.manifold_.offset_, scale * (3 + np.cos(X[:, 0])))
    with pytest.raises(ValueError, match="manifold must be"):
        adapter("POD")


def test_a_missing_peer_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ezyrb", None)
    adapters._joined.cache_clear()
    with pytest.raises(ImportError, match="pip install ezyrb"):
        ezyrb_reduction(POD(2))


@pytest.mark.parametrize("is_fitted", [False, True])
def test_complex_snapshots_come_back_complex(opinf, is_fitted):
    states, manifold = np.exp(1j * (X - TIMES)), POD(2)
    if is_fitted:
        manifold.fit(xr.DataArray(states.T, dims=("time", "x")))
    basis = opinf_basis(manifold).fit(states)
    assert basis.full_state_dimension == len(X)
    np.testing.assert_allclose(basis.decompress(basis.compress(states)), states, atol=1e-12)
    np.testing.assert_allclose(basis.decompress(basis.compress(states[:, 3]), [5]), states[[5], 3])
