"""The CF conventions for missing and packed values, which netCDF, HDF5 and Zarr files share."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.io.contents import DIRECT, Key, on_demand

MASKED_AT_ONCE = 2**18
PACKING = ("scale_factor", "add_offset", "_Unsigned")
MASKING = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")


def decoded(stored: xr.Variable, default_fill: Any = None, is_fresh: bool = False) -> xr.Variable:
    """Unpacked, with NaN where a value is missing or outside its valid range.

    `default_fill` marks missing values where no _FillValue does. `is_fresh`: each read gives a new array.
    """
    marks = {key: np.ravel(stored.attrs[key]) for key in MASKING if key in stored.attrs}
    marks = {key: values for key, values in marks.items() if values.dtype.kind in "fiu" and values.size}
    if default_fill is not None and "_Unsigned" not in stored.attrs:
        marks.setdefault("_FillValue", np.array([default_fill], stored.dtype))
    packing = {key: stored.attrs[key] for key in PACKING if key in stored.attrs}
    if stored.dtype.kind not in "fiu" or not (marks or packing):
        return stored
    dtype = _unpacked(np.zeros(1, stored.dtype), packing).dtype
    if dtype.kind != "f" and marks:
        is_small = dtype.itemsize <= 2 and ({"_FillValue", "missing_value"} & set(stored.attrs))
        dtype = np.dtype(np.float32 if is_small else np.float64)
    values = on_demand(stored.shape, dtype, partial(_read, stored, marks, packing, dtype))
    attrs = {key: value for key, value in stored.attrs.items() if key not in (*PACKING, *MASKING[:2])}
    return xr.Variable(
        stored.dims, values, attrs, stored.encoding | {DIRECT: is_fresh and dtype == stored.dtype}
    )


def _unpacked(raw: NDArray[Any], packing: dict[str, Any]) -> NDArray[Any]:
    if not packing:
        return raw
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        return xr.decode_cf(xr.Dataset({"values": ("cell", raw, packing)}))["values"].values


def _read(
    stored: xr.Variable,
    marks: dict[str, NDArray[Any]],
    packing: dict[str, Any],
    dtype: np.dtype[Any],
    key: Key,
) -> NDArray[Any]:
    """Plain floats are masked where they lie, a part at a time, so that no second copy is made."""
    raw = np.require(stored[key].values, requirements=["C", "W"])
    shape, raw = raw.shape, raw.reshape(-1)
    values = np.require(_unpacked(raw, packing), dtype, ["W"])
    with np.errstate(over="ignore", invalid="ignore"):
        fills = [
            fill
            for name in MASKING[:2]
            if name in marks
            for fill in marks[name].astype(raw.dtype)
            if fill == fill
        ]
    low, high = (marks.get(name, marks.get("valid_range")) for name in ("valid_min", "valid_max"))
    limits: list[Any] = [(np.less, low[0])] if low is not None else []
    limits += [(np.greater, high[-1])] if high is not None else []
    for start in range(0, raw.size if fills or limits else 0, MASKED_AT_ONCE):
        part, result = raw[start : start + MASKED_AT_ONCE], values[start : start + MASKED_AT_ONCE]
        masks = [part == fill for fill in fills]
        for is_beyond, limit in limits:
            if raw.dtype.kind == "f":
                masks.append(is_beyond(part, raw.dtype.type(limit)))
            elif limit.dtype.kind == "f":  # a range in floats for packed integers is of the unpacked values
                masks.append(is_beyond(result, limit))
            elif str(packing.get("_Unsigned")).lower() == "true":
                masks.append(is_beyond(part.astype(f"u{part.itemsize}"), limit.astype(f"u{part.itemsize}")))
            else:
                masks.append(is_beyond(part, limit))
        for mask in masks:
            if mask.any():
                result[mask] = np.nan
    return values.reshape(shape)
