import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from scipy.stats import qmc
from sklearn.metrics import r2_score
from sklearn.utils.estimator_checks import check_estimator

from kernel_manifolds import Surrogate, load, open_snapshots
from kernel_manifolds.kernels import RBF
from kernel_manifolds.regression import fit, search

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the training range")

X = np.linspace(0, 1, 60)
LOW, HIGH = np.array([0.01, 1.0]), np.array([1.0, 3.0])


def layer(parameters):
    width, height = np.transpose(parameters)[:, :, None]
    return height * (1 - np.exp((X - 1) / width)) + np.sin(height * X)


def design(n, seed=0):
    return LOW * (HIGH / LOW) ** qmc.LatinHypercube(2, seed=seed).random(n)


def errors(found, true):
    return np.linalg.norm(found - true, axis=1) / np.linalg.norm(true, axis=1)


TRAIN, TEST = design(40), design(100, seed=1)
TABLE = pd.DataFrame(TRAIN, columns=["width", "height"])


@pytest.fixture(scope="module")
def model():
    return Surrogate().fit(TABLE, layer(TRAIN))


def labelled(parameters):
    values = layer(parameters)
    masked = np.where(X < 0.1, np.nan, 1000 * values**2)
    variables = {"u": (("run", "x"), values, {"units": "m/s"}), "p": (("run", "x"), masked)}
    return xr.Dataset(variables, {"x": X})


def test_passes_scikit_learns_checks():
    check_estimator(Surrogate(RBF("matern_linear", 1.0)))


def test_beats_a_spline_by_finding_the_logarithm(model):
    spline = RBFInterpolator(TRAIN / HIGH, layer(TRAIN))(TEST / HIGH)
    assert errors(model.predict(TEST), layer(TEST)).mean() < errors(spline, layer(TEST)).mean() / 30
    assert model.tuning_.axes["width"] == "about logarithmic"
    assert "width: about logarithmic" in str(model.tuning_)


@pytest.mark.parametrize("kernel", [RBF("gaussian", 3.0), RBF("thin_plate_spline", 1.0)])
def test_given_settings_are_plain_kernel_ridge_regression(kernel):
    fields, mean = layer(TRAIN), layer(TRAIN).mean(axis=0)
    train, test = ((points - TRAIN.min(axis=0)) / np.ptp(TRAIN, axis=0) for points in (TRAIN, TEST))
    expected = mean + kernel(test, train) @ np.linalg.solve(
        kernel(train, train) + 1e-7 * np.eye(40), fields - mean
    )
    found, std = Surrogate(kernel, 1e-7, limits=None).fit(TRAIN, fields).predict(TEST, return_std=True)
    assert errors(found, expected).mean() < 0.05 * errors(expected, layer(TEST)).mean()
    assert np.isfinite(std).all() and std.max() > 0


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.floats(-12, 12), min_size=2, max_size=2))
def test_units_of_the_parameters_do_not_matter(model, exponents):
    factors = 10.0 ** np.array(exponents)
    found = Surrogate().fit(TRAIN * factors, layer(TRAIN)).predict(TEST * factors)
    np.testing.assert_allclose(found, model.predict(TEST), atol=1e-6)


@pytest.mark.parametrize("on_grid", [False, True])
def test_error_bars_hold_without_being_loose(on_grid):
    def wave(parameters):
        return np.exp(-5 * parameters[:, 1:] * X) * np.cos((5 + 10 * parameters[:, :1]) * X)

    steps, rng = np.linspace(0, 1, 8), np.random.default_rng(0)
    train = np.array(np.meshgrid(steps, steps)).reshape(2, -1).T if on_grid else rng.random((64, 2))
    test = rng.random((300, 2))
    found, std = Surrogate().fit(train, wave(train)).predict(test, return_std=True)
    ratios = np.linalg.norm(std, axis=1) / np.linalg.norm(found - wave(test), axis=1)
    assert np.mean(ratios >= 0.5) >= 0.8
    assert np.median(ratios) < 2


