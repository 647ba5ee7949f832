"""A method's three paths: over r, over m and over λ. Here each point is a fit; subclasses share work."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kernel_manifolds.kernels.spec import from_spec
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit
from kernel_manifolds.study.metrics import Decoded
from kernel_manifolds.study.modal_data import ModalData

T = TypeVar("T")

# What a point may fail by. LinAlgError is a ValueError. Anything else is a defect, and ends the job.
UNSOLVABLE = (ValueError, MemoryError)


class Timed(NamedTuple):
    fit: ModalFit
    seconds: float


def attempt(task: Callable[..., T], *arguments: Any) -> T | Exception:
    """The result, or the reason why this point cannot be solved."""
    try:
        return task(*arguments)
    except UNSOLVABLE as error:
        return error.with_traceback(None)  # whose frames would keep large matrices alive


def decode(fit: ModalFit, test: Coordinates) -> Decoded:
    """The test snapshots, through the linear encoder and the decoder."""
    latent = fit.encode(test.values)
    return Decoded(
        latent if fit.correction is None else np.hstack([latent, fit.correction(latent)]), fit.frame
    )


class Method:
    """Every path yields, in order, each point's result or the exception that prevents it."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        # The keyword arguments of the fit, which are also those of the estimator.
        self.arguments = {
            key: from_spec(value) if isinstance(value, Mapping) else value for key, value in settings.items()
        }

    def fit(self, training: Coordinates, r: int, m: int, **arguments: Any) -> ModalFit:
        raise NotImplementedError

    def auto_lambdas(self, training: Coordinates, r: int) -> dict[str, float]:
        """A range of λ, from negligible to dominant beside quadratic features' Gram matrix."""
        size = np.sum(np.sum(training.values[:, :r] ** 2, axis=1) ** 2)
        top = 10.0 ** np.ceil(np.log10(size))
        return {"from": top * 1e-15, "to": top, "decades": 3}

    def over_r(self, training: Coordinates, sizes: Mapping[int, int]) -> Iterator[Timed | Exception]:
        """Stand-alone fits for each {r: m}, in rising order of r."""
        return (attempt(self._timed, training, r, m) for r, m in sizes.items())

    def over_m(self, data: ModalData, r: int, sizes: Sequence[int]) -> Iterator[Decoded | Exception]:
        return (attempt(self.decoded, data, r, m) for m in sizes)

    def over_lambda(
        self, data: ModalData, sizes: Mapping[int, int], lambdas: Sequence[float]
    ) -> Iterator[tuple[int, float, Decoded | Exception]]:
        """(r, λ, result) for each {r: m} and each λ, in the order that is cheapest."""
        for r, m in sizes.items():
            for lam in lambdas:
                yield r, lam, attempt(partial(self.decoded, regularization=lam), data, r, m)

    def decoded(self, data: ModalData, r: int, m: int, **changes: Any) -> Decoded:
        return decode(self.fit(data.train, r, m, **self.arguments | changes), data.test)

    def _timed(self, training: Coordinates, r: int, m: int) -> Timed:
        start = time.perf_counter()
        fit = self.fit(training, r, m, **self.arguments)
        return Timed(fit, time.perf_counter() - start)
