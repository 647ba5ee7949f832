import warnings

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import qr
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import check_estimator

from kernel_manifolds import Dynamics, SensorManifold, load
from kernel_manifolds.manifolds.sensors_readings import earlier_rows
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples
from kernel_manifolds.regression.input_selection import select_linear
from kernel_manifolds.regression.noisy_inputs import fit_linear, with_noise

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
        ({"cells": [1, 2, 3]}, "cells names 3 sensors"),
        ({"lags": -1}, "not -1"),
        ({"lags": 95}, "only 5 snapshots"),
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


def test_the_exchange_finds_the_one_cell_that_tells_the_fields_apart():
    """Cell 0 explains the most linearly, but only the faint last cell is one-to-one."""
    t = np.random.default_rng(0).uniform(-1, 1, (120, 1))
    data = np.hstack([3 * np.cos(3 * t), np.sin(5 * t), np.cos(7 * t), 0.1 * t])
    assert SensorManifold(1).fit(data).cells_.tolist() == [3]


def test_the_linear_maps_held_out_errors_are_those_of_refitting():
    rng, groups = np.random.default_rng(0), np.arange(60) // 12
    inputs = rng.standard_normal((60, 3))
    targets = inputs @ rng.standard_normal((3, 5)) + 1e-3 * rng.standard_normal((60, 5))
    inputs, noise = inputs - inputs.mean(axis=0), np.full(3, 1e-3)
    examples = Examples.of(inputs, targets - targets.mean(axis=0))
    found = fit_linear(examples, Folds.of(inputs, groups), noise).errors.held_out[0]
    noisy = with_noise(examples, noise).inputs
    for out in groups == np.arange(5)[:, None]:
        refit = LinearRegression(fit_intercept=False).fit(noisy[~out], examples.targets[~out])
        missed = np.linalg.norm(refit.predict(noisy[out]) - examples.targets[out], axis=1)
        np.testing.assert_allclose(found[out], missed, rtol=0.05)


def test_fixed_sensors_stay_and_the_rest_complete_them():
    rng = np.random.default_rng(0)
    data = np.repeat(rng.standard_normal((60, 3)) * [3, 2, 1], 4, axis=1)
    fitted = SensorManifold(3, cells=[1], allowed=range(2, 12)).fit(data)
    assert fitted.cells_[0] == 1 and (fitted.cells_ // 4).tolist() == [0, 1, 2] and fitted.tuning_.placed
    assert SensorManifold(3, cells=[79, 0]).fit(TRAIN[:40]).cells_[:2].tolist() == [79, 0]


def waves(n, start=0):
    t = start + np.arange(n)[:, None]
    return np.sin(5 * X - 0.21 * t) + 0.5 * np.cos(11 * X - 0.21 * np.pi * t)


@pytest.fixture(scope="module")
def lagged():
    return SensorManifold(1, noise=0.01, lags="auto").fit(waves(200))


def test_one_sensor_and_its_past_give_two_waves(lagged):
    true = waves(200, 1000)
    readings = np.random.default_rng(0).normal(true[:, lagged.cells_], 0.01)
    found = error(lagged.inverse_transform(readings)[40:], true[40:])
    assert found < 0.01 and found == pytest.approx(lagged.tuning_.later_error, rel=0.4)
    assert "stretches" in lagged.tuning_.held_out
    readings[::7] = np.nan
    readings[0] = true[0, lagged.cells_]
    assert error(lagged.inverse_transform(readings)[40:], true[40:]) < 0.012


def test_the_past_stays_within_its_run_and_survives_a_file(lagged, tmp_path):
    runs = [waves(50, start)[:, lagged.cells_] for start in (300, 777)]
    expected = np.stack([lagged.inverse_transform(run) for run in runs])
    np.testing.assert_allclose(lagged.inverse_transform(runs[0][:20]), expected[0, :20], atol=1e-9)
    lagged.save(tmp_path / "model.nc")
    loaded, both = load(tmp_path / "model.nc"), xr.DataArray(runs, dims=("run", "time", "latent"))
    np.testing.assert_allclose(loaded.inverse_transform(both, cells=[3, 9]), expected[..., [3, 9]], atol=1e-9)
    by_time = loaded.inverse_transform(both.transpose("time", ...), cells=[3])
    np.testing.assert_allclose(by_time[..., 0].T, expected[..., 3], atol=1e-9)
    np.testing.assert_allclose(loaded.inverse_transform(da.from_array(runs[0], 7)), expected[0], atol=1e-9)
    true = np.stack([waves(50, 300), waves(50, 777)])
    missed = np.linalg.norm(expected - true) / np.linalg.norm(true - loaded.offset_)
    assert loaded.score(list(true)) == pytest.approx(-missed)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 2), min_size=1, max_size=12), st.integers(0, 4))
