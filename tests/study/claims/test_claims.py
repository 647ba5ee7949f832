import csv
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import xarray as xr
import yaml
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.labels import number
from kernel_manifolds.study.claims import COLUMNS, needs, read_csv, verify, write_csv

ROOT = Path(__file__).parents[3]
SCHEMA = yaml.safe_load((ROOT / "workflow/schemas/claims.schema.yaml").read_text(encoding="utf-8"))
PAPER = yaml.safe_load((ROOT / "config/claims.yaml").read_text(encoding="utf-8"))
NAN = np.nan

RESULTS = {
    ("c", "u", "pod"): xr.Dataset({"singular_values": ("index", [8.0, 2.0, 1.0])}),
    ("c", "u", "latent"): xr.Dataset(
        {"error": (("manifold", "r"), [[8.0, 4, 3, 2], [4, NAN, 1, 3], [4.2, 2, 1, NAN]])},
        {"manifold": ["pod", "kernel_rbf", "kernel_qm"], "r": [2, 3, 4, 6]},
    ),
    ("c", "u", "rbf"): xr.Dataset(
        {"error": (("kernel", "regularization"), [[3.0, 1, 2], [NAN, 4, 8]]), "pod_error": 8.0},
        {"kernel": ["gaussian", "matern_basic"], "regularization": np.logspace(-11, -9, 3) * (1 + 1e-15)},
        {"r": 10},
    ),
}
RESULTS["c", "v", "latent"] = 10 * RESULTS["c", "u", "latent"]


def claim(text):
    """A claim from the keys that matter, in YAML."""
    base = {"case": "c", "claim": "So.", "paper": "so", "fields": ["u"], "result": "latent"}
    return base | yaml.safe_load(f"{{{text}}}")


def row(text):
    jsonschema.Draft202012Validator(SCHEMA).validate({"claims": [claim(text)]})
    (only,) = verify([claim(text)], lambda *key: RESULTS[key])
    return only


RBF_TO_POD = "check: ratio, of: {manifold: kernel_rbf}, to: {manifold: pod}"
GAUSSIAN = "result: rbf, check: value, at: {kernel: gaussian}"
BEST = "result: rbf, check: best, over: [kernel, regularization]"


@pytest.mark.parametrize(
    ("keys", "measured"),
    [
        ("check: value, at: {manifold: pod, r: 3}", 4),
        ("result: pod, check: value, at: {index: 2}", 0.25),
        ("check: value, at: {manifold: [kernel_rbf, kernel_qm], r: 2}, reduce: {spread: [manifold]}", 1.05),
        (f"{RBF_TO_POD}, at: {{r: 2}}", 0.5),
        ("check: ratio, at: {manifold: pod}, of: {r: 2}, to: {r: 6}", 4),
        ("check: ratio, fields: [v], at: {manifold: pod, r: 2}, to: {field: u}", 10),
        ("check: steps, along: r, at: {manifold: kernel_rbf, r: {from: 2, to: 4}}", 0.25),
        (f"{GAUSSIAN}, reduce: {{argmin: [regularization]}}", 1e-10),
        ("check: net, along: r, at: {manifold: kernel_qm}", 1 / 4.2),
        (f"{BEST.replace('best', 'median_candidate')}, of: {{kernel: gaussian}}", 2.5),
        (f"{GAUSSIAN}, reduce: {{optimum: [regularization]}}", 1e-10),
        (f"{GAUSSIAN}, reduce: {{dip: [regularization]}}", 2),
        (f"{GAUSSIAN}, reduce: {{median: [regularization]}}", 2),
        ("result: rbf, check: value, reduce: {spread: [kernel], first: [regularization]}", 4 / 3),
        (f"{GAUSSIAN}, check: ratio, to: {{variable: pod_error}}, reduce: {{last: [regularization]}}", 0.25),
        (f"{BEST}, of: {{kernel: matern_basic}}", 4),
        (f"{BEST}, of: {{kernel: gaussian, regularization: 1.0e-9}}", 2),
    ],
)
def test_a_check_holds_only_around_the_number_worked_out_by_hand(keys, measured):
    for factor, verdict in ((1, "reproduced"), (1.02, "differs"), (0.98, "differs")):
        assert row(f"{keys}, equals: {measured * factor:.9e}, tolerance: 0.01")["verdict"] == verdict


@pytest.mark.parametrize(
    ("bound", "holds", "verdict"),
    [
        (1.5, "everywhere", "reproduced"),
        (1, "everywhere", "differs"),
        (1, "mostly", "reproduced"),
        (0.4, "mostly", "differs"),
        (0.4, "somewhere", "reproduced"),
        (0.3, "somewhere", "differs"),
    ],
)
def test_how_many_of_the_ratios_a_half_a_third_and_one_and_a_half_must_hold(bound, holds, verdict):
    keys = f"{RBF_TO_POD}, at: {{r: {{from: 2, to: 6, step: 2}}}}, at_most: {bound}, holds: {holds}"
    assert row(keys)["verdict"] == verdict


