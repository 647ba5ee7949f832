"""Delays, noise, uneven times, held-out errors and warnings. The signals have closed forms."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from sklearn.model_selection import TimeSeriesSplit

import kernel_manifolds as km
from kernel_manifolds import POD, Dynamics

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = np.linspace(0, 2 * np.pi, 12, endpoint=False)
STEPS = np.arange(400.0)


def standing(t, phase=0.0):
    t = np.asarray(t)[:, None]
    return np.cos(0.2 * t + phase) * np.sin(X) + 0.5 * np.cos(0.33 * t + phase) * np.sin(2 * X)


def travelling(t, speed=0.2):
    return np.sin(X - speed * np.asarray(t)[:, None])


def timed(signal, t):
    return xr.DataArray(signal(t), {"time": t, "x": X}, name="u")


def error(found, truth):
    return np.linalg.norm(np.asarray(found) - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def vibrating():
    return Dynamics(POD(2), "linear").fit(timed(standing, STEPS[:150]))


def test_a_vibration_needs_one_delay_and_a_travelling_wave_none(vibrating, tmp_path):
    vibrating.save(tmp_path / "model.nc")
    for model in vibrating, km.load(tmp_path / "model.nc"):
        assert model.delays_ == 1
        forecast = model.predict(timed(standing, STEPS[100:150]), 250)
        xr.testing.assert_allclose(forecast, timed(standing, STEPS[149:]), atol=1e-6)
        assert model.score(standing(STEPS, 1.0)) > -1e-6
    assert Dynamics(POD(2)).fit(travelling(STEPS[:60])).delays_ == 0


@pytest.mark.parametrize("delays", [0, 3])
def test_given_delays_are_kept(delays):
    assert Dynamics(POD(2), "linear", delays).fit(standing(STEPS[:60])).delays_ == delays


@pytest.mark.parametrize(
    ("delays", "message"), [(-1, "delays must"), ("all", "delays must"), (30, "last 61")]
)
def test_impossible_delays_are_refused(delays, message):
    with pytest.raises(ValueError, match=message):
        Dynamics(POD(2), delays=delays).fit(standing(STEPS[:60]))


def test_one_snapshot_of_a_vibration_starts_from_rest_with_a_warning(vibrating):
    with pytest.warns(UserWarning, match="last 2 snapshots, but initial has 1. It assumed"):
        assert error(vibrating.predict(standing([0])[0], 399), standing(STEPS)) < 0.1


def test_the_history_may_come_in_any_form_but_not_backwards(vibrating):
    history, truth = timed(standing, STEPS[7:10]), standing(STEPS[9:20])
    for initial in history.values, history.values.tolist(), list(history), history.to_pandas():
        assert error(vibrating.predict(initial, 10), truth) < 1e-6
    latent = vibrating.predict(vibrating.manifold_.transform(history.values), 10, latent=True)
    assert error(vibrating.manifold_.inverse_transform(latent), truth) < 1e-6
    with pytest.raises(ValueError, match="must increase"):
        vibrating.predict(history[::-1], 10)


def test_a_history_sees_through_noise():
    noisy = travelling(STEPS[:250]) + 0.1 * np.random.default_rng(0).standard_normal((250, 12))
    model = Dynamics(POD(2).fit(travelling(STEPS)), "linear").fit(noisy)
    # One noisy snapshot is 6% off, even on the exact basis.
    assert error(model.predict(noisy[-60:], 150), travelling(STEPS[249:])) < 0.025


def test_earlier_inputs_are_read_or_else_assumed():
    def spring(force):
        x = np.zeros(len(force))
        for k in range(3, len(force)):
            x[k] = 1.7 * x[k - 1] - 0.8 * x[k - 2] + force[k] - 0.7 * force[k - 2]
        return x[:, None] * np.sin(X)

    seen, new = np.random.default_rng(0).uniform(-1, 1, (2, 120))
    model, truth = Dynamics(POD(1), "linear").fit(spring(seen), inputs=seen), spring(new)
    assert error(model.predict(truth[:20], 100, inputs=new), truth[19:]) < 1e-6
    with pytest.warns(UserWarning, match="earlier inputs"):
        assert error(model.predict(truth[:20], 100, inputs=new[19:])[-20:], truth[-20:]) < 1e-3


def test_uneven_times_are_interpolated_in_the_fit_the_start_and_the_score():
    times = np.cumsum(np.random.default_rng(0).uniform(0.4, 1.2, 200))
    run = timed(standing, times)
    model = Dynamics(POD(2), "linear").fit(run)
    assert model.time_step_ == pytest.approx(np.median(np.diff(times)), rel=0.01)
    forecast = model.predict(run[-60:], 100)
    np.testing.assert_allclose(forecast.time, times[-1] + model.time_step_ * np.arange(101))
    assert error(forecast, standing(forecast.time)) < 1e-3
    assert model.score(run) > -1e-3
    assert model.tuning_.estimated_error < 1e-3


def test_a_gap_that_cannot_be_bridged_and_another_unit_are_named():
    run = timed(standing, np.r_[STEPS[:60], STEPS[90:150]])
    with pytest.warns(UserWarning, match="run 0 are too uneven .* after row 59"):
        Dynamics(POD(2), "linear", 1).fit(run)
    runs = [run[:60].assign_coords(time=("time", STEPS[:60], {"units": unit})) for unit in ("s", "ms")]
    with pytest.raises(ValueError, match="of run 1 is in ms"):
        Dynamics(POD(2)).fit(runs)


def test_the_estimate_is_the_mean_relative_miss_of_a_fit_that_never_saw_the_last_fifth():
    """The wave speeds up just there, and a small part of it lies outside the manifold."""
    exact = travelling(np.minimum(STEPS[:100], 79) + 1.02 * np.maximum(STEPS[:100] - 79, 0))
    run, weights = exact + 0.03 * np.sin(4 * X), 1 + X
    manifold = POD(2, offset=None, weights=weights).fit(exact)
    tuning = Dynamics(manifold, "linear", 0).fit(run).tuning_
    shift = manifold.inverse_transform(manifold.transform(run - exact))[80:]
    misses = run[80:] - travelling(STEPS[80:100]) - shift
    expected = np.sqrt(misses**2 @ weights / (run[80:] ** 2 @ weights)).mean()
    assert tuning.estimated_error == tuning.later_error == pytest.approx(expected, rel=0.02)
    assert f"at later times: {tuning.later_error:.2e}" in str(tuning)


def test_the_manifolds_error_is_weighted():
    run = travelling(STEPS[:100])
    run[:, :2] = 30 * np.random.default_rng(0).standard_normal((100, 2))
    manifold = POD(2, weights=np.r_[1e-12, 1e-12, np.ones(10)])
    assert Dynamics(manifold, "linear").fit(run).tuning_.manifold_error < 1e-3


@pytest.mark.parametrize("design", ["twins", "grid"])
def test_a_run_is_held_out_with_its_twin_or_its_line_of_the_grid(design):
    """The speed jumps about from one value to the next, so no new value can be forecast."""
    values, speeds = np.linspace(1, 1.5, 5), [0.2, 0.3, 0.15, 0.35, 0.2]
    second = [0, 1e-7] if design == "twins" else [0, 0.5, 1]
    table = [[a + b] if design == "twins" else [a, b] for a in values for b in second]
    runs = [travelling(STEPS[:30], speed) for speed in speeds for _ in second]
    tuning = Dynamics(POD(2), "linear", 0).fit(runs, table).tuning_
    assert tuning.estimated_error > 0.3


def test_too_few_runs_give_no_estimate_for_new_parameters():
    speeds = [0.2, 0.3]
    tuning = Dynamics(POD(2), "linear").fit([travelling(STEPS[:40], s) for s in speeds], speeds).tuning_
    assert tuning.estimated_error == np.inf
    assert tuning.later_error < 1e-6
    assert "too few runs" in str(tuning)


def test_cv_says_what_is_forecast(tmp_path):
    runs = [travelling(STEPS[:30], speed) for speed in (0.2, 0.2, 0.25)]
    rows = np.arange(90).reshape(3, 30)
    same, other = (Dynamics(POD(2), "linear", 0, [(rows[0], rows[i])]).fit(runs) for i in (1, 2))
    assert same.tuning_.estimated_error < 1e-6 < 0.3 < other.tuning_.estimated_error
    same.save(tmp_path / "model.nc")
    assert Dynamics(POD(2), cv=TimeSeriesSplit(3)).fit(runs[0]).tuning_.estimated_error < 1e-6
    with pytest.raises(ValueError, match="cv must be"):
        Dynamics(POD(2), cv="runs").fit(runs)


def test_a_linear_decay_does_not_warn_on_its_way_to_rest_but_a_foreign_start_does():
    truth = np.exp(-0.005 * STEPS)[:, None] * np.sin(X)
    model = Dynamics(POD(1)).fit(truth[:40])
    assert error(model.predict(truth[0], 399), truth) < 1e-5
    with pytest.warns(UserWarning, match="manifold misses [67].% of the initial snapshot"):
        model.predict(np.sin(X) + 0.08 * np.cos(3 * X), 3)


def test_a_start_far_from_a_cycle_warns():
    model = Dynamics(POD(2)).fit(travelling(STEPS[:60]))
    model.predict(1.3 * travelling([0])[0], 50)
    with pytest.warns(UserWarning, match="leaves the region .* at step 0"):
        model.predict(2 * travelling([0])[0], 50)


def test_format_2_keeps_its_logarithm_and_its_inputs():
    folder = Path(__file__).parent / "stored"
    model, expected = km.load(folder / "dynamics_v2.nc"), np.loadtxt(folder / "dynamics_v2.txt")
    with pytest.warns(UserWarning, match="outside the training range"):
        found = [
            model.predict(np.sin(X), 5, [rate, 0.3, 1.0], np.cos(STEPS[:6]))[-1] for rate in (3e-3, 1e-5)
        ]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_one_snapshot_will_do_where_the_delays_only_average_out_noise():
    noisy = travelling(STEPS[:150]) + 0.02 * np.random.default_rng(1).standard_normal((150, 12))
    model = Dynamics(POD(2), "linear").fit(noisy)
    assert model.delays_ > 0
    assert error(model.predict(travelling([0])[0], 149), travelling(STEPS[:150])) < 0.02


def test_a_history_may_not_stand_in_for_what_a_parameter_does():
    """Two earlier states give a wave's speed away, while its dependence on the parameter has a kink."""
    values = np.linspace(1, 1.5, 6)
    runs = [travelling(STEPS[:30], 0.2 + 0.02 * abs(value - 1.22)) for value in values]
    model = Dynamics(POD(2), "linear").fit(runs, values)
    assert model.tuning_.errors["linear"] > 1e-3
    assert list(model.tuning_.errors) == ["linear"]


def test_a_linear_step_that_only_approximates_is_not_trusted_far_away():
    truth = (1 / (1 + 0.2 * STEPS[:30]))[:, None] * np.sin(X)
    with pytest.warns(UserWarning, match="leaves the region"):
        Dynamics(POD(1), "linear", 0).fit(truth).predict(5 * truth[0], 10)
