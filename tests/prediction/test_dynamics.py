import pickle
import re
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import kernel_manifolds as km
from kernel_manifolds import POD, Dynamics
from kernel_manifolds.kernels import RBF
from kernel_manifolds.problems import heat, kdv, periodic_burgers

# A forecast inside the training data must not warn.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
extrapolates = pytest.mark.usefixtures("may_extrapolate")

X = np.linspace(0, 2 * np.pi, 12, endpoint=False)


def wave(n, speed=1.0, decay=0.0, start=0):
    t = 0.2 * np.arange(start, start + n)[:, None]
    return np.exp(-decay * t) * np.sin(X - speed * t)


def labelled(values, times=None, **coords):
    times = 0.2 * np.arange(len(values)) if times is None else times
    coords = {"time": ("time", times), "x": X, **coords}
    return xr.DataArray(values, coords, ("time", "x"), "u", {"units": "m"})


def error(found, truth):
    return np.linalg.norm(np.asarray(found) - truth) / np.linalg.norm(truth)


def driven(inputs, gain=1.0, initial=(0.0, 0.0)):
    """A damped oscillator that two inputs push, one at each end of a step."""
    states = [np.array(initial)]
    for before, after in pairwise(inputs):
        states.append(np.array([[0.9, 0.2 * gain], [-0.2, 0.9]]) @ states[-1] + [before[0], gain * after[1]])
    return np.array(states) @ np.array([np.sin(X), np.cos(X)])


@pytest.fixture
def may_extrapolate():
    warnings.filterwarnings("ignore", "The forecast leaves the region.*from there.$|An input leaves")


@pytest.fixture(scope="module")
def rotating():
    return Dynamics(POD(2)).fit(labelled(wave(60)))


@pytest.fixture(scope="module")
def steered():
    inputs = np.random.default_rng(0).uniform(-1, 1, (4, 40, 2))
    gains = [0.5, 0.8, 1.0, 1.5]
    runs = [driven(u, gain) for u, gain in zip(inputs, gains, strict=True)]
    tables = [pd.DataFrame(u, columns=["left", "right"]) for u in inputs]
    return Dynamics(POD(2)).fit(runs, {"gain": gains, "fixed": [3.0] * 4}, tables)


@settings(max_examples=10, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 1000), st.integers(1, 4), st.floats(-6, 6))
def test_a_linear_system_is_recovered_in_any_unit_and_from_a_new_state(seed, r, exponent):
    rng = np.random.default_rng(seed)
    matrix = 0.97 * np.linalg.qr(rng.standard_normal((r, r)))[0]
    basis, offset = rng.standard_normal((r, 9)), rng.standard_normal(9)

    def run(n, size):
        first = size * rng.standard_normal(r)
        return 10**exponent * (offset + [first @ np.linalg.matrix_power(matrix, k) @ basis for k in range(n)])

    model, truth = Dynamics(POD(r)).fit([run(n, 1) for n in (30, 25, 30, 20)]), run(100, 20)
    assert model.form_ == "linear"
    with warnings.catch_warnings(action="ignore"):
        assert error(model.predict(truth[0], 99), truth) < 1e-6


def test_parameters_and_inputs_together_carry_over_to_larger_inputs(steered):
    inputs = np.random.default_rng(1).uniform(-10, 10, (200, 2))
    truth = driven(inputs, 1.2, (3.0, -1.0))
    assert steered.form_ == "linear"
    assert error(steered.predict(truth[0], 199, [1.2, 3.0], inputs), truth) < 1e-6
    by_name = {"right": inputs[:, 1], "left": inputs[:, 0]}
    assert error(steered.predict(truth[0], 199, {"fixed": 3, "gain": 1.2}, by_name), truth) < 1e-6
    assert steered.score(truth, [1.2, 3.0], inputs) > -1e-6


