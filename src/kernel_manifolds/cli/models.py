"""What `encode` and `decode` need to know of a model."""

import zlib
from typing import Any

import numpy as np

from kernel_manifolds.io.selection import SOURCE_AXIS, Expected

# The attribute of a latent file that ties it to its model.
CHECKSUM = "model_checksum"


def checksum(model: Any) -> str:
    """Of the encoder's origin and axes, which are what gives latent coordinates their meaning."""
    of_offset = zlib.crc32(np.ascontiguousarray(model.offset_).data)
    return f"{zlib.crc32(np.ascontiguousarray(model.basis_).data, of_offset):08x}"


def expected_fields(model: Any) -> Expected:
    if (layout := model.layout_) is None:
        return {"data": ((model.n_features_in_,), 0)}
    return {field.name: (field.shape, int(field.attrs.get(SOURCE_AXIS, 0))) for field in layout.fields}
