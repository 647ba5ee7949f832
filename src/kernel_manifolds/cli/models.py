"""What `encode` and `decode` need to know of a model."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.fields.mesh import ELEMENT, NODE, unstructured
from kernel_manifolds.io.selection import SOURCE_AXIS, Expected
from kernel_manifolds.model_file import load

# The attribute of a latent file that ties it to its model.
CHECKSUM = "model_checksum"


def load_manifold(path: Path) -> Any:
    model = load(path)
    if not hasattr(model, "inverse_transform"):
        raise ValueError(
            f"{path} is a {type(model).__name__} model, which predicts. Use `kernel-manifolds predict`."
        )
    return model


def checksum(model: Any) -> str:
    """Of what gives latent coordinates their meaning: the encoder's origin and axes, or its sensors."""
    value = 0
    for name in "offset_", "basis_", "cells_":
        if (array := getattr(model, name, None)) is not None:
            value = zlib.crc32(np.ascontiguousarray(array).data, value)
    return f"{value:08x}"


def expected_fields(model: Any) -> Expected:
    if (layout := model.layout_) is None:
        return {"data": ((model.n_features_in_,), 0)}
    return {field.name: (field.shape, int(field.attrs.get(SOURCE_AXIS, 0))) for field in layout.fields}


def as_fitted(data: xr.Dataset, model: Any) -> xr.Dataset:
    """A grid as a list of nodes, for a model that was fitted on it in that form."""
    dims = {dim for field in (model.layout_.fields if model.layout_ else ()) for dim in field.dims}
    return unstructured(data) if dims & {NODE, ELEMENT} else data
