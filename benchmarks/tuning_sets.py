"""The data of `tuning.py`: 47 small sets in two fixed parts. None is one of the paper's cases.

The tuner's rules may be settled on the part "settle" only. The part "report" is for judging them afterwards.
Public data is read from a folder or from an installed package; docs/how-to/self-tuning.md lists the files.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
from scipy.integrate import odeint
from scipy.io import loadmat
from skimage.data import lfw_subset
from sklearn.datasets import load_digits

X = np.linspace(0, 1, 200)


class Split(NamedTuple):
    train: np.ndarray
    test: np.ndarray
    groups: np.ndarray | None = None


def alternate(snapshots: np.ndarray) -> Split:
    """Even snapshots train, and odd ones test."""
    return Split(snapshots[::2], snapshots[1::2])


def first(snapshots: np.ndarray, count: int) -> Split:
    return Split(snapshots[:count], snapshots[count:])


def runs(run: Callable[[float], np.ndarray], train: Sequence[float], test: Sequence[float]) -> Split:
    parts = [run(value) for value in train]
    groups = np.repeat(np.arange(len(parts)), len(parts[0]))
    return Split(np.vstack(parts), np.vstack([run(value) for value in test]), groups)


def uniform(count: int, *ranges: tuple[float, float]) -> np.ndarray:
    """One (count, 1) column of random values for each range."""
    return np.random.default_rng(count).uniform(*np.transpose(ranges), (count, len(ranges))).T[..., None]


def noisy(split: Split, level: float) -> Split:
    rng = np.random.default_rng(1)
    train, test = (part + level * rng.standard_normal(part.shape) for part in split[:2])
    return Split(train, test, split.groups)


def times(end: float, count: int) -> np.ndarray:
    return np.linspace(0, end, count)[:, None]


def lifted(states: np.ndarray) -> np.ndarray:
    """A few states, seen through 120 nonlinear gauges."""
    rng = np.random.default_rng(0)
    return np.tanh(states @ rng.standard_normal((states.shape[1], 120)) + rng.standard_normal(120))


def pulses(count: int) -> np.ndarray:
    centre, width = uniform(count, (0.25, 0.75), (0.05, 0.15))
    return np.exp(-(((X - centre) / width) ** 2))


def fronts(count: int) -> np.ndarray:
    place, height = uniform(count, (0.2, 0.8), (1, 2))
    return height * np.tanh((X - place) / 0.04)


def potentials(count: int) -> np.ndarray:
    along, away, power = uniform(count, (0, 1), (0.1, 0.4), (0.5, 1))
    return np.hypot(X - along, away) ** -power


def ellipses(count: int) -> np.ndarray:
    angle, width = uniform(count, (0, np.pi), (0.15, 0.4))
    x, y = np.mgrid[-1:1:18j, -1:1:18j].reshape(2, -1)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return np.exp(-((along / 0.7) ** 2) - (across / width) ** 2)


def steps(count: int) -> np.ndarray:
    place, slope = uniform(count, (0.2, 0.8), (-1, 1))
    return (place > X) * (1 + slope * X)


def chirps(count: int) -> np.ndarray:
    frequency, damping = uniform(count, (10, 30), (0, 3))
    return np.sin(frequency * X) * np.exp(-damping * X)


def resonances(count: int) -> np.ndarray:
    """A damped string's response over a range of frequencies."""
    wave = np.linspace(2, 20, count)[:, None] + 0.4j
    return np.abs(np.sin(wave * X) / np.sin(wave))


def packet(count: int) -> np.ndarray:
    t = times(1, count)
    return np.exp(-(((X - 0.2 - 0.6 * t) / 0.12) ** 2)) * np.cos(40 * X - 50 * t)


def cooling(count: int) -> np.ndarray:
    age = 0.002 + times(0.05, count)
    return np.exp(-((X - 0.3 - 4 * age) ** 2) / age) / np.sqrt(age)


def lorenz(count: int) -> np.ndarray:
    def rate(s: np.ndarray, _: float) -> list[float]:
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 * s[2] / 3]

    return lifted((odeint(rate, [-6, -7, 22], 0.05 * np.arange(count)) - [0, 0, 24]) / 12)


def lorenz96(count: int, size: int) -> np.ndarray:
    def rate(s: np.ndarray, _: float) -> np.ndarray:
        return (np.roll(s, -1) - np.roll(s, 2)) * np.roll(s, 1) - s + 8

    states = odeint(rate, 8 + np.sin(np.arange(size)), 0.1 * np.arange(count + 50))[50:]
    return states if size > 10 else lifted(states / 10)


def spreading(diffusion: float) -> np.ndarray:
    t = times(1, 80)
    width = 0.002 + diffusion * t
    return np.exp(-((X - 0.2 - 0.5 * t) ** 2) / width) * np.sqrt(0.002 / width)


