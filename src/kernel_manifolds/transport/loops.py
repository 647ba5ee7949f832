"""The compiled loops. They release the GIL, so that threads can each take a pair of snapshots or a frame.

A lattice is an (m₀, m₁, m₂, k) array of even points over the box. `steps` holds their distances, and
`periodic` which axes wrap round. Beyond an open end, a lattice keeps the value that it has there.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numba import njit

Array: TypeAlias = Any
Triple: TypeAlias = tuple[float, float, float]
# Two neighbouring indices, the share of the second, and that share's derivative.
Place: TypeAlias = tuple[int, int, float, float]
Places: TypeAlias = tuple[Place, Place, Place]

_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_UNWRAPPED: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_inlined = njit(forceinline=True, **_UNWRAPPED)


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache can be written
        return njit(**_OPTIONS)(function)


@_inlined
def _place(x: float, n: int, step: float, periodic: bool) -> Place:
    if n == 1:
        return 0, 0, 0.0, 0.0
    slope = 1 / step
    x *= slope
    if periodic:
        x -= n * np.floor(x / n)
        below = max(0, min(int(x), n - 1))
        return below, below + 1 if below + 1 < n else 0, x - below, slope
    if not x >= 0:
        return 0, 1, 0.0, 0.0
    if x > n - 1:
        return n - 2, n - 1, 1.0, 0.0
    below = min(int(x), n - 2)
    return below, below + 1, x - below, slope


@_inlined
def _places(shape: Any, steps: Triple, periodic: Any, x0: float, x1: float, x2: float) -> Places:
    return (
        _place(x0, shape[0], steps[0], periodic[0]),
        _place(x1, shape[1], steps[1], periodic[1]),
        _place(x2, shape[2], steps[2], periodic[2]),
    )


@_inlined
def _in_plane(lattice: Array, i: int, at: Places, part: int) -> Triple:
    (j0, j1, s, ds), (k0, k1, t, dt) = at[1], at[2]
    u = np.uint64  # an unsigned index needs no test for wrapping round
    a, b = lattice[u(i), u(j0), u(k0), u(part)], lattice[u(i), u(j0), u(k1), u(part)]
    c, d = lattice[u(i), u(j1), u(k0), u(part)], lattice[u(i), u(j1), u(k1), u(part)]
    near, far = a + t * (b - a), c + t * (d - c)
    return near + s * (far - near), ds * (far - near), dt * (b - a + s * (d - c - b + a))


@_inlined
def _read(lattice: Array, at: Places, part: int) -> tuple[float, float, float, float]:
    """One component's value and its three derivatives."""
    i0, i1, s, ds = at[0]
    a, a1, a2 = _in_plane(lattice, i0, at, part)
    if i0 == i1:
        return a, 0.0, a1, a2
    b, b1, b2 = _in_plane(lattice, i1, at, part)
    return a + s * (b - a), ds * (b - a), a1 + s * (b1 - a1), a2 + s * (b2 - a2)


@_inlined
def _displacement(warp: Array, at: Places) -> Triple:
    return (
        _read(warp, at, 0)[0] if warp.shape[0] > 1 else 0.0,
        _read(warp, at, 1)[0] if warp.shape[1] > 1 else 0.0,
        _read(warp, at, 2)[0],
    )


@_inlined
def _determinant(a: Triple, b: Triple, c: Triple) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        - a[1] * (b[0] * c[2] - b[2] * c[0])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