def test_heat_follows_a_new_input_about_as_well_as_its_basis_can():
    seen, new = heat.simulate(points=255), heat.simulate(lambda t: 1 + t * np.sin(9 * t), points=255)
    model = Dynamics(POD(6)).fit(seen.u[:200], inputs=seen.input[:200])
    projected = model.manifold_.inverse_transform(model.manifold_.transform(new.u))
    assert model.form_ == "linear"
    assert error(model.predict(new.u[0], 1000, inputs=new.input), new.u) < 3 * error(projected, new.u)


def test_a_soliton_needs_a_nonlinear_step_and_keeps_going():
    u = kdv.simulate(points=128, final_time=1.2, time_step=2e-4).u.values[::10]
    model = Dynamics(km.KernelManifold(3)).fit(u[:120])
    assert model.form_ != "linear"
    assert error(model.predict(u[0], 600), u) < 2e-3


def test_a_grid_of_runs_forecasts_between_its_lines():
    def run(a, w):
        return periodic_burgers.simulate(a, w, points=60, time_step=0.04, keep_every=1).u.values

    grid = [(a, w) for a in np.linspace(0.7, 0.9, 4) for w in np.linspace(0.9, 1.1, 4)]
    model = Dynamics(POD(8), "quadratic").fit(np.array([run(*p) for p in grid]), grid)
    truth = run(0.73, 1.07)
    assert error(model.predict(truth[0], 25, (0.73, 1.07)), truth) < 1e-3


@extrapolates
def test_chaos_is_followed_for_a_while_and_keeps_its_size_for_ever():
    def lorenz(_, q):
        return 10 * (q[1] - q[0]), q[0] * (28 - q[2]) - q[1], q[0] * q[1] - 8 * q[2] / 3

    times = 0.04 * np.arange(100, 750)
    states = solve_ivp(lorenz, (0, 40), [1, 1, 20], "DOP853", times, rtol=1e-9, atol=1e-9).y.T
    model = Dynamics(POD(3), "kernel").fit(states[:600])
    with pytest.warns(UserWarning, match=r"more than 15% off from about step \d\d\d on"):
        forecast = model.predict(states[600], 6000)
    model.predict(states[600], 50)
    assert error(forecast[:50], states[600:650]) < 1e-3
    np.testing.assert_allclose(forecast.std(axis=0), states.std(axis=0), rtol=0.15)


def test_noise_does_not_damp_a_finely_sampled_wave():
    truth = wave(2000, speed=0.1)
    noisy = truth[:700] + 0.05 * np.random.default_rng(0).standard_normal((700, len(X)))
    assert error(Dynamics(POD(2), "linear").fit(noisy).predict(truth[0], 1999), truth) < 0.05


@pytest.mark.parametrize("form", ["linear", "quadratic", "kernel"])
def test_growth_is_held_back_and_the_step_is_named(form):
    truth = wave(400, decay=-0.2)
    model = Dynamics(POD(2), form).fit(truth[:40])
    with pytest.warns(UserWarning, match="leaves the region.*held back") as caught:
        forecast = model.predict(truth[0], 399)
    left, held = map(int, re.findall(r"step (\d+)", str(caught[0].message)))
    assert 40 <= left <= 45
    assert left < held
    assert error(forecast[:40], truth[:40]) < 1e-3
    assert np.abs(forecast).max() < 4 * np.abs(truth[:40]).max()


def test_a_decoder_that_explodes_off_the_data_is_held_back():
    run = wave(64) + 0.3 * np.sin(5 * (X - 0.2 * np.arange(64)[:, None]))
    manifold = km.FeatureManifold(
        2, 2, features=lambda q: np.hstack([q[:, :1] ** k * q[:, 1:] ** (5 - k) for k in range(6)])
    )
    model = Dynamics(manifold, "linear").fit(run)
    assert np.abs(model.manifold_.inverse_transform(model.manifold_.transform(5 * run))).max() > 100
    with pytest.warns(UserWarning, match="region|misses") as caught:
        assert np.abs(model.predict(5 * run[0], 20)).max() < 20
    assert "can decode at step 0" in str(caught[-1].message)


