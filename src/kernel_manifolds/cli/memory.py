"""The memory that a command needs beside its data, from the files' headers and the settings."""

from collections.abc import Sequence

from kernel_manifolds.io.loading import common_dtype, matching
from kernel_manifolds.io.selection import Run
from kernel_manifolds.io.snapshots import header
from kernel_manifolds.machine import require_memory


def flattening_bytes(runs: Sequence[Run]) -> int:
    """Masked cells are dropped in a copy. Several variables are scaled in one, and joined in another."""
    size = header(runs)
    return (
        size.n_bytes
        if len(size.variables) == 1
        else 2 * max(size.n_bytes, 8 * size.n_snapshots * size.n_values)
    )


def pod_bytes(runs: Sequence[Run], n_modes: int, way_out: str, wants_all: bool = False) -> float:
    """Working memory of a POD in memory. Refuses one whose `n_modes` would not fit even on dask."""
    size = header(runs)
    is_complex = any(common_dtype(parts).kind == "c" for parts in matching(runs).values())
    short, long = sorted((size.n_snapshots, size.n_values * (1 + is_complex)))

    def needed(count: int) -> float:
        # The modes, the iteration's blocks beside them, and the small factorisation.
        return 8.0 * (3 * min(count, short) * (short + long) + 6 * min(6 * count, short) ** 2)

    task = f"A POD with {min(n_modes, short)} modes of {size.n_snapshots} snapshots × {size.n_values} values"
    require_memory(needed(n_modes), task, f"{way_out}, coarsen the grid, or use a machine with more memory.")
    return flattening_bytes(runs) + needed(short if wants_all else n_modes)
