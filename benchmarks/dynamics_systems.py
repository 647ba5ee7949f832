"""Small systems with random settings, and the forecasts that users ask of them, sensible or not."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from kernel_manifolds.arrays import Matrix, Vector

X = np.linspace(0, 1, 40)


class Test(NamedTuple):
    """The snapshots so far, and the truth from the last of them on. The inputs span both."""

    history: Matrix
    truth: Matrix
    parameters: float | None = None
    inputs: Vector | None = None


class System(NamedTuple):
    r: int
    runs: list[Matrix]
    tests: list[Test]
    parameters: Vector | None = None
    inputs: list[Vector] | None = None


def _solved(
    rate: Callable[..., Sequence[float]], start: Sequence[float], step: float, count: int, seen: int = 9
) -> Matrix:
    """A field of sines, whose amplitudes are the first `seen` of the variables."""
    times = step * np.arange(count)
    states = solve_ivp(rate, (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-11).y[:seen].T
    return states @ np.sin(np.pi * np.arange(1, states.shape[1] + 1)[:, None] * X)


def _cut(run: Matrix, start: int, count: int, seen: Matrix | None = None) -> Test:
    return Test(
        (run if seen is None else seen)[max(0, start - 59) : start + 1], run[start : start + count + 1]
    )


def _continued(r: int, run: Matrix, count: int, noise: Matrix | float = 0.0) -> System:
    """One run, forecast from its start, a little way past its end, and far past it."""
    seen = run + noise
    tests = [
        _cut(run, *where, seen)
        for where in [(59, count - 60), (count - 1, count // 6), (count - 1, len(run))]
    ]
    return System(r, [seen[:count]], tests)


def membrane(rng: np.random.Generator, noise: float = 0.0) -> System:
    """Standing waves, without their velocities."""
    t, rates = np.arange(900)[:, None], rng.uniform(0.05, 0.5, 3)
    run = (np.exp(-0.003 * rates * t) * np.cos(rates * t + rng.uniform(0, 6, 3))) @ np.sin(
        np.pi * np.c_[1:4] * X
    )
    return _continued(3, run, 300, noise * rng.standard_normal(run.shape))


def waves(rng: np.random.Generator, noise: float = 0.05) -> System:
    t, rates = np.arange(1000)[:, None], rng.uniform(0.03, 0.4, 2)
    run = np.sin(7 * X - rates[0] * t) + 0.3 * np.sin(17 * X - rates[1] * t)
    return _continued(4, run, 350, noise * rng.standard_normal(run.shape))


def van_der_pol(rng: np.random.Generator, seen: int = 2, noise: float = 0.0) -> System:
    """A run that spirals out to its limit cycle. The last two tests start inside the cycle, and outside."""
    mu = rng.uniform(0.3, 1.2)

    def run(start: float) -> Matrix:
        return _solved(lambda _, q: [q[1], mu * (1 - q[0] ** 2) * q[1] - q[0]], [start, 0], 0.15, 900, seen)

    first = run(rng.uniform(0.05, 0.5))
    system = _continued(seen, first, 350, noise * rng.standard_normal(first.shape))
    return system._replace(tests=system.tests + [_cut(run(start), 3, 300) for start in (1.0, 4.0)])


def pendulum(rng: np.random.Generator, seen: int = 2) -> System:
    """Damped swings from several angles. The tests start from others, up to far larger ones."""
    damping = rng.uniform(0.03, 0.2)

    def run(angle: float) -> Matrix:
        return _solved(lambda _, q: [q[1], -np.sin(q[0]) - damping * q[1]], [angle, 0], 0.2, 300, seen)

    runs = [run(angle)[:120] for angle in rng.uniform(-2, 2, 6)]
    return System(seen, runs, [_cut(run(angle), 3, 290) for angle in (0.4, -1.1, 2.1, 3.1)])


def hopf(rng: np.random.Generator) -> System:
    """An instability whose growth rate is the parameter. The last test lies beyond the trained rates."""
    speed = rng.uniform(0.7, 1.5)

    def run(mu: float) -> Matrix:
        def rate(_: float, q: Vector) -> list[float]:
            growth = mu - q[2]
            return [growth * q[0] - speed * q[1], growth * q[1] + speed * q[0], q[0] ** 2 + q[1] ** 2 - q[2]]

        return _solved(rate, [0.1, 0, 0], 0.25, 400)

    rates = np.linspace(0.1, 0.4, 6)
    tests = [
        _cut(run(mu), 0, count)._replace(parameters=mu)
        for mu, count in [(0.19, 119), (0.31, 119), (0.25, 399), (0.8, 119)]
    ]
    return System(3, [run(mu)[:120] for mu in rates], tests, rates)


def onset(rng: np.random.Generator) -> System:
    """A run that ends while its instability still grows."""
    mu = rng.uniform(0.04, 0.06)
    run = _solved(lambda _, q: [(g := mu - q @ q) * q[0] - q[1], g * q[1] + q[0]], [0.002, 0], 0.3, 600)
    return _continued(2, run, int(rng.uniform(3, 5) / mu / 0.3))


def driven(rng: np.random.Generator, stiffening: float = 0.0, seen: int = 2) -> System:
    """A forced spring. The tests have other forces, of up to five times the size."""

    def run(size: float) -> tuple[Matrix, Vector]:
        rates, phases = rng.uniform(0.2, 2, 8), rng.uniform(0, 6, 8)

        def force(t: Vector) -> Vector:
            return size * np.sin(np.multiply.outer(t, rates) + phases).sum(axis=-1) / 3

        fields = _solved(
            lambda t, q: [q[1], force(t) - 0.4 * q[1] - q[0] - stiffening * q[0] ** 3],
            [0, 0],
            0.15,
            400,
            seen,
        )
        return fields, force(0.15 * np.arange(400))

    (first, inputs), others = run(1.0), [run(size) for size in (0.5, 1.0, 2.0, 5.0)]
    return System(seen, [first], [_cut(own, 59, 400)._replace(inputs=u) for own, u in others], None, [inputs])


def cooling(rng: np.random.Generator) -> System:
    """Four modes that decay, from a few states. The tests go on until rest, or start from larger states."""
    rates, shapes = rng.uniform(0.002, 0.005) * np.arange(1, 5) ** 2, np.sin(np.pi * np.c_[1:5] * X)

    def run(size: float) -> Matrix:
        return size * rng.standard_normal(4) * np.exp(-rates * np.arange(900)[:, None]) @ shapes

    return System(4, [run(1)[:100] for _ in range(3)], [_cut(run(size), 0, 899) for size in (0.3, 1, 3, 10)])


def lorenz(rng: np.random.Generator) -> System:
    run = _solved(
        lambda _, q: [10 * (q[1] - q[0]), q[0] * (28 - q[2]) - q[1], q[0] * q[1] - 8 * q[2] / 3],
        rng.uniform(1, 15, 3), 0.04, 1500,
    )[100:]  # fmt: skip
    return System(3, [run[:600]], [_cut(run, *where) for where in [(599, 30), (700, 60), (599, 800)]])


def forced_at_random(rng: np.random.Generator) -> System:
    """An oscillator under a force that nobody recorded. No model can forecast it for long."""
    kicks, states = rng.standard_normal(700), [0j]
    for kick in kicks:
        states.append(0.98 * np.exp(0.2j) * states[-1] + kick)
    return _continued(2, np.real(np.array(states)[:, None] * np.exp(6j * X)), 350)


SYSTEMS: dict[str, Callable[[np.random.Generator], System]] = {
    "membrane": membrane,
    "noisy membrane": lambda rng: membrane(rng, 0.03),
    "noisy waves": waves,
    "Van der Pol": van_der_pol,
    "Van der Pol, position only": lambda rng: van_der_pol(rng, 1),
    "noisy Van der Pol": lambda rng: van_der_pol(rng, 2, 0.05),
    "pendulum": pendulum,
    "pendulum, angle only": lambda rng: pendulum(rng, 1),
    "Hopf": hopf,
    "onset": onset,
    "driven": driven,
    "driven, position only": lambda rng: driven(rng, 0.0, 1),
    "driven, stiffening": lambda rng: driven(rng, 0.3),
    "cooling": cooling,
    "Lorenz": lorenz,
    "forced at random": forced_at_random,
}
