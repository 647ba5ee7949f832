"""Alternating QM, whose bases change with m and λ, so that every point is a fit of its own."""

from typing import Any

from kernel_manifolds.manifolds.alternating import fit_alternating
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit
from kernel_manifolds.study.methods.base import Method


class AlternatingMethod(Method):
    def fit(self, training: Coordinates, r: int, m: int, **arguments: Any) -> ModalFit:
        return fit_alternating(training, r, m, **arguments)
