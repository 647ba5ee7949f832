"""The landmarks of a curve, which are its corners and the ends of its arcs, and their matches on another."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.morphing.domain import Mask

# Along a smooth curve, the curvature changes about as much from one node to the next as just before.
_JUMP = 8
_CORNER = np.radians(25)
_ANCHORS = 6


class Landmarks(NamedTuple):
    """Their places along a curve, the tangents and bends on both sides, and which are clearly corners."""

    places: Indices
    looks: Matrix
    is_sharp: Mask


@dataclass(frozen=True, eq=False)
class Curve:
    """A chain of nodes. A closed one ends with its first.

    Attributes
    ----------
    nodes : (n,) ndarray
    points : (n, 3) ndarray
    is_shaping : (n,) ndarray
        False for a node that only halves a straight edge, which would make an arc look like a polygon.
    digits : int
        The significant digits to which the coordinates were stored.
    """

    nodes: Indices
    points: Matrix
    is_shaping: Mask
    digits: int

    @property
    def is_closed(self) -> bool:
        return bool(self.nodes[0] == self.nodes[-1])

    @cached_property
    def along(self) -> Vector:
        """Each node's arc length, from 0 to 1."""
        lengths = np.cumsum([0, *np.linalg.norm(np.diff(self.points, axis=0), axis=1)])
        return lengths / lengths[-1]

    def mean(self, values: Matrix) -> Vector:
        return np.asarray(np.trapezoid(values, self.along, axis=0))

    @cached_property
    def landmarks(self) -> Landmarks:
        """The corners, and the nodes at which the curvature jumps."""
        places = np.flatnonzero(self.is_shaping)
        points, reach = self.points[places], 4
        if self.is_closed:
            places, points = places[:-1], np.pad(points[:-1], ((reach, reach), (0, 0)), "wrap")
        else:
            points = np.pad(points, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
        steps = np.diff(points, axis=0)
        lengths = np.linalg.norm(steps, axis=1).clip(1e-300)
        tangents, spans = steps / lengths[:, None], (lengths[1:] + lengths[:-1]) / 2
        bends = np.cross(tangents[:-1], tangents[1:])
        angles = np.arctan2(np.linalg.norm(bends, axis=1), dots(tangents[:-1], tangents[1:]))
        curvatures = bends / (np.cos(angles / 2).clip(0.1) * spans)[:, None]
        rounding = 10 ** (np.ceil(np.log10(np.abs(points[1:-1]).max(axis=1) + spans)) - self.digits) / 2
        noises = 4 * rounding / (lengths[1:] * lengths[:-1])
        at = np.arange(len(places)) + reach - 1

        def change(first: int, second: int) -> Vector:
            return np.linalg.norm(curvatures[at + first] - curvatures[at + second], axis=1)

        is_bent = np.linalg.norm(curvatures, axis=1) > noises
        is_found = angles[at] > np.maximum(_CORNER, 2 * np.minimum(angles[at - 1], angles[at + 1]))
        is_found |= angles[at] > 3 * _CORNER
        for side in -1, 1:
            usual = np.maximum(change(side, 2 * side), change(2 * side, 3 * side)) * is_bent[at + side]
            is_found |= change(0, side) > _JUMP * usual + 2 * np.maximum(noises[at], noises[at + side])
        if not self.is_closed:
            is_found[[0, -1]] = False
        at = at[is_found]
        before, after = curvatures[at - 1], curvatures[at + 1]
        scales = (np.linalg.norm(before, axis=1) + np.linalg.norm(after, axis=1) + _JUMP * noises[at])[
            :, None
        ]
        looks = np.hstack([tangents[at], tangents[at + 1], before / scales, after / scales])
        is_sharp = angles[at] > np.maximum(2 * _CORNER, _JUMP * np.maximum(angles[at - 1], angles[at + 1]))
        return Landmarks(places[is_found], looks, is_sharp)

    def at(self, along: Vector) -> Matrix:
        """The points at these arc lengths, on splines from landmark to landmark."""
        along = along % 1 if self.is_closed else along.clip(0, 1)
        points = np.empty((len(along), 3))
        for first, last in pairwise(np.unique([0, *self.landmarks.places, len(self.nodes) - 1])):
            known = self.along[first : last + 1]
            is_here = (known[0] <= along) & (along <= known[-1])
            points[is_here] = CubicSpline(known, self.points[first : last + 1])(along[is_here])
        return points


def match(ours: Curve, theirs: Curve) -> Indices:
    """For each of our landmarks, the number of theirs that it is, or −1. They keep their order."""
    looks = []
    for curve in ours, theirs:
        places, look, _ = curve.landmarks
        offsets = curve.points - curve.mean(curve.points)
        looks.append(np.hstack([look, offsets[places] / (2 * np.sqrt(curve.mean(dots(offsets, offsets))))]))
    # The gain falls slowly, so that matching all of a row of teeth beats matching most with their neighbours.
    costs = ((looks[0][:, None] - looks[1]) ** 2).sum(axis=2)
    gains = 1 / (1 + costs) - 0.25
    found, best = np.full(len(gains), -1), 0.0
    anchors = np.argsort(costs, axis=None)[:_ANCHORS] if ours.is_closed else [0] * bool(gains.size)
    for row, column in (divmod(anchor, gains.shape[1]) for anchor in anchors):
        total, pairs = _align(np.roll(gains, (-row, -column), (0, 1)))
        if total > best:
            best, found = total, np.roll(np.where(pairs < 0, -1, (pairs + column) % gains.shape[1]), row)
    return found


def _align(gains: Matrix) -> tuple[float, Indices]:
    """The greatest sum of gains over pairs in order, by dynamic programming, and each row's column or −1."""
    totals = np.zeros(np.add(gains.shape, 1))
    for row, gain in enumerate(gains):
        totals[row + 1, 1:] = np.maximum.accumulate(np.maximum(totals[row, 1:], totals[row, :-1] + gain))
    pairs, column = np.full(len(gains), -1), gains.shape[1]
    for row in range(len(gains), 0, -1):
        column = int(np.searchsorted(totals[row], totals[row, column]))
        if totals[row, column] > totals[row - 1, column]:
            pairs[row - 1] = column = column - 1
    return float(totals[-1, -1]), pairs


def slide(ours: Curve, theirs: Curve, own: Indices, other: Indices) -> Matrix:
    """Our nodes on their curve: those at the places `own` on those at `other`, the rest by arc length."""
    known, there = ours.along[own], theirs.along[other]
    if not ours.is_closed:
        return theirs.at(np.interp(ours.along, [0, *known, 1], [0, *there, 1]))
    if not len(own):
        # With no landmark, the nodes move least if the two curves' first Fourier terms are in phase.
        waves = [
            c.mean((c.points - c.mean(c.points)) * np.exp(2j * np.pi * c.along)[:, None])
            for c in (ours, theirs)
        ]
        return theirs.at(ours.along + np.angle(np.vdot(*waves)) / (2 * np.pi))
    there = there[0] + (there - there[0]) % 1
    along = known[0] + (ours.along - known[0]) % 1
    return theirs.at(np.interp(along, [*known, known[0] + 1], [*there, there[0] + 1]))
