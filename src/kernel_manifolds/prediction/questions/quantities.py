"""Numbers that follow from a surrogate's fields, and the box of parameters in which they are sought."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kernel_manifolds.arrays import Indices, Matrix, Vector, slices
from kernel_manifolds.fields.rows import Fields
from kernel_manifolds.fields.samples import bare
from kernel_manifolds.prediction.surrogate_space import Bounds, ParameterSpace
from kernel_manifolds.prediction.surrogate_variables import ModalFields

if TYPE_CHECKING:
    from kernel_manifolds.prediction.surrogate import Surrogate

Of: TypeAlias = str | Callable[[Fields], ArrayLike]

VALUES_AT_ONCE, _MOST_ERRORS = 2**22, 40
_REDUCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "max": np.nanmax,
    "min": np.nanmin,
    "mean": np.nanmean,
    "sum": np.nansum,
}
_CALL = re.compile(r"(max|min|mean|sum|abs|norm)\s*\((.*)\)", re.DOTALL)
_COMPONENT = re.compile(r"(.*)\[\s*([0-9]{1,9})\s*\]", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on the parameters, as the unit cube. Categories and whole numbers take equal shares of it."""

    space: ParameterSpace
    bounds: Matrix

    @classmethod
    def of(cls, model: "Surrogate", bounds: Bounds) -> "Box":
        model._require_fitted()
        return cls(model._space, model._space.limited(bounds))

    def __len__(self) -> int:
        return len(self.bounds)

    def __call__(self, fractions: Matrix) -> Matrix:
        # A bound that is no whole number shows that the runs merely had round values.
        is_whole = (self.bounds % 1 == 0).all(axis=1)
        fractions = np.atleast_2d(fractions)
        whole, real = (self.space.fill(fractions, self.bounds, whole=own) for own in (True, False))
        return np.where(is_whole, whole, real)

    def as_given(self, point: Vector) -> "pd.Series | np.ndarray":
        """A point with the user's names and words. Warns if it is outside the training range."""
        names, columns = self.space.names, self.space.columns(point[None])
        table = np.column_stack(columns)
        self.space.read(table if names is None else dict(zip(names, columns, strict=True)))
        return table[0] if names is None else pd.Series(table[0], names)


