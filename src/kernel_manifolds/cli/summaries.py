"""What `fit` prints: the pairing of runs and parameters, and the fitted model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from kernel_manifolds.fields.mesh import ELEMENT, NODE, Mesh, mesh_of
from kernel_manifolds.io.run_table import Columns, Table
from kernel_manifolds.plots.meshes import cell_centres

if TYPE_CHECKING:
    from kernel_manifolds.model_file import Model

LISTED_ROWS = 50


def describe_row(columns: Columns, row: int) -> str:
    return ", ".join(
        f"{name} = {column[row]:{'.10g' if column.dtype.kind == 'f' else ''}}"
        for name, column in columns.items()
    )


def describe_table(table: Table, columns: Columns, results: Columns | None = None) -> str:
    """Which parameters went with which run, for the user to check."""
    lines = [
        f"  {name}: {describe_row(columns, row)}" + (f" gave {describe_row(results, row)}" if results else "")
        for row, name in enumerate(table.rows[:LISTED_ROWS])
    ]
    if rest := len(table.rows[LISTED_ROWS:]):
        lines.append(f"  and {rest} more")
    return "\n".join([f"Read {table.source}, and paired its rows {table.pairing}:", *lines])


def model_numbers(model: "Model") -> dict[str, object]:
    """Those of the sizes and the estimated errors that this kind of model has."""
    names = (
        "n_components_",
        "n_augmenting_",
        "regularization_",
        "cells_",
        "lags_",
        "estimated_error",
        "later_error",
    )
    owners = getattr(model, "manifold_", model), getattr(model, "tuning_", None)
    return {name.rstrip("_"): getattr(own, name) for own in owners for name in names if hasattr(own, name)}


def describe_model(model: Any, method: str) -> list[str]:
    if method == "sensors":
        lines = [f"Fitted {len(model.cells_)} sensors, whose readings come in this order:"]
        lines += _describe_cells(model.layout_, model.cells_.tolist())
    else:
        names = {"r": "n_components_", "m": "n_augmenting_"}
        own = getattr(model, "manifold_", model)
        sizes = [f"{size} = {getattr(own, name)}" for size, name in names.items() if hasattr(own, name)]
        lines = [f"Fitted {method}{' with ' * bool(sizes)}{' and '.join(sizes)}."]
    if hasattr(model, "tuning_"):
        return [*lines, str(model.tuning_)]
    return [*lines, f"λ = {model.regularization_:.3g}"] if hasattr(model, "regularization_") else lines


def _describe_cells(layout: Any, cells: list[int]) -> Iterator[str]:
    """Each flat index as its variable, and its place along each dimension."""
    coords, mesh = layout.coords, mesh_of(xr.Dataset(coords=layout.coords))
    points = {NODE: mesh.points, ELEMENT: cell_centres(mesh)} if isinstance(mesh, Mesh) else {}
    starts = np.cumsum([0, *(field.mask.size for field in layout.fields)])
    for cell, number in zip(cells, np.searchsorted(starts, cells, side="right") - 1, strict=True):
        field = layout.fields[number]
        places = [str(field.name)]
        for dim, index in zip(field.dims, np.unravel_index(cell - starts[number], field.shape), strict=True):
            if dim in points:
                places.append(f"{dim} {index} at ({', '.join(f'{x:g}' for x in points[dim][index])})")
            elif dim in coords and coords[dim].dtype.kind in "fiu":
                places.append(f"{dim} = {coords[dim].values[index]:g}")
            else:
                places.append(f"{dim} {index}")
        yield f"  {cell}: {', '.join(places)}"
