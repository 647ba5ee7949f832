"""The values inside a model file, as JSON that points to named arrays."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from kernel_manifolds.kernels.spec import from_spec, to_spec
from kernel_manifolds.manifolds.corrections import FeatureCorrection, KernelCorrection, Normalization
from kernel_manifolds.manifolds.coverage import Coverage
from kernel_manifolds.manifolds.tuning.outcome import Trial, Tuning

# The only classes that a file can name. These names and the classes' fields are part of the format.
_RECORDS: dict[str, Any] = {
    "feature_correction": FeatureCorrection,
    "kernel_correction": KernelCorrection,
    "normalization": Normalization,
    "coverage": Coverage,
    "tuning": Tuning,
    "trial": Trial,
}
_NAMES = {cls: name for name, cls in _RECORDS.items()}


def pack(value: Any, name: str, arrays: dict[str, Any]) -> Any:
    """Plain data for `value`. Its arrays go into `arrays`, under names that start with `name`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, Mapping):
        return {"items": {key: pack(item, f"{name}_{key}", arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [pack(item, f"{name}_{index}", arrays) for index, item in enumerate(value)]
    if type(value) in _NAMES:
        content = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"record": _NAMES[type(value)], **pack(content, name, arrays)}
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
        return {"sparse": list(matrix.shape), **pack(parts, name, arrays)}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if np.iscomplexobj(array):
            return {"complex": pack([array.real, array.imag], name, arrays)}
        arrays[name] = array
        return {"array": name}
    return {"spec": to_spec(value)}


def unpack(value: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return [unpack(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "spec" in value:
        return from_spec(value["spec"])
    if "complex" in value:
        real, imaginary = unpack(value["complex"], arrays)
        return real + 1j * imaginary
    items = {key: unpack(item, arrays) for key, item in value["items"].items()}
    if "sparse" in value:
        matrix = sparse.csr_array((items["data"], items["indices"], items["indptr"]), tuple(value["sparse"]))
        matrix.check_format(full_check=True)
        return matrix
    return _RECORDS[value["record"]](**items) if "record" in value else items
