"""A surrogate's validation, against refits and direct formulas."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from kernel_manifolds import Surrogate, load
from kernel_manifolds.kernels import RBF
from kernel_manifolds.prediction.validation import Validation

X = np.linspace(0, 1, 30)
FIXED = {"kernel": RBF("matern_quadratic", 2.0), "regularization": 1e-9, "transport": False}


def study(rates):
    """A vector field and a result, in units that differ widely."""
    decay = np.exp(-np.outer(rates, X))
    velocity = 1e3 * np.stack([decay * np.cos(5 * X), decay**2], axis=-1)
    variables = {
        "U": (("snapshot", "x", "component"), velocity),
        "drag": ("snapshot", -1e-3 * np.sqrt(rates)),
    }
    return xr.Dataset(variables, {"x": X})


def relative(predicted, true):
    return float(np.linalg.norm(predicted - true) / np.linalg.norm(true))


def test_held_out_values_are_those_of_a_fit_without_the_run(tmp_path):
    rates = np.linspace(1, 4, 9)
    fields, others = study(rates), np.arange(9) != 4
    splits = [(np.flatnonzero(others), [4])]
    Surrogate(cv=splits, **FIXED).fit({"rate": rates}, fields).save(tmp_path / "model.nc")
    found = Validation.held_out(load(tmp_path / "model.nc"))

    # Kernel ridge regression by hand. The mean stays that of all the runs, as it does in the fit.
    places = (rates[:, None] - 2.5) / 3
    gram = FIXED["kernel"](places, places)
    weights = np.linalg.solve(gram[others][:, others] + 1e-9 * np.eye(8), gram[others, 4])
    mean, true = fields.mean("snapshot"), fields.isel(snapshot=4)
    expected = mean + ((fields - mean).isel(snapshot=others) * xr.DataArray(weights, dims="snapshot")).sum(
        "snapshot"
    )

    worst, error = found.worst["U"], relative(expected["U"], true["U"])
    assert worst.run == 4 and found.errors.notna().sum().tolist() == [1, 1]
    assert found.errors["U"].iloc[4] == pytest.approx(error, rel=0.01)
    assert relative(worst.fields["true"], true["U"]) < 0.05 * error
    assert relative(worst.fields["predicted"], expected["U"]) < 0.05 * error
    assert found.variables["drag"]["predicted"].iloc[4] == pytest.approx(float(expected["drag"]), rel=1e-9)
    peak = np.linalg.norm(true["U"], axis=1).max()
    assert found.variables["U"]["true"].iloc[4] == pytest.approx(peak, rel=0.05 * error)


def test_a_held_out_bar_does_not_know_its_own_miss():
    rates = np.linspace(1, 4, 15)
    fields = study(rates)[["drag"]]
    fields["drag"].values[7] *= 1.05
    given = {"kernel": RBF("matern_basic", 1.0), "regularization": 1e-9}
    found = Validation.held_out(Surrogate(on_suspect="ignore", **given).fit({"rate": rates}, fields))
    own = found.variables["drag"].iloc[7]
    assert own["error"] == pytest.approx(0.05 / 1.05, rel=0.05)
    assert own["error_bar"] < own["error"] / 2 and own["coverage"] == 0


def test_runs_keep_their_parameters_when_time_is_one_and_a_run_is_dropped():
    rates, times = np.linspace(1, 2, 12), np.linspace(0, 1, 6)
    table = {"rate": rates.repeat(6), "time": np.tile(times, 12)}
    values = np.exp(-np.outer(table["rate"] * (1 + table["time"]), X))
    values[30:36] += 1
    model = Surrogate(on_suspect="drop", transport=False).fit(table, values, np.repeat([*"abcdefghijkl"], 6))
    found = Validation.held_out(model)
    assert found.parameters["rate"].to_dict() == dict(zip("abcdeghijkl", np.delete(rates, 5), strict=True))
    assert list(found.parameters) == ["rate"]
    np.testing.assert_allclose(found.variables["field"]["true"], 1, rtol=1e-4)


@pytest.fixture(scope="module")
def weighted():
    rates = np.linspace(1, 4, 8)
    return Surrogate(weights=xr.DataArray(1 + 9 * X, {"x": X}), **FIXED).fit({"rate": rates}, study(rates))


@settings(max_examples=8)
@given(rate=st.floats(1, 4), factor=st.floats(1.01, 3), is_transposed=st.booleans())
def test_a_test_runs_errors_follow_the_formula(weighted, rate, factor, is_transposed):
    true = study([rate]) * factor
    predicted, std = weighted.predict({"rate": rate}, return_std=True)
    found = Validation.tested(weighted, [("a", {"rate": rate}, true.transpose() if is_transposed else true)])
    root, own = np.sqrt(1 + 9 * X)[:, None], found.variables["U"].loc["a"]
    assert own["error"] == pytest.approx(relative(root * predicted["U"].values, root * true["U"].values))
    assert own["coverage"] == pytest.approx(float((abs(predicted - true) <= 2 * std)["U"].mean()))
    assert own["predicted"] == pytest.approx(np.linalg.norm(predicted["U"], axis=-1).max())
    assert found.variables["drag"].loc["a", "true"] == pytest.approx(-1e-3 * factor * np.sqrt(rate))


def test_what_is_no_fair_test_is_named(weighted):
    runs = [(name, {"rate": rate}, study([rate])[["U"]]) for name, rate in {"a": 1, "b": 2.1, "c": 5}.items()]
    with pytest.warns(UserWarning, match="outside"):
        found = Validation.tested(weighted, runs)
    seen, outside, absent = found.notes
    assert seen.endswith("no test: a.") and outside.endswith("range: c.") and "drag" in absent
    assert list(found.errors) == ["U"] and found.worst["U"].run == 2
    with pytest.raises(ValueError, match="moved does not fit the model: The grids differ"):
        Validation.tested(weighted, [("moved", {"rate": 2}, study([2]).assign_coords(x=2 * X))])


def test_a_moved_front_is_predicted_without_its_own_run():
    x, places = np.linspace(0, 1, 80), np.linspace(0.2, 0.8, 7)
    heights = 1 + 0.2 * (np.arange(7) == 3)
    fronts = heights[:, None] * (1 + np.tanh((places[:, None] - x) / 0.02)) / 2
    fields = xr.DataArray(fronts, {"x": x}, ("snapshot", "x"), "u")
    found = Validation.held_out(Surrogate(transport=True, on_suspect="ignore").fit({"place": places}, fields))
    assert found.variables["u"][["true", "predicted"]].iloc[3].tolist() == pytest.approx([1.2, 1], abs=0.01)


def test_a_model_of_one_number_is_tested_on_it():
    rates = np.linspace(1, 4, 8)
    model = Surrogate(**FIXED).fit({"rate": rates}, rates**2)
    found = Validation.tested(model, [("a", {"rate": 2.5}, xr.Dataset({"y": ("snapshot", [12.5])}))])
    assert found.errors.squeeze() == pytest.approx(0.5, abs=0.01)
