"""A quadratic manifold on greedily chosen POD modes."""

from typing import Any

from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.greedy import fit_greedy
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit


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
