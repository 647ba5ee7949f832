"""The space of a surrogate's parameters: its range, its categories, and where in it to run next."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.fields.samples import TIME, bare
from kernel_manifolds.kernels.warped import Warp, logarithmic_strengths, sampling_strengths
from kernel_manifolds.prediction.surrogate_parameters import SLACK, Parameters, Table, label, require_known
from kernel_manifolds.regression.design import next_points
from kernel_manifolds.regression.maps import Normalization
from kernel_manifolds.regression.regressor import KernelRegressor

Bounds: TypeAlias = ArrayLike | Mapping[str, Sequence[float]] | None

_PROBES, _MOST_SUGGESTIONS = 512, 1000


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """What a surrogate knows of its d parameters. A category's value is the number of its word.

    Attributes
    ----------
    names : list of str, or None
    bounds : (d, 2) ndarray
    categories : list
        For each parameter, its words, or None for a number.
    whole : list of int
        The parameters that take only whole numbers.
    time : int or None
        The parameter that counts the time within each run.
    runs : (P, d) ndarray
        The training parameters.
    groups : (P,) ndarray or None
        Each row's run.
    """

    names: list[str] | None
    bounds: Matrix
    categories: list[list[str] | None]
    whole: list[int]
    time: int | None
    runs: Matrix
    groups: Indices | None

    @classmethod
    def of(cls, table: Parameters, groups: Indices | None) -> "ParameterSpace":
        values, names = table.values, table.names
        bounds = np.column_stack([values.min(axis=0), values.max(axis=0)])
        if not np.ptp(bounds, axis=1).any():
            raise ValueError(f"Every row has the parameters {values[0].tolist()}. At least one must vary.")
        whole = np.flatnonzero((values == values.round()).all(axis=0)).tolist()
        return cls(names, bounds, list(table.categories), whole, _time_column(table, groups), values, groups)

    @property
    def labels(self) -> list[str]:
        return [label(self.names, index) for index in range(len(self.bounds))]

    @property
    def input_labels(self) -> list[str]:
        pairs = zip(self.labels, self.categories, strict=True)
        return [
            own for name, words in pairs for own in ([f"{name} = {w}" for w in words] if words else [name])
        ]

    def read(self, table: Table) -> Matrix:
        """The checked (n, d) values of a later table. Warns of those that the runs say nothing about."""
        values = Parameters.of(table).matching(self.names, self.categories)
        low, high = self._tolerated
        if (is_outside := (values < low) | (values > high)).any():
            row, column = np.argwhere(is_outside)[0]
            warnings.warn(
                f"{self.labels[column]} = {values[row, column]:g} is outside the training range "
                f"[{self.bounds[column, 0]:g}, {self.bounds[column, 1]:g}], so the prediction extrapolates "
                f"({is_outside.any(axis=1).sum()} of {len(values)} rows do). return_std=True shows the cost.",
                stacklevel=4,
            )
        for column in self._two_valued:
            if (
                np.abs(values[:, column, None] - self.bounds[column]).min(axis=1)
                > 0.01 * np.ptp(self.bounds[column])
            ).any():
                warnings.warn(
                    f"The runs have only two values of {self.labels[column]}, so the error bars cannot "
                    "tell what happens at others. Add a run at a third value.",
                    stacklevel=4,
                )
        return values

    @cached_property
    def _tolerated(self) -> Matrix:
        low, high = self.bounds.T
        margins = SLACK * np.minimum(np.abs(self.bounds), np.where(high > low, high - low, np.inf)[:, None])
        return (self.bounds + margins * [-1, 1]).T

    @cached_property
    def _two_valued(self) -> list[int]:
        return [index for index, column in enumerate(self.runs.T) if len(np.unique(column)) == 2]

    def inputs(self, values: Matrix) -> Matrix:
        """The regression's inputs: a category becomes a column of 0 and 1 for each of its words."""
        if not any(self.categories):
            return values
        pairs = zip(values.T, self.categories, strict=True)
        return np.column_stack(
            [own[:, None] == np.arange(len(words)) if words else own for own, words in pairs]
        ).astype(float)

    def by_parameters(self, slopes: Matrix) -> Matrix:
        """(..., d) derivatives, from those by the inputs. A category has none, and gets 0."""
        widths = np.array([len(words or [None]) for words in self.categories])
        return slopes[..., np.cumsum(widths) - widths] * [not words for words in self.categories]

    def columns(self, values: Matrix) -> list[np.ndarray]:
        """Each parameter's values as the user knows them: numbers, or words."""
        pairs = zip(values.T, self.categories, strict=True)
        return [np.array(words, object)[own.astype(int)] if words else own for own, words in pairs]

    def limited(self, given: Bounds) -> Matrix:
        """(d, 2) bounds, from pairs in order, or from a mapping that changes some of the defaults by name."""
        if given is None:
            return self.bounds
        if hasattr(given, "items"):
            changes = dict(given.items())
            require_known(list(changes), self.labels)
            if words := [
                name
                for name, own in zip(self.labels, self.categories, strict=True)
                if own and name in changes
            ]:
                raise ValueError(f"{words[0]!r} is a category, so it takes no bounds.")
            given = [changes.get(name, pair) for name, pair in zip(self.labels, self.bounds, strict=True)]
        try:
            bounds = np.array(given, dtype=np.float64, ndmin=2)
        except (TypeError, ValueError):
            bounds = np.empty(0)
        if bounds.shape != self.bounds.shape or not np.isfinite(bounds).all():
            raise ValueError(
                f"bounds must hold a finite (low, high) for each of {len(self.bounds)} parameters, "
                f"not {given!r}."
            )
        if len(wrong := np.flatnonzero(bounds[:, 0] > bounds[:, 1])):
            pair = tuple(bounds[wrong[0]].tolist())
            raise ValueError(f"bounds of {self.labels[wrong[0]]} are {pair}, but the lower one comes first.")
        return np.where([[bool(words)] for words in self.categories], self.bounds, bounds)

    def fill(
        self, fractions: Matrix, bounds: Matrix, strengths: np.ndarray | None = None, whole: bool = True
    ) -> Matrix:
        """The points that lie within the bounds as the (n, d) fractions lie in the unit cube.

        By default an axis is logarithmic where the runs are spread so, since that shows where the user cares.
        """
        box = Normalization.of(self.bounds.T)
        if strengths is None:
            strengths = sampling_strengths(box(self.runs), logarithmic_strengths(*self.bounds.T))
        is_whole = np.isin(np.arange(len(bounds)), self.whole) & whole | [
            bool(own) for own in self.categories
        ]
        is_whole &= np.ceil(bounds[:, 0]) <= bounds[:, 1]
        low, high = np.where(is_whole, [np.ceil(bounds[:, 0]), np.floor(bounds[:, 1])], bounds.T)
        first, last = Warp(strengths)(box(np.array([low - is_whole / 2, high + is_whole / 2]))) + 0.5
        points = box.low + box.span * Warp(strengths).unwarped(first + fractions * (last - first))
        return np.clip(np.where(is_whole, points.round(), points), low, high)

    def suggest(self, regressor: KernelRegressor, count: int, bounds: Matrix) -> Matrix:
        """The (count, d) new runs that most lower the regressor's error bars within the bounds."""
        if count > _MOST_SUGGESTIONS:
            raise ValueError(
                f"At most {_MOST_SUGGESTIONS} runs can be suggested at once, not {count}. Refit in between."
            )
        to_points, bounds, runs = regressor.function.normalization, bounds.copy(), self.runs.copy()
        assert to_points and to_points.warp
        if self.time is not None:
            bounds[self.time] = runs[:, self.time] = bounds[self.time, 1]
        spread, crowded = np.split(
            qmc.Sobol(len(bounds), seed=0).random_base2(11)[: _PROBES + max(_PROBES, count)], [_PROBES]
        )
        strengths, known = self.by_parameters(to_points.warp.strengths), set(map(tuple, runs))
        # Whole numbers that leave no new run are taken for what they may be: round values of a real number.
        for whole in True, False:
            probes = self.fill(spread, bounds, None, whole)
            # The others crowd where the field changes fast.
            points = np.vstack([probes, self.fill(crowded, bounds, strengths, whole)])
            candidates = np.array([own for own in dict.fromkeys(map(tuple, points)) if own not in known])
            if len(candidates):
                break
        if len(candidates) < count:
            raise ValueError(f"These bounds hold only {len(candidates)} new points, not {count}. Widen them.")
        probes, points = to_points(self.inputs(probes)), to_points(self.inputs(candidates))
        return candidates[next_points(regressor.bars, probes, points, count)]


def _time_column(table: Parameters, groups: Indices | None) -> int | None:
    """The one parameter that changes within the runs, or else the one that is called time."""
    values = table.values
    if groups is not None:
        _, first, runs = np.unique(groups, return_index=True, return_inverse=True)
        changing = np.flatnonzero((values != values[first[runs]]).any(axis=0))
        if len(changing) == 1 < values.shape[1]:
            return int(changing[0])
    named = [index for index, name in enumerate(table.names or ()) if bare(name) == TIME]
    if (
        named
        and 1 < 2 * len(np.unique(np.delete(values, named[0], axis=1), axis=0)) <= len(values)
        and values.shape[1] > 1
    ):
        return named[0]
    return None