@pytest.mark.parametrize("bounds", ["at_most: 0", "at_most: -1", "at_least: 5"])
def test_a_value_outside_any_bound_differs(bounds):
    assert row(f"check: value, at: {{manifold: pod, r: 3}}, {bounds}")["verdict"] == "differs"


def test_a_row_states_its_tolerance_and_where_it_fails():
    sides = "of: {manifold: kernel_qm}, to: {manifold: [pod, kernel_rbf]}"
    found = row(f"check: ratio, at: {{r: [2, 4]}}, {sides}, at_most: 1")
    assert found["claim"] == "So. Test: ratio ≤ 1."
    assert found["ours"].endswith("3 of 4 points, furthest off at r = 2, against Kernel RBF")


@pytest.mark.parametrize(("net", "verdict"), [(0.25, "reproduced"), (0.2, "differs")])
def test_a_second_test_must_hold_too(net, verdict):
    steps = "check: steps, along: r, at: {manifold: pod}, at_most: 1"
    found = row(f"{steps}, inferred: the grid, also: {{check: net, at_most: {net}}}")
    assert found["claim"] == f"So. Test: step ratio ≤ 1, and last/first ≤ {net}. Inferred: the grid."
    assert (found["ours"], found["verdict"]) == ("step ratio 0.5 to 0.75; last/first 0.25", verdict)


def test_a_search_names_its_own_best():
    assert row(f"{BEST}, of: {{kernel: matern_basic}}, at_most: 1")["ours"].startswith("Gaussian, λ = 1e-10")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (f"{RBF_TO_POD}, at: {{r: [2, 5]}}", "no r = 5"),
        (f"{RBF_TO_POD}, at: {{r: [2, 3]}}", "Kernel RBF, r = 3"),
        (f"{RBF_TO_POD}, at: {{r: {{from: 2, to: 8}}}}", "no r = 8"),
        (f"{RBF_TO_POD}, at: {{r: {{from: 3, to: 6}}}}", "r = 3"),
        (f"{RBF_TO_POD}, at: {{r: {{from: 7}}}}", "no result"),
        ("check: value, at: {manifold: greedy_qm}", "no Greedy QM"),
        ("check: value, result: augmenting", "no augmenting result"),
        ("check: value, variable: fit_seconds", "no fit_seconds"),
        ("check: value, at: {manifold: pod, r: {from: 6}}, reduce: {spread: [r]}", "no result"),
        ("check: steps, along: r, at: {manifold: pod, r: {from: 6}}", "no result"),
        (f"{GAUSSIAN}, settings: {{r: 20}}", "r = 10, not 20"),
    ],
)
def test_a_claim_with_missing_points_is_never_reproduced(keys, reason):
    found = row(f"{keys}, at_most: 1.0e+99")
    assert found["verdict"] == "differs"
    assert found["ours"].startswith("not computed") and reason in found["ours"]


def test_a_misspelt_dimension_is_an_error_not_a_verdict():
    with pytest.raises(ValueError, match="'rank'"):
        row("check: value, at: {rank: 2}, at_most: 1")


def test_needs_names_both_sides_of_a_ratio():
    assert needs(claim("to: {case: d, field: w}")) == {("c", "u", "latent"), ("d", "w", "latent")}


def test_the_papers_claims_are_valid_and_cover_every_case():
    jsonschema.validate(PAPER, SCHEMA)
    assert len({(entry["case"], entry["claim"]) for entry in PAPER["claims"]}) == len(PAPER["claims"]) >= 30
    assert {entry["case"] for entry in PAPER["claims"]} == {"advdiff", "hifire", "bracket", "doublemach"}


@pytest.mark.parametrize("keys", ["check: value", "check: ratio, at_most: 1", "check: value, equals: 1"])
def test_the_schema_refuses_a_claim_that_cannot_be_judged(keys):
    with pytest.raises(jsonschema.ValidationError):
        row(keys)


@given(st.text("=+-@' \t\r\n\",aλ", max_size=6))
def test_no_cell_is_a_formula_and_every_cell_reads_back(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("claims") / "verification.csv"
    write_csv([dict.fromkeys(COLUMNS, text)], path)
    with open(path, newline="", encoding="utf-8") as file:
        header, cells = csv.reader(file)
    assert header == ["case", "claim", "paper", "ours", "verdict"]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    assert read_csv(path) == [dict.fromkeys(COLUMNS, text)]


@given(st.floats(-1e30, 1e30, allow_subnormal=False))
def test_a_printed_number_keeps_three_digits(value):
    assert float(number(value)) == pytest.approx(value, rel=5.1e-3, abs=0)