@_inlined
def _preimage(warp: Array, steps: Triple, periodic: Any, y: Triple, start: Triple) -> Triple:
    """The x with x + warp(x) = y, by Newton's steps, halved until they bring it closer."""
    x, step, length, least = start, (0.0, 0.0, 0.0), 1.0, np.inf
    for _ in range(100):
        trial = (x[0] - length * step[0], x[1] - length * step[1], x[2] - length * step[2])
        at = _places(warp.shape, steps, periodic, trial[0], trial[1], trial[2])
        a = _read(warp, at, 0) if warp.shape[0] > 1 else (0.0, 0.0, 0.0, 0.0)
        b = _read(warp, at, 1) if warp.shape[1] > 1 else (0.0, 0.0, 0.0, 0.0)
        c = _read(warp, at, 2)
        miss = (trial[0] + a[0] - y[0], trial[1] + b[0] - y[1], trial[2] + c[0] - y[2])
        square = miss[0] ** 2 + miss[1] ** 2 + miss[2] ** 2
        # A short step is taken even uphill: it carries x over the edge of a lattice cell.
        if square >= least and length > 0.02:
            length /= 2
            continue
        d0, d1, d2 = (1 + a[1], b[1], c[1]), (a[2], 1 + b[2], c[2]), (a[3], b[3], 1 + c[3])
        volume = max(_determinant(d0, d1, d2), 1e-3)
        step = (
            _determinant(miss, d1, d2) / volume,
            _determinant(d0, miss, d2) / volume,
            _determinant(d0, d1, miss) / volume,
        )
        if square < 1e-12:
            return trial[0] - step[0], trial[1] - step[1], trial[2] - step[2]
        x, length, least = trial, 1.0, square
    return x


@_compiled
def invert(warp: Array, steps: Triple, periodic: Any) -> Array:
    """The warp that undoes this one, at the lattice's points."""
    inverse = np.empty_like(warp)
    for i, j, k in np.ndindex(warp.shape[:3]):
        y = (i * steps[0], j * steps[1], k * steps[2])
        start = (y[0] - warp[i, j, k, 0], y[1] - warp[i, j, k, 1], y[2] - warp[i, j, k, 2])
        x = _preimage(warp, steps, periodic, y, start)
        for part in range(3):
            inverse[i, j, k, part] = x[part] - y[part]
    return inverse


@_compiled
def compose(first: Array, second: Array, steps: Triple, periodic: Any) -> Array:
    """The warp that does `first` and then `second`, at the lattice's points."""
    both = np.empty_like(first)
    for i, j, k in np.ndindex(first.shape[:3]):
        a = (first[i, j, k, 0], first[i, j, k, 1], first[i, j, k, 2])
        at = _places(
            first.shape, steps, periodic, i * steps[0] + a[0], j * steps[1] + a[1], k * steps[2] + a[2]
        )
        b = _displacement(second, at)
        for part in range(3):
            both[i, j, k, part] = a[part] + b[part]
    return both


@_inlined
def _beside(index: int, side: int, n: int, periodic: bool) -> int:
    """The next index on this side. At an open end, the index itself."""
    other = index + side
    if 0 <= other < n:
        return other
    return (n - 1 if other < 0 else 0) if periodic else index


@_inlined
def _slope(warp: Array, here: Any, there: Any, distance: float) -> Triple:
    (i, j, k), (p, q, r) = here, there
    return (
        (warp[p, q, r, 0] - warp[i, j, k, 0]) / distance,
        (warp[p, q, r, 1] - warp[i, j, k, 1]) / distance,
        (warp[p, q, r, 2] - warp[i, j, k, 2]) / distance,
    )


@_compiled
def volumes(warp: Array, steps: Triple, periodic: Any, sign: float) -> Array:
    """At each point, the least Jacobian determinant of x + sign · warp(x) in the cells that meet there."""
    n0, n1, n2 = warp.shape[:3]
    least = np.full((n0, n1, n2), np.inf)
    for i, j, k in np.ndindex(n0, n1, n2):
        here = (i, j, k)
        for s0 in range(-1 if n0 > 1 else 1, 2, 2):
            a = _slope(warp, here, (_beside(i, s0, n0, periodic[0]), j, k), sign * s0 * steps[0])
            for s1 in range(-1 if n1 > 1 else 1, 2, 2):
                b = _slope(warp, here, (i, _beside(j, s1, n1, periodic[1]), k), sign * s1 * steps[1])
                for s2 in range(-1, 2, 2):
                    c = _slope(warp, here, (i, j, _beside(k, s2, n2, periodic[2])), sign * s2 * steps[2])
                    volume = _determinant(
                        (1 + a[0], a[1], a[2]), (b[0], 1 + b[1], b[2]), (c[0], c[1], 1 + c[2])
                    )
                    least[i, j, k] = min(least[i, j, k], volume)
    return least


