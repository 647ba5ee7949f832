"""Implicit Newmark time stepping (β = 1/4, γ = 1/2) of M a + f(d) = 0."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from kernel_manifolds.arrays import EPS, Vector
from kernel_manifolds.problems.bracket import skyline
from kernel_manifolds.problems.bracket.solid import Solid, StepError

TOLERANCE = 1e-11  # of the error in a step's acceleration, relative to its largest entry
MAX_ITERATIONS = 50
SLOW_CONTRACTION = 0.1  # a factor that shrinks the correction by less than this is renewed at once
FACTORISATION_COST = 4  # in iterations. A factor is also renewed once its age has cost that many


def integrate(solid: Solid, velocity: Vector, time_step: float) -> Iterator[tuple[Vector, Vector, Vector]]:
    """Yield displacement, velocity and acceleration, each (unknowns,), at t = 0, Δt, 2Δt and so on.

    The body starts undeformed, with the given velocity.
    """
    weight = time_step**2 / 4
    newton = _Newton(solid, weight)
    displacement = acceleration = np.zeros_like(velocity)
    for step in count(1):
        yield displacement, velocity, acceleration
        predicted = displacement + time_step * velocity + weight * acceleration
        try:
            new_acceleration = newton.solve(predicted)
        except StepError as error:
            raise StepError(
                f"{error} at t = {step * time_step:.6g} s (step {step}). "
                f"Use a time_step below {time_step:g}, or a lower velocity."
            ) from None
        displacement = predicted + weight * new_acceleration
        velocity = velocity + time_step / 2 * (acceleration + new_acceleration)
        acceleration = new_acceleration


class _Newton:
    """Solves M a + f(predicted + weight a) = 0 for a, reusing one Cholesky factor while that pays."""

    fewest: int  # iterations that a step has taken with this factor
    wasted: int  # the sum of the steps' iterations beyond that

    def __init__(self, solid: Solid, weight: float) -> None:
        self.solid = solid
        self.weight = weight
        # A smaller correction would move the nodes by no more than the round-off in their strains.
        self.noise = 100 * EPS * solid.extent / weight
        self._factorise(np.zeros(solid.mass.shape[0]))

    def solve(self, predicted: Vector) -> Vector:
        acceleration = np.zeros_like(predicted)
        good_enough, last_size = self.noise, np.inf
        for iteration in range(MAX_ITERATIONS):
            displacement = predicted + self.weight * acceleration
            residual = self.solid.mass @ acceleration + self.solid.internal_force(displacement)
            correction, size = self._correction(residual)
            slow = size > max(SLOW_CONTRACTION * last_size, good_enough)
            if slow or (iteration == 1 and self.wasted > FACTORISATION_COST):
                self._factorise(displacement)
                correction, size = self._correction(residual)
            acceleration -= correction
            # The next correction, which is the error that is left, would shrink as this one did.
            error = size * min(1.0, size / last_size) if iteration else size
            if error <= good_enough:
                self.fewest = min(self.fewest, iteration)
                self.wasted += iteration - self.fewest
                return acceleration
            if iteration == 0:
                good_enough += TOLERANCE * size
            last_size = size
        raise StepError(f"Newton's method did not converge in {MAX_ITERATIONS} iterations")

    def _correction(self, residual: Vector) -> tuple[Vector, float]:
        correction = residual / self.weight
        skyline.solve(self.factor, *self.solid.skyline, correction)
        return correction, np.abs(correction).max()

    def _factorise(self, displacement: Vector) -> None:
        self.factor = self.solid.tangent(displacement, 1 / self.weight)
        if not skyline.factorise(self.factor, *self.solid.skyline):
            raise StepError("Newton's method met a tangent matrix that is not positive definite")
        self.fewest, self.wasted = MAX_ITERATIONS, 0
