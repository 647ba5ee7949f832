import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import qmc

from kernel_manifolds import Surrogate
from kernel_manifolds.checks import is_refusal
from kernel_manifolds.kernels import Polynomial
from kernel_manifolds.prediction.questions import quantities

X = np.linspace(0, 1, 21)
CORNERS = [[0, 0], [1, 1]]
RUNS = np.vstack([CORNERS, qmc.Halton(2, rng=0).random(18)])


def exact(parameters, fields):
    return Surrogate(Polynomial(3), 1e-12, transport=False).fit(parameters, fields)


@pytest.fixture(scope="module")
def model():
    """u is linear in the parameters, and the results are polynomials."""
    a, b = RUNS.T
    u = 100 * (np.outer(a, X) + np.outer(b, 1 - X))
    fields = {
        "u": (("snapshot", "x"), u),
        "v": (("snapshot", "x", "component"), np.stack([3 * u, -4 * u], axis=-1)),
        "cost": ("snapshot", (a - 0.3) ** 2 + (b - 0.6) ** 2),
        "mixed": ("snapshot", a + 6 * (a - 0.5) * (b - 0.5)),
    }
    return exact({"a": a, "b": b}, xr.Dataset(fields, {"x": X}))


def test_sobol_indices_are_those_of_the_closed_form(model):
    """The variances are 1/12 from a alone, and 3/12 from the product."""
    table = model.sensitivity("mixed")
    for name, true in ("first_order", [0.25, 0]), ("total_order", [1, 0.75]):
        np.testing.assert_allclose(table[name], true, atol=0.01)
        assert (table[f"{name}_low"] <= true).all() and (table[f"{name}_high"] >= true).all()
        assert (table[f"{name}_high"] - table[f"{name}_low"] < 0.05).all()


def test_a_function_gets_the_fields_in_blocks(model, monkeypatch):
    monkeypatch.setattr(quantities, "VALUES_AT_ONCE", 65 * 50)
    sizes = []

    def at_a_quarter(fields):
        sizes.append(len(fields.u))
        return fields.u.sel(x=0.25)

    table = model.sensitivity(at_a_quarter, {"b": (0, 1 / 3)}, n_samples=512)
    np.testing.assert_allclose(table.total_order, [0.5, 0.5], atol=0.04)
    assert max(sizes) == 50


def test_the_map_holds_each_cells_shares(model, monkeypatch):
    monkeypatch.setattr(quantities, "VALUES_AT_ONCE", 65 * 50)
    shares = model.sensitivity_map()
    assert shares.parameter.values.tolist() == ["a", "b"]
    np.testing.assert_allclose(shares.u[0], X**2 / (X**2 + (1 - X) ** 2), atol=0.02)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("max(u)", 80),
        ("min(u)", 20),
        ("mean(v[1])", -200),
        ("max(norm(v))", 400),
        ("sum(abs(v))", 7350),
        ("b", 0.8),
    ],
)
def test_expressions(model, text, value):
    assert quantities.Quantity.of(model, text)(np.array([[0.2, 0.8]])) == pytest.approx([value], rel=1e-5)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(["max(", "norm(", ")", "u", "v", "[1]", "[7]", "a", "+", "print(", " "])))
def test_any_text_gives_a_number_or_a_refusal(model, words):
    try:
        assert np.isfinite(quantities.Quantity.of(model, "".join(words))(RUNS[:2])).tolist() == [True, True]
    except ValueError as error:
        assert is_refusal(error)


def test_the_optimum_is_that_of_the_closed_form(model):
    np.testing.assert_allclose(model.optimize("cost").parameters, [0.3, 0.6], atol=1e-4)
    np.testing.assert_allclose(model.optimize("cost", True).parameters, [1, 0], atol=1e-6)
    best = model.optimize("cost", subject_to=[("mean(u)", None, 25)])
    np.testing.assert_allclose(best.parameters, [0.1, 0.4], atol=1e-4)
    assert best.value == pytest.approx(0.08, abs=1e-5) and "Confirm" in str(best)
    assert model.predict(dict(best.parameters)).cost.item() == pytest.approx(best.value)
    with pytest.raises(ValueError, match="No parameters within the bounds meet"):
        model.optimize("cost", subject_to=[("mean(u)", 120, None)])


def test_categories_whole_numbers_and_limits():
    blades, kind = np.tile(np.arange(2, 8), 2), np.repeat(["steel", "brass"], 6)
    loss = (blades - 4.3) ** 2 + 2.0 * (kind == "steel")
    fields = xr.Dataset({"loss": ("snapshot", loss), "gap": ("snapshot", 0.1 * (blades - 2.0))})
    fitted = exact({"blades": blades, "kind": kind}, fields)
    assert dict(fitted.optimize("loss").parameters) == {"blades": 4, "kind": "brass"}
    real = fitted.optimize("loss", bounds={"blades": (2.5, 7)})
    assert real.parameters["blades"] == pytest.approx(4.3, abs=1e-3)
    share = 1 / (1 + np.var((np.arange(2, 8) - 4.3) ** 2))
    assert fitted.sensitivity("loss").first_order["kind"] == pytest.approx(share, abs=0.01)
    assert dict(fitted.calibrate([2.49, 0.3], [0, 1], 0.01).parameters) == {"blades": 5, "kind": "steel"}
    with pytest.warns(UserWarning, match="outside the training range"):
        assert fitted.optimize("gap", bounds={"blades": (0, 1)}).value == 0


def test_the_posterior_of_a_linear_model_is_that_of_least_squares(model):
    cells, noise = [15, 2, 9], np.array([1.0, 2.0, 0.5])
    design = 100 * np.column_stack([X[cells], 1 - X[cells]]) / noise[:, None]
    readings = noise * (design @ [0.4, 0.7] + [0.5, -1, 0.3])
    found = model.calibrate([*readings, np.nan], [*cells, 0], [*noise, 1])
    np.testing.assert_allclose(found.parameters, np.linalg.lstsq(design, readings / noise)[0], atol=1e-4)
    np.testing.assert_allclose(found.covariance, np.linalg.inv(design.T @ design), rtol=0.15)


def test_readings_that_say_too_little_or_match_nothing_warn(model):
    with pytest.warns(UserWarning, match="cannot tell a and b apart"):
        samples = model.calibrate([50.0], [10], 0.1).samples
    np.testing.assert_allclose(samples.sum(axis=1), 1, atol=0.01)
    with pytest.warns(UserWarning, match="No parameters within the bounds match"):
        model.calibrate([20, 90, 20], [0, 10, 20], 1.0)


def test_the_models_own_error_widens_the_region_and_gives_the_error_bar():
    def pulse(p):
        return (1 + p[:, 1:]) * np.exp(-(((X - 0.3 - 0.4 * p[:, :1]) / 0.25) ** 2))

    fitted, cells, inside = Surrogate().fit(RUNS[:10], pulse(RUNS[:10])), [4, 8, 12, 16], []
    for true in 0.1 + 0.8 * np.random.default_rng(0).random((3, 2)):
        with warnings.catch_warnings(action="ignore"):
            found = fitted.calibrate(pulse(true[None])[0, cells], cells, 1e-6)
        miss = found.parameters - true
        inside.append(miss @ np.linalg.solve(found.covariance, miss) < 5.99)
    assert sum(inside) >= 2
    best = fitted.optimize(lambda fields: fields[:, 10], maximize=True, bounds=[(0.2, 0.8)] * 2)
    assert best.std == pytest.approx(fitted.predict([best.parameters], True)[1][0, 10], rel=1e-3)
