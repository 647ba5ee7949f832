"""Fields that are computed a block at a time, as they are written."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.samples import Labelled

# A prediction takes several arrays of a block's size, and a row of kernel values for each of its rows.
VALUES_IN_BLOCK, ROWS_IN_BLOCK = 2**20, 2**10


class Series(NamedTuple):
    """What goes into one file. `labels` holds the coordinates of all its snapshots."""

    blocks: Iterator[xr.Dataset]
    labels: xr.Dataset
    n_snapshots: int


def block_rows(first: xr.Dataset, count: int) -> Iterator[slice]:
    """The rows after the `first`, whose size tells how many fit in a block."""
    size = sum(array.size for array in first.values())
    step = min(ROWS_IN_BLOCK, max(1, VALUES_IN_BLOCK // size))
    return (slice(start, min(start + step, count)) for start in range(1, count, step))


def as_dataset(fields: Labelled | ArrayLike, layout: Layout | None) -> xr.Dataset:
    """A model's output, with its rows along `snapshot`. A model from Python may give any container."""
    if not isinstance(fields, Labelled):
        values = np.ma.filled(fields, np.nan)
        fields = xr.DataArray(values, dims=(SNAPSHOT, *(f"dim_{axis}" for axis in range(1, values.ndim))))
    if isinstance(fields, xr.DataArray):
        fields = fields.to_dataset(name="data" if fields.name is None else fields.name)
    row_dim: Hashable = layout.snapshot_dim if layout else SNAPSHOT
    return fields if SNAPSHOT in fields.dims else fields.swap_dims({row_dim: SNAPSHOT})