def shock(speed: float) -> np.ndarray:
    t = times(1, 100)
    return speed * (1 + X * t) / (1 + np.exp((X - 0.1 - 0.4 * speed * t) / 0.015))


def chain(kick: float) -> np.ndarray:
    """Thirty masses on stiffening springs, struck at the free end."""

    def rate(s: np.ndarray, _: float) -> np.ndarray:
        strain = np.diff(s[:30], prepend=0)
        return np.r_[s[30:], np.diff(strain + strain**3, append=0)]

    return odeint(rate, np.r_[np.zeros(57), kick, kick, kick], times(400, 400)[:, 0])[:, :30]


def oscillator(damping: float) -> np.ndarray:
    def rate(s: np.ndarray, _: float) -> list[float]:
        return [s[1], damping * (1 - s[0] ** 2) * s[1] - s[0]]

    return lifted(odeint(rate, [0.5, 0], times(20, 120)[:, 0]) / 2)


def invasion(growth: float) -> np.ndarray:
    t = times(1, 60)
    return (1 + np.exp(15 * np.sqrt(growth) * (X - 0.1) - 8 * growth * t)) ** -2


def plucked(stiffness: float) -> np.ndarray:
    order = np.arange(1, 25)
    swings = np.cos(times(12, 350) * order * np.sqrt(1 + stiffness * order**2))
    return swings * np.sin(order) / order**2 @ np.sin(np.pi * order[:, None] * X)


def drifting(speed: float) -> np.ndarray:
    return np.exp(-(((X - 0.15 - speed * times(1, 70)) / (0.04 + 0.1 * speed)) ** 2))


def rings(count: int) -> np.ndarray:
    radius, width = uniform(count, (0.3, 0.8), (0.1, 0.25))
    return np.exp(-(((np.hypot(*np.mgrid[0:1:16j, 0:1:16j]).ravel() - radius) / width) ** 2))


def layers(count: int) -> np.ndarray:
    power, source, tilt = uniform(count, (-2, -0.5), (0, 2), (-1, 1))
    return (1 - np.exp((X - 1) / 10**power)) * (1 + source * X * np.exp(tilt * X))


def tents(count: int) -> np.ndarray:
    peak, height = uniform(count, (0.15, 0.85), (0.5, 1.5))
    return height * np.minimum(X / peak, (1 - X) / (1 - peak))


def beats(count: int) -> np.ndarray:
    t = times(20, count)
    return np.tanh(np.sin(2 * np.pi * X - t) + 0.6 * np.sin(6 * np.pi * X + np.sqrt(2) * t))


def roessler(count: int) -> np.ndarray:
    def rate(s: np.ndarray, _: float) -> list[float]:
        return [-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 5.7)]

    return lifted(odeint(rate, [3, -6, 0], 0.3 * np.arange(count)) / 12)


def pendulum(angle: float) -> np.ndarray:
    return lifted(
        odeint(lambda s, _: [s[1], -np.sin(s[0]) - 0.1 * s[1]], [angle, 0], times(15, 90)[:, 0]) / 2
    )


def fan(jump: float) -> np.ndarray:
    return np.clip((X - 0.1) / (0.02 + times(0.5, 50)), 0.2, 0.2 + jump)


def overtaking(speed: float) -> np.ndarray:
    t = times(1, 90)
    return (
        speed / np.cosh(15 * (X - 0.1 - 0.7 * speed * t)) ** 2 + 0.4 / np.cosh(10 * (X - 0.4 - 0.2 * t)) ** 2
    )


def exodus(folder: Path, name: str) -> np.ndarray:
    with netCDF4.Dataset(folder / name) as file:
        return file["vals_nod_var1"][:].data


def pinns(folder: Path, name: str, variable: str = "uu") -> np.ndarray:
    values = loadmat((folder / name).open("rb"))[variable].T
    return np.abs(values) if np.iscomplexobj(values) else values


def smithers(folder: Path, name: str) -> np.ndarray:
    return np.load(folder / name / "snapshots.npy")


def sea_surface(folder: Path) -> np.ndarray:
    with netCDF4.Dataset(folder / "sst_ndjfm_anom.nc") as file:
        return np.ma.compress_cols(file["sst"][:].reshape(50, -1)).astype(float)


def soil_wave(folder: Path) -> np.ndarray:
    with netCDF4.Dataset(folder / "non_reflecting_bc_test_out.e") as file:
        return np.hstack([file[f"vals_nod_var{k}"][:].data for k in (4, 5, 6)])


def heated(folder: Path) -> Split:
    snapshots = smithers(folder, "unsteady_heat")
    return runs(lambda index: snapshots[index, ::2], range(8), range(8, 12))


