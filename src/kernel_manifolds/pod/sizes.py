"""From `n_components` and `n_augmenting`, as counts or fractions of the energy, to numbers of modes."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from kernel_manifolds.arrays import is_lazy
from kernel_manifolds.checks import is_count, is_number, is_word
from kernel_manifolds.pod.modes import Coordinates, Modes

logger = logging.getLogger(__name__)


# All the modes take as much memory as the data, so for lazy data beyond this size "all" has a limit.
LAZY_BYTES = 2**30
LAZY_AUGMENTING = 100
_BRIEF = 2**20


def _is_fraction(value: Any) -> bool:
    return is_number(value) and 0 < value < 1


def check_sizes(n_components: Any, n_augmenting: Any) -> None:
    fraction = "a fraction of the energy between 0 and 1"
    if not (_is_fraction(n_components) or (is_count(n_components) and n_components > 0)):
        raise ValueError(f"n_components must be a positive whole number or {fraction}, not {n_components!r}.")
    is_size = _is_fraction(n_augmenting) or (is_count(n_augmenting) and n_augmenting >= 0)
    if not (is_size or is_word(n_augmenting, "all")):
        raise ValueError(
            f'n_augmenting must be "all", a whole number ≥ 0 or {fraction}, not {n_augmenting!r}.'
        )


def _modes_for(training: Coordinates, fraction: float) -> int:
    """The paper's energy criterion: the fewest modes that keep this fraction."""
    kept = training.energy_kept()
    return max(1, min(int(np.searchsorted(kept, fraction)) + 1, len(kept)))


def counts(training: Coordinates, n_components: Any, n_augmenting: Any) -> tuple[int, int]:
    """r and m. A fraction for `n_augmenting` is the energy that r + m modes keep together."""
    r = _modes_for(training, n_components) if _is_fraction(n_components) else int(n_components)
    if _is_fraction(n_augmenting):
        n_augmenting = max(0, _modes_for(training, n_augmenting) - r)
    return r, training.augmenting_count(r, n_augmenting)


def without_rounding(modes: Modes, n_components: Any, n_augmenting: Any) -> Modes:
    """Drop the modes that are only the data's rounding, but for those that are asked for by number."""
    if not modes.n_rounding:
        return modes
    resolved = len(modes.basis) - modes.n_rounding
    r = (
        min(_modes_for(modes.training, n_components), resolved)
        if _is_fraction(n_components)
        else n_components
    )
    asked = r + (n_augmenting if is_count(n_augmenting) else 0)
    modes = modes.without_rounding(asked if resolved and asked <= len(modes.basis) else 0)
    if modes.n_rounding:
        logger.warning(
            "Only %d of the %d modes asked for rise above the rounding of this single-precision data. "
            "The others are noise.",
            *(resolved, asked),
        )
    return modes


def _require_room(shape: tuple[int, int], n_components: Any, n_augmenting: Any) -> None:
    """Refuse more modes than there can be, before a long POD. A brief one goes on, to name the true rank."""
    asked = sum(int(size) for size in (n_components, n_augmenting) if is_count(size))
    if asked > min(shape) and shape[0] * shape[1] > _BRIEF:
        name = "n_components" if asked == n_components else "n_components + n_augmenting"
        raise ValueError(
            f"{name} = {asked}, but these {shape[0]} snapshots of {shape[1]} values have rank {min(shape)} "
            "at most. Lower it."
        )


def enough_modes(
    pod: Callable[[int | None], Modes], snapshots: Any, n_components: Any, n_augmenting: Any, use_all: bool
) -> Modes:
    """Call `pod` for as few modes as the settings need, or for all of them."""
    _require_room(snapshots.shape, n_components, n_augmenting)
    use_all = use_all or is_word(n_augmenting, "all")
    if use_all and not (is_lazy(snapshots) and 8 * snapshots.size > LAZY_BYTES):
        return pod(None)
    sizes = (n_components, n_augmenting)
    fraction = max(filter(_is_fraction, sizes), default=0.0)
    extra = max(n_augmenting if is_count(n_augmenting) else 0, LAZY_AUGMENTING if use_all else 0)
    count = max(sum(filter(is_count, sizes[:1])) + extra, 32 if fraction else 1)
    while len((modes := pod(count)).basis) == count:
        kept = modes.training.energy_kept()[-1]
        r = _modes_for(modes.training, n_components) if _is_fraction(n_components) else n_components
        if kept < fraction:
            count *= 3
        elif r + extra > count:
            count = r + extra
        else:
            if use_all:
                logger.warning(
                    "All the modes of this lazy data would fill the memory, so the POD stops at %d, which "
                    "leave out %.2g of the energy. Set n_augmenting to change that.",
                    *(count, 1 - kept),
                )
            break
    return modes
