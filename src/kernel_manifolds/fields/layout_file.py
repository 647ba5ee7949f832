"""A layout as plain netCDF variables.

Users' names and attributes go into one JSON text, and the arrays get neutral names. So netCDF's rules
for names do not apply to them, and a reader's CF decoding cannot alter the values.
"""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.field import Field
from kernel_manifolds.fields.samples import Dims, Variables

Parts = tuple[tuple[Field, ...], Hashable, Variables, Variables, dict[Any, Any] | None, dict[Hashable, Dims]]


def pack(
    fields: tuple[Field, ...],
    snapshot_dim: Hashable,
    coords: Variables,
    static: Variables,
    attrs: dict[Any, Any] | None,
    stacked: dict[Hashable, Dims],
) -> xr.Dataset:
    arrays: dict[str, Any] = {}

    def store(name: Hashable, variable: xr.Variable) -> dict[str, Any]:
        key = f"array_{len(arrays)}"
        values, more = variable.values, {}
        if isinstance(variable.dtype, pd.IntervalDtype):
            bins = pd.IntervalIndex(values.ravel())
            values, more = np.stack([bins.left, bins.right], axis=-1), {"closed": bins.closed}
        elif (kind := unstorable_kind(values)) is not None:
            raise ValueError(
                f"{name!r} holds values of the type {kind}, which a file cannot hold. "
                "Turn them into numbers or text, or drop them, and fit again."
            )
        if is_complex := values.dtype.kind == "c":
            values = np.stack([values.real, values.imag], axis=-1)
        arrays[key] = ([f"{key}_axis_{axis}" for axis in range(values.ndim)], values)
        entry = {"name": name, "array": key, "dims": variable.dims, "attrs": _plain(variable.attrs)}
        return entry | {"complex": is_complex} | more

    description = {
        "snapshot_dim": snapshot_dim,
        "fields": [
            store(field.name, xr.Variable(field.dims, field.mask.astype(np.int8), field.attrs))
            | {"axis": field.axis, "complex": field.is_complex, "scale": field.scale}
            for field in fields
        ],
        "coords": [store(*item) for item in coords.items()],
        "static": [store(*item) for item in static.items()],
        "attrs": None if attrs is None else _plain(attrs),
        "stacked": list(stacked.items()),
    }
    return xr.Dataset(arrays, attrs={"description": json.dumps(description, default=str)})


def unpack(dataset: xr.Dataset) -> Parts:
    def variables(entries: list[dict[str, Any]]) -> Variables:
        found = {}
        for entry in entries:
            values = dataset[entry["array"]].values
            if entry["complex"]:
                values = values[..., 0] + 1j * values[..., 1]
            if "closed" in entry:
                values = pd.arrays.IntervalArray.from_arrays(*values.T, closed=entry["closed"])
            found[entry["name"]] = xr.Variable(entry["dims"], values, _typed(entry["attrs"]))
        return found

    try:
        description = json.loads(dataset.attrs["description"])
        fields = tuple(
            Field(
                name=entry["name"],
                dims=tuple(entry["dims"]),
                axis=int(entry["axis"]),
                mask=dataset[entry["array"]].values.astype(bool),
                is_complex=bool(entry["complex"]),
                scale=float(entry["scale"]),
                attrs=_typed(entry["attrs"]),
            )
            for entry in description["fields"]
        )
        attrs = None if description["attrs"] is None else _typed(description["attrs"])
        coords, static = variables(description["coords"]), variables(description["static"])
        stacked = {dim: tuple(levels) for dim, levels in description.get("stacked", [])}
        return fields, description["snapshot_dim"], coords, static, attrs, stacked
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise ValueError(f"The stored description of the fields is damaged ({error!r}).") from error


def unstorable_kind(values: NDArray[Any]) -> str | None:
    """The name of a type among these objects that netCDF has no place for, or of their mixture."""
    kinds = (
        {type(value) for value in values.flat if pd.isna(value) is not True}
        if values.dtype == object
        else set()
    )
    kinds = {kind for kind in kinds if not kind.__module__.startswith("cftime")}  # dates of other calendars
    for allowed in str, bytes, (int, float, np.number, np.bool_):
        if all(issubclass(kind, allowed) for kind in kinds):
            return None
    return " and ".join(sorted(kind.__name__ for kind in kinds))


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as JSON values. NumPy's numbers keep their type."""

    def convert(value: Any) -> dict[str, Any]:
        if not isinstance(value, np.ndarray | np.generic):
            return {"value": value}
        return {"value": value.tolist()} | ({"dtype": value.dtype.name} if value.dtype.kind in "fiub" else {})

    return {str(name): convert(value) for name, value in attrs.items()}


def _typed(attrs: Mapping[str, Any]) -> dict[Any, Any]:
    return {
        name: np.array(entry["value"], entry["dtype"])[()] if "dtype" in entry else entry["value"]
        for name, entry in attrs.items()
    }