class Entries:
    """Some columns of the predicted rows. Without transport, they cost nothing for the other columns."""

    def __init__(self, model: "Surrogate", columns: Indices) -> None:
        self.model, self.is_modal = model, isinstance(model._fields, ModalFields)
        self.columns = np.unique(columns)
        owners = np.searchsorted([own.stop for own in model._columns], self.columns, side="right")
        self.variables = []
        for index in np.unique(owners) if self.is_modal else ():
            own, kept = model._variables[index], self.columns[owners == index] - model._columns[index].start
            is_all = len(kept) == len(own.offset)
            self.variables.append(
                own if is_all else replace(own, offset=own.offset[kept], basis=own.basis[:, kept])
            )
        scales = np.array([[own.scale] for own in model._columns])
        self.limits = None if model._limits is None else (model._limits / scales)[owners].T

    def blocks(self, count: int) -> Iterator[slice]:
        width = len(self.columns) if self.is_modal else self.model._schema.n_columns
        yield from slices(count, max(1, VALUES_AT_ONCE // max(1, width)))

    def predict(self, points: Matrix) -> Matrix:
        if len(self.columns) == 0:
            return np.zeros((len(points), 0))
        if not self.is_modal:
            return np.vstack(
                [self.model._rows(points[own])[0][:, self.columns] for own in self.blocks(len(points))]
            )
        rows = np.hstack([own.predict(self.model._space.inputs(points)) for own in self.variables])
        return rows if self.limits is None else rows.clip(*self.limits, out=rows)

    def errors(self, point: Vector) -> Matrix:
        """Rows whose root mean square is the error bar there, with the shapes of held-out errors."""
        if not self.variables:
            return self.model._rows(point[None], True)[1][:, self.columns]
        parts = []
        for own in self.variables:
            held_out = np.concatenate(list(own.regressor.bars.residuals))
            held_out = held_out[:: 1 + len(held_out) // _MOST_ERRORS]
            sizes = np.linalg.norm(held_out, axis=1, keepdims=True)
            shapes = (held_out / np.where(sizes > 0, sizes, 1)) @ own.basis[: held_out.shape[1]]
            sizes = np.sqrt(np.mean(shapes**2, axis=0))
            parts.append(
                shapes / np.where(sizes > 0, sizes, 1) * own.std(self.model._space.inputs(point[None]))
            )
        return np.hstack(parts)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A number for each row of parameters. `reduce` takes the entries' rows, and those parameters."""

    name: str
    entries: Entries
    reduce: Callable[[Matrix, Matrix], ArrayLike]

    @classmethod
    def of(cls, model: "Surrogate", of: Of) -> "Quantity":
        if isinstance(of, str):
            return _parsed(model, of)
        if not callable(of):
            raise ValueError(f'of must be a function of the fields, or text such as "max(S)", not {of!r}.')

        def reduce(rows: Matrix, points: Matrix) -> ArrayLike:
            fields = model._schema.restore(rows, model._samples(points))
            return of(model._shapes.on_own_mesh([fields], model._space.inputs(points))[0])

        return cls(getattr(of, "__name__", "of"), Entries(model, np.arange(model._schema.n_columns)), reduce)

    def __call__(self, points: Matrix) -> Vector:
        values = np.empty(len(points))
        for own in self.entries.blocks(len(points)):
            values[own] = self._checked(self.entries.predict(points[own]), points[own])
        return values

    def std(self, point: Vector) -> float:
        """How much the model's errors there change it."""
        row, points = self.entries.predict(point[None]), point[None]
        moved = [
            self._checked(row + sign * own, points) for own in self.entries.errors(point) for sign in (1, -1)
        ]
        return float(np.sqrt(np.mean((np.array(moved) - self(points)) ** 2)))

    def _checked(self, rows: Matrix, points: Matrix) -> Vector:
        values = np.asarray(self.reduce(rows, points))
        if values.size != len(points) or values.dtype.kind not in "fiub":
            raise ValueError(
                f"{self.name} must give a real number for each of the {len(points)} rows of fields, "
                f"not {values.dtype} of shape {values.shape}."
            )
        if len(wrong := np.flatnonzero(~np.isfinite(values))):
            raise ValueError(f"{self.name} is not finite at the parameters {points[wrong[0]].tolist()}.")
        return values.astype(float).ravel()


def split_component(text: str, names: list[str]) -> tuple[int, int | None]:
    """Which of the names NAME or NAME[k] means, and k. A name's unit may be left out."""
    match = _COMPONENT.fullmatch(text)
    for name, component in [(text, None), *([(match[1].strip(), int(match[2]))] if match else [])]:
        found = [index for index, own in enumerate(names) if own == name] or [
            index for index, own in enumerate(names) if own.startswith(name) and bare(own) == name.lower()
        ]
        if len(found) == 1:
            return found[0], component
    raise ValueError(
        f"{text!r} is none of {', '.join(names)}. A component is written U[0], and a number from a field as "
        "in max(p), mean(U[0]) or max(norm(U)), with max, min, mean, sum, abs and norm."
    )


def _parsed(model: "Surrogate", text: str) -> Quantity:
    """Functions of a fixed list around one name. Nothing is evaluated as code."""
    variables, space = model._columns, model._space
    names, inner, functions = [*(own.name for own in variables), *space.labels], text.strip(), list[str]()
    while inner not in names and (match := _CALL.fullmatch(inner)):
        functions.insert(0, match[1])
        inner = match[2].strip()
    index, component = split_component(inner, names)
    if (parameter := index - len(variables)) >= 0 and space.categories[parameter]:
        raise ValueError(f"{inner!r} is a category, not a number.")

    def reduce(rows: Matrix, points: Matrix) -> ArrayLike:
        if parameter >= 0:
            values = points[:, parameter]
        elif model.layout_ is None:
            values = rows.reshape(
                len(rows), *(rows.shape[1:] if model._schema.shape is None else model._schema.shape)
            )
        else:
            values = model.layout_.fields[index].restore(rows)
        if component is not None:
            if values.ndim < 2 or component >= values.shape[-1]:
                raise ValueError(f"{names[index]} has no component {component}. They count from 0.")
            values = values[..., component]
        for name in functions:
            if name in _REDUCTIONS and not np.iscomplexobj(values):
                values = _REDUCTIONS[name](values.reshape(len(points), -1), axis=1)
            elif name == "norm" and values.ndim > 1:
                values = np.linalg.norm(values, axis=-1)
            elif name in ("abs", "norm"):
                values = np.abs(values)
            else:
                raise ValueError(f"{inner} is complex. Take abs({inner}) first.")
        if values.size != len(points):
            raise ValueError(f"{text} is a field, not one number. Write max({text}) or mean({text}).")
        return values

    columns = np.arange(variables[index].start, variables[index].stop) if parameter < 0 else np.zeros(0, int)
    return Quantity(text.strip(), Entries(model, columns), reduce)