def test_a_grids_easy_parameter_does_not_hide_its_hard_one():
    def front(parameters):
        return parameters[:, 1:] * np.tanh((X - parameters[:, :1]) / 0.02)

    grid = np.array(np.meshgrid([0.2, 0.4, 0.6, 0.8], np.linspace(1, 2, 6))).reshape(2, -1).T
    fitted = Surrogate().fit(grid, front(grid))
    asked = np.array([[0.5, 1.4], [0.4, 1.5]])
    found, std = fitted.predict(asked, return_std=True)
    assert np.linalg.norm(found[0] - front(asked)[0]) < 2 * np.linalg.norm(std[0])
    assert np.linalg.norm(std[1]) < 0.1 * np.linalg.norm(std[0])
    assert fitted.tuning_.estimated_error > 0.1


def test_outside_the_range_it_warns_and_the_bar_grows(model):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict(TRAIN.astype(np.float32))
    with pytest.warns(UserWarning, match="height = 3.5 is outside the training range"):
        _, std = model.predict({"width": 0.1, "height": [2.0, 3.5, 5.0]}, return_std=True)
    inside, near, far = np.linalg.norm(std, axis=1)
    assert 3 * inside < near < far / 3
    assert np.isfinite(model.predict([[-1.0, 2.0]], return_std=True)).all()


def test_jacobian_is_the_derivative(model):
    width, height = TEST[:20].T[:, :, None]
    decay = np.exp((X - 1) / width)
    exact = np.stack([height * decay * (X - 1) / width**2, 1 - decay + X * np.cos(height * X)], axis=-1)
    found = model.jacobian(TEST[:20])
    assert np.median(np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)) < 1e-2
    points = np.array([[0.2, 2.0], [0.001, 3.2]])
    for index, step in enumerate(np.diag([1e-4, 1e-3])):
        slopes = (model.predict(points + step) - model.predict(points - step)) / (2 * step[index])
        assert errors(model.jacobian(points)[..., index], slopes).max() < 1e-3


def test_suggested_runs_beat_a_sobol_design():
    def decay(parameters):
        return np.exp(-parameters[:, :1] * X) * np.cos(6 * parameters[:, 1:] * X)

    low, high = [0.1, 0.0], [30.0, 1.0]
    sobol = qmc.scale(qmc.Sobol(2, seed=0).random(32), low, high)
    test = qmc.scale(np.random.default_rng(0).random((200, 2)), low, high)
    chosen = sobol[:12]
    while len(chosen) < 32:
        new = Surrogate().fit(chosen, decay(chosen)).suggest(5, np.transpose([low, high]))
        chosen = np.vstack([chosen, new])
    ours, plain = (
        errors(Surrogate().fit(p, decay(p)).predict(test), decay(test)).mean() for p in (chosen, sobol)
    )
    assert ours < plain / 1.3


def test_suggestions_are_new_and_within_the_bounds(model):
    points = model.suggest(30, {"height": (1.5, 2.0)})
    assert len(np.unique(np.vstack([points, TRAIN]), axis=0)) == 70
    assert (points >= [TRAIN[:, 0].min(), 1.5]).all() and (points <= [TRAIN[:, 0].max(), 2.0]).all()
    assert (model.suggest(3, {"height": (2.0, 2.0)})[:, 1] == 2).all()


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"depth": (0, 1)}, "Unknown parameters .'depth'."),
        ([[0, 1]], "for each of 2 parameters"),
        ([[1, 0], [0, 1]], "bounds of width"),
        ([[1, 1], [2, 2]], "only 1 "),
    ],
)
def test_bad_bounds_are_named(model, bounds, message):
    with pytest.raises(ValueError, match=message):
        model.suggest(2, bounds)


def test_columns_are_matched_by_name(model):
    expected, swapped = model.predict(TRAIN), TABLE[["height", "width"]]
    as_array = xr.DataArray(swapped.values, {"parameter": ["height", "width"]}, ("run", "parameter"))
    for table in swapped, dict(swapped), xr.Dataset(swapped), as_array, swapped.to_records(index=False):
        np.testing.assert_array_equal(model.predict(table), expected)
    np.testing.assert_allclose(model.predict(swapped.iloc[3]), expected[3:4], atol=1e-7)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"width": 0.1}, r"\['height'\] are missing"),
        ({"width": 0.1, "height": 2, "depth": 1}, r"Unknown parameters \['depth'\]"),
        ({"width": [0.1, np.nan], "height": 2}, "width is nan in row 1"),
        ({"width": [0.1, 0.2], "height": [2, 2, 2]}, "different lengths"),
        ({"width": "wide", "height": 2}, "'width' must hold"),
        (pd.DataFrame([[1, 2]], columns=["width", "width"]), "more than once"),
    ],
)
def test_bad_parameters_are_named(model, table, message):
    with pytest.raises(ValueError, match=message):
        model.predict(table)


