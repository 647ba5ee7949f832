"""Comparing the grids of labelled snapshots, and naming places in them for messages."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

SNAPSHOT = "snapshot"
# The coordinate that names each snapshot's file, where several files were joined.
SOURCE = "source_file"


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
        a, b = ours.values, theirs.transpose(*ours.dims).values
        if a.dtype.kind == "f" or b.dtype.kind == "f":
            if a.dtype.kind not in "fiu" or b.dtype.kind not in "fiu":
                return f"coordinate {name!r} holds {b.dtype}, not {a.dtype}"
            # Loose enough that a grid saved in single precision is still the same grid.
            size = np.abs(a[np.isfinite(a)]).max(initial=0)
            same = np.isclose(a, b, rtol=0, atol=3e-7 * size, equal_nan=True)
        else:
            same = np.asarray(a == b)
        if not same.all():
            place = tuple(int(i) for i in np.argwhere(~same)[0])
            return f"coordinate {name!r} is {b[place]} at index {', '.join(map(str, place))}, not {a[place]}"
    return None
