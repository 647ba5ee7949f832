"""POD, which has neither m nor λ."""

from typing import Any

import numpy as np

from kernel_manifolds.manifolds.modal import Coordinates, ModalFit
from kernel_manifolds.study.methods.base import Method


class PODMethod(Method):
    def fit(self, training: Coordinates, r: int, m: int, **arguments: Any) -> ModalFit:
        training.augmenting_count(r, 0)
        return ModalFit(np.arange(r), r, None)
