import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import Surrogate, load
from kernel_manifolds.problems import inflow_burgers

X = np.linspace(0, 1, 160)
PLACES = np.linspace(0.4, 0.9, 5)[:, None]
NEW = np.array([[0.47], [0.61], [0.83]])


def labelled(values):
    return xr.DataArray(values, {"x": X}, ("snapshot", "x"), "u")


def fronts(p):
    """Both the place and the jump are curved in the parameter."""
    return labelled((1 + p**2) * (1 + np.tanh((p**2 - X) / 0.015)))


def travelling(speed, time):
    return 1 + speed * (1 + np.tanh((0.15 + speed * time - X) / 0.015))


def norms(fields):
    return np.linalg.norm(np.nan_to_num(np.reshape(fields.values, (len(fields), -1))), axis=1)


@pytest.fixture(scope="module")
def model():
    return Surrogate().fit(PLACES, fronts(PLACES))


def test_auto_moves_a_front_and_says_so(model):
    found = model.predict(NEW)
    xr.testing.assert_allclose(found, fronts(NEW), atol=0.02)
    assert found.min() >= 0 and (found.diff("x") < 1e-3).all()
    assert model.tuning_.transport and "Transport moves the fronts" in str(model.tuning_)
    assert abs(Surrogate(transport=False).fit(PLACES, fronts(PLACES)).predict(NEW) - fronts(NEW)).max() > 1


def test_training_runs_come_back_exactly(model):
    xr.testing.assert_allclose(model.predict(PLACES), fronts(PLACES), atol=1e-6)


def test_jacobian_has_its_closed_form(model):
    p, s = NEW, (NEW**2 - X) / 0.015
    slope = 2 * p * (1 + np.tanh(s)) + (1 + p**2) * 2 * p / 0.015 / np.cosh(s) ** 2
    assert (norms(model.jacobian(NEW)[..., 0] - slope) < 0.1 * np.linalg.norm(slope, axis=1)).all()


def test_copies_predict_alike(model, tmp_path):
    model.save(tmp_path / "model.nc")
    for copy in load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(model)):
        for theirs, ours in zip(copy.predict(NEW, True), model.predict(NEW, True), strict=True):
            xr.testing.assert_identical(theirs, ours)


def test_burgers_shocks_from_three_by_three_runs_with_error_bars_that_hold():
    def runs(points):
        fields = [inflow_burgers.simulate(*mu, 300, 0.05, 360).u[::90] for mu in points]
        return xr.concat([run.swap_dims(snapshot="time") for run in fields], "snapshot")

    train, test = list(itertools.product([3.5, 4.2, 4.9], [0.01, 0.018, 0.026])), [(3.8, 0.022), (4.6, 0.013)]
    found, std = Surrogate().fit(train, runs(train)).predict(test, return_std=True)
    errors = norms(found - runs(test))
    assert (errors < 5e-3 * norms(runs(test))).all()
    assert (errors < 2 * norms(std)).all() and (norms(std) < 20 * errors).all()


def test_whole_runs_keep_few_key_frames_and_their_mask_with_time_last(tmp_path):
    times = np.linspace(0, 1, 101)

    def runs(speeds):
        values = np.array([travelling(speed, times[:, None]).T for speed in speeds])
        values[:, :3] = np.nan
        return xr.DataArray(values, {"x": X, "t": times}, ("snapshot", "x", "t"), "u")

    speeds = np.linspace(0.3, 0.7, 4)
    fields = runs(speeds) + 0.02 * np.sin(40 * speeds)[:, None, None]
    Surrogate().fit(speeds[:, None], fields).save(tmp_path / "model.nc")
    found = load(tmp_path / "model.nc").predict([[0.5]])
    assert norms(found - runs([0.5])) < 0.02 * norms(runs([0.5]))
    np.testing.assert_array_equal(found.isnull(), runs([0.5]).isnull())
    assert (tmp_path / "model.nc").stat().st_size < fields.nbytes / 2


def test_runs_of_different_times_with_time_as_a_parameter():
    ends = {0.3: (1.0, 21), 0.45: (0.9, 14), 0.6: (1.1, 25), 0.75: (0.8, 11)}
    rows = np.array([(time, speed) for speed, end in ends.items() for time in np.linspace(0, *end)])
    rows = np.random.default_rng(0).permutation(rows)
    fitted = Surrogate().fit(rows, labelled(travelling(rows[:, 1:], rows[:, :1])), groups=rows[:, 1])
    new = np.array([[0.33, 0.38], [0.71, 0.52], [0.95, 0.55]])
    xr.testing.assert_allclose(fitted.predict(new), labelled(travelling(new[:, 1:], new[:, :1])), atol=0.03)


@pytest.mark.parametrize(
    "values",
    [
        np.exp(-3 * PLACES * X) * np.sin(4 * PLACES * X + 1),
        np.random.default_rng(0).standard_normal((5, 160)),
    ],
    ids=["smooth", "noise"],
)
def test_auto_changes_nothing_where_there_is_no_gain(values):
    auto, plain = (Surrogate(transport=setting).fit(PLACES, labelled(values)) for setting in ("auto", False))
    assert not auto.tuning_.transport and "No transport" in str(auto.tuning_)
    xr.testing.assert_identical(auto.predict(NEW), plain.predict(NEW))


def test_well_sampled_data_does_not_load_numba():
    code = """
import sys, numpy as np, xarray as xr
from kernel_manifolds import Surrogate
p, x = np.linspace(0.2, 0.8, 30)[:, None], np.linspace(0, 1, 100)
Surrogate().fit(p, xr.DataArray(np.tanh((x - p) / 0.05), {"x": x}, ("snapshot", "x")))
sys.exit("numba" in sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        (fronts(PLACES).values, "plain array"),
        (fronts(PLACES).drop_vars("x").rename(x="node"), "unstructured"),
    ],
)
def test_without_a_grid_auto_declines_and_true_refuses(fields, reason):
    tuning = Surrogate().fit(PLACES, fields).tuning_
    assert not tuning.transport and reason in tuning.transport_reason
    with pytest.raises(ValueError, match=reason):
        Surrogate(transport=True).fit(PLACES, fields)


def test_two_runs_prove_no_gain_but_can_be_told_to_move():
    places = np.array([[0.3], [0.6]])
    fields, middle = (labelled(np.tanh((X - p) / 0.02)) for p in (places, np.array([[0.4]])))
    assert not Surrogate().fit(places, fields).tuning_.transport
    found, std = Surrogate(transport=True).fit(places, fields).predict([[0.4]], return_std=True)
    xr.testing.assert_allclose(found, middle, atol=0.02)
    assert np.isfinite(std).all()
