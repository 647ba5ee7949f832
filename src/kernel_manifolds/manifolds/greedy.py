"""Greedy QM: the quadratic manifold of Schwerdtner and Peherstorfer (2024), in modal coordinates."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from kernel_manifolds.arrays import EPS, CrossValidation, Indices, Matrix, dots
from kernel_manifolds.checks import check_count, check_regularization, is_word
from kernel_manifolds.kernels.features import Quadratic
from kernel_manifolds.machine import one_blas_thread_in
from kernel_manifolds.manifolds.base import Manifold, snapshot_folds
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.manifolds.greedy_pool import CandidatePool, RidgeResiduals
from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.regression.fit import require_room_for_features, ridge_penalty
from kernel_manifolds.regression.maps import FeatureFit
from kernel_manifolds.regression.solvers import solve_ridge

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
    require_room_for_features(len(training.values), Quadratic().size(ranks[-1]))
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
        with one_blas_thread_in("scipy"):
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


@one_blas_thread_in("scipy")
def _select_and_tune(training: Coordinates, r: int, n_candidates: int) -> tuple[list[int], float]:
    """The modes depend on λ, and the best λ on the modes: tune on the leading modes, then on their choice."""
    values = training.values

    def tune(chosen: list[int]) -> float:
        targets = values[:, _others(values.shape[1], chosen)[:n_candidates]]
        return ridge_penalty(Quadratic()(values[:, chosen]), targets, partial(snapshot_folds, training))

    lam = tune(list(range(r)))
    chosen = list(select_modes(values, r, lam, n_candidates))
    if not lam / 5 <= (retuned := tune(chosen)) <= 5 * lam:
        return list(select_modes(values, r, retuned, n_candidates)), retuned
    return chosen, lam


@one_blas_thread_in("scipy")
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
    """A quadratic manifold on the POD modes that predict the others best.

    A snapshot x of N values is encoded as r numbers, q = Vᵀ(x − offset), and decoded as
    offset + V q + V̄ Ξ φ(q), where φ(q) holds the r (r + 1) / 2 products of coordinates. The r modes of V
    are chosen one at a time, as by Schwerdtner and Peherstorfer (2024), and need not be the first r.
    V̄ holds all the other modes, and Ξ comes from ridge regression.

    Parameters
    ----------
    n_components : int or float
        The latent dimension r. A number between 0 and 1 takes the fewest POD modes that keep this
        fraction of the centred energy.
    regularization : float or "auto", default="auto"
        λ ≥ 0 in the penalty λ‖Ξ‖². Larger values shrink the correction. "auto" picks it by
        cross-validation.
    n_candidates : int, default=200
        Each step chooses among the first `n_candidates` modes that are not chosen yet. At least 2.
    offset : "mean", None, (N,) array or labelled field, default="mean"
        What is subtracted from each snapshot: the training mean, nothing, or the values given.
    weights : (N,) array, (N, N) matrix or labelled field, optional
        Cell volumes, or a dense or sparse mass matrix. They define the inner product in which the modes are
        orthonormal and errors are measured.
    cv : "auto", int, splitter or list of (train, test) pairs, default="auto"
        Which snapshots are held out together to choose λ, as for `KernelManifold`.

    Attributes
    ----------
    offset_ : (N,) ndarray
        What is subtracted from each snapshot.
    basis_ : (r, N) ndarray
        The rows of V: the chosen POD modes, in the order of their choice.
    augmenting_basis_ : (m, N) ndarray
        The rows of V̄: all the other POD modes.
    singular_values_ : ndarray
        The singular values of the centred snapshots that the fit computed, largest first.
    n_components_, n_augmenting_ : int
        r and m.
    n_features_in_ : int
        The number of values in a row of the training data.
    feature_names_in_ : ndarray of str
        The columns' names. Only after a fit on a DataFrame whose columns are named by text.
    layout_ : Layout or None
        The variables, mask, coordinates and mesh of labelled or masked training data.
    selected_modes_ : (r,) ndarray of int
        The numbers of the chosen modes, counted from 0.
    regularization_ : float
        The λ in use.

    See Also
    --------
    FeatureManifold : The same decoder, on the first r modes.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds import POD, GreedyQM
    >>> x, centres = np.linspace(0, 1, 100), np.linspace(0.3, 0.7, 61)
    >>> pulses = np.exp(-(((x - centres[:, None]) / 0.1) ** 2))
    >>> train, test = pulses[::2], pulses[1::2]
    >>> def error(model):
    ...     decoded = model.inverse_transform(model.transform(test))
    ...     return float(np.linalg.norm(decoded - test) / np.linalg.norm(test))
    >>> model = GreedyQM(3, regularization=1e-6).fit(train)
    >>> model.selected_modes_.shape
    (3,)
    >>> error(model) < 0.5 * error(POD(3).fit(train))
    True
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
        cv: CrossValidation = "auto",
    ) -> None:
        self.n_components = n_components
        self.regularization = regularization
        self.n_candidates = n_candidates
        self.offset = offset
        self.weights = weights
        self.cv = cv

    def _fit_modal(self, training: Coordinates, r: int, m: int) -> ModalFit:
        return fit_greedy(training, r, self.regularization, self.n_candidates)

    def _fits_over_r(
        self, training: Coordinates, ranks: Iterable[int]
    ) -> Iterator[tuple[int, ModalFit, float]]:
        """For the sweeps."""
        return greedy_path(training, ranks, self.regularization, self.n_candidates)