def test_conditions_beyond_the_training_runs_are_named(steered):
    inputs = np.zeros((8, 2))
    with pytest.warns(UserWarning, match=r"gain = 2 is outside the training range \[0.5, 1.5\]"):
        steered.predict(np.zeros(12), 7, [2.0, 3.0], inputs)
    with pytest.warns(UserWarning, match="fixed = 4 is outside"):
        steered.predict(np.zeros(12), 7, [1.0, 4.0], inputs)


def test_a_larger_input_is_named_only_if_the_step_is_not_a_linear_law(steered):
    inputs = np.zeros((8, 2))
    inputs[7, 0] = 1.5
    steered.predict(np.zeros(12), 7, [1.0, 3.0], inputs)
    seen = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    with pytest.warns(UserWarning, match="input leaves the range .* at step 7"):
        Dynamics(POD(2), "quadratic").fit(driven(seen), inputs=seen).predict(np.zeros(12), 7, inputs=inputs)


def test_labelled_fields_come_back_with_times_that_go_on(rotating):
    run = labelled(wave(90))
    for initial in run.isel(time=59), run.isel(time=[59]):
        forecast = rotating.predict(initial, 30)
        xr.testing.assert_allclose(forecast, run[59:], atol=1e-7)
        assert (forecast.name, forecast.attrs) == ("u", {"units": "m"})
    latent = rotating.predict(run[59], 30, latent=True)
    assert latent.dims == ("time", "latent")
    xr.testing.assert_allclose(rotating.manifold_.inverse_transform(latent), forecast)
    xr.testing.assert_allclose(rotating.predict(latent[10], 20), forecast[10:])
    np.testing.assert_allclose(rotating.predict(latent.values[0], 30, latent=True), latent)
    assert rotating.predict(run.values[0], 0).shape == (1, 12)
    assert rotating.time_step_ == pytest.approx(0.2)


def test_a_dataset_of_runs_with_dates_and_a_mask():
    dates = pd.date_range("2020-01-01", periods=50, freq="6h")
    u = xr.concat([labelled(size * wave(50), dates) for size in (1, 2, 3)], "member").where(X > 0)
    data = xr.Dataset({"u": u, "v": 100 * u.roll(x=3)})
    model = Dynamics(POD(2)).fit(data.isel(time=slice(40)))
    forecast = model.predict(data.isel(member=1, time=39), 10)
    xr.testing.assert_allclose(forecast, data.isel(member=1, time=slice(39, None)), atol=1e-5)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda u: u.rename(run="mu"),
        lambda u: u.transpose("time", "run", "x"),
        lambda u: xr.DataArray(u.values),
        lambda u: [run.values[start : start + 2] for run in u for start in range(30)],
    ],
)
def test_runs_are_found_in_any_arrangement(arrange):
    model = Dynamics(POD(2)).fit(arrange(xr.concat([labelled(size * wave(40)) for size in (1, 2, 3)], "run")))
    np.testing.assert_allclose(model.predict(2 * wave(1)[0], 39), 2 * wave(40), atol=1e-6)


def test_a_parameter_that_spans_decades_is_seen_through_its_logarithm():
    rates = np.geomspace(1e-4, 1, 7)
    model = Dynamics(POD(2), "linear").fit([wave(40, 2 + 0.1 * np.log(rate)) for rate in rates], rates)
    truth = wave(40, 2 + 0.1 * np.log(3e-4))
    assert error(model.predict(truth[0], 39, 3e-4), truth) < 1e-4
    with pytest.warns(UserWarning, match="outside the training range"):
        assert np.isfinite(model.predict(truth[0], 3, 0.0)).all()


def test_an_input_that_never_changed_is_reported_when_it_does():
    model = Dynamics(POD(2).fit(wave(30))).fit(labelled(wave(30)), inputs=np.ones(30))
    with pytest.warns(UserWarning, match=r"input leaves the range \[1, 1\] .* at step 2"):
        assert error(model.predict(labelled(wave(1))[0], 2, inputs=[1, 1, 2]), wave(3)) < 1e-6


