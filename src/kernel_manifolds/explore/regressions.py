"""Fitted regressions as plain data, for script/model.js to evaluate."""

import numpy as np

from kernel_manifolds.explore.packing import Record, packed
from kernel_manifolds.kernels.base import Kernel, Product, Scaled, Sum
from kernel_manifolds.kernels.features import Powers, Quadratic
from kernel_manifolds.kernels.polynomial import Polynomial
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.regression.error_bars import NEIGHBOURS, ErrorBars
from kernel_manifolds.regression.maps import Fit, KernelFit


class NotInPage(Exception):
    """The page's script cannot evaluate this part of a model."""


def describe_kernel(kernel: Kernel, n_inputs: int) -> Record:
    if type(kernel) is RBF:
        return {"kind": "rbf", "name": kernel.name, "epsilon": (np.ones(n_inputs) * kernel.epsilon).tolist()}
    if type(kernel) is Polynomial:
        rho = kernel.rho or 1 / n_inputs
        return {"kind": "polynomial", "degree": int(kernel.degree), "c": float(kernel.c), "rho": float(rho)}
    if type(kernel) is Scaled:
        return {"kind": "scaled", "factor": kernel.factor, "kernel": describe_kernel(kernel.kernel, n_inputs)}
    if type(kernel) is Sum or type(kernel) is Product:
        left, right = (describe_kernel(own, n_inputs) for own in (kernel.left, kernel.right))
        return {"kind": type(kernel).__name__.lower(), "left": left, "right": right}
    raise NotInPage(f"the kernel {type(kernel).__name__}")


def describe_fit(function: Fit, bars: ErrorBars | None = None) -> Record:
    record: Record = {"coefficients": packed(function.coefficients)}
    if box := function.normalization:
        record["box"] = {"low": box.low.tolist(), "span": box.span.tolist()}
        if warp := box.warp:
            rotation = None if warp.rotation is None else packed(warp.rotation)
            record["warp"] = {"strengths": warp.strengths.tolist(), "rotation": rotation}
    if isinstance(function, KernelFit):
        kernel = describe_kernel(function.kernel, function.centers.shape[1])
        record["kernels"] = {"kernel": kernel, "centers": packed(function.centers)}
        record["trustRadius"] = function.trust_radius
    elif type(function.features) is Powers:
        record["exponents"] = list(map(int, function.features.exponents))
    elif type(function.features) is not Quadratic:
        raise NotInPage(f"the features {type(function.features).__name__}")
    if bars:
        record["bars"] = {
            "kernel": describe_kernel(bars.power.kernel, len(bars.metric)),
            "centers": packed(bars.power.centers),
            "regularization": float(bars.power.regularization),
            "points": packed(bars.points),
            "residuals": packed(bars.residuals.astype(np.float32)),
            "trust": packed(bars.trust),
            "moves": packed(bars.moves),
            "metric": bars.metric.tolist(),
            "neighbours": NEIGHBOURS,
        }
    return record