def test_a_refused_refit_leaves_the_model_whole():
    fitted = Surrogate().fit(TRAIN[:8], layer(TRAIN[:8]))
    before = fitted.predict(TEST)
    with pytest.raises(ValueError, match="8 rows of parameters, but 40 fields"):
        fitted.fit(TRAIN[:8], layer(TRAIN))
    with pytest.raises(ValueError, match="At least one must vary"):
        fitted.fit(np.ones((40, 2)), layer(TRAIN))
    np.testing.assert_array_equal(fitted.predict(TEST), before)


def test_labelled_masked_weighted_fields_survive_a_file(tmp_path):
    fitted = Surrogate(transport=False, weights=xr.DataArray(1 + X, {"x": X})).fit(TABLE, labelled(TRAIN))
    fitted.save(tmp_path / "model.nc")
    loaded, true = load(tmp_path / "model.nc"), labelled(TEST)
    found, std = loaded.predict(TEST, return_std=True)
    xr.testing.assert_identical(found, fitted.predict(TEST))
    xr.testing.assert_identical(std, fitted.predict(TEST, return_std=True)[1])
    np.testing.assert_array_equal(found.width, TEST[:, 0])
    np.testing.assert_array_equal(std.p.isnull(), true.p.isnull())
    np.testing.assert_array_equal(loaded.suggest(2), fitted.suggest(2))
    assert found.u.attrs == {"units": "m/s"} and list(loaded.feature_names_in_) == ["width", "height"]
    assert 0.2 < float(std.p.mean() / abs(found.p - true.p).mean()) < 5
    assert loaded.score(TEST, true) > 0.9999 and loaded.tuning_ == fitted.tuning_
    assert loaded.jacobian(TEST).p.dims == ("run", "x", "parameter")


def test_transport_moves_a_front_and_survives_a_file(tmp_path):
    x = np.linspace(0, 1, 200)

    def fronts(places):
        return xr.DataArray(2 + np.tanh((x - places) / 0.01), {"x": x}, ("snapshot", "x"))

    places, new = np.linspace(0.2, 0.8, 5)[:, None], np.array([[0.42]])
    moved, blended = (Surrogate(transport=setting).fit(places, fronts(places)) for setting in ("auto", False))
    assert moved.tuning_.transport and not blended.tuning_.transport
    assert 1 - moved.score(new, fronts(new)) < (1 - blended.score(new, fronts(new))) / 10
    moved.save(tmp_path / "model.nc")
    xr.testing.assert_identical(load(tmp_path / "model.nc").predict(new), moved.predict(new))


def test_whole_runs_keep_their_shape():
    runs = layer(TRAIN).reshape(40, 6, 10).astype(np.float32)
    fitted = Surrogate().fit(TRAIN, runs)
    assert errors(fitted.predict(TEST).reshape(100, 60), layer(TEST)).mean() < 1e-3
    assert fitted.predict(TEST, return_std=True)[1].shape == (100, 6, 10)
    assert fitted.jacobian(TEST).shape == (100, 6, 10, 2)
    assert fitted.score(TRAIN, list(runs)) > 0.9999


def test_score_is_r2_weighted_by_variance(model):
    noisy = layer(TEST) + 0.1 * np.random.default_rng(0).standard_normal((100, 60))
    expected = r2_score(noisy, model.predict(TEST), multioutput="variance_weighted")
    assert model.score(TEST, noisy) == pytest.approx(expected)


def test_runs_with_their_own_times_are_held_out_whole():
    rng = np.random.default_rng(0)
    rates = np.repeat(np.linspace(1, 3, 7), 15)
    points = np.column_stack([rates, rng.random(105)])

    def wave(parameters):
        return 2 + np.sin(3 * X + parameters.prod(axis=1, keepdims=True))

    fitted = Surrogate().fit(points, wave(points), groups=rates)
    test = np.column_stack([np.full(9, 1.8), np.linspace(0.1, 0.9, 9)])
    assert errors(fitted.predict(test), wave(test)).max() < 1e-4
    assert "(5)" in str(fitted.tuning_)