def test_a_front_moves_on_a_transport_manifold():
    x, times = np.linspace(0, 1, 40), np.arange(12.0)
    front = xr.DataArray(np.tanh((x - 0.3 - 0.03 * times[:, None]) / 0.05), {"time": times, "x": x})
    assert Dynamics(km.TransportManifold(1), "linear").fit(front).score(front) > -0.02


def test_snapshots_of_two_axes_keep_their_shape():
    runs = np.array([size * wave(40).reshape(40, 3, 4) for size in (1, 2, 3)])
    np.testing.assert_allclose(Dynamics(POD(2)).fit(runs).predict(runs[1, 0], 39), runs[1], atol=1e-7)


@pytest.mark.parametrize(
    "manifold",
    [
        km.KernelManifold(2, 2, RBF("gaussian", 0.2), 1e-10, encoder="closest"),
        km.FeatureManifold(2, 2),
        km.GreedyQM(2),
        km.AlternatingQM(2, 2),
        km.SensorManifold(2),
        POD(4, weights=1 + X),
    ],
    ids=lambda manifold: type(manifold).__name__,
)
def test_every_manifold_serves_and_is_saved(manifold, tmp_path):
    run = labelled(np.cos(X) + wave(130, np.pi / 4) + 0.2 * wave(130, np.pi / 4) ** 2)
    model = Dynamics(manifold, "quadratic").fit(run[:120])
    forecast = model.predict(run[0], 129)
    assert error(forecast, run) < 1e-2
    assert not hasattr(manifold, "n_components_")
    model.save(tmp_path / "model.nc")
    xr.testing.assert_identical(km.load(tmp_path / "model.nc").predict(run[0], 129), forecast)


def test_a_saved_model_keeps_its_names_and_tuning(steered, tmp_path):
    steered.save(tmp_path / "model.nc")
    loaded, arguments = km.load(tmp_path / "model.nc"), (np.zeros(12), 3, [1.0, 3.0], np.full((4, 2), 0.1))
    assert (loaded.parameter_names_, loaded.input_names_) == (["gain", "fixed"], ["left", "right"])
    assert loaded.tuning_ == steered.tuning_
    assert str(loaded.tuning_).startswith("Chose a linear step")
    assert repr(loaded) == repr(steered)
    for twin in loaded, pickle.loads(pickle.dumps(steered)):
        np.testing.assert_array_equal(twin.predict(*arguments), steered.predict(*arguments))


def test_a_fitted_manifold_is_used_as_it_is_and_may_be_refitted_later():
    manifold = POD(2, offset=None).fit(wave(9))
    basis, model = manifold.basis_.copy(), Dynamics(manifold).fit(wave(40, 0.5))
    manifold.fit(wave(40) ** 2)
    np.testing.assert_array_equal(model.manifold_.basis_, basis)
    assert error(model.predict(wave(1)[0], 39), wave(40, 0.5)) < 1e-7


@extrapolates
def test_score_is_minus_the_relative_error(rotating):
    other = wave(30, speed=1.1)
    expected = np.linalg.norm(other - wave(30)) / np.linalg.norm(other - wave(60).mean(axis=0))
    assert rotating.score(other) == pytest.approx(-expected, rel=1e-6)
    assert rotating.score(labelled(wave(30, speed=2.0), 0.4 * np.arange(30))) > -1e-5