@_compiled
def relax(warp: Array, marked: Array, periodic: Any) -> None:
    """Move each marked point's displacement, and its neighbours', half-way to the mean around it."""
    n0, n1, n2 = marked.shape
    for i, j, k in np.ndindex(n0, n1, n2):
        i0, i1 = _beside(i, -1, n0, periodic[0]), _beside(i, 1, n0, periodic[0])
        j0, j1 = _beside(j, -1, n1, periodic[1]), _beside(j, 1, n1, periodic[1])
        k0, k1 = _beside(k, -1, n2, periodic[2]), _beside(k, 1, n2, periodic[2])
        is_near = marked[i0, j, k] | marked[i1, j, k] | marked[i, j0, k] | marked[i, j1, k]
        if is_near | marked[i, j, k0] | marked[i, j, k1] | marked[i, j, k]:
            for part in range(3):
                around = warp[i0, j, k, part] + warp[i1, j, k, part] + warp[i, j0, k, part]
                around += warp[i, j1, k, part] + warp[i, j, k0, part] + warp[i, j, k1, part]
                warp[i, j, k, part] = (warp[i, j, k, part] + around / 6) / 2


@_inlined
def _stencil(x: float, positions: Array, axis: int, n: int, periodic: bool) -> Any:
    """Four cells round x, and their Catmull-Rom weights."""
    if n == 1:
        return (0, 0, 0, 0), (0.0, 1.0, 0.0, 0.0)
    last = n if periodic else n - 1
    end = positions[axis, last]
    x = x - end * np.floor(x / end) if periodic else min(max(x, 0.0), end)
    low = max(0, min(int(x * last / end), last - 1))
    if not positions[axis, low] <= x <= positions[axis, low + 1]:
        low, high = 0, last
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if positions[axis, middle] <= x else (low, middle)
    t = (x - positions[axis, low]) / (positions[axis, low + 1] - positions[axis, low])
    a, d = -t * (1 - t) ** 2 / 2, -t * t * (1 - t) / 2
    b, c = 1 - t - 2 * a + d, t + a - 2 * d
    # Past an open end, the field goes on in a straight line.
    if not periodic and low == 0:
        a, b, c = 0.0, b + 2 * a, c - a
    if not periodic and low == n - 2:
        b, c, d = b - d, c + 2 * d, 0.0
    above = _beside(low, 1, n, periodic)
    return (_beside(low, -1, n, periodic), low, above, _beside(above, 1, n, periodic)), (a, b, c, d)


@_inlined
def _sample(image: Array, channel: int, along0: Any, along1: Any, along2: Any) -> float:
    """A cubic, held between the values at the corners of its cell so that a shock does not ring."""
    (i, wi), (j, wj), (k, wk) = along0, along1, along2
    u = np.uint64
    total, low, high = 0.0, np.inf, -np.inf
    for p in range(4):
        for q in range(4 if wi[p] != 0 else 0):
            if wj[q] != 0:
                row = u(channel), u(i[p]), u(j[q])
                a, b = image[(*row, u(k[0]))], image[(*row, u(k[1]))]
                c, d = image[(*row, u(k[2]))], image[(*row, u(k[3]))]
                total += wi[p] * wj[q] * (wk[0] * a + wk[1] * b + wk[2] * c + wk[3] * d)
                if 0 < p < 3 and 0 < q < 3:
                    low, high = min(low, b, c), max(high, b, c)
    return min(max(total, low), high)


