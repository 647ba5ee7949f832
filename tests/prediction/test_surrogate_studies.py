"""What real parameter studies have: several variables, categories, limits and bad runs."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import qmc

from kernel_manifolds import Surrogate, load
from kernel_manifolds.kernels import RBF

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the training range")

X = np.linspace(0, 1, 50)
DESIGN, NEW = qmc.Halton(2, seed=4).random(36), np.random.default_rng(0).uniform(0.05, 0.95, (60, 2))


def wave(p):
    return (1 + p[:, 1:2]) * np.sin(4 * X + 2 * p[:, :1])


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def dataset(**variables):
    return xr.Dataset({name: (("snapshot", "x")[: own.ndim], own) for name, own in variables.items()})


@pytest.mark.parametrize("lazy", [False, True])
def test_a_noisy_variable_does_not_spoil_a_smooth_one(lazy):
    noisy = DESIGN[:, :1] * X + 0.05 * np.random.default_rng(0).standard_normal((36, 50))
    fields = dataset(noisy=noisy, smooth=wave(DESIGN), drag=DESIGN.prod(axis=1) + 1)
    model = Surrogate(transport=False).fit(DESIGN, fields.chunk(x=20) if lazy else fields)
    found = model.predict(NEW)
    assert error(found.smooth, wave(NEW)) < 1e-4 and error(found.drag, NEW.prod(axis=1) + 1) < 1e-4
    assert error(found.noisy, NEW[:, :1] * X) < 0.05
    assert (
        model.validation_.shape == (36, 3) and model.validation_.smooth.max() < model.validation_.noisy.min()
    )
    assert "smooth: " in str(model.tuning_)


def test_directions_that_follow_no_axis_are_found():
    def ridge(p):
        return np.tanh(3 * X - 2 + p @ [[1], [-1], [0.5], [1], [-0.5]])

    train, new = qmc.Halton(5, seed=0).random(50), np.random.default_rng(0).random((50, 5))
    model = Surrogate().fit(train, ridge(train))
    assert error(model.predict(new), ridge(new)) < 1e-3
    assert model.tuning_.n_directions == 1


SHIFTS = {"oak": 0.9, "ash": 0.0, "elm": 0.4}
TABLE = pd.DataFrame(
    {"wood": np.resize(list(SHIFTS), 24), "load": DESIGN[:24, 0], "plies": np.arange(24) % 7}
)


def beam(table):
    return wave(np.c_[table["load"], [SHIFTS[word] for word in table["wood"]]]) + np.c_[table["plies"]] / 10


@pytest.fixture(scope="module")
def wooden(tmp_path_factory):
    path = tmp_path_factory.mktemp("wooden") / "model.nc"
    Surrogate(transport="auto").fit(TABLE, dataset(u=beam(TABLE))).save(path)
    return load(path)


def test_words_are_categories(wooden):
    new = {"load": [0.3, 0.6], "plies": [2, 5], "wood": ["oak", "elm"]}
    found = wooden.predict(new)
    assert error(found.u, beam(new)) < 0.01 and list(found.wood) == new["wood"]
    assert wooden.categories_ == {"wood": ["ash", "elm", "oak"]}
    slopes = wooden.jacobian(new).u
    assert not slopes.sel(parameter="wood").any()
    np.testing.assert_allclose(slopes.sel(parameter="plies"), 0.1, atol=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wood": "yew"}, "wood = 'yew' is not among the runs"),
        ({"wood": 1}, "wood = '1'"),
        ({"load": "oak"}, "'load' must hold numbers"),
    ],
)
def test_an_unknown_category_is_refused_by_name(wooden, changes, message):
    with pytest.raises(ValueError, match=message):
        wooden.predict({"wood": "oak", "load": 0.5, "plies": 2} | changes)


@pytest.mark.parametrize(
    "column", [["1", "2", "n/a", "4"], ["oak", None, "ash", "elm"], ["oak", " ", "a", "b"]]
)
def test_a_slip_in_a_column_makes_no_category(column):
    with pytest.raises(ValueError, match="'load' must hold numbers"):
        Surrogate().fit({"load": column}, wave(DESIGN[:4]))


def test_suggestions_keep_words_and_whole_numbers(wooden):
    runs = wooden.suggest(12, {"plies": (0.5, 9.5)})
    assert set(runs[:, 0]) == set(SHIFTS) and set(runs[:, 2]) <= set(range(1, 10)) and runs[:, 2].max() > 6
    assert wooden.predict(runs).sizes["snapshot"] == 12


def test_suggestions_choose_runs_and_not_times():
    speed, time = np.repeat([0, 0.1, 0.2, 0.3, 1], 6), np.tile(np.linspace(0, 2, 6), 5)
    runs = Surrogate().fit({"speed": speed, "time": time}, wave(np.c_[2 * speed, time])).suggest(3)
    assert (runs[:, 1] == 2).all() and 0.4 < runs[0, 0] < 0.95


def plume(p):
    return np.exp(-(((X - 0.3 - 0.4 * p[:, :1]) / (0.05 + 0.03 * p[:, 1:])) ** 2))


def plain(**more):
    return Surrogate(RBF("gaussian", 2.0), 1e-8, False, on_suspect="ignore", **more)


@settings(max_examples=8, phases=[Phase.generate])
@given(st.floats(0.9, 1), st.floats(2, 1e6))
def test_limits_are_kept_exactly(top, size):
    share = top * np.minimum(1, 2 * plume(DESIGN))
    found = plain().fit(DESIGN, dataset(share=share, dye=size * share, u=share - 0.5)).predict(NEW)
    assert found.share.min() == 0 and 1 - 1e-15 < found.share.max() <= 1
    assert found.dye.min() == 0 and found.dye.max() > size * top and found.u.min() < -0.5


def test_given_limits_and_the_jacobian_agree_with_the_free_prediction(tmp_path):
    fields = dataset(a=plume(DESIGN), b=3 * plume(DESIGN))
    free = plain(limits=None).fit(DESIGN, fields)
    plain(limits={"b": (None, 2)}).fit(DESIGN, fields).save(tmp_path / "model.nc")
    limited, unlimited = load(tmp_path / "model.nc"), free.predict(NEW)
    np.testing.assert_allclose(limited.predict(NEW).a, unlimited.a.clip(0, 1))
    np.testing.assert_allclose(limited.predict(NEW).b, unlimited.b.clip(None, 2))
    assert unlimited.a.min() < -0.01
    np.testing.assert_allclose(limited.jacobian(NEW).b, free.jacobian(NEW).b * (unlimited.b < 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"limits": {"v": (0, 1)}}, r"names \['v'\], but the variables are \['u'\]"),
        ({"limits": (1, 0)}, "low < high"),
        ({"limits": "01"}, "low < high"),
        ({"limits": 0}, "low < high"),
        ({"on_suspect": "skip"}, "on_suspect must be"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Surrogate(**arguments).fit(DESIGN, dataset(u=wave(DESIGN)))


@pytest.mark.parametrize("bad", [[5], [3, 20]])
def test_bad_runs_are_named_and_dropped(bad):
    fields = wave(DESIGN)
    fields[bad] += 0.2 * np.cos(7 * X)
    with pytest.warns(UserWarning, match=f"disagree with all the others: {', '.join(map(str, bad))}"):
        assert Surrogate().fit(DESIGN, fields).suspect_.tolist() == bad
    model = Surrogate(on_suspect="drop").fit(DESIGN, fields)
    assert model.suspect_.tolist() == bad and not set(bad) & set(model.validation_.index)
    assert error(model.predict(NEW), wave(NEW)) < 1e-4


def test_a_bad_run_of_many_rows_is_named_whole():
    speed, time = np.repeat(np.linspace(0, 1, 12), 5), np.tile(np.linspace(0, 1, 5), 12)
    names, fields = np.repeat(list("abcdefghijkl"), 5), wave(np.c_[speed, time])
    fields[20:25] *= 1.2
    with pytest.warns(UserWarning, match="runs disagree with all the others: e"):
        assert Surrogate().fit(np.c_[speed, time], fields, names).suspect_.tolist() == [*range(20, 25)]


@pytest.mark.parametrize(
    "field",
    [
        lambda p: wave(p) / (0.03 + p.sum(axis=1, keepdims=True)),
        lambda p: wave(p) + (p[:, :1] > 0.5) * X,
        lambda p: wave(p) + (p[:, :1] > 0.9) * X,
        lambda p: wave(p) + (p.sum(axis=1, keepdims=True) > 1.6) * X,
        lambda p: wave(p) + 3 * np.sqrt(np.maximum(p[:, :1] - 0.75, 0)) * X,
    ],
    ids=["steep corner", "two regimes", "a narrow regime", "a corner's own regime", "a bifurcation"],
)
def test_good_runs_raise_no_alarm(field):
    design = np.vstack([DESIGN, [[0, 0], [1, 1]]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not len(Surrogate().fit(design, field(design)).suspect_)
