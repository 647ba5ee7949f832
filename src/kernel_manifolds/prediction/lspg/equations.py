"""The user's residual as a function of a manifold's latent coordinates, and the checks of its contract."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.manifolds.base import Manifold

# The relative step of a difference. It is above √ε, since a solver's residual has more round-off than ε.
_DIFFERENCE = 1e-6
# A Jacobian may differ from differences by this share, beyond what a kink such as a limiter's explains.
_DISAGREEMENT = 1e-3


class Part(Protocol):
    """Some rows of a solver's discrete residual.

    It may also have `jacobian(state, previous, parameters, step)`, which gives the (rows, cells) derivatives
    with respect to `state`, dense or sparse.
    """

    cells: Indices

    def residual(
        self, state: Vector, previous: Vector | None, parameters: Vector, step: int | None
    ) -> ArrayLike:
        """The rows' values, from those of the new and the previous state at `cells`."""


Equations: TypeAlias = Callable[[Indices], Part]


class Given(NamedTuple):
    """The arguments of a residual that stay fixed while a step is solved."""

    previous: Vector | None
    parameters: Vector
    step: int | None


def all_rows(manifold: Manifold) -> Indices:
    """The flat indices of a snapshot's entries, without masked ones."""
    if (layout := manifold.layout_) is None:
        return np.arange(manifold.n_features_in_)
    if any(field.is_complex for field in layout.fields):
        raise ValueError("LSPG takes real snapshots. Give the real and imaginary parts as two variables.")
    return np.flatnonzero(~np.concatenate([field.mask.ravel() for field in layout.fields]))


class Residual:
    """√w R(decode(q)) on some rows with weights w. Nothing here depends on the size of the mesh."""

    def __init__(self, manifold: Manifold, equations: Equations, rows: Indices, weights: Vector) -> None:
        part = equations(rows.copy())
        if not (hasattr(part, "cells") and callable(getattr(part, "residual", None))):
            raise ValueError(f"equations(rows) must give a Part, with cells and residual, not {part!r:.60}.")
        self.manifold, self.equations, self.part = manifold, equations, part
        self.rows, self.weights, self._roots = rows, weights, np.sqrt(weights)
        try:
            if np.ndim(part.cells) != 1:
                raise ValueError(f"It must be one list of flat indices, not of shape {np.shape(part.cells)}.")
            self._codec, self._in_units = manifold._restricted(part.cells)
        except (ValueError, IndexError) as error:
            raise ValueError(f"Part.cells does not name entries of a snapshot. {error}") from None

    @classmethod
    def whole(cls, manifold: Manifold, equations: Equations) -> "Residual":
        return cls(manifold, equations, rows := all_rows(manifold), np.ones(len(rows)))

    def at_cells(self, snapshot: Vector) -> Vector:
        """The part's values of one of the manifold's rows."""
        layout, cells = self.manifold.layout_, np.asarray(self.part.cells)
        return self._in_units(snapshot[cells if layout is None else layout.columns_of(cells)])

    def state(self, latent: Vector) -> Vector:
        return self._in_units(self._codec.decode(latent))

    def tangents(self, latent: Vector) -> Matrix:
        """The (cells, r) derivatives of the state."""
        return self._in_units(self._codec.jacobian(latent).T).T

    def __call__(self, state: Vector, given: Given) -> Vector:
        values = np.asarray(self._ask(self.part.residual, state, given))
        if values.shape != self._roots.shape or values.dtype.kind not in "fiu":
            raise ValueError(
                f"Part.residual must return real numbers of shape {self._roots.shape}, one for each row that "
                f"was asked for, not {values.dtype} of shape {values.shape}."
            )
        return self._roots * values

    def slopes(self, state: Vector, tangents: Matrix, values: Vector, given: Given) -> Matrix:
        """The (rows, r) derivatives along the tangents, where the residual has these `values`."""
        if (jacobian := getattr(self.part, "jacobian", None)) is None:
            return self.differences(state, tangents, values, given)
        answer = self._ask(jacobian, state, given)
        matrix: Matrix = cast(Matrix, answer) if sparse.issparse(answer) else np.asarray(answer)
        if matrix.shape != (shape := (len(values), len(state))):
            raise ValueError(f"Part.jacobian must have shape (rows, cells) = {shape}, not {matrix.shape}.")
        return self._roots[:, None] * (matrix @ tangents)

    def differences(
        self, state: Vector, tangents: Matrix, values: Vector, given: Given, sign: float = 1.0
    ) -> Matrix:
        lengths = np.linalg.norm(tangents, axis=0)
        steps = sign * _DIFFERENCE * (np.linalg.norm(state) or 1.0) / np.where(lengths > 0, lengths, 1.0)
        moved = [self(state + step * own, given) for step, own in zip(steps, tangents.T, strict=True)]
        return (np.transpose(moved) - values[:, None]) / steps

    def _ask(self, function: Callable[..., ArrayLike], state: Vector, given: Given) -> ArrayLike:
        # Copies, since a solver may write into its arguments, as it does to set boundary values.
        previous = None if given.previous is None else given.previous.copy()
        try:
            return function(state.copy(), previous, given.parameters.copy(), given.step)
        except Exception as error:
            where = "in a steady solve" if given.step is None else f"at step {given.step}"
            error.add_note(f"LSPG called this on {len(self._roots)} rows and {len(state)} cells, {where}.")
            raise

    def disagreement(self, latent: Vector, given: Given) -> float:
        """How far the Jacobian is from one-sided differences, beyond their own gap, over its size."""
        state, tangents = self.state(latent), self.tangents(latent)
        values = self(state, given)
        slopes = self.slopes(state, tangents, values, given)
        ahead, behind = (self.differences(state, tangents, values, given, sign) for sign in (1, -1))
        excess = np.maximum(np.abs(slopes - (ahead + behind) / 2) - np.abs(ahead - behind), 0)
        return float(np.linalg.norm(excess) / (np.linalg.norm(ahead) or 1.0))

    def check_rows(self, whole: "Residual", points: list[tuple[Vector, Given]]) -> None:
        """Refuse a part whose rows differ from the same rows of the whole, at points of the whole."""
        positions = np.searchsorted(whole.rows, self.rows)
        for latent, given in points:
            previous = None if given.previous is None else self.state(latent)
            state = 1.01 * latent  # off the solution, where a residual is more than its round-off
            ours = self(self.state(state), given._replace(previous=previous)) / self._roots
            previous = None if given.previous is None else whole.state(latent)
            theirs = whole(whole.state(state), given._replace(previous=previous))[positions]
            if np.linalg.norm(ours - theirs) > 1e-3 * np.linalg.norm(theirs):
                raise ValueError(
                    f"Part.residual gives row {self.rows[np.abs(ours - theirs).argmax()]} another value "
                    f"among {len(self.rows)} rows than among all of them. Part.cells must hold every entry "
                    "that the rows read, and state[i] is the value of entry cells[i]."
                )

    def check_jacobian(self, points: list[tuple[Vector, Given]]) -> None:
        if getattr(self.part, "jacobian", None) is None:
            return
        if not (worst := np.max([self.disagreement(*point) for point in points])) <= _DISAGREEMENT:
            raise ValueError(
                f"Part.jacobian disagrees with differences of Part.residual by {worst:.1%} of their size. "
                "It must hold the derivatives with respect to state, with a column for each of Part.cells. "
                "Correct it, or leave it out to have differences used."
            )
