"""A model as the page sees it: sliders, and for each variable a sum of modes whose weights follow them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.explore.packing import Record, packed
from kernel_manifolds.explore.regressions import NotInPage, describe_fit
from kernel_manifolds.fields.samples import is_time
from kernel_manifolds.kernels.warped import logarithmic_strengths, sampling_strengths
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.codec import Codec
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.prediction.surrogate_variables import Columns, ModalFields, Variable
from kernel_manifolds.regression.maps import KernelFit, Normalization

# The page factorises the error bars' kernel matrix, which takes seconds at this size.
_MOST_CENTERS = 2500
_MOST_STORED, _MOST_LEVELS = 250, 21
# Closer than this share of the sliders' length is never far.
_NEAR = 0.02


@dataclass(frozen=True, eq=False)
class Source:
    """Values are offset + weights @ basis, in a variable's columns.

    Attributes
    ----------
    weights : record
        How the page finds the weights.
    samples : (n, m) ndarray
        Typical weights of the first m modes. The other modes serve only the error bars.
    """

    weights: Record
    offset: Vector
    basis: Matrix
    samples: Matrix


@dataclass(frozen=True, eq=False)
class Sliders:
    """The (d, 2) bounds of the sliders, and the (P, d) training runs, where they are known."""

    names: list[str]
    bounds: Matrix
    runs: Matrix
    words: list[list[str] | None]
    time: int | None
    is_log: list[bool]

    def values(self, index: int, count: int) -> Vector:
        """Evenly spread along a slider. A single one lies in the middle."""
        spread = np.geomspace if self.is_log[index] else np.linspace
        low, high = self.bounds[index]
        return spread(low, high, count) if count > 1 else spread(low, high, 3)[1:2]

    def describe(self, levels: list[Vector] | None) -> Record:
        """With the gap: the longest way from a run to the next, in shares of the sliders' lengths."""
        places = np.log(self.runs, out=self.runs.copy(), where=self.is_log)
        if len(places):
            ends = np.log(self.bounds.T, out=self.bounds.T.copy(), where=self.is_log)
            places = np.where([bool(own) for own in self.words], places, Normalization.of(ends)(places))
        places = np.unique(np.delete(places, [] if self.time is None else self.time, axis=1), axis=0)
        gaps = KDTree(places).query(places, [2])[0] if places[1:].size else np.ones(1)
        sliders = [
            {"name": name, "low": low, "high": high, "isLog": self.is_log[index], "words": self.words[index]}
            | {"isTime": index == self.time, "levels": levels and levels[index].tolist()}
            for index, (name, (low, high)) in enumerate(zip(self.names, self.bounds.tolist(), strict=True))
        ]
        return {"sliders": sliders, "runs": packed(self.runs), "gap": float(np.clip(gaps.max(), _NEAR, 0.9))}


def sliders_of(model: Surrogate | Manifold, latent: Matrix | None, notes: list[str]) -> Sliders:
    if isinstance(model, Surrogate):
        space = model._space
        bent = sampling_strengths(
            Normalization.of(space.bounds.T)(space.runs), logarithmic_strengths(*space.bounds.T)
        )
        names = space.names or [f"x{index}" for index in range(len(bent))]
        time = 0 if len(names) == 1 and is_time(names[0]) else space.time
        return Sliders(names, space.bounds, space.runs, space.categories, time, (bent > 0).tolist())
    r, latent = model.n_components_, _training_latent(model) if latent is None else latent
    if latent is not None:
        bounds = np.column_stack([latent.min(axis=0), latent.max(axis=0)])
    elif type(model._codec) is Codec:
        # A coordinate's root mean square is its singular value over the root of the number of snapshots.
        reach = model.singular_values_[:r] * min(1, 2 / math.sqrt(len(model.singular_values_)))
        latent, bounds = np.empty((0, r)), np.outer(reach, [-1, 1])
        notes.append(f"The sliders' ranges are a guess. {_ASK_FOR_LATENT}")
    else:
        raise ValueError(_ASK_FOR_LATENT)
    return Sliders([f"q{index + 1}" for index in range(r)], bounds, latent, [None] * r, None, [False] * r)


