"""From what users say of cells (indices, masks, noise levels) to the columns of the snapshot matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kernel_manifolds.arrays import Indices, Vector
from kernel_manifolds.fields.rows import Schema


@dataclass(frozen=True, eq=False)
class CellMap:
    """Each column's flat cell index, and the factor from its value to the field's own units."""

    schema: Schema
    cells: Indices
    scales: Vector
    n_cells: int

    @classmethod
    def of(cls, schema: Schema) -> "CellMap":
        if (layout := schema.layout) is None:
            return cls(schema, np.arange(schema.n_columns), np.ones(schema.n_columns), schema.n_columns)
        if any(field.is_complex for field in layout.fields):
            raise ValueError("A sensor reads a real number. Pass a complex field as two variables.")
        cells = np.flatnonzero(np.concatenate([~field.mask.ravel() for field in layout.fields]))
        return cls(schema, cells, layout.cell_values(cells)(np.ones(len(cells))), layout.n_cells)

    def for_each_cell(self, given: Any, argument: str) -> Any:
        """(n_cells,) values, from values that are labelled, flat or of the field's shape."""
        layout = self.schema.layout
        if layout is not None and (hasattr(given, "dims") or np.ndim(given) > 1):
            return np.concatenate(layout.per_cell(given, argument) or [np.empty(0)])
        values = np.asarray(given)
        if values.size != self.n_cells:
            raise ValueError(f"{argument} has shape {values.shape}, but a snapshot has {self.n_cells} cells.")
        return values.ravel()

    def _indices(self, given: Any, argument: str) -> Indices:
        indices = np.atleast_1d(np.asarray(given))
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            mask = ", or a mask of True and False" if argument == "allowed" else ""
            raise ValueError(
                f"{argument} must be a list of flat indices{mask}, "
                f"not {indices.dtype} of shape {indices.shape}."
            )
        if len(wrong := indices[(indices < 0) | (indices >= self.n_cells)]):
            raise ValueError(
                f"{argument} holds {wrong[0]}, but flat indices run from 0 to {self.n_cells - 1}."
            )
        return indices

    def candidates(self, count: int, cells: Any, allowed: Any) -> tuple[Indices, Indices]:
        """The columns of the fixed sensors, and the others where the rest of the `count` may go."""
        columns = np.arange(len(self.cells))
        if allowed is not None:
            if hasattr(allowed, "data_vars") or np.asarray(allowed).dtype.kind == "b":
                allowed = np.flatnonzero(self.for_each_cell(allowed, "allowed"))
            elif np.size(allowed) == self.n_cells > 2 and np.isin(allowed, (0, 1)).all():
                raise ValueError("allowed holds only 0 and 1. If it is a mask, pass it with .astype(bool).")
            columns = np.flatnonzero(np.isin(self.cells, self._indices(allowed, "allowed")))
        cells = self._indices(() if cells is None else cells, "cells")
        if len(cells) > count:
            raise ValueError(f"n_components = {count}, but cells names {len(cells)} sensors.")
        faults = {
            "more than once": cells[np.sum(cells[:, None] == cells, axis=0) > 1],
            "although it is masked": np.setdiff1d(cells, self.cells),
        }
        # While there are sensors to place, `allowed` speaks only of those.
        if len(cells) == count:
            faults["although allowed leaves it out"] = np.setdiff1d(cells, self.cells[columns])
        for fault, wrong in faults.items():
            if len(wrong):
                raise ValueError(f"cells names cell {wrong[0]} {fault}.")
        fixed = np.searchsorted(self.cells, cells)
        if count > len(fixed) + len(free := np.setdiff1d(columns, fixed)):
            raise ValueError(
                f"n_components = {count}, but a sensor can go in only {len(fixed) + len(free)} cells "
                f"(n_features = {len(self.cells)}). Lower it, or allow more cells."
            )
        return fixed, free

    def noise(self, given: Any, sensors: Indices | None) -> Vector:
        """The noise of each column, in the field's own units."""
        levels = np.zeros(len(self.cells))
        if not hasattr(given, "data_vars") and np.asarray(given).dtype.kind not in "fiu":
            raise ValueError(f"noise must be a standard deviation ≥ 0, or an array of them, not {given!r}.")
        if not hasattr(given, "dims") and np.ndim(given) == 0:
            levels[:] = given
        elif sensors is not None and not hasattr(given, "dims") and np.shape(given) == sensors.shape:
            levels[sensors] = given
        else:
            levels[:] = self.for_each_cell(given, "noise")[self.cells]
        if len(wrong := levels[~(np.isfinite(levels) & (levels >= 0))]):
            raise ValueError(f"noise must be a finite standard deviation ≥ 0, not {wrong[0]}.")
        return levels
