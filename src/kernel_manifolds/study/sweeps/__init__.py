"""Test errors over grids of settings, one sweep a module. They work in modal coordinates."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from kernel_manifolds.study.modal_data import ModalData


def run_sweep(kind: str, data: "ModalData", settings: dict[str, Any]) -> "xr.Dataset":
    """Each branch imports its own module, so that a job does not depend on the other sweeps' code."""
    match kind:
        case "augmenting":
            from kernel_manifolds.study.sweeps.augmenting import sweep_augmenting

            return sweep_augmenting(data, settings)
        case "regularization":
            from kernel_manifolds.study.sweeps.regularization import sweep_regularization

            return sweep_regularization(data, settings)
        case "rbf":
            from kernel_manifolds.study.sweeps.rbf import sweep_rbf

            return sweep_rbf(data, settings)
        case "kernels":
            from kernel_manifolds.study.sweeps.kernels import sweep_kernels

            return sweep_kernels(data, settings)
    raise ValueError(f"There is no sweep {kind!r}.")
