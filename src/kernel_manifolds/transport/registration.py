"""Finding the warp between two snapshots, by matching their fronts from coarse to fine.

The values themselves are a poor guide, since a front's two sides change from run to run, and a warp
would chase that change. So each snapshot is reduced to a picture of where it is steep.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kernel_manifolds.arrays import Vector
from kernel_manifolds.transport import warps
from kernel_manifolds.transport.grid import CELLS_PER_POINT, Grid, Shape
from kernel_manifolds.transport.warps import Image, Warp

# The steps along an axis of the coarsest picture, and the most for finding a periodic shift.
_COARSEST, _OUTLINE = 6, 64
_BLUR = 1.0
# The widest front, as a share of the box.
_WIDEST = 0.5
# Pictures with more cells than this along an axis get a stiffer warp.
_SOFT_CELLS = 64
# The warp's resistance to stretching, beside a typical front's pull, and to crossing the box's open ends.
_STIFFNESS, _WALL = 0.7, 8.0
# Slopes below this share of the mean are ripples. Fronts below this share of the typical one stay faint.
_RIPPLE, _FAINT = 0.05, 0.15
# The coarsest pictures can merge two fronts and mislead, so this many levels also try a fresh start.
_STARTS = 3
_MOST_STEPS, _MOST_FINE_STEPS, _LEAST_GAIN = 30, 6, 0.005
_SOLVER_ROUNDS = 30


class Level(NamedTuple):
    """An (m₀, m₁, m₂, 1) picture of the fronts, and the typical square of its change in one step."""

    picture: Image
    steepness: float


class Fronts(NamedTuple):
    """A snapshot as registration sees it: pictures from coarse to fine, and its values at a glance."""

    levels: list[Level]
    outline: Image


def edge_strength(grid: Grid, values: Image) -> Image:
    """‖∇u‖ over all variables, from (C, m₀, m₁, m₂) values on an even lattice."""
    squares = np.zeros(values.shape[1:], np.float32)
    for axis, mode in enumerate(_modes(grid)):
        if values.shape[axis + 1] > 1:
            # One-sided differences see a front of one cell at its full strength.
            jumps = ndimage.correlate1d(values, [-1, 1], axis + 1, mode=mode)
            jumps = np.einsum("c...,c...->...", jumps, jumps)
            squares += jumps
            squares += np.roll(jumps, -1, axis)
    return np.sqrt(squares / 2)


def find_fronts(grid: Grid, image: Image, scales: Vector) -> Fronts:
    """Prepare a (C, n₀, n₁, n₂) image for `register`. Each variable is divided by its entry of `scales`."""
    lattice, step = grid.lattice(1), 1
    values = np.stack(
        [
            grid.resample(((channel - channel.flat[0]) / scale).astype(np.float32), grid.distinct, lattice)
            for channel, scale in zip(image, scales, strict=True)
        ]
    )
    edges, levels = edge_strength(grid, values), []
    edges -= _background(grid, edges)
    while True:
        edges = ndimage.gaussian_filter(edges, _widths(grid, lattice, step, _BLUR), mode=_modes(grid))
        levels.append(_level(grid, edges))
        step *= 2
        coarser = grid.lattice(step, _COARSEST)
        if coarser == lattice:
            return Fronts(levels[::-1], _outline(grid, values))
        edges, lattice = grid.resample(edges, grid.points(lattice), coarser), coarser


def register(grid: Grid, first: Fronts, second: Fronts) -> Warp:
    """The half-way warp h, such that the first's fronts at x − h(x) are the second's at x + h(x).

    Neither x − h(x) nor x + h(x) folds. Swapping the snapshots changes the sign of h.
    """
    shift = _periodic_shift(grid, first.outline, second.outline) / 2
    half = np.empty(0)
    for index, (a, b) in enumerate(zip(first.levels, second.levels, strict=True)):
        step = 2 ** (len(first.levels) - 1 - index)
        lattice = grid.lattice(step * CELLS_PER_POINT, 2)
        starts = [np.tile(shift, (*lattice, 1))] if index < _STARTS else []
        if index:
            finer = grid.resample(half, grid.points(half.shape), lattice)
            starts.append(warps.unfold(grid, finer, both_ways=True))
        most_steps = _MOST_FINE_STEPS if step == 1 else _MOST_STEPS
        _, half = min((_descend(grid, a, b, start, most_steps) for start in starts), key=lambda end: end[0])
    return half


def one_way(grid: Grid, half: Warp) -> Warp:
    """The warp that takes the first snapshot's points to the second's, from the half-way warp."""
    return 2 * warps.invert(grid, -half)


def _modes(grid: Grid) -> list[str]:
    return ["wrap" if wraps else "nearest" for wraps in grid.wraps]


def _widths(grid: Grid, lattice: Shape, step: int, width: float) -> list[float]:
    """A blur of `width` steps. An axis that has stopped getting coarser is not blurred again."""
    return [
        width * (n > 1 and size > 0.7 * step) for n, size in zip(lattice, grid.spacing(lattice), strict=True)
    ]


def _background(grid: Grid, edges: Image) -> Image:
    """The slopes that are too wide to be fronts, whose strength a warp would chase as it would values.

    This is a morphological opening, in which a slope goes on past an open end.
    """
    reach = [int(_WIDEST * n / 2) for n in edges.shape]
    margins = [0 if wraps else cells for cells, wraps in zip(reach, grid.wraps, strict=True)]
    padded = np.pad(edges, [(margin, margin) for margin in margins], mode="edge")
    opened = ndimage.grey_opening(padded, [2 * cells + 1 for cells in reach], mode=_modes(grid))
    return opened[tuple(slice(margin, margin + n) for margin, n in zip(margins, edges.shape, strict=True))]


def _level(grid: Grid, edges: Image) -> Level:
    # The root lets weak fronts count beside strong ones. The floor keeps it from magnifying ripples.
    floor = _RIPPLE * edges.mean() + 1e-7
    picture = np.sqrt(edges + floor) - np.sqrt(floor)
    squares = picture * picture
    picture /= np.sqrt((squares * squares).sum() / (squares.sum() + 1e-20)) + 1e-3
    # Dividing by the strength nearby lets a front match itself where it has grown or faded.
    nearby = ndimage.uniform_filter(picture**2, np.minimum(9, picture.shape), mode=_modes(grid))
    picture /= np.sqrt(np.abs(nearby) + _FAINT**2)
    slopes = edge_strength(grid, picture[None]) ** 2
    return Level(picture[..., None], float((slopes * slopes).sum() / (slopes.sum() + 1e-20)))


def _outline(grid: Grid, values: Image) -> Image:
    if not grid.periodic.any():
        return np.empty(0)
    sizes = np.array(values.shape[1:])
    lattice = tuple(np.minimum(sizes, _OUTLINE).tolist())
    blurred = ndimage.uniform_filter(
        values, (1, *(2 * (sizes // lattice) - 1)), mode=["nearest", *_modes(grid)]
    )
    return grid.resample(np.moveaxis(blurred, 0, -1), grid.points(values.shape[1:]), lattice)


def _periodic_shift(grid: Grid, first: Image, second: Image) -> Vector:
    """The shift along the periodic axes that best lays one outline on the other; the shortest, of equals."""
    shift, axes = np.zeros(3), tuple(np.flatnonzero(grid.periodic).tolist())
    if not axes:
        return shift
    a, b = (np.fft.fftn(v - v.mean(axis=axes, keepdims=True), axes=axes) for v in (first, second))
    others = tuple(axis for axis in range(4) if axis not in axes)
    overlap = np.fft.ifftn((a.conj() * b).sum(axis=others)).real
    turns = np.stack(np.meshgrid(*map(np.fft.fftfreq, overlap.shape), indexing="ij"), axis=-1)
    best = np.argmax(overlap - (0.5 * overlap.max() + 1e-6) * np.linalg.norm(turns, axis=-1))
    shift[list(axes)] = turns.reshape(-1, len(axes))[best] * grid.extent[list(axes)]
    return shift


def _descend(grid: Grid, first: Level, second: Level, half: Warp, most_steps: int) -> tuple[float, Warp]:
    """Gauss-Newton steps on the pictures' mismatch plus the warp's elastic energy: that sum, and the warp."""
    loops, (steps, periodic) = warps.compiled(), warps.box(grid, half)
    cell = grid.spacing(first.picture.shape)
    is_used = np.array(half.shape[:3]) > 1
    cells_per_point = np.prod(np.divide(steps, cell)[is_used])
    stiffness = _STIFFNESS * (max(first.steepness, second.steepness) + 1e-6) * cells_per_point
    # The pull of a faint, wide mismatch grows with the cells that it covers, and a front's does not.
    stiffness *= max(1.0, max(first.picture.shape) / _SOFT_CELLS)
    springs = tuple((is_used * stiffness / np.square(steps)).tolist())
    walls = tuple((_WALL * stiffness / (steps * grid.extent)).tolist())

    def measure(warp: Warp) -> tuple[float, Warp, Warp]:
        misfit, sums = loops.mismatch(first.picture, second.picture, cell, warp, steps, periodic)
        force = loops.tension(warp, springs, walls, periodic)
        return misfit + float(np.einsum("ijkl,ijkl", force, warp)) / 2, sums, force

    energy, sums, force = measure(half)
    for _ in range(most_steps):
        step = loops.newton_step(sums, force, springs, walls, periodic, _SOLVER_ROUNDS)
        # The pictures say nothing of what lies more than a cell or so away.
        length = 1 / max(1.0, float(np.abs(step / cell).max()))
        for _ in range(3):
            trial = warps.unfold(grid, half + length * step, both_ways=True)
            lower, sums, force = measure(trial)
            if lower < energy:
                break
            length /= 3
        else:
            break
        half, gain, energy = trial, energy - lower, lower
        if gain < _LEAST_GAIN * energy:
            break
    return energy, half