def test_times_in_single_precision_are_even_enough():
    times = (1000 + 0.002 * np.arange(30)).astype(np.float32)
    assert Dynamics(POD(2)).fit(labelled(wave(30), times)).time_step_ == pytest.approx(0.002, rel=1e-2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((labelled(wave(20))[::-1],), "must increase"),
        ((labelled(wave(20)), None, pd.Series(np.ones(20), np.arange(20.0))), "time step of the inputs is 1"),
        (([labelled(wave(20)), labelled(wave(20), pd.date_range("2020", periods=20))],), "unlike"),
        ((wave(20), None, np.ones(19)), "length of the inputs is 19, but it must be 20"),
        ((wave(20), None, np.ones((2, 20))), "length of the inputs is 2"),
        (([wave(20), wave(10)], None, np.ones((2, 20))), "inputs of run 1 is 20, but it must be 10"),
        (([wave(20)] * 2, None, np.ones((20, 1))), "for each of the 2 runs"),
        ((wave(20), None, np.full(20, np.nan)), "inputs as a table of finite numbers"),
        (([wave(20)] * 2, [1.0, 2.0, 3.0]), "3 rows for 2 runs"),
        (([wave(20)] * 2, [1.0, np.inf]), "NaN or infinity"),
        ((wave(3),), "To hold some out, one needs 5"),
        ((X,), r"shape \(T, N\)"),
    ],
)
def test_a_refused_fit_names_its_cause_and_leaves_the_model_whole(rotating, arguments, message):
    before = rotating.predict(wave(1)[0], 3)
    with pytest.raises(ValueError, match=message):
        rotating.fit(*arguments)
    np.testing.assert_array_equal(rotating.predict(wave(1)[0], 3), before)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"inputs": np.zeros((5, 2))}, "is 5, but it must be 6"),
        ({"inputs": None}, r"2 inputs \(left, right\), but none"),
        ({"inputs": {"left": np.zeros(6), "up": np.zeros(6)}}, "inputs are"),
        ({"parameters": None}, r"2 parameters \(gain, fixed\), but none"),
        ({"parameters": {"gain": 1, "mu": 3}}, "parameters are"),
        ({"initial": np.zeros(11)}, "one snapshot of 12 values"),
        ({"initial": np.zeros((6, 2))}, "one snapshot of 12 values"),
        ({"initial": xr.concat([labelled(wave(3))] * 2, "run")}, "snapshots of one run"),
        ({"initial": np.full(12, np.nan)}, "NaN"),
        ({"n_steps": 2.5}, "n_steps must be a whole number"),
    ],
)
def test_a_refused_forecast_names_its_cause(steered, changed, message):
    good = {"initial": np.zeros(12), "n_steps": 5, "parameters": [1, 3], "inputs": np.zeros((6, 2))}
    with pytest.raises(ValueError, match=message):
        steered.predict(**good | changed)


def test_settings_and_state_are_checked(rotating):
    with pytest.raises(ValueError, match="form must be"):
        Dynamics(POD(2), "cubic").fit(wave(20))
    with pytest.raises(ValueError, match="manifold must be"):
        Dynamics(5).fit(wave(20))
    with pytest.raises(NotFittedError):
        clone(rotating).predict(X, 1)
    with pytest.raises(ValueError, match="no parameters, but 1"):
        rotating.predict(X, 1, 2.0)


SPEEDS = np.linspace(0.8, 1.2, 6)


def test_the_dimension_that_a_parameter_labels_counts_the_runs():
    runs = xr.concat([labelled(wave(40, speed), speed=speed) for speed in SPEEDS], "speed")
    runs = runs.transpose("x", "time", "speed")
    model = Dynamics(POD(2, offset=None), "linear").fit(runs, {"speed": SPEEDS})
    assert error(model.predict(wave(1)[0], 39, {"speed": 1.0}), wave(40)) < 1e-3
    with pytest.raises(ValueError, match="Put the rows and the fields in one order"):
        model.score(runs, {"speed": SPEEDS[::-1]})


def test_runs_that_were_opened_together_are_taken_apart_unless_their_times_go_on(tmp_path):
    for index, speed in enumerate(SPEEDS):
        labelled(wave(40, speed)).to_netcdf(tmp_path / f"run{index}.nc")
        labelled(wave(60))[10 * index : 10 * index + 10].to_netcdf(tmp_path / f"part{index}.nc")
    model = Dynamics(POD(2, offset=None), "linear")
    for pattern, speeds in ("run*.nc", SPEEDS), ("part*.nc", [1.0]):
        model.fit(km.open_snapshots(tmp_path / pattern), {"speed": speeds})
        assert error(model.predict(wave(1)[0], 39, {"speed": 1.0}), wave(40)) < 1e-3
