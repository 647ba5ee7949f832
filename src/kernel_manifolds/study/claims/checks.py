"""The checks. Each turns a claim's points into numbers, which are then compared with its bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from kernel_manifolds.labels import describe_point, number
from kernel_manifolds.study.claims import Claim, OpenResult
from kernel_manifolds.study.claims.points import ROUND_OFF, Points, locate, select

_AGAINST = "against "


@dataclass(frozen=True)
class _Measure:
    value: float
    where: str


def _value(claim: Claim, field: str, open_result: OpenResult) -> Points:
    return select(claim, field, None, open_result)


def _ratio(claim: Claim, field: str, open_result: OpenResult) -> Points:
    above, below = (select(claim, field, side, open_result) for side in ("of", "to"))
    # Every point of `of` is compared with every point of `to`, so their dimensions must not be aligned.
    own = {dim: _AGAINST + dim for dim in claim["to"] if dim in below.values.coords}
    optional = above.optional | {own.get(dim, dim) for dim in below.optional}
    return Points(above.values / below.values.rename(own), optional).complete()


def _steps(claim: Claim, field: str, open_result: OpenResult) -> Points:
    points = select(claim, field, None, open_result)

    def over_previous(curve: np.ndarray) -> np.ndarray:
        solved = np.flatnonzero(~np.isnan(curve))
        steps = np.full(curve.shape, np.nan)
        steps[solved[1:]] = curve[solved[1:]] / curve[solved[:-1]]
        return steps

    along = [[claim["along"]]]
    steps = xr.apply_ufunc(
        over_previous, points.values, input_core_dims=along, output_core_dims=along, vectorize=True
    )
    return Points(steps, points.optional | {claim["along"]}).complete()


def _net(claim: Claim, field: str, open_result: OpenResult) -> Points:
    points = select(claim, field, None, open_result)

    def last_over_first(curve: np.ndarray) -> float:
        solved = curve[~np.isnan(curve)]
        return solved[-1] / solved[0] if solved.size > 1 else np.nan

    net = xr.apply_ufunc(last_over_first, points.values, input_core_dims=[[claim["along"]]], vectorize=True)
    return Points(net, points.optional).complete()


def _choice(claim: Claim, field: str, open_result: OpenResult) -> xr.DataArray:
    least = select({**claim, "reduce": {"min": claim["over"]}}, field, "of", open_result)
    return least.values.drop_vars(claim["over"], errors="ignore")


def _best(claim: Claim, field: str, open_result: OpenResult) -> Points:
    search = select(claim, field, None, open_result)
    # A search of one point cannot confirm a choice.
    select({**claim, "reduce": {"spread": claim["over"]}}, field, None, open_result)
    return Points(_choice(claim, field, open_result) / search.values.min(claim["over"]), search.optional)


def _median_candidate(claim: Claim, field: str, open_result: OpenResult) -> Points:
    chosen = [dim for dim in claim["over"] if dim in claim["of"]]
    reduce = {"min": [dim for dim in claim["over"] if dim not in chosen], "median": chosen}
    median = select({**claim, "reduce": reduce}, field, None, open_result)
    return Points(median.values / _choice(claim, field, open_result), median.optional)


def _best_found(claim: Claim, field: str, open_result: OpenResult) -> str:
    search = select(claim, field, None, open_result).values
    point = locate(search, int(np.nanargmin(search.values)))
    return (
        f"{describe_point({dim: point[dim] for dim in claim['over']})} (error {number(float(search.min()))})"
    )


class _Check(NamedTuple):
    measure: Callable[[Claim, str, OpenResult], Points]
    quantity: str  # what its numbers are, for the reader
    keys: tuple[str, ...] = ()


_CHECKS = {
    "value": _Check(_value, "value"),
    "ratio": _Check(_ratio, "ratio", ("to",)),
    "steps": _Check(_steps, "step ratio", ("along",)),
    "net": _Check(_net, "last/first", ("along",)),
    "best": _Check(_best, "paper's choice/best", ("over", "of")),
    "median_candidate": _Check(_median_candidate, "median candidate/paper's choice", ("over", "of")),
}


def _bounds(claim: Claim) -> tuple[float, float]:
    if "equals" in claim:
        return claim["equals"] * (1 - claim["tolerance"]), claim["equals"] * (1 + claim["tolerance"])
    return claim.get("at_least", -np.inf), claim.get("at_most", np.inf)


def _quantity(claim: Claim) -> str:
    """What the numbers are, for the reader."""
    if claim["check"] == "value":
        reductions = claim.get("reduce", {})
        return "largest/least" if "spread" in reductions else "end/least" if "dip" in reductions else "value"
    return _CHECKS[claim["check"]].quantity


def describe_test(claim: Claim) -> str:
    """The claim's tolerance, in words."""
    if "equals" in claim:
        return f"within {100 * claim['tolerance']:g}%"
    low, high = _bounds(claim)
    if np.isfinite(low) and np.isfinite(high):
        bounds = f"from {number(low)} to {number(high)}"
    else:
        bounds = f"≥ {number(low)}" if np.isfinite(low) else f"≤ {number(high)}"
    share = {"everywhere": "", "mostly": " at more than half the points", "somewhere": " at some point"}
    return f"{_quantity(claim)} {bounds}{share[claim.get('holds', 'everywhere')]}"


def _measure(claim: Claim, open_result: OpenResult) -> list[_Measure]:
    check = _CHECKS[claim["check"]]
    if absent := [key for key in check.keys if key not in claim]:
        raise ValueError(f"The claim {claim['claim']!r} needs `{absent[0]}` for its check {claim['check']}.")
    measures = []
    for field in claim["fields"]:
        values = check.measure(claim, field, open_result).values
        named = {"field": field} if len(claim["fields"]) > 1 else {}
        for index in np.flatnonzero(values.notnull().values):
            point = locate(values, int(index))
            varying = {dim: label for dim, label in point.items() if dim in values.dims or dim == "time"}
            measures.append(_Measure(float(values.values.flat[index]), describe_point(named | varying)))
    return measures


def judge(claim: Claim, open_result: OpenResult) -> tuple[bool, str]:
    """Whether a claim holds, and what we found, in words."""
    with np.errstate(divide="ignore", invalid="ignore"):
        measures = _measure(claim, open_result)
    values = np.array([measure.value for measure in measures])
    low, high = _bounds(claim)
    excess = np.maximum(np.where(values < low, low - values, 0), np.where(values > high, values - high, 0))
    inside = excess <= ROUND_OFF * np.nan_to_num(np.abs(values), posinf=0)
    needed = {"everywhere": values.size, "mostly": values.size // 2 + 1, "somewhere": 1}
    holds = bool(inside.sum() >= needed[claim.get("holds", "everywhere")])

    if "equals" in claim and values.size == 1:
        return holds, f"{values[0]:.3e}"
    span = " to ".join(dict.fromkeys(number(value, 4) for value in (values.min(), values.max())))
    found = span if _quantity(claim) == "value" else f"{_quantity(claim)} {span}"
    if claim["check"] == "best":
        prefixes = {field: f"{field}: " * (len(claim["fields"]) > 1) for field in claim["fields"]}
        bests = [prefix + _best_found(claim, field, open_result) for field, prefix in prefixes.items()]
        return holds, "; ".join([*bests, found])
    if values.size > 1 and not inside.all():
        found += f"; within bounds at {inside.sum()} of {values.size} points"
        if claim.get("holds", "everywhere") == "everywhere":
            found += f", furthest off at {measures[int(excess.argmax())].where}"
    return holds, found
