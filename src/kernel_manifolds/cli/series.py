"""Fields that are computed a block at a time, as they are written."""

from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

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
