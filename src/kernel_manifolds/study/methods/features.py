"""A feature map with the POD bases."""

from typing import Any

from kernel_manifolds.manifolds.fits import fit_features
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit
from kernel_manifolds.study.methods.base import Method


class FeatureMethod(Method):
    def fit(self, training: Coordinates, r: int, m: int, **arguments: Any) -> ModalFit:
        return fit_features(training, r, m, **arguments)
