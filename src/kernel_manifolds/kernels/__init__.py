"""Kernels and feature maps. Kernels combine with `+`, `*` and positive factors."""

from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.features import FeatureMap, Powers, Quadratic
from kernel_manifolds.kernels.polynomial import FeatureKernel, Polynomial
from kernel_manifolds.kernels.rbf import RBF

__all__ = ["RBF", "FeatureKernel", "FeatureMap", "Kernel", "Polynomial", "Powers", "Quadratic"]
