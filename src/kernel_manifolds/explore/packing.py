"""Arrays as compressed text. `unpack` in script/data.js reads them."""

import base64
import zlib
from typing import TypeAlias

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix, Vector

# What script/data.js declares, with arrays for its `Rows`.
Record: TypeAlias = dict[str, object]


def packed(rows: Matrix | Indices, steps: Vector | float | None = None) -> Record:
    """The rows along the last axis: exact, or each rounded to a multiple of its step. NaN stays."""
    rows = np.asarray(rows, np.float64).reshape(int(np.prod(rows.shape[:-1])), rows.shape[-1])
    if steps is not None:
        # Differences between neighbours are small whole numbers, most of whose bytes are zero.
        steps = np.broadcast_to(np.where(np.ravel(steps) > 0, np.ravel(steps), 1.0), len(rows))
        rows = np.round(rows / steps[:, None])
        for row in rows:
            is_known = ~np.isnan(row)
            row[is_known] = np.diff(row[is_known], prepend=0) + 0.0
        rows = rows if (np.abs(rows) > 2**24).any() else rows.astype(np.float32)
    planes = rows.astype(rows.dtype.newbyteorder("<"), order="C").view(np.uint8).reshape(-1, rows.itemsize).T
    return {
        "packed": base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode(),
        "shape": rows.shape,
        "steps": None if steps is None else steps.tolist(),
    }
