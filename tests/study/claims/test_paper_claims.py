"""The paper's claims, judged on made-up results that lie on the configuration's own grids."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

from kernel_manifolds.study.claims import NOT_COMPUTED, basis, needs, verify
from kernel_manifolds.study.planning.config import read_cases
from kernel_manifolds.study.sweeps.grids import lambdas

ROOT = Path(__file__).parents[3]
CONFIG, PAPER = (
    yaml.safe_load((ROOT / "config" / name).read_text(encoding="utf-8"))
    for name in ("config.yaml", "claims.yaml")
)
CASES, CLAIMS = read_cases(CONFIG, ROOT), PAPER["claims"]
GRID_DIMS = {"hifire": ("z", "theta"), "bracket": ("node", "component"), "doublemach": ("y", "x")}
# What the paper says of things that agree, or of a size. All its other words state an order or a trend.
NO_ORDER = ("level", "similar", "nearly identical", "identical", "the same", "about the same", "insensitive")
NO_ORDER += ("little improvement", "no noticeable fall", "slow up to 1000", "[0.0", "5.07e-4", "3.75e-2")


def ones(**coords):
    return xr.DataArray(np.ones([len(labels) for labels in coords.values()]), coords)


@cache
def ones_on_the_grids(case, field, kind):
    settings = CASES[case].fields[field]
    methods = [name for name in settings["methods"] if name != "kernel_auto"]
    if kind == "pod":
        return ones(index=1 + np.arange(1000 if settings["modes"] == "auto" else settings["modes"]))
    if kind == "states":
        grid = {dim: [0.0, 2.0] for dim in GRID_DIMS[case]}
        return ones(manifold=settings["states"]["methods"], snapshot=[0], **grid)
    sweep = settings["sweeps"][kind]
    if kind == "rbf":
        return ones(kernel=sweep["names"], epsilon=sweep["epsilon"], regularization=lambdas(sweep["grid"]))
    if kind == "regularization":
        parts = [
            ones(manifold=[name], r=sweep["r"], regularization=lambdas(grid))
            for name, grid in sweep["grids"].items()
            if name in methods
        ]
        error = xr.concat(parts, "manifold", join="outer")
        return xr.concat([error, xr.ones_like(error[:1]).assign_coords(manifold=["pod"])], "manifold")
    return ones(manifold=methods, r=sweep["r"], **({"m": sweep["m"]} if kind == "augmenting" else {}))


def verdict(claim, factor):
    """The verdict where the claim's own results are `factor(ones)`, and any others are ones."""

    def result(case, field, kind):
        values = ones_on_the_grids(case, field, kind)
        if case == claim["case"] and field in claim["fields"]:
            values = values * factor(values)
        variables = dict.fromkeys(["error", "fit_seconds", "singular_values"], values)
        return xr.Dataset(variables | {"pod_error": 1.0}, attrs=CASES[case].fields[field]["model"])

    results = {need: result(*need) for need in needs(claim)}
    (row,) = verify([claim], lambda *need: results[need])
    assert not row["ours"].startswith(NOT_COMPUTED), row
    return row["verdict"]


def among(values, points):
    """Where these points of a claim lie."""
    inside = xr.DataArray(True)
    for dim, choice in points.items():
        if isinstance(choice, dict):
            inside = inside & (values[dim] >= choice.get("from", 0)) & (values[dim] <= choice.get("to", 1e99))
        else:
            inside = inside & values[dim].isin(choice)
    return inside


def place(values, dim, order=None):
    """0, 1, 2, ... along a dimension, or in the order of a claim's own list."""
    labels = values[dim].values.tolist()
    order = order if isinstance(order, list) else labels
    return xr.DataArray([order.index(label) if label in order else 0 for label in labels], dims=dim)


def valley(values, at):
    """Curves over λ whose least point is at 10^at."""
    return 1.5 ** abs(np.log10(values["regularization"]) - at)


def made_up(claim, values, agrees):
    """Results that agree with a claim, or that contradict it plainly."""
    sign, reduce = 1 if agrees else -1, claim.get("reduce", {})
    low, high = claim.get("at_least"), claim.get("at_most")
    if claim["check"] == "best":
        return xr.where(among(values, claim["of"]), 0.5**sign, 1)
    if claim["check"] == "steps":
        steps = place(values, claim["along"], claim["at"].get(claim["along"]))
        if "spread" in reduce:
            return 2 ** (place(values, "manifold") * 0.5 ** (sign * steps))
        return (0.8 if high else 1.25) ** (sign * steps)
    if "optimum" in reduce and claim["check"] == "value":
        return valley(values, -9 + 3 * agrees * place(values, reduce["spread"][0]))
    if "optimum" in reduce:
        return valley(values, xr.where(among(values, claim["of"]), 20 * sign, -20 * sign))
    if "dip" in reduce:
        return valley(values, -5 if agrees else -20)
    if "spread" in reduce and claim["check"] == "value":
        return 1 if agrees else 2.0 ** place(values, reduce["spread"][0])
    if "spread" in reduce:
        return valley(values, -20) ** (among(values, claim["of"]) != agrees)
    if claim["paper"] == "rises to POD's error":
        return 0.8 ** (sign * (values.sizes["regularization"] - 1 - place(values, "regularization")))

    inside = claim.get("equals") or ((low * high) ** 0.5 if low and high else 2 * low if low else high / 2)
    outside = 10 * claim["equals"] if "equals" in claim else 10 * high if high else low / 10
    if claim["check"] == "ratio" and not claim["paper"].startswith(NO_ORDER):
        outside = 1 / inside  # the same gap, the other way round
    points = claim.get("of") or (claim["at"] if claim["result"] == "pod" else {})
    return xr.where(among(values, points), inside if agrees else outside, 1)


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: f"{claim['case']}: {claim['claim'][:60]}")
def test_a_claim_holds_on_results_that_agree_and_differs_on_results_that_contradict_it(claim):
    assert verdict(claim, lambda values: made_up(claim, values, True)) == "reproduced"
    assert verdict(claim, lambda values: made_up(claim, values, False)) == "differs"


@pytest.mark.parametrize("noise", [0, 0.005])
def test_no_order_or_trend_is_found_where_every_error_and_time_is_one(noise):
    random = np.random.default_rng(0)
    orders = [claim for claim in CLAIMS if not claim["paper"].startswith(NO_ORDER)]
    assert len(orders) > len(CLAIMS) / 2
    for claim in orders:
        found = verdict(claim, lambda values: 1 + random.uniform(-noise, noise, values.shape))
        assert found == "differs", claim["claim"]


def test_a_fifth_more_time_is_noise():
    timed = [claim for claim in CLAIMS if basis(claim) == "times"]
    assert timed
    for claim in timed:
        for gap in 1.2, 1 / 1.2:
            gaps = lambda values: xr.where(among(values, claim["of"]), gap, 1)  # noqa: B023, E731
            assert verdict(claim, gaps) == "differs"


def test_every_error_of_the_double_mach_case_is_marked_as_resting_on_inferred_settings():
    own = [claim for claim in CLAIMS if claim["case"] == "doublemach" and claim["result"] != "pod"]
    assert {basis(claim) for claim in own} == {"inferred"}
