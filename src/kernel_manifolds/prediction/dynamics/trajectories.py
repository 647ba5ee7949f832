"""Runs in latent coordinates, at one even time step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix, dots


@dataclass(frozen=True)
class Trajectories:
    """P runs, one after another.

    Attributes
    ----------
    states : (M, r) ndarray
    inputs : (M, k) ndarray
    parameters : (P, d) ndarray
    lengths : (P,) ndarray
        The number of states in each run.
    """

    states: Matrix
    inputs: Matrix
    parameters: Matrix
    lengths: Indices

    @property
    def has_parameters(self) -> bool:
        return bool(np.ptp(self.parameters, axis=0).any())

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def run_of(self) -> Indices:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def steps_done(self) -> Indices:
        """For each state, how many precede it in its run."""
        return np.arange(len(self.states)) - self.starts[self.run_of]

    @cached_property
    def steps_left(self) -> Indices:
        return self.lengths[self.run_of] - 1 - self.steps_done

    @cached_property
    def spread(self) -> float:
        """The states' root-mean-square distance from their mean."""
        return float(np.sqrt(self.states.var(axis=0).sum())) or 1.0

    @cached_property
    def speed(self) -> float:
        """The root-mean-square length of a step, over `spread`."""
        moves = np.diff(self.states, axis=0)[self.steps_left[:-1] > 0]
        return float(np.sqrt(dots(moves, moves).mean())) / self.spread

    def sample(self, count: int, before: int = 0, after: int = 1) -> Indices:
        """About `count` rows with so many steps before and after. Each run's first, often unique, stay."""
        rows = np.flatnonzero((self.steps_done >= before) & (self.steps_left >= after))
        if len(rows) <= count:
            return rows
        is_early = self.steps_done[rows] - before < min(3, count // len(self.lengths))
        return np.union1d(rows[is_early], np.random.default_rng(0).choice(rows, count, replace=False))


def evenly(count: int, most: int) -> Indices:
    """`most` of the numbers below `count`, evenly spaced from the first to the last. They may repeat."""
    return np.linspace(0, count - 1, most).round().astype(int)