# name: (kind, loader). A loader takes the folder of public data.
PARTS: dict[str, dict[str, tuple[str, Callable[[Path], Split]]]] = {
    "settle": {
        "pulses": ("smooth", lambda _: alternate(pulses(400))),
        "potentials": ("smooth", lambda _: first(potentials(1500), 1200)),
        "navier_stokes": ("smooth", lambda f: alternate(smithers(f, "navier_stokes"))),
        "allen_cahn": ("smooth", lambda f: alternate(pinns(f, "AC.mat"))),
        "noisy pulses": ("noisy", lambda _: noisy(alternate(pulses(300)), 0.03)),
        "sea surface": ("noisy", lambda f: alternate(sea_surface(f))),
        "digits": ("noisy", lambda _: alternate(load_digits().data[:600])),
        "soil wave": ("oscillating", lambda f: alternate(soil_wave(f))),
        "kdv": ("oscillating", lambda f: alternate(pinns(f, "KdV.mat"))),
        "chirps": ("oscillating", lambda _: alternate(chirps(360))),
        "lorenz96": ("chaotic", lambda _: first(lorenz96(600, 5), 400)),
        "cooling": ("few snapshots", lambda _: alternate(cooling(25))),
        "few fronts": ("few snapshots", lambda _: first(fronts(120), 20)),
        "shocks": ("few runs", lambda _: runs(shock, [1, 1.25, 1.5, 1.75, 2], [1.4, 1.85])),
        "chain": ("few runs", lambda _: runs(chain, [0.05, 0.15, 0.35, 0.45], [0.25])),
        "spreading": ("few runs", lambda _: runs(spreading, np.geomspace(1e-3, 0.1, 6), [4e-3, 0.025])),
    },
    "report": {
        "ellipses": ("smooth", lambda _: first(ellipses(1300), 1000)),
        "graetz": ("smooth", lambda f: alternate(smithers(f, "graetz"))),
        "elastic_block": ("smooth", lambda f: alternate(smithers(f, "elastic_block"))),
        "burgers": ("smooth", lambda f: alternate(pinns(f, "burgers_shock.mat", "usol"))),
        "steps": ("noisy", lambda _: noisy(alternate(steps(400)), 0.01)),
        "faces": ("noisy", lambda _: alternate(lfw_subset()[:100].reshape(100, -1))),
        "noisy drift": ("noisy", lambda _: noisy(runs(drifting, [0.3, 0.4, 0.5, 0.6, 0.7], [0.45]), 0.02)),
        "schroedinger": ("oscillating", lambda f: alternate(pinns(f, "NLS.mat"))),
        "resonances": ("oscillating", lambda _: alternate(resonances(301))),
        "lorenz": ("chaotic", lambda _: first(lorenz(700), 450)),
        "wide lorenz96": ("chaotic", lambda _: first(lorenz96(500, 20), 300)),
        "packet": ("few snapshots", lambda _: alternate(packet(61))),
        "oscillator": ("few runs", lambda _: runs(oscillator, [0.5, 1, 1.5, 2], [1.25])),
        "invasion": ("few runs", lambda _: runs(invasion, [0.5, 0.8, 1.1, 1.4, 1.7, 2], [0.9, 1.55])),
        "plucked": ("few runs", lambda _: runs(plucked, [0, 1e-3, 3e-3, 4e-3], [2e-3])),
        "unsteady_heat": ("few runs", heated),
        "rings": ("smooth", lambda _: alternate(rings(500))),
        "layers": ("smooth", lambda _: first(layers(900), 700)),
        "tents": ("smooth", lambda _: alternate(tents(240))),
        "mug": ("few snapshots", lambda f: alternate(exodus(f, "mug.e"))),
        "few layers": ("few snapshots", lambda _: first(layers(130), 30)),
        "noisy rings": ("noisy", lambda _: noisy(alternate(rings(260)), 0.05)),
        "noisy beats": ("noisy", lambda _: noisy(alternate(beats(401)), 0.02)),
        "beats": ("oscillating", lambda _: alternate(beats(301))),
        "seismic force": ("oscillating", lambda f: alternate(exodus(f, "seismic_force_test_x_y_out.e"))),
        "kuramoto": ("chaotic", lambda f: alternate(pinns(f, "KS.mat"))),
        "roessler": ("chaotic", lambda _: first(roessler(600), 400)),
        "middle lorenz96": ("chaotic", lambda _: first(lorenz96(550, 12), 350)),
        "pendulum": ("few runs", lambda _: runs(pendulum, [1, 1.4, 1.8, 2.2, 2.6], [1.6, 2.4])),
        "fan": ("few runs", lambda _: runs(fan, [0.6, 0.9, 1.2, 1.5], [1.05])),
        "overtaking": ("few runs", lambda _: runs(overtaking, np.linspace(0.7, 1.2, 6), [0.85, 1.06])),
    },
}
