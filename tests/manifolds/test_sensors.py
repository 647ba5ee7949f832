import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import qr
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import check_estimator

from kernel_manifolds import SensorManifold, load
from kernel_manifolds.regression.input_selection import select_linear

X = np.linspace(0, 1, 80)


def pulses(n, seed):
    place, height = np.random.default_rng(seed).random((2, n, 1))
    return (1 + height) * np.exp(-(((X - 0.2 - 0.6 * place) / 0.15) ** 2))


def error(found, true):
    return np.mean(np.linalg.norm(found - true, axis=1) / np.linalg.norm(true, axis=1))


def linear_error(cells, train, test):
    return error(LinearRegression().fit(train[:, cells], train).predict(test[:, cells]), test)


TRAIN, TEST = pulses(100, 0), pulses(100, 1)


@pytest.fixture(scope="module")
def model():
    return SensorManifold(4).fit(TRAIN)


def test_passes_scikit_learns_checks():
    check_estimator(SensorManifold(1))


def test_readings_are_the_cells_values(model):
    np.testing.assert_array_equal(model.transform(TEST), TEST[:, model.cells_])
    assert len(set(model.cells_)) == 4


def test_beats_gappy_pod_and_the_linear_map(model):
    modes = np.linalg.svd(TRAIN - TRAIN.mean(axis=0), full_matrices=False)[2][:4]
    pivots = qr(modes, pivoting=True)[2][:4]
    found = error(model.inverse_transform(TEST[:, model.cells_]), TEST)
    assert found < linear_error(pivots, TRAIN, TEST) / 10
    assert found / 3 < model.tuning_.estimated_error < 3 * found
    assert "best linear map" in str(model.tuning_)


@pytest.mark.parametrize("scatter", [0.0, 0.1])
def test_linear_data_gets_the_linear_map(scatter):
    rng = np.random.default_rng(0)
    data = (
        5
        + rng.standard_normal((160, 3)) @ rng.standard_normal((3, 40))
        + scatter * rng.standard_normal((160, 40))
    )
    fitted = SensorManifold(4).fit(data[:80])
    found = error(fitted.inverse_transform(fitted.transform(data[80:])), data[80:])
    assert found <= 1.01 * linear_error(fitted.cells_, data[:80], data[80:]) + 1e-12


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.0, 0.5]))
def test_linear_selection_is_the_greedy_one(seed, level):
    rng = np.random.default_rng(seed)
    spreads, mixing, noise = 0.7 ** np.arange(6), rng.standard_normal((6, 15)), level * rng.random(15)

    def explained(cells):
        cross = spreads[:, None] ** 2 * mixing[:, cells]
        return np.trace(
            cross @ np.linalg.solve(mixing[:, cells].T @ cross + np.diag(noise[cells] ** 2), cross.T)
        )

    expected = []
    for _ in range(4):
        expected.append(max(set(range(15)) - set(expected), key=lambda cell: explained([*expected, cell])))
    assert select_linear(spreads, mixing, noise, 4).tolist() == expected


def test_knowing_the_noise_lowers_the_error(model):
    noisy = TEST + 0.05 * np.random.default_rng(2).standard_normal(TEST.shape)
    aware = SensorManifold(4, noise=0.05).fit(TRAIN)
    found, unaware = (error(m.inverse_transform(noisy[:, m.cells_]), TEST) for m in (aware, model))
    assert found < 0.9 * unaware
    assert found == pytest.approx(aware.tuning_.estimated_error, rel=0.3)


def test_noisy_cells_are_avoided():
    assert (SensorManifold(3, noise=np.where(np.arange(80) % 4, 1.0, 0.0)).fit(TRAIN).cells_ % 4 == 0).all()


def test_given_and_allowed_cells_are_kept_to():
    assert SensorManifold(3, cells=[50, 20, 35]).fit(TRAIN[:30]).cells_.tolist() == [50, 20, 35]
    by_mask, by_index = (
        SensorManifold(2, allowed=a).fit(TRAIN[:30]).cells_ for a in (X > 0.5, range(40, 80))
    )
    assert by_mask.min() >= 40 and by_mask.tolist() == by_index.tolist()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cells": [1]}, "cells names 1 sensors"),
        ({"cells": [1, 1]}, "cell 1 more than once"),
        ({"cells": [1, 80]}, "holds 80"),
        ({"cells": [0.5, 1.0]}, "flat indices"),
        ({"cells": [1, 2], "allowed": [2, 3]}, "cell 1 although allowed"),
        ({"allowed": [3]}, "only 1 cells"),
        ({"allowed": np.ones(5, bool)}, "80 cells"),
        ({"allowed": np.arange(80) % 2}, "astype"),
        ({"noise": -1.0}, "not -1"),
        ({"noise": "low"}, "not 'low'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        SensorManifold(2, **settings).fit(TRAIN)


def test_labelled_masked_fields_are_read_in_their_own_units_and_survive_a_file(tmp_path):
    def labelled(values):
        pressure = np.where(X < 0.1, np.nan, 1e5 + 1000 * values)
        return xr.Dataset({"p": (("time", "x"), pressure), "u": (("time", "x"), values**2)}, {"x": X})

    allowed = xr.Dataset({"p": ("x", X < 2), "u": ("x", X < 0)}, {"x": X})
    weights = xr.DataArray(1 + X, {"x": X})
    fitted = SensorManifold(4, allowed=allowed, noise=1.0, weights=weights).fit(labelled(TRAIN))
    fitted.save(tmp_path / "model.nc")
    loaded, true = load(tmp_path / "model.nc"), labelled(TEST)
    readings = loaded.transform(true)
    np.testing.assert_allclose(readings, true.p[:, fitted.cells_], rtol=1e-14)
    found = loaded.inverse_transform(readings)
    xr.testing.assert_identical(found, fitted.inverse_transform(readings))
    assert error(found.u.values, true.u.values) < 0.03 and found.p[:, 0].isnull().all()
    assert loaded.tuning_ == fitted.tuning_ and -0.05 < loaded.score(true) < 0
    with pytest.raises(ValueError, match="cell 0 although it is masked"):
        SensorManifold(1, cells=[0]).fit(true)


def test_jacobian_is_the_derivative(model):
    readings, step = TEST[0, model.cells_], 1e-4 * np.eye(4)
    slopes = (model.inverse_transform(readings + step) - model.inverse_transform(readings - step)) / 2e-4
    np.testing.assert_allclose(model.jacobian(readings), slopes.T, atol=1e-3)


def test_a_grid_of_snapshots_is_held_out_line_by_line():
    def fronts(heights, places):
        return np.array([h * (2 + np.tanh((X - place) / 0.03)) for h in heights for place in places])

    train = fronts(np.linspace(1, 2, 8), np.linspace(0.2, 0.8, 12))
    test = fronts([1.3, 1.8], np.linspace(0.22, 0.78, 15))
    fitted = SensorManifold(4).fit(train)
    assert fitted.tuning_.held_out == "lines of the grid (16)"
    assert error(fitted.inverse_transform(fitted.transform(test)), test) < fitted.tuning_.estimated_error


def test_groups_hold_out_whole_runs():
    assert SensorManifold(3).fit(TRAIN[:40], groups=np.arange(40) // 10).tuning_.held_out == "whole runs (2)"
