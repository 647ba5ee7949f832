"""Comparing the grids of labelled snapshots, and naming places in them for messages."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

SNAPSHOT = "snapshot"
# The coordinate that names each snapshot's file, where several files were joined.
SOURCE = "source_file"

_UNIT_SPELLINGS = {
    "m": "met(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "km": "kilomet(er|re)s?",
    "s": "sec(ond)?s?",
    "kg": "kilograms?",
    "K": "kelvins?|deg(rees?)?_?k",
    "Pa": "pascals?",
    "degC": "(deg(rees?)?_?|°)c|(deg(rees?)?_?)?celsius",
    "degree": "°|deg(rees?)?(_?(n|e|north|east))?",
}


def describe_shape(dims: tuple[Hashable, ...], shape: tuple[int, ...]) -> str:
    return "(" + ", ".join(f"{dim}: {size}" for dim, size in zip(dims, shape, strict=True)) + ")"


def describe_snapshot(index: int, sources: Any) -> str:
    """A snapshot's number within its own file. `sources` is each snapshot's file, or None."""
    if sources is None:
        return f"snapshot {index}"
    return f"snapshot {np.count_nonzero(sources[:index] == sources[index])} of {sources[index]}"


def coordinate_difference(
    expected: Mapping[Any, xr.Variable], found: Mapping[Any, xr.Variable]
) -> str | None:
    """The first place where coordinates of the same name differ, or None.

    Scalars are a run's parameters rather than its grid, so they may differ.
    """
    for name, ours in expected.items():
        theirs = found.get(name)
        if theirs is None or ours.ndim == 0 or dict(theirs.sizes) != dict(ours.sizes):
            continue
        if difference := units_difference(ours.attrs, theirs.attrs):
            return f"coordinate {name!r} is {difference}"
        a, b = ours.values, theirs.transpose(*ours.dims).values
        if a.__array_interface__ == b.__array_interface__ or _same_cells(name, a, b, expected):
            continue
        if a.dtype.kind == "f" or b.dtype.kind == "f":
            if a.dtype.kind not in "fiu" or b.dtype.kind not in "fiu":
                return f"coordinate {name!r} holds {b.dtype}, not {a.dtype}"
            same = _same_places(a, b)
        else:
            same = np.asarray((a == b) | ((a != a) & (b != b)))
        if not same.all():
            place = tuple(int(i) for i in np.argwhere(~same)[0])
            return f"coordinate {name!r} is {b[place]} at index {', '.join(map(str, place))}, not {a[place]}"
    return None


def _same_cells(name: Hashable, a: np.ndarray, b: np.ndarray, mesh: Mapping[Any, xr.Variable]) -> bool:
    """Which of a cell's nodes comes first depends on the program that listed them, and on the partition."""
    if name in ("tetrahedra", "hexahedra"):
        return np.array_equal(a, b) or np.array_equal(np.sort(a), np.sort(b))
    if name != "connectivity" or "cell_sizes" not in mesh or a.shape != (mesh["cell_sizes"].values.sum(),):
        return False
    if np.array_equal(a, b):
        return True
    cells = np.repeat(np.arange(mesh["cell_sizes"].size) << 32, mesh["cell_sizes"].values.astype(np.int64))
    return np.array_equal(np.sort(cells + a), np.sort(cells + b))


def _same_places(a: Any, b: Any) -> Any:
    """Loose enough for a grid that was saved in single precision, but never by a good part of a cell."""
    same = (a == b) | (np.isnan(a) & np.isnan(b))
    if same.all():
        return same
    # Far from the origin, single precision is coarser than the cells. It then has to be the exact rounding.
    with np.errstate(over="ignore"):
        if np.array_equal(a.astype("f4"), b, equal_nan=True) or np.array_equal(
            a, b.astype("f4"), equal_nan=True
        ):
            return np.ones_like(same)
    places = np.unique(a[np.isfinite(a)]).astype(np.float64)
    size, gaps = np.abs(places).max(initial=0), np.diff(places)
    gaps = gaps[gaps > 1e-13 * size]
    tolerance = 3e-7 * size
    if a.ndim == 1 and len(places) == len(a):  # an axis, whose gaps are its cells
        tolerance = min(tolerance, 0.1 * float(np.median(gaps))) if len(gaps) else tolerance
    elif len(gaps):  # nodes: each column has an origin and an extent of its own
        columns = np.where(np.isfinite(a), a, places[0]).reshape(len(a), -1)
        extent = min(np.ptp(columns, axis=0).max(), np.ptp(places)) or np.ptp(places)
        tolerance = min(tolerance, 1e-3 * extent)
    return same | np.isclose(a, b, rtol=0, atol=tolerance)


def units_difference(expected: Mapping[Any, Any], found: Mapping[Any, Any]) -> str | None:
    """Such as "in cm, not in m", where both sets of attributes name units and they differ."""
    ours, theirs = (str(attrs.get("units") or "").strip() for attrs in (expected, found))
    if ours and theirs and ours != theirs and _powers(ours) != _powers(theirs):
        return f"in {theirs}, not in {ours}"
    return None


def _powers(units: str) -> Any:
    """Each unit's power, so that "m/s" equals "m s-1". Text that is not such a product stands for itself."""
    factor = r"(/?)\s*([^\W\d]+|°C?|1(?!\d))\^?(-?\d+)?[\s.*·]*"
    text = units.replace("**", "^")
    if re.sub(factor, "", text):
        return units
    powers = Counter[str]()
    for divides, name, power in re.findall(factor, text):
        spelt = (unit for unit, pattern in _UNIT_SPELLINGS.items() if re.fullmatch(pattern, name, re.I))
        powers[next(spelt, name)] += int(power or 1) * (-1 if divides else 1)
    return {name: power for name, power in powers.items() if power and name != "1"}