_ASK_FOR_LATENT = (
    "The model does not record where its training snapshots lie: "
    "encode them, and give that file to explore with --latent."
)


def _training_latent(model: Manifold) -> Matrix | None:
    if coverage := getattr(model, "_coverage_", None):
        return coverage.points
    if chart := getattr(model._codec, "chart", None):  # transport's key snapshots
        return np.pad(chart.latent, ((0, 0), (0, model.n_components_ - chart.latent.shape[1])))
    function = model._codec.correction
    if not isinstance(function, KernelFit) or ((box := function.normalization) and box.warp):
        return None
    return function.centers * box.span + box.low if box else function.centers


def variable_source(variable: Variable, inputs: Matrix, has_bars: bool) -> Source:
    regressor = variable.regressor
    has_bars &= len(regressor.bars.power.centers) <= _MOST_CENTERS
    weights: Record = {"fit": describe_fit(regressor.function, regressor.bars if has_bars else None)}
    basis = variable.basis if has_bars else variable.basis[: regressor.n_targets]
    return Source(weights, variable.offset, basis, regressor.predict(inputs))


def evaluated(model: Surrogate | Manifold, sliders: Sliders, notes: list[str]) -> list[Source]:
    """A source for each variable. Raises `NotInPage`."""
    if isinstance(model, Surrogate):
        if not isinstance(model._fields, ModalFields):
            raise NotInPage("transport")
        if any(len(own.regressor.bars.power.centers) > _MOST_CENTERS for own in model._variables):
            notes.append(f"Error bars are left out, since the model has more than {_MOST_CENTERS} rows.")
        return [variable_source(own, model._space.inputs(sliders.runs), True) for own in model._variables]
    codec = model._codec
    if type(codec).decode is not Codec.decode:
        raise NotInPage(f"a {type(model).__name__}")
    weights: Record = {"keepsInputs": True, "fit": codec.correction and describe_fit(codec.correction)}
    # The sliders also reach corners at which no snapshot lies, and where a correction may be large.
    is_high = np.random.default_rng(0).random((64, codec.r)) < 0.5
    samples = np.vstack([sliders.runs, np.where(is_high, *sliders.bounds.T)])
    samples = np.hstack([samples, codec.correction(samples)]) if codec.correction else samples
    return [
        Source(weights, codec.offset[own.start : own.stop], codec.modes[:, own.start : own.stop], samples)
        for own in Columns.of(model._schema)
    ]


def stored_levels(sliders: Sliders, room: int) -> list[Vector]:
    """The sliders' values on the finest grid of at most `room` points. The first sliders gain first."""
    counts = [len(words or [None]) for words in sliders.words]
    free = [index for index, (low, high) in enumerate(sliders.bounds) if low < high and counts[index] == 1]
    for count, index in itertools.product(range(3, _MOST_LEVELS + 1, 2), free):
        if math.prod(counts) // counts[index] * count <= min(room, _MOST_STORED) or (count, index) == (
            3,
            free[0],
        ):
            counts[index] = count
    return [sliders.values(index, count) for index, count in enumerate(counts)]


def stored(model: Surrogate | Manifold, levels: list[Vector]) -> list[Source]:
    """Sources whose modes are the predictions on a grid, and then any error bars."""
    points = np.array(list(itertools.product(*levels)))
    rows = (
        np.vstack(model._rows(points, True)) if isinstance(model, Surrogate) else model._codec.decode(points)
    )
    weights: Record = {"stored": {"count": len(points), "hasBars": len(rows) > len(points)}}
    return [
        Source(weights, np.zeros(own.stop - own.start), rows[:, own.start : own.stop], np.eye(len(points)))
        for own in Columns.of(model._schema)
    ]
