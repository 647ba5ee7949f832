"""A method's three paths: over r, over m and over λ. Each point is a fit, unless the method shares work."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kernel_manifolds.checks import is_refusal
from kernel_manifolds.kernels.spec import from_spec
from kernel_manifolds.manifolds.codec import ModalFit
from kernel_manifolds.methods import METHODS, resolve
from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.study.metrics import Decoded
from kernel_manifolds.study.modal_data import ModalData

T = TypeVar("T")


class Timed(NamedTuple):
    fit: ModalFit
    seconds: float


def attempt(task: Callable[..., T], *arguments: Any) -> T | Exception:
    """The result, or the reason why this point cannot be solved."""
    try:
        return task(*arguments)
    except (ValueError, MemoryError) as error:
        return _unsolvable(error)


def _unsolvable(error: Exception) -> Exception:
    """The reason why a point fails. A defect is raised again, and ends the job."""
    if not (is_refusal(error) or isinstance(error, np.linalg.LinAlgError)):
        raise error
    return error.with_traceback(None)  # whose frames would keep large matrices alive


def decode(fit: ModalFit, test: Coordinates) -> Decoded:
    """The test snapshots, through the linear encoder and the decoder."""
    latent = fit.encode(test.values)
    return Decoded(
        latent if fit.correction is None else np.hstack([latent, fit.correction(latent)]), fit.frame
    )


class Paths:
    """Every path yields, in order, each point's result or the exception that prevents it."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._method = METHODS[settings["type"]]
        self._class = resolve(self._method.path)
        self.arguments = {
            key: from_spec(value) if isinstance(value, Mapping) else value
            for key, value in settings.items()
            if key != "type"
        }

    def estimator(self, r: int, m: int | str, **changes: Any) -> Any:
        sizes = {"n_augmenting": m} if self._method.fixed_m is None else {}
        return self._class(r, **self.arguments | sizes | changes)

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
        return decode(self._timed(data.train, r, m, **changes).fit, data.test)

    def _timed(self, training: Coordinates, r: int, m: int, **changes: Any) -> Timed:
        model, start = self.estimator(r, m, **changes), time.perf_counter()
        fit = self._fit(model, training, r, training.augmenting_count(r, getattr(model, "n_augmenting", 0)))
        return Timed(fit, time.perf_counter() - start)

    def _fit(self, model: Any, training: Coordinates, r: int, m: int) -> ModalFit:
        return model._fit_modal(training, r, m)


class KernelPaths(Paths):
    """One fit serves every m, and one factorisation every λ."""

    def _fit(self, model: Any, training: Coordinates, r: int, m: int) -> ModalFit:
        return model._fit_correction(training, r, m)

    def auto_lambdas(self, training: Coordinates, r: int) -> dict[str, float]:
        """A range of λ from round-off up to the size of the kernel's own values."""
        sample = training.values[:: max(1, len(training.values) // 50), :r]
        is_normalised = self.arguments["normalize"] is True
        size = 1.0 if is_normalised else np.abs(self.arguments["kernel"](sample, sample)).max()
        top = 10.0 ** np.ceil(np.log10(size or 1.0))
        return {"from": top * 1e-12, "to": top * 10}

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
            try:
                for found in self.estimator(r, m)._corrections_over_lambda(data.train, lambdas, latent):
                    result = (
                        found if isinstance(found, Exception) else Decoded.in_leading_modes(latent, found)
                    )
                    yield r, waiting.pop(0), result
            except (ValueError, MemoryError) as error:
                reason = _unsolvable(error)
                yield from ((r, lam, reason) for lam in waiting)


class GreedyPaths(Paths):
    """One selection serves every r."""

    def over_r(
        self, training: Coordinates, sizes: Mapping[int, int], **changes: Any
    ) -> Iterator[Timed | Exception]:
        possible = [r for r in sizes if r <= training.values.shape[1]]
        n_done = 0
        try:
            for _, fit, seconds in self.estimator(1, "all", **changes)._fits_over_r(training, possible):
                n_done += 1
                yield Timed(fit, seconds)
        except (ValueError, MemoryError) as error:
            yield from [_unsolvable(error)] * (len(possible) - n_done)
        # These fail at once, each with its own reason.
        yield from super().over_r(training, {r: m for r, m in sizes.items() if r not in possible})

    def over_lambda(
        self, data: ModalData, sizes: Mapping[int, int], lambdas: Sequence[float]
    ) -> Iterator[tuple[int, float, Decoded | Exception]]:
        for lam in lambdas:
            for r, found in zip(sizes, self.over_r(data.train, sizes, regularization=lam), strict=True):
                yield r, lam, found if isinstance(found, Exception) else decode(found.fit, data.test)


def paths_of(settings: Mapping[str, Any]) -> Paths:
    """The paths of a method of the configuration."""
    return {"kernel": KernelPaths, "greedy": GreedyPaths}.get(settings["type"], Paths)(settings)
