"""Pick the points of a result that a claim is about, and reduce them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Vector
from kernel_manifolds.labels import describe_point
from kernel_manifolds.study.claims import Claim, OpenResult

# Grids of powers of ten are not exact in floating point.
ROUND_OFF = 1e-9
# Errors within this factor of each other count as identical, so that noise does not place an optimum.
_IDENTICAL = 1.02


class MissingPoints(LookupError):
    """The results lack something that a claim is about."""


@dataclass(frozen=True)
class Points:
    """Some values of a result. NaN is allowed only along `optional`, where the claim names no points."""

    values: xr.DataArray
    optional: frozenset[str]

    def complete(self) -> "Points":
        """These points, if each that the claim names has a result."""
        found = self.values.notnull().any([dim for dim in self.values.dims if dim in self.optional])
        if not found.all():
            raise MissingPoints(f"no result at {describe_point(locate(found, int(np.argmin(found.values))))}")
        return self


def locate(values: xr.DataArray, flat_index: int) -> dict[str, Any]:
    """The labels of one point."""
    point = values[np.unravel_index(flat_index, values.shape)]
    return {str(name): label.item() for name, label in point.coords.items() if label.ndim == 0}


def _open(claim: Claim, case: str, field: str, variable: str, open_result: OpenResult) -> xr.DataArray:
    kind = claim["result"]
    try:
        result = open_result(case, field, kind)
    except (KeyError, FileNotFoundError):
        raise MissingPoints(f"{case}/{field} has no {kind} result") from None
    for name, allowed in claim.get("settings", {}).items():
        if (actual := result.attrs.get(name)) not in np.atleast_1d(allowed).tolist():
            raise MissingPoints(f"the {kind} of {field} have {name} = {actual}, not {allowed}")
    if kind == "pod":
        sigma = result["singular_values"].values
        return xr.DataArray(sigma / sigma[0], coords={"index": np.arange(1, sigma.size + 1)})
    if variable not in result:
        raise MissingPoints(f"the {kind} result of {case}/{field} has no {variable}")
    values = result[variable]
    # The time of a pictured snapshot says where a claim fails. A mesh's coordinates do not.
    return values.drop_vars([name for name in values.coords if name not in (*values.dims, "time")]).load()


def _position(labels: np.ndarray, dim: str, label: str | float) -> int:
    if isinstance(label, str) or labels.dtype.kind not in "iuf":
        matches = labels.astype(str) == str(label)
    else:
        matches = np.isclose(labels, label, rtol=ROUND_OFF, atol=0)
    if not matches.any():
        raise MissingPoints(f"the sweep has no {describe_point({dim: label})}")
    return int(matches.argmax())


def select(claim: Claim, field: str, side: str | None, open_result: OpenResult) -> Points:
    """The points `at`, narrowed by the claim's `of` or `to`, and then reduced."""
    wanted = {**claim.get("at", {}), **(claim.get(side, {}) if side else {})}
    source = wanted.pop("case", claim["case"]), wanted.pop("field", field)
    values = _open(claim, *source, wanted.pop("variable", claim.get("variable", "error")), open_result)
    optional = {str(dim) for dim in values.dims}
    closed_ranges = []
    for dim, choice in wanted.items():
        if values.ndim == 0 and dim not in values.coords and "variable" in claim.get(side or "", {}):
            continue  # a scalar such as pod_error stands for every point
        if dim not in values.dims:
            raise ValueError(
                f"The claim {claim['claim']!r} names the dimension {dim!r}, "
                f"but its result has only {', '.join(map(str, values.dims))}."
            )
        labels = values[dim].values
        if isinstance(choice, Mapping) and "step" not in choice:
            low, high = choice.get("from", -np.inf), choice.get("to", np.inf)
            inside = (labels >= low - ROUND_OFF * abs(low)) & (labels <= high + ROUND_OFF * abs(high))
            if len(choice) == 2:
                closed_ranges.append((dim, [_position(labels[inside], dim, end) for end in (low, high)]))
            values = values.isel({dim: inside})
            continue
        if isinstance(choice, Mapping):
            choice = np.arange(choice["from"], choice["to"] + choice["step"] / 2, choice["step"]).tolist()
        optional.discard(dim)
        if isinstance(choice, list):
            values = values.isel({dim: [_position(labels, dim, label) for label in choice]})
        else:
            values = values.isel({dim: _position(labels, dim, choice)})
    for dim, ends in closed_ranges:
        Points(values.isel({dim: ends}), frozenset(optional - {dim})).complete()
    if "regularization" in optional:
        values = values.sortby("regularization")
    points = Points(values, frozenset(optional)).complete()
    for name in _REDUCTIONS:
        if dims := claim.get("reduce", {}).get(name):
            points = _reduce(points, name, dims)
    return points


# Each takes the values that are not NaN, and their labels along the last reduced dimension.
_REDUCTIONS: dict[str, Callable[[Vector, np.ndarray], float]] = {
    "first": lambda values, _: values[0],
    "last": lambda values, _: values[-1],
    "argmin": lambda values, labels: labels[values.argmin()],
    "optimum": lambda values, labels: labels[values <= _IDENTICAL * values.min()].max(),
    "dip": lambda values, _: min(values[0], values[-1]) / values.min(),
    "min": lambda values, _: values.min(),
    "max": lambda values, _: values.max(),
    "median": lambda values, _: float(np.median(values)),
    "spread": lambda values, _: values.max() / values.min(),
}
# One point would be level, and its own optimum, whatever the method did.
_COMPARING = ("argmin", "optimum", "dip", "spread")


def _reduce(points: Points, name: str, dims: Sequence[str]) -> Points:
    present = [dim for dim in dims if dim in points.values.dims]
    if not present and name not in _COMPARING:
        return points  # one side of a ratio may be a single point
    if len(present) < len(dims) and name in _COMPARING:
        raise ValueError(f"{name} over {', '.join(dims)} needs several points along each. Give lists.")
    labels = points.values[present[-1]].values

    def reduce_one(block: np.ndarray) -> float:
        solved = ~np.isnan(block)
        if solved.sum() < (2 if name in _COMPARING else 1):
            return np.nan
        return _REDUCTIONS[name](block[solved], np.broadcast_to(labels, block.shape)[solved])

    reduced = xr.apply_ufunc(
        reduce_one, points.values, input_core_dims=[present], vectorize=True, output_dtypes=[float]
    )
    return Points(reduced, points.optional).complete()
