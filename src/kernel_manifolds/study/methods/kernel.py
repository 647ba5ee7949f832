"""Kernel manifolds: one fit serves every m, and one factorisation every λ."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kernel_manifolds.manifolds.fits import fit_kernel, predict_path
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit
from kernel_manifolds.study.methods.base import UNSOLVABLE, Method, attempt
from kernel_manifolds.study.metrics import Decoded
from kernel_manifolds.study.modal_data import ModalData


class KernelMethod(Method):
    def fit(self, training: Coordinates, r: int, m: int, **arguments: Any) -> ModalFit:
        return fit_kernel(training, r, m, **arguments)

    def auto_lambdas(self, training: Coordinates, r: int) -> dict[str, float]:
        """A range of λ from round-off up to the size of the kernel's own values."""
        sample = training.values[:: max(1, len(training.values) // 50), :r]
        size = 1.0 if self._normalize else np.abs(self.arguments["kernel"](sample, sample)).max()
        top = 10.0 ** np.ceil(np.log10(size or 1.0))
        return {"from": top * 1e-12, "to": top * 10}

    @property
    def _normalize(self) -> bool:
        return self.arguments["normalize"] is True  # "auto" is off for a given kernel

    def over_m(self, data: ModalData, r: int, sizes: Sequence[int]) -> Iterator[Decoded | Exception]:
        """Each augmenting coordinate is fitted on its own, so the largest m holds all the others."""
        largest = max((m for m in sizes if r + m <= data.n_modes), default=0)
        whole = attempt(self.decoded, data, r, largest) if largest else None
        for m in sizes:
            if whole is None or m > largest:
                yield attempt(self.decoded, data, r, m)
            elif isinstance(whole, Exception):
                yield whole
            else:
                yield Decoded.in_leading_modes(whole.coordinates[:, : r + m])

    def over_lambda(
        self, data: ModalData, sizes: Mapping[int, int], lambdas: Sequence[float]
    ) -> Iterator[tuple[int, float, Decoded | Exception]]:
        if self.arguments.get("n_centers", "auto") != "auto":
            yield from super().over_lambda(data, sizes, lambdas)
            return
        for r, m in sizes.items():
            latent, waiting = np.ascontiguousarray(data.test.values[:, :r]), list(lambdas)
            path = predict_path(data.train, r, m, self.arguments["kernel"], self._normalize, lambdas, latent)
            try:
                for found in path:
                    result = (
                        found if isinstance(found, Exception) else Decoded.in_leading_modes(latent, found)
                    )
                    yield r, waiting.pop(0), result
            except UNSOLVABLE as error:
                yield from ((r, lam, error) for lam in waiting)