def test_earlier_rows_are_those_of_the_same_run(runs, lags):
    for row, found in enumerate(earlier_rows(np.array(runs), lags)):
        before = [own for own in range(row, -1, -1) if runs[own] == runs[row]]
        assert found.tolist() == (before + [-1] * lags)[: lags + 1]


def test_no_lags_are_taken_where_the_past_says_nothing():
    assert SensorManifold(3, [20, 35, 50], lags="auto").fit(TRAIN).lags_ == 0


def test_with_lags_the_sensor_goes_upstream():
    """Noise is carried a cell a step, so the first cell's past is the whole field."""
    inflow = np.random.default_rng(0).standard_normal(160)
    data = np.lib.stride_tricks.sliding_window_view(inflow, 6)[:, ::-1] * np.arange(1, 7)
    fitted = SensorManifold(1, lags=5).fit(data)
    assert fitted.cells_.tolist() == [0] and fitted.tuning_.estimated_error < 1e-6


def test_a_missing_reading_is_left_out_of_its_row(model):
    readings = TEST[:, model.cells_]
    readings[50:, 1] = np.nan
    others = np.delete(model.cells_, 1)
    without = SensorManifold(3, others).fit(TRAIN).inverse_transform(TEST[50:, others])
    found = model.inverse_transform(readings)
    assert error(found[50:], TEST[50:]) < 2 * error(without, TEST[50:])
    np.testing.assert_allclose(found[:50], model.inverse_transform(readings[:50]), atol=1e-6)
    with pytest.warns(UserWarning, match="mean field"):
        np.testing.assert_allclose(model.inverse_transform([np.nan] * 4), TRAIN.mean(axis=0))
    with pytest.raises(ValueError, match="infinity"):
        model.inverse_transform([np.inf, 1, 1, 1])


@pytest.fixture(scope="module")
def plenty():
    return SensorManifold(8, range(15, 70, 7), noise=0.005).fit(TRAIN[:60])


@pytest.mark.parametrize("stuck", [[1], [4], [2, 6]])
def test_stuck_sensors_are_named(plenty, stuck):
    readings = TEST[:, plenty.cells_]
    readings[30:, stuck] = 0.8
    with pytest.warns(UserWarning, match="contradicts") as caught:
        plenty.inverse_transform(readings)
    named = [str(own.message).split(" contradicts")[0] for own in caught]
    assert named == [f"Sensor {sensor} (cell {15 + 7 * sensor})" for sensor in stuck]


@pytest.mark.parametrize("height", [1.0, 1.3])
def test_sound_sensors_are_not_accused(plenty, height):
    readings = np.random.default_rng(0).normal(height * pulses(3000, 5)[:, plenty.cells_], 0.005)
    readings[::3, 2] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plenty.inverse_transform(readings)


def test_a_forecast_refuses_sensors_with_lags():
    with pytest.raises(ValueError, match="needs lags=0"):
        Dynamics(SensorManifold(1, lags=2)).fit(waves(50))
