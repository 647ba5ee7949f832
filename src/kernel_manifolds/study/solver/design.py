"""Where a study runs its solver next, and when it stops."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np
from scipy.stats import qmc

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.study.planning.studies import Range, Study

Point = dict[str, float]

# Enough to tell any two useful runs apart, and few enough for a folder's name.
_DIGITS = 5


def next_runs(
    study: Study, usable: Sequence[Point], failed: Sequence[Point], model: Surrogate | None, seed: int = 0
) -> list[Point]:
    """The next round's points, within the budget: a Sobol design at first, then the model's suggestions."""
    known = [*usable, *failed]
    is_first = len(known) < study.first
    count = min(study.first - len(known) if is_first else study.batch, study.most - len(known))
    if count <= 0:
        return []
    ranges, points = study.ranges, _sobol(study.ranges, len(known) + count, seed)
    if model is not None and not is_first:
        # The model knows nothing of failures, and would go back to them for ever. So ask for spare points.
        suggested = _suggested(model, ranges, min(count + 8 * len(failed), 1000))
        points = chain(_away_from_failures(suggested, usable, failed, ranges), points)
    rounded = ({name: _rounded(point[name], own) for name, own in ranges.items()} for point in points)
    new = {tuple(point.values()): point for point in rounded if point not in known}
    return list(islice(new.values(), count))


def _sobol(ranges: dict[str, Range], least: int, seed: int) -> Iterator[Point]:
    """The same sequence every time, so that an interrupted first round goes on where it was."""
    names = sorted(ranges)
    for fractions in qmc.Sobol(len(names), seed=seed).random_base2(least.bit_length()):
        yield {name: _between(ranges[name], own) for name, own in zip(names, fractions, strict=True)}


def _between(ends: Range, fraction: float) -> float:
    low, high, scale = ends
    return low * (high / low) ** fraction if scale == "log" else low + fraction * (high - low)


def _fractions(points: Sequence[Point], ranges: dict[str, Range]) -> Matrix:
    """(n, d): where the points lie in the unit cube."""
    columns = []
    for name, (low, high, scale) in ranges.items():
        values = np.array([low, high, *(point[name] for point in points)], float)
        values = np.log(values.clip(1e-300)) if scale == "log" else values
        columns.append((values[2:] - values[0]) / (values[1] - values[0]))
    return np.column_stack(columns)


def _suggested(model: Surrogate, ranges: dict[str, Range], count: int) -> list[Point]:
    rows = model.suggest(count, {name: own[:2] for name, own in ranges.items()})
    return [dict(zip(model.feature_names_in_, row, strict=True)) for row in rows]


def _away_from_failures(
    points: list[Point], usable: Sequence[Point], failed: Sequence[Point], ranges: dict[str, Range]
) -> list[Point]:
    """Those points whose nearest run is a usable one."""
    offsets = _fractions(points, ranges)[:, None] - _fractions([*usable, *failed], ranges)
    nearest = np.linalg.norm(offsets, axis=2).argmin(axis=1)
    return [point for point, run in zip(points, nearest, strict=True) if run < len(usable)]


def _rounded(value: float, ends: Range) -> float:
    """A range that is narrow beside its values takes more digits."""
    digits = _DIGITS + max(0, int(np.log10(max(abs(ends.low), abs(ends.high)) / (ends.high - ends.low))))
    return float(min(max(float(f"{value:.{digits}g}"), ends.low), ends.high))
