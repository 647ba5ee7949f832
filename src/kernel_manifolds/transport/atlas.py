"""Key snapshots, the warps between neighbouring ones, and new snapshots blended from them."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from scipy.linalg.blas import daxpy

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.transport import registration, warps
from kernel_manifolds.transport.grid import Grid
from kernel_manifolds.transport.warps import Image, Warp

# Keys, each a neighbour of the one before it.
Path: TypeAlias = tuple[int, ...]

_CACHE_BYTES = 2**27


class Recent:
    """The results of the latest calls, for several threads. A copy or a pickle of it is empty."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = max(size, 16), threading.Lock()
        self._items: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Recent, (self._size,)

    def get(self, key: Any, compute: Callable[[Any], Any]) -> Any:
        if (value := self._items.get(key)) is None:
            value = compute(key)
        with self._lock:
            self._items.pop(key, None)
            self._items[key] = value
            if len(self._items) > self._size:
                del self._items[next(iter(self._items))]
        return value


class Atlas:
    """There is no common frame: each key is its own, and warps are chained to reach keys farther away.

    Parameters
    ----------
    grid : Grid
    read : callable
        Gives the (C, n₀, n₁, n₂) image of a key, which is any whole number.
    scales : (C,) ndarray
        The range of each variable, which gives all of them an equal say in where the fronts are.
    """

    def __init__(self, grid: Grid, read: Callable[[int], Image], scales: Vector) -> None:
        self.grid, self.read, self.scales = grid, read, scales
        self._halves: dict[Path, Any] = {}
        self._fronts = Recent(_CACHE_BYTES // (8 * grid.size))
        count = min(_CACHE_BYTES // (8 * math.prod(grid.warp_shape)), 50_000)
        # Chains are many and cheap. In one cache, they would push out the costly links they are made of.
        self._links, self._chains = Recent(count), Recent(4 * count)

    def half(self, pair: Path) -> Warp:
        """The half-way warp of two keys, which are registered the first time that it is asked for."""
        if pair[0] > pair[1]:
            return -self.half(pair[::-1])
        if pair not in self._halves:
            fronts = (self._fronts.get(key, self._find_fronts) for key in pair)
            self._halves[pair] = registration.register(self.grid, *fronts).astype(np.float32)
        return self._halves[pair].astype(np.float64)

    def _find_fronts(self, key: int) -> registration.Fronts:
        return registration.find_fronts(self.grid, self.read(key), self.scales)

    def along(self, path: Path) -> Warp:
        """The warp that takes the first key's points to the last's. Do not change it."""
        return (self._links if len(path) == 2 else self._chains).get(path, self._chain)

    def _chain(self, path: Path) -> Warp:
        if len(path) == 1:
            return np.zeros(self.grid.warp_shape)
        if len(path) == 2:
            return registration.one_way(self.grid, self.half(path))
        middle = len(path) // 2
        return warps.compose(self.grid, self.along(path[: middle + 1]), self.along(path[middle:]))

    def moved(self, paths: Sequence[Path], motions: Matrix, cells: Indices | None = None) -> Iterator[Matrix]:
        """Yield the (C, cells) values of the key where all the paths start, for each row of `motions`.

        Each of its points goes to the mean of where the paths take it, with that row as the weights.
        """
        image = self.read(paths[0][0])
        ends = [self.along(path).ravel() for path in paths]
        for motion in motions:
            warp = np.zeros(self.grid.warp_shape)
            for weight, end in zip(motion, ends, strict=True):
                daxpy(
                    end, warp.ravel(), a=weight
                )  # in place: stacking the warps would cost as much as the rest
            yield warps.move(self.grid, image, warps.unfold(self.grid, warp), cells)

    def state(self, keys: Iterable[int], pairs: Iterable[Sequence[int]]) -> dict[str, Any]:
        """These keys and the warps of these pairs, as plain arrays. Missing pairs are registered now."""
        keys = sorted({int(key) for key in keys})
        ordered = sorted({(int(min(pair)), int(max(pair))) for pair in pairs if pair[0] != pair[1]})
        halves = warps.in_threads(lambda pair: self.half(pair).astype(np.float32), ordered)
        return {
            "grid": self.grid,
            "scales": self.scales,
            "keys": np.array(keys),
            "images": np.stack([self.read(key) for key in keys]),
            "pairs": np.array(ordered),
            "halves": np.stack(halves),
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        images = dict(zip(state["keys"].tolist(), state["images"], strict=True))
        atlas = cls(state["grid"], images.__getitem__, state["scales"])
        atlas._halves = dict(zip(map(tuple, state["pairs"].tolist()), state["halves"], strict=True))
        return atlas