@_compiled
def move(
    image: Array, warp: Array, steps: Triple, periodic: Any, positions: Array, counts: Array, cells: Array
) -> Array:
    """The (C, n) values at these flat cells, once each point x of the image has gone to x + warp(x)."""
    n1, n2 = image.shape[2:]
    moved = np.empty((len(image), len(cells)))
    shift, i, j, k = (0.0, 0.0, 0.0), 0, 0, n2
    for index, cell in enumerate(cells):
        is_next = k + 1 < n2 and cell == cells[index - 1] + 1
        i, j, k = (i, j, k + 1) if is_next else (cell // (n1 * n2), cell // n2 % n1, cell % n2)
        y = (positions[0, i], positions[1, j], positions[2, k])
        if not is_next:
            shift = _displacement(warp, _places(warp.shape, steps, periodic, y[0], y[1], y[2]))
        x = _preimage(warp, steps, periodic, y, (y[0] - shift[0], y[1] - shift[1], y[2] - shift[2]))
        shift = (y[0] - x[0], y[1] - x[1], y[2] - x[2])
        along0 = _stencil(x[0], positions, 0, counts[0], periodic[0])
        along1 = _stencil(x[1], positions, 1, counts[1], periodic[1])
        along2 = _stencil(x[2], positions, 2, counts[2], periodic[2])
        for channel in range(len(image)):
            moved[channel, index] = _sample(image, channel, along0, along1, along2)
    return moved


@_compiled
def mismatch(
    first: Array, second: Array, cell: Triple, half: Array, steps: Triple, periodic: Any
) -> tuple[float, Array]:
    """½ Σ (second(x + half(x)) − first(x − half(x)))² over the points of two lattices with steps `cell`.

    Also returns nine numbers for each point of `half`: the gradient, and the upper triangle of the
    Gauss-Newton matrix with each row's sum put on its diagonal block.
    """
    sums = np.zeros((*half.shape[:3], 9))
    total = 0.0
    for i, j, k in np.ndindex(first.shape[:3]):
        x0, x1, x2 = i * cell[0], j * cell[1], k * cell[2]
        at = _places(half.shape, steps, periodic, x0, x1, x2)
        h0, h1, h2 = _displacement(half, at)
        a = _read(first, _places(first.shape, cell, periodic, x0 - h0, x1 - h1, x2 - h2), 0)
        b = _read(second, _places(first.shape, cell, periodic, x0 + h0, x1 + h1, x2 + h2), 0)
        miss, g0, g1, g2 = b[0] - a[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]
        total += miss * miss / 2
        if abs(g0) + abs(g1) + abs(g2) < 1e-9:
            continue
        terms = (miss * g0, miss * g1, miss * g2, g0 * g0, g0 * g1, g0 * g2, g1 * g1, g1 * g2, g2 * g2)
        for p in range(2 if half.shape[0] > 1 else 1):
            for q in range(2 if half.shape[1] > 1 else 1):
                share = (at[0][2] if p else 1 - at[0][2]) * (at[1][2] if q else 1 - at[1][2])
                row = np.uint64(at[0][1] if p else at[0][0]), np.uint64(at[1][1] if q else at[1][0])
                for term in range(9):
                    sums[(*row, np.uint64(at[2][0]), term)] += share * (1 - at[2][2]) * terms[term]
                    sums[(*row, np.uint64(at[2][1]), term)] += share * at[2][2] * terms[term]
    return total, sums


@_compiled
def tension(warp: Array, springs: Triple, walls: Triple, periodic: Any) -> Array:
    """The gradient of the warp's elastic energy, which is half its inner product with the warp.

    Neighbouring points are joined by `springs`, and `walls` resist motion through an open end.
    """
    n0, n1, n2 = warp.shape[:3]
    force = np.zeros_like(warp)
    for i, j, k in np.ndindex(n0, n1, n2):
        i0, i1 = _beside(i, -1, n0, periodic[0]), _beside(i, 1, n0, periodic[0])
        j0, j1 = _beside(j, -1, n1, periodic[1]), _beside(j, 1, n1, periodic[1])
        k0, k1 = _beside(k, -1, n2, periodic[2]), _beside(k, 1, n2, periodic[2])
        at_end = (i0 == i or i1 == i, j0 == j or j1 == j, k0 == k or k1 == k)
        for part in range(0 if n0 > 1 else 1 if n1 > 1 else 2, 3):
            twice = 2 * warp[i, j, k, part]
            force[i, j, k, part] = (
                springs[0] * (twice - warp[i0, j, k, part] - warp[i1, j, k, part])
                + springs[1] * (twice - warp[i, j0, k, part] - warp[i, j1, k, part])
                + springs[2] * (twice - warp[i, j, k0, part] - warp[i, j, k1, part])
                + at_end[part] * walls[part] * warp[i, j, k, part]
            )
    return force


@_compiled
def newton_step(
    sums: Array, force: Array, springs: Triple, walls: Triple, periodic: Any, rounds: int
) -> Array:
    """The Gauss-Newton step for `mismatch` plus the elastic energy, by preconditioned conjugate gradients."""
    n = force.size // 3
    blocks, residual = sums.reshape(n, 9), np.empty((n, 3))
    step, direction, scaled = np.zeros((n, 3)), np.zeros((n, 3)), np.empty((n, 3))
    for point, part in np.ndindex(n, 3):
        residual[point, part] = -blocks[point, part] - force.reshape(n, 3)[point, part]
    diagonal = 2 * (springs[0] + springs[1] + springs[2])
    before, first = math.inf, 0.0
    for _ in range(rounds):
        size = 0.0
        for p in range(n):
            size += _precondition(blocks, residual, diagonal, p, scaled)
        first = max(first, size)
        if size <= 1e-4 * first:
            break
        for p, part in np.ndindex(n, 3):
            direction[p, part] = scaled[p, part] + size / before * direction[p, part]
        image = tension(direction.reshape(force.shape), springs, walls, periodic).reshape(n, 3)
        curvature = 0.0
        for p in range(n):
            x, y, z = direction[p, 0], direction[p, 1], direction[p, 2]
            image[p, 0] += blocks[p, 3] * x + blocks[p, 4] * y + blocks[p, 5] * z
            image[p, 1] += blocks[p, 4] * x + blocks[p, 6] * y + blocks[p, 7] * z
            image[p, 2] += blocks[p, 5] * x + blocks[p, 7] * y + blocks[p, 8] * z
            curvature += x * image[p, 0] + y * image[p, 1] + z * image[p, 2]
        if not curvature > 0:
            break
        for p, part in np.ndindex(n, 3):
            step[p, part] += size / curvature * direction[p, part]
            residual[p, part] -= size / curvature * image[p, part]
        before = size
    return step.reshape(force.shape)


@_inlined
def _precondition(blocks: Array, residual: Array, diagonal: float, p: int, scaled: Array) -> float:
    """Solve one point's 3 × 3 system into `scaled`, and return that solution times the residual."""
    a = (blocks[p, 3] + diagonal, blocks[p, 4], blocks[p, 5])
    b = (blocks[p, 4], blocks[p, 6] + diagonal, blocks[p, 7])
    c = (blocks[p, 5], blocks[p, 7], blocks[p, 8] + diagonal)
    r = (residual[p, 0], residual[p, 1], residual[p, 2])
    inverse = 1 / _determinant(a, b, c)
    scaled[p, 0] = _determinant(r, b, c) * inverse
    scaled[p, 1] = _determinant(a, r, c) * inverse
    scaled[p, 2] = _determinant(a, b, r) * inverse
    return r[0] * scaled[p, 0] + r[1] * scaled[p, 1] + r[2] * scaled[p, 2]
