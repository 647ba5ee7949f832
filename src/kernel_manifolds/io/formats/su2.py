"""SU2's binary restart files: five integers, the columns' names, and a row of doubles for each point."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.io.contents import Unreadable

MAGIC = (535532).to_bytes(4, "little")
NAME_BYTES, MOST_SPARE_BYTES = 33, 128


def read_restart(path: Path) -> tuple[list[str], NDArray[Any]]:
    """The headings, after one for the points' numbers, and the table."""
    with path.open("rb") as stream:
        if stream.read(4) != MAGIC:
            raise ValueError("it does not start as SU2's binary restart files do")
        n_columns, n_points, _, _ = np.frombuffer(stream.read(16), "<i4", 4).tolist()
        needed = 20 + n_columns * (NAME_BYTES + 8 * n_points)
        # Older versions end in a few numbers about the run.
        spare = path.stat().st_size - needed
        if min(n_columns, n_points) < 1 or not 0 <= spare <= MOST_SPARE_BYTES:
            raise Unreadable(
                f"{path} is cut off or damaged: it has {needed + spare} bytes, "
                f"but its header describes {needed}."
            )
        names = [
            stream.read(NAME_BYTES).partition(b"\0")[0].decode("latin-1").strip('"') for _ in range(n_columns)
        ]
        values = np.fromfile(stream, "<f8", n_columns * n_points).reshape(n_points, n_columns)
    return ["PointID", *names], np.column_stack([np.arange(n_points), values])
