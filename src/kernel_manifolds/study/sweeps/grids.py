"""The values that a sweep visits, with "auto" settled from the number of modes K."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_LADDER = (1, 2, 3, 5, 8, 12, 20)
_AUTO_M_PER_R = 5


def latent_sizes(given: Sequence[int] | str, n_modes: int, most: int = len(_LADDER)) -> list[int]:
    """The r to try. "auto" gives at most `most` of them, and leaves half of the modes to augment with."""
    if not isinstance(given, str):
        return sorted(given)
    ladder = [r for r in _LADDER if 2 * r <= n_modes] or [1]
    if len(ladder) <= most:
        return ladder
    # The middle of each of `most` equal parts.
    return [ladder[(2 * part + 1) * len(ladder) // (2 * most)] for part in range(most)]


def latent_size(given: int | str, n_modes: int) -> int:
    return latent_sizes(given, n_modes, 1)[0] if isinstance(given, str) else given


def augmenting_size(given: int | str, r: int, n_modes: int) -> int:
    """m from a count, "5r", "all" or "auto". Only the last two are cut to the modes that there are."""
    if not isinstance(given, str):
        return given
    if given.endswith("r"):
        return int(given[:-1]) * r
    return max(0, n_modes - r if given == "all" else min(_AUTO_M_PER_R * r, n_modes - r))


def augmenting_sizes(given: Sequence[int] | str, largest_r: int, n_modes: int) -> list[int]:
    if not isinstance(given, str):
        return sorted(given)
    largest = max(1, min(n_modes - largest_r, 10 * largest_r))
    return sorted({round(m) for m in np.geomspace(1, largest, 6)})


def lambdas(given: Sequence[float] | Mapping[str, Any]) -> list[float]:
    """λ from a list, or from {from, to, decades}."""
    if not isinstance(given, Mapping):
        return sorted(map(float, given))
    step = given.get("decades", 1)
    count = math.floor(math.log10(given["to"] / given["from"]) / step + 1e-9) + 1
    # Rounded, so that 1e-7 is the same number in every grid.
    return [float(f"{given['from'] * 10.0 ** (step * k):.12g}") for k in range(count)]
