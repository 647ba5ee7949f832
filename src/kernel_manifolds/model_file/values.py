"""The values inside a model file, as JSON that points to named arrays and layouts."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from kernel_manifolds.fields.field import unmasked
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.rows import Schema
from kernel_manifolds.kernels.spec import from_spec, to_spec
from kernel_manifolds.methods import ESTIMATORS, resolve
from kernel_manifolds.model_file.versions import FORMAT_VERSION, RECORDS, record, upgraded

_RECORD_NAMES = {own.path: name for name, own in RECORDS.items()}


class Stored(NamedTuple):
    """What a model hands to its file, and gets back.

    Attributes
    ----------
    arrays : dict
        The variables that other programs read, as {name: (dimensions, array)}.
    state : dict
        The rest: numbers, text, lists, mappings, arrays, kernels, records, layouts and other models.
    layout : Layout or None
    """

    arrays: dict[str, tuple[Any, Any]]
    state: dict[str, Any]
    layout: Layout | None


def _path(value: Any) -> str:
    return f"{type(value).__module__.partition('.')[2]}.{type(value).__name__}"


def estimator_name(model: Any) -> str:
    name = type(model).__name__
    if ESTIMATORS.get(name) != _path(model):
        raise ValueError(f"This model cannot be saved: {name} is your own class, and a file holds no code.")
    return name


def pack(value: Any, name: str, parts: dict[str, Any]) -> Any:
    """Plain data for `value`. Its arrays and layouts go into `parts`, under names that start with `name`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, xr.DataArray | xr.Dataset):
        return {"labelled": pack(_taken_apart(value), name, parts)}
    if isinstance(value, pd.Series):
        labels = [label if isinstance(label, int | float) else str(label) for label in value.index.tolist()]
        return {"series": pack([value.to_numpy(), labels], name, parts)}
    if isinstance(value, Mapping):
        return {"items": {key: pack(item, f"{name}_{key}", parts) for key, item in value.items()}}
    if isinstance(value, Schema):
        return {"schema": pack(list(value), name, parts)}
    if kind := _RECORD_NAMES.get(_path(value)):
        content = {field: getattr(value, field) for field in RECORDS[kind].fields_in(FORMAT_VERSION)}
        return {"record": kind, **pack(content, name, parts)}
    if isinstance(value, list | tuple):
        return [pack(item, f"{name}_{index}", parts) for index, item in enumerate(value)]
    if isinstance(value, Layout):
        name = next((key for key, part in parts.items() if part is value), name)
        parts[name] = value
        return {"layout": name}
    if hasattr(value, "_stored"):
        fitted = value._stored() if value.__sklearn_is_fitted__() else None
        content = {"parameters": value._stored_parameters(), "fitted": fitted}
        return {"model": estimator_name(value), **pack(content, name, parts)}
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        content = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
        return {"sparse": list(matrix.shape), **pack(content, name, parts)}
    if hasattr(value, "__array__"):
        array = unmasked(np.asanyarray(value))
        if np.iscomplexobj(array):
            return {"complex": pack([array.real, array.imag], name, parts)}
        parts[name] = array
        return {"array": name}
    return {"spec": to_spec(value)}


def unpack(value: Any, arrays: Mapping[str, Any], open_layout: Callable[[str], Layout], version: int) -> Any:
    if isinstance(value, list):
        return [unpack(item, arrays, open_layout, version) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "layout" in value:
        return open_layout(value["layout"])
    if "labelled" in value:
        return _put_together(*unpack(value["labelled"], arrays, open_layout, version))
    if "series" in value:
        return pd.Series(*unpack(value["series"], arrays, open_layout, version))
    if "schema" in value:
        return Schema(*unpack(value["schema"], arrays, open_layout, version))
    if "spec" in value:
        return from_spec(value["spec"])
    if "complex" in value:
        real, imaginary = unpack(value["complex"], arrays, open_layout, version)
        return real + 1j * imaginary
    items = {key: unpack(item, arrays, open_layout, version) for key, item in value["items"].items()}
    if "sparse" in value:
        matrix = sparse.csr_array((items["data"], items["indices"], items["indptr"]), tuple(value["sparse"]))
        matrix.check_format(full_check=True)
        return matrix
    if "model" in value:
        return restored(
            value["model"], items["parameters"], items["fitted"] and Stored(*items["fitted"]), version
        )
    if "record" in value:
        return record(
            value["record"], **{key: items[key] for key in RECORDS[value["record"]].fields_in(version)}
        )
    return items


def restored(estimator: str, parameters: dict[str, Any], stored: Stored | None, version: int) -> Any:
    """The estimator of this name, fitted if there is a stored state."""
    model = resolve(ESTIMATORS[estimator])(**parameters)
    if stored is not None:
        arrays = {name: array for name, (_, array) in stored.arrays.items()}
        model._restore(stored._replace(state=upgraded(estimator, version, stored.state, arrays)))
    return model


def _taken_apart(data: xr.DataArray | xr.Dataset) -> list[Any]:
    """A labelled offset or weights: its values, dimensions, units and numeric coordinates."""

    def entries(variables: Mapping[Any, Any]) -> list[Any]:
        return [
            [name, array.dims, array.values, str(array.attrs.get("units", ""))]
            for name, array in variables.items()
            if array.dtype.kind in "fiubc"
        ]

    is_array = isinstance(data, xr.DataArray)
    return [is_array, entries({data.name: data} if is_array else data.data_vars), entries(data.coords)]


def _put_together(is_array: bool, *groups: list[Any]) -> xr.DataArray | xr.Dataset:
    variables, coords = (
        {
            name: xr.Variable(dims, values, {"units": units} if units else {})
            for name, dims, values, units in group
        }
        for group in groups
    )
    if not is_array:
        return xr.Dataset(variables, coords)
    [(name, variable)] = variables.items()
    return xr.DataArray(variable, coords, name=name, attrs=variable.attrs)
