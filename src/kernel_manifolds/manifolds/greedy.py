"""Greedy QM: the quadratic manifold of Schwerdtner and Peherstorfer (2024), in modal coordinates."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from kernel_manifolds.arrays import EPS, Indices, Matrix, dots
from kernel_manifolds.checks import check_count, check_regularization, is_word
from kernel_manifolds.kernels.features import Quadratic
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.manifolds.greedy_pool import CandidatePool, RidgeResiduals
from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.regression.maps import FeatureFit
from kernel_manifolds.regression.solvers import solve_ridge
from kernel_manifolds.regression.tuning.held_out import choose_regularization

logger = logging.getLogger(__name__)


def fit_greedy(
    training: Coordinates, r: int, regularization: float | str = "auto", n_candidates: int = 200
) -> ModalFit:
    """Choose r modes one at a time, then fit every other mode from their quadratic features."""
    [(_, fit, _)] = greedy_path(training, [r], regularization, n_candidates)
    return fit


def greedy_path(
    training: Coordinates, ranks: Iterable[int], regularization: float | str = "auto", n_candidates: int = 200
) -> Iterator[tuple[int, ModalFit, float]]:
    """Yield each r in rising order, its fit, and the seconds that this fit would take on its own.

    With a given λ, one selection serves every r. With "auto", each r has its own λ and so its own selection.
    """
    ranks = sorted({check_count("n_components", r) for r in ranks})
    check_regularization(regularization)
    n_candidates = check_count("n_candidates", n_candidates, least=2)
    if not ranks:
        return
    training.augmenting_count(ranks[-1], "all")
    _report_truncation(training)

    if is_word(regularization, "auto"):
        for r in ranks:
            start = time.perf_counter()
            fit = _fit_remaining(training.values, *_select_and_tune(training, r, n_candidates))
            yield r, fit, time.perf_counter() - start
        return

    lam = float(regularization)
    selection = select_modes(training.values, ranks[-1], lam, n_candidates)
    chosen: list[int] = []
    selecting = 0.0
    for r in ranks:
        start = time.perf_counter()
        chosen += islice(selection, r - len(chosen))
        selected = time.perf_counter()
        selecting += selected - start
        fit = _fit_remaining(training.values, chosen, lam)
        yield r, fit, selecting + time.perf_counter() - selected


def select_modes(values: Matrix, r: int, lam: float, n_candidates: int) -> Iterator[int]:
    """Yield r modes of the (M, K) coordinates, in the order of their choice.

    The pool is the first `n_candidates` modes that are not chosen yet. For each candidate, the pool's other
    modes are fitted by ridge regression on the quadratic features of the chosen modes and the candidate.
    The least residual wins, the penalty not counted.
    """
    n_snapshots, n_modes = values.shape
    # Below this λ, round-off in dependent features would pass for information. It is a rank cut-off.
    lam = max(lam, float(100 * EPS * np.linalg.norm(dots(values, values))) ** 2)
    # Once the chosen features outnumber the snapshots, the shared basis is no smaller than a fresh SVD.
    n_shared = min(r, math.isqrt(2 * n_snapshots) + 1)
    shared = CandidatePool(values, n_shared, min(n_candidates, n_modes), lam)
    chosen: list[int] = []
    for step in range(r):
        pool = contenders = _others(n_modes, chosen)[:n_candidates]
        if step < n_shared:
            if chosen:
                shared.choose(chosen[-1])
            candidates, residuals, round_off = shared.residuals()
            contenders = np.sort(candidates[residuals <= residuals.min() + round_off])
        chosen.append(_best_of(contenders, values, chosen, pool, lam))
        logger.debug("Greedy step %d of %d takes mode %d.", step + 1, r, chosen[-1])
        yield chosen[-1]


def _best_of(contenders: Indices, values: Matrix, chosen: list[int], pool: Indices, lam: float) -> int:
    """Settle, by a slower and sharper method, what the shared factorisation cannot tell apart."""
    if len(contenders) == 1:
        return int(contenders[0])
    fits = RidgeResiduals(Quadratic()(values[:, chosen]), values[:, pool], lam)
    residuals = [
        fits.with_features(values[:, [*chosen, mode]] * values[:, [mode]])[pool != mode].sum()
        for mode in contenders
    ]
    return int(contenders[np.argmin(residuals)])


def _select_and_tune(training: Coordinates, r: int, n_candidates: int) -> tuple[list[int], float]:
    """The modes depend on λ, and the best λ on the modes: tune on the leading modes, then on their choice."""
    values = training.values

    def tune(chosen: list[int]) -> float:
        targets = values[:, _others(values.shape[1], chosen)[:n_candidates]]
        return choose_regularization(Quadratic()(values[:, chosen]), targets, training.groups)

    lam = tune(list(range(r)))
    chosen = list(select_modes(values, r, lam, n_candidates))
    if not lam / 5 <= (retuned := tune(chosen)) <= 5 * lam:
        return list(select_modes(values, r, retuned, n_candidates)), retuned
    return chosen, lam


def _fit_remaining(values: Matrix, chosen: list[int], lam: float) -> ModalFit:
    others = _others(values.shape[1], chosen)
    coefficients = solve_ridge(Quadratic()(values[:, chosen]), values[:, others], lam)
    details = {"regularization": lam, "selected_modes": np.array(chosen)}
    return ModalFit(np.r_[chosen, others], len(chosen), FeatureFit(Quadratic(), coefficients), details)


def _others(n_modes: int, chosen: list[int]) -> Indices:
    return np.delete(np.arange(n_modes), chosen)


def _report_truncation(training: Coordinates) -> None:
    if missed := float(np.sum(training.missed**2)):
        logger.info(
            "The POD stops at %d modes, so the greedy manifold leaves out %.2g of the centred energy.",
            training.values.shape[1],
            missed / (missed + np.vdot(training.values, training.values)),
        )


class GreedyQM(Manifold):
    """decode(q) = offset + V q + V̄ Ξ φ(q), with V chosen as by Schwerdtner and Peherstorfer (2024).

    V holds the POD modes whose quadratic features best predict the others, and V̄ holds all the others.

    Parameters
    ----------
    n_components, offset, weights
        As for `POD`.
    regularization : float or "auto"
        λ in the penalty λ‖Ξ‖². "auto" cross-validates it.
    n_candidates : int
        Each step chooses among the first `n_candidates` modes that are not chosen yet. At least 2.

    Attributes
    ----------
    selected_modes_ : (r,) ndarray
        The modes of V, counted from 0, in the order of their choice.
    augmenting_basis_ : (m, N) ndarray
    regularization_ : float
    """

    _uses_all_modes = True

    def __init__(
        self,
        n_components: int | float,
        regularization: float | str = "auto",
        n_candidates: int = 200,
        *,
        offset: Any = "mean",
        weights: Any = None,
    ) -> None:
        self.n_components = n_components
        self.regularization = regularization
        self.n_candidates = n_candidates
        self.offset = offset
        self.weights = weights

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        return fit_greedy(training, r, self.regularization, self.n_candidates)

    def _fits_over_r(
        self, training: Coordinates, ranks: Iterable[int]
    ) -> Iterator[tuple[int, ModalFit, float]]:
        """For the sweeps."""
        return greedy_path(training, ranks, self.regularization, self.n_candidates)
