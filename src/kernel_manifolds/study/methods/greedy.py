"""Greedy QM, which augments with all the other modes: one selection serves every r."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kernel_manifolds.manifolds.greedy import fit_greedy, greedy_path
from kernel_manifolds.manifolds.modal import Coordinates, ModalFit
from kernel_manifolds.study.methods.base import UNSOLVABLE, Method, Timed, decode
from kernel_manifolds.study.metrics import Decoded
from kernel_manifolds.study.modal_data import ModalData


class GreedyMethod(Method):
    def fit(self, training: Coordinates, r: int, m: int, **arguments: Any) -> ModalFit:
        return fit_greedy(training, r, **arguments)

    def over_r(
        self, training: Coordinates, sizes: Mapping[int, int], **changes: Any
    ) -> Iterator[Timed | Exception]:
        possible = [r for r in sizes if r <= training.values.shape[1]]
        n_done = 0
        try:
            for _, fit, seconds in greedy_path(training, possible, **self.arguments | changes):
                n_done += 1
                yield Timed(fit, seconds)
        except UNSOLVABLE as error:
            yield from [error] * (len(possible) - n_done)
        # These fail at once, each with its own reason.
        yield from super().over_r(training, {r: m for r, m in sizes.items() if r not in possible})

    def over_lambda(
        self, data: ModalData, sizes: Mapping[int, int], lambdas: Sequence[float]
    ) -> Iterator[tuple[int, float, Decoded | Exception]]:
        for lam in lambdas:
            for r, found in zip(sizes, self.over_r(data.train, sizes, regularization=lam), strict=True):
                yield r, lam, found if isinstance(found, Exception) else decode(found.fit, data.test)