def test_noise_and_repeated_runs_are_smoothed():
    points = np.vstack([TRAIN, TRAIN])
    noisy = layer(points) + 0.05 * np.random.default_rng(0).standard_normal((80, 60))
    assert np.std(Surrogate().fit(points, noisy).predict(TEST) - layer(TEST)) < 0.05 / np.sqrt(
        2
    )  # the twins' mean


@pytest.mark.parametrize(("n_runs", "n_parameters"), [(5, 1), (60, 20)])
def test_a_linear_response_is_found_from_few_runs(n_runs, n_parameters):
    rng = np.random.default_rng(0)
    points, slopes = rng.random((n_runs + 10, n_parameters)), rng.standard_normal((n_parameters, 30))
    fitted = Surrogate().fit(points[10:], points[10:] @ slopes)
    assert errors(fitted.predict(points[:10]), points[:10] @ slopes).max() < 1e-3


def test_constant_fields_and_constant_parameters():
    found, std = Surrogate().fit(TRAIN, np.full((40, 3), 7.0)).predict(TEST, return_std=True)
    assert (found == 7).all() and (std == 0).all()
    fitted = Surrogate().fit(np.c_[TRAIN, np.full(40, 5.0)], layer(TRAIN))
    assert errors(fitted.predict(np.c_[TEST, np.full(100, 5.0)]), layer(TEST)).mean() < 1e-3
    assert (fitted.suggest(2)[:, 2] == 5).all()


def test_many_rows_are_fitted_on_centres(monkeypatch):
    monkeypatch.setattr(fit, "EXACT_LIMIT", 200)
    monkeypatch.setattr(fit, "AUTO_CENTERS", 100)
    monkeypatch.setattr(search, "ROUNDS", search.ROUNDS[:1])
    points = design(1500)
    found, std = Surrogate().fit(points, layer(points)).predict(TEST, return_std=True)
    assert errors(found, layer(TEST)).mean() < 1e-4
    assert np.mean(np.linalg.norm(found - layer(TEST), axis=1) <= 2 * np.linalg.norm(std, axis=1)) >= 0.8


def decays(rates):
    """As many times as rates, so that sizes cannot tell the two apart."""
    time = np.linspace(0, 1, 7)
    values = np.exp(-np.multiply.outer(np.outer(rates, time), 1 + X))
    return xr.DataArray(values, {"rate": rates, "time": time, "x": X}, name="u")


RATES = np.linspace(1, 2, 7)


def test_the_dimension_that_a_parameter_labels_counts_the_rows():
    model = Surrogate(transport=False).fit({"rate": RATES}, decays(RATES).transpose("time", "x", "rate"))
    xr.testing.assert_allclose(model.predict({"rate": 1.4}), decays([1.4]), atol=1e-4, check_dim_order=False)


@pytest.mark.parametrize("fields", [decays(RATES), list(decays(RATES))])
def test_fields_labelled_in_another_order_than_the_rows_are_refused(fields):
    model = Surrogate(transport=False).fit({"rate": RATES}, fields)
    for call in model.fit, model.score:
        with pytest.raises(ValueError, match=r"Row 0 .* rate = 2, but its field is labelled rate = 1"):
            call({"rate": RATES[::-1]}, fields)


def test_runs_from_open_snapshots_have_a_row_each(tmp_path):
    for index, run in enumerate(decays(RATES)):
        run.drop_vars("rate").to_netcdf(tmp_path / f"run{index}.nc")
    apart = [open_snapshots(path) for path in sorted(tmp_path.iterdir())]
    for fields in open_snapshots(tmp_path / "run*.nc"), apart:
        model = Surrogate(transport=False).fit({"rate": RATES}, fields)
        found = model.predict({"rate": 1.4})["u"]
        assert found.dims == ("snapshot", "time", "x")
        np.testing.assert_allclose(found, decays([1.4]), atol=1e-4)
        assert model.score({"rate": RATES}, fields) == pytest.approx(1)


def test_too_many_suggestions_are_refused_at_once():
    with pytest.raises(ValueError, match="At most 1000 runs"):
        Surrogate().fit(TRAIN[:8], layer(TRAIN[:8])).suggest(10**6)
