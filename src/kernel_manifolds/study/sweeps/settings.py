"""Test error over a method's settings: m, λ, the radial function, and other kernels."""

from itertools import product
from typing import Any, cast

import xarray as xr

from kernel_manifolds.methods import METHODS, SWEPT
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.sweeps import grids
from kernel_manifolds.study.sweeps.latent import Known
from kernel_manifolds.study.sweeps.paths import attempt, paths_of
from kernel_manifolds.study.sweeps.table import Table


def _known_error(known: Known, name: str, method: dict[str, Any], r: int, m: int) -> float | None:
    errors = known.get((name, method.get("regularization", "auto")), {})
    takes_m = METHODS[method["type"]].fixed_m is None
    return next(
        (error for own, error in errors.items() if own[0] == r and (own[1] == m or not takes_m)), None
    )


def sweep_augmenting(data: ModalData, settings: dict[str, Any], known: Known) -> xr.Dataset:
    """`error` and `reason` on (manifold, r, m)."""
    ranks = grids.latent_sizes(settings["r"], data.n_modes, most=3)
    sizes = grids.augmenting_sizes(settings["m"], ranks[-1], data.n_modes)
    table = Table(data, settings["metric"], manifold=list(settings["methods"]), r=ranks, m=sizes)
    for name, own in settings["methods"].items():
        method = paths_of(own)
        for r in ranks:
            if own["type"] == "pod":
                table.add(attempt(method.decoded, data, r, 0), name, r)
                continue
            left = []
            for m in sizes:
                if (error := _known_error(known, name, own, r, m)) is None:
                    left.append(m)
                else:
                    table.add(error, name, r, m)
            for m, result in zip(left, method.over_m(data, r, left), strict=True):
                table.add(result, name, r, m)
    return table.dataset()


def sweep_regularization(data: ModalData, settings: dict[str, Any], known: Known) -> xr.Dataset:
    """`error` and `reason` on (manifold, r, regularization), over the union of the methods' λ."""
    ranks = grids.latent_sizes(settings["r"], data.n_modes, most=3)
    sizes = {r: grids.augmenting_size(settings["m"], r, data.n_modes) for r in ranks}
    methods = {name: paths_of(own) for name, own in settings["methods"].items()}
    lambdas = {}
    for name, method in methods.items():
        if "regularization" in SWEPT[settings["methods"][name]["type"]]:
            grid = settings["grids"].get(name, "auto")
            lambdas[name] = grids.lambdas(
                method.auto_lambdas(data.train, ranks[-1]) if grid == "auto" else grid
            )
    union = sorted({lam for grid in lambdas.values() for lam in grid})
    table = Table(data, settings["metric"], manifold=list(methods), r=ranks, regularization=union)
    for name, method in methods.items():
        if name in lambdas:
            left = []
            for lam in lambdas[name]:
                own = settings["methods"][name] | {"regularization": lam}
                errors = {r: _known_error(known, name, own, r, m) for r, m in sizes.items()}
                if None in errors.values():
                    left.append(lam)
                    continue
                for r, error in errors.items():
                    table.add(cast(float, error), name, r, lam)
            for r, lam, result in method.over_lambda(data, sizes, left):
                table.add(result, name, r, lam)
        else:
            for r in ranks:
                table.add(attempt(method.decoded, data, r, 0), name, r)
    return table.dataset()


def sweep_rbf(data: ModalData, settings: dict[str, Any]) -> xr.Dataset:
    """`error` and `reason` on (kernel, epsilon, regularization), and POD's `pod_error` at the same r."""
    r = grids.latent_size(settings["r"], data.n_modes)
    m = grids.augmenting_size(settings["m"], r, data.n_modes)
    names, epsilons = settings["names"], sorted(map(float, settings["epsilon"]))
    lambdas = grids.lambdas(settings["grid"])
    table = Table(data, settings["metric"], kernel=names, epsilon=epsilons, regularization=lambdas)
    for name, epsilon in product(names, epsilons):
        kernel = {"type": "rbf", "name": name, "epsilon": epsilon}
        method = paths_of({"type": "kernel", "kernel": kernel, "normalize": settings["normalize"]})
        for _, lam, result in method.over_lambda(data, {r: m}, lambdas):
            table.add(result, name, epsilon, lam)
    return table.dataset(r=r, m=m).assign(pod_error=((), table.projection_error(r), {"units": "1"}))


def sweep_kernels(data: ModalData, settings: dict[str, Any]) -> xr.Dataset:
    """`error` and `reason` on (kernel, r), with λ chosen from the training data, and `pod_error` on r."""
    ranks = grids.latent_sizes(settings["r"], data.n_modes, most=3)
    table = Table(data, settings["metric"], kernel=list(settings["kernels"]), r=ranks)
    for label, kernel in settings["kernels"].items():
        method = paths_of(
            {"type": "kernel", "kernel": kernel, "normalize": settings["normalize"], "regularization": "auto"}
        )
        for r in ranks:
            m = grids.augmenting_size(settings["m"], r, data.n_modes)
            table.add(attempt(method.decoded, data, r, m), label, r)
    return table.dataset().assign(pod_error=("r", [table.projection_error(r) for r in ranks], {"units": "1"}))


def run_sweep(kind: str, data: ModalData, settings: dict[str, Any], known: Known | None = None) -> xr.Dataset:
    """The `known` errors are taken over, and their fits left out."""
    if kind in ("rbf", "kernels"):
        return (sweep_rbf if kind == "rbf" else sweep_kernels)(data, settings)
    return (sweep_augmenting if kind == "augmenting" else sweep_regularization)(data, settings, known or {})
