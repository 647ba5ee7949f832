"""The training runs of an `LSPG`, and the cases between them on which it is sampled and checked."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.pod.inner_product import times_weights
from kernel_manifolds.prediction.lspg.equations import Given, Residual
from kernel_manifolds.prediction.lspg.solver import Path, march, settle
from kernel_manifolds.regression.maps import Normalization


def spread(length: int, count: int) -> Indices:
    """At most `count` evenly spaced positions below `length`."""
    return np.unique(np.linspace(0, length - 1, min(count, length)).round().astype(int))


def norms(manifold: Manifold, rows: Matrix) -> Vector:
    """In the manifold's inner product."""
    return np.sqrt(dots(rows, times_weights(rows, manifold._codec.weights)))


@dataclass(frozen=True, eq=False)
class Runs:
    """P runs, whose (M, N) snapshots follow one another, with (P, d) parameters.

    The solver took `every` steps between two snapshots. A steady problem has one snapshot in each run.
    """

    snapshots: Matrix
    lengths: Indices
    parameters: Matrix
    every: int = 1

    @property
    def is_steady(self) -> bool:
        return bool(self.lengths.max() == 1)

    @cached_property
    def groups(self) -> Indices:
        """Each snapshot's run."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def places(self) -> Matrix:
        """The parameters in [0, 1]."""
        return Normalization.of(self.parameters)(self.parameters)

    def thinned(self, limit: int) -> Indices:
        """About `limit` snapshots, spread over every run."""
        count, starts = max(2, limit // len(self.lengths)), np.cumsum(self.lengths) - self.lengths
        return np.concatenate([i + spread(n, count) for i, n in zip(starts, self.lengths, strict=True)])

    def read(self, which: Indices) -> Matrix:
        return np.asarray(self.snapshots[which], dtype=np.float64)

    def check_solved(self, residual: Residual) -> None:
        """Warn unless the snapshots have a far smaller residual than their neighbours in their place."""
        later = np.flatnonzero(np.diff(self.groups) == (1 if self.is_steady else 0)) + 1
        sizes = np.zeros(2)
        for index in later[spread(len(later), 8)]:
            before, state = map(residual.at_cells, self.read(np.array([index - 1, index])))
            run = self.groups[index]
            given = Given(None, self.parameters[run], None)
            if not self.is_steady:
                given = Given(before, self.parameters[run], int(index - self.lengths[:run].sum()))
            if not np.isfinite(own := np.linalg.norm(residual(state, given))):
                where = "" if self.is_steady else f" at step {given.step}"
                raise ValueError(f"Part.residual is not finite on training run {run}{where}.")
            sizes += own, np.linalg.norm(residual(before, given))
        if self.every == 1 and sizes[0] > 0.2 * sizes[1]:
            hint = "" if self.is_steady else ", and that step 1 gives the second snapshot"
            warnings.warn(
                f"The training snapshots do not solve these equations: their residual is {sizes[0]:.3g}, and "
                f"{sizes[1]:.3g} with the snapshot before in their place. Check the order of the entries and "
                f"of the parameters{hint}. If the solver took several steps between snapshots, give `every`.",
                stacklevel=4,
            )


class Case(NamedTuple):
    """Parameters, and a guess at the (T, r) coordinates from step `first`. A steady case has one row."""

    parameters: Vector
    latent: Matrix
    first: int = 0

    def solve(self, residual: Residual) -> Path:
        if len(self.latent) == 1:
            return settle(residual, self.latent, self.parameters)
        return march(residual, self.latent[0], len(self.latent) - 1, self.parameters, self.first + 1)

    def window(self, share: float, n_steps: int) -> "Case":
        """At most `n_steps` of it, from the start if `share` is 0, or up to the end if it is 1."""
        first = round(share * max(len(self.latent) - 1 - n_steps, 0))
        return Case(self.parameters, self.latent[first : first + n_steps + 1], first)

    def point(self, residual: Residual) -> tuple[Vector, Given]:
        """Where to evaluate the residual of its first step."""
        if len(self.latent) == 1:
            return self.latent[0], Given(None, self.parameters, None)
        return self.latent[1], Given(residual.state(self.latent[0]), self.parameters, self.first + 1)


def cases_between(runs: Runs, latent: Matrix, random: np.random.Generator) -> Iterator[Case]:
    """Yield mixtures of neighbouring runs without end, each far from the runs and from those before it.

    At a training run a manifold may be exact, so any sample would do. Parameters that are all whole numbers
    stay whole, since they may count or choose something.
    """
    paths, (n_runs, d) = np.split(latent, np.cumsum(runs.lengths)[:-1]), runs.parameters.shape
    places = runs.places if d else np.arange(n_runs, dtype=float)[:, None]
    neighbours = KDTree(places).query(places, range(1, max(1, min(3 * d, n_runs)) + 1))[1]
    is_whole, taken = (runs.parameters % 1 == 0).all(axis=0), places
    while True:
        ones, shares = random.integers(n_runs, size=20), random.random((20, 1))
        others = neighbours[ones, random.integers(neighbours.shape[1], size=20)]
        mixed = places[ones] + shares * (places[others] - places[ones])
        best = KDTree(taken).query(mixed)[0].argmax()
        taken, pair, share = np.vstack([taken, mixed[best]]), [ones[best], others[best]], shares[best]
        (low, high), length = runs.parameters[pair], runs.lengths[pair].min()
        parameters = low + share * (high - low)
        path = (1 - share) * paths[pair[0]][:length] + share * paths[pair[1]][:length]
        steps = np.arange((length - 1) * runs.every + 1) / runs.every
        path = np.transpose([np.interp(steps, np.arange(length), column) for column in path.T])
        yield Case(np.where(is_whole, parameters.round(), parameters), path)


def nearest_first(known: Matrix, parameters: Vector) -> Indices:
    """The three runs with the nearest of the (P, d) parameters."""
    unit = Normalization.of(known)
    return np.argsort(np.linalg.norm(unit(known) - unit(parameters), axis=1), kind="stable")[:3]
