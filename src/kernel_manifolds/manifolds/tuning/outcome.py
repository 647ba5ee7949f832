"""What tuning tried and chose."""

from dataclasses import dataclass, field

import numpy as np

from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.rbf import RBF


@dataclass(frozen=True)
class Trial:
    """One candidate at its best λ, on `n_snapshots` snapshots. `error` is held out, and POD's is 1."""

    kernel: Kernel
    normalize: bool
    regularization: float
    n_snapshots: int
    error: float


@dataclass(frozen=True)
class Tuning:
    """The chosen settings. `estimated_error` and `pod_error` are relative ℓ2 errors on held-out snapshots."""

    kernel: Kernel
    normalize: bool
    regularization: float
    n_augmenting: int
    estimated_error: float
    pod_error: float
    held_out: str
    trials: list[Trial] = field(repr=False)

    def __str__(self) -> str:
        chosen = (
            f"Chose {_briefly(self.kernel)}, λ = {self.regularization:.2g}, "
            f"{'normalised' if self.normalize else 'plain'} inputs and {self.n_augmenting} augmenting modes."
        )
        if self.n_augmenting == 0:
            chosen = "No correction beat POD on held-out snapshots, so the model is POD."
        return (
            f"{chosen}\nTried {len(self.trials)} candidates, holding out {self.held_out}.\n"
            f"Estimated relative error on new data: {self.estimated_error:.2e} (POD: {self.pod_error:.2e})."
        )


def _briefly(kernel: Kernel) -> str:
    if not isinstance(kernel, RBF):
        return repr(kernel)
    low, high = np.min(kernel.epsilon), np.max(kernel.epsilon)
    return f"{kernel.name} with ε " + (f"= {low:.2g}" if low == high else f"from {low:.2g} to {high:.2g}")
