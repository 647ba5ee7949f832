"""What can be done with warps: undo one, chain two, keep one from folding, and move an image by one."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.machine import usable_cores
from kernel_manifolds.transport.grid import Grid

Image: TypeAlias = NDArray[np.floating[Any]]
Warp: TypeAlias = NDArray[np.float64]
Result = TypeVar("Result")

# No part of the box shrinks below this share of its volume.
LEAST_VOLUME = 0.02
_LOCAL_REPAIRS = 30


def compiled() -> ModuleType:
    """The compiled loops. Loading numba takes a while, so it waits until a warp is needed."""
    from kernel_manifolds.transport import loops

    return loops


def in_threads(task: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """`task` for each item, on every core, or on as many as NUMBA_NUM_THREADS or OMP_NUM_THREADS allow."""
    items = list(items)
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    threads = min(usable_cores(), len(items), *(int(limit) for limit in limits if limit.isdecimal()))
    if threads <= 1:
        return [task(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(task, items))


def box(grid: Grid, lattice: NDArray[Any]) -> tuple[tuple[float, ...], tuple[bool, ...]]:
    """A lattice's steps and which axes are periodic, as the compiled loops take them."""
    return grid.spacing(lattice.shape[:3]), grid.wraps


def invert(grid: Grid, warp: Warp) -> Warp:
    return compiled().invert(warp, *box(grid, warp))


def compose(grid: Grid, first: Warp, second: Warp) -> Warp:
    return compiled().compose(first, second, *box(grid, first))


def volumes(grid: Grid, warp: Warp, sign: float = 1.0) -> NDArray[np.float64]:
    """The least Jacobian determinant of x + sign · warp(x) at each point of the lattice."""
    return compiled().volumes(warp, *box(grid, warp), sign)


def unfold(grid: Grid, warp: Warp, both_ways: bool = False) -> Warp:
    """Smooth a warp, in place, wherever it folds or nearly does. With `both_ways`, its negative too."""
    # In a longer shift than this, rounding alone could fold the warp.
    np.clip(warp, -1e9, 1e9, out=warp)
    repairs = 0
    while True:
        folded = volumes(grid, warp) < LEAST_VOLUME
        if both_ways:
            folded |= volumes(grid, warp, -1.0) < LEAST_VOLUME
        if not folded.any():
            return warp
        compiled().relax(warp, folded, grid.wraps)
        repairs += 1
        if repairs > _LOCAL_REPAIRS:
            # Shrinking towards a plain shift, which cannot fold, makes sure that this ends.
            warp -= 0.002 * min(repairs - _LOCAL_REPAIRS, 100) * (warp - warp.mean(axis=(0, 1, 2)))


def move(grid: Grid, image: Image, warp: Warp, cells: Indices | None = None) -> Matrix:
    """The (C, n) values of these flat cells, or of all, once each point x has gone to x + warp(x)."""
    cells = np.arange(grid.size) if cells is None else cells
    if not warp.any():
        return image.reshape(len(image), -1)[:, cells].astype(np.float64)
    return compiled().move(image, warp, *box(grid, warp), *grid.table, cells)
