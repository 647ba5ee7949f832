"""A table of measurements, as the cells of a surrogate's fields."""

import logging
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.fields.field import Field
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.fields.mesh import ELEMENT, Mesh, mesh_of
from kernel_manifolds.io.run_table import Table, read_table
from kernel_manifolds.plots.meshes import cell_centres
from kernel_manifolds.prediction.questions.quantities import split_component
from kernel_manifolds.prediction.surrogate import Surrogate

log = logging.getLogger(__name__)


def read_readings(
    path: Path, model: Surrogate, say: Callable[[str], None]
) -> tuple[Vector, list[int], Vector]:
    """The values, their flat indices, and their standard deviations."""
    table, layout = read_table(path, expected=("variable", "value", "std")), model.layout_
    if missing := [name for name in ("variable", "value", "std") if name not in table.cells]:
        raise ValueError(
            f"{path} lacks the column {missing[0]!r}. It needs x, y, z, variable, value and std."
        )
    if layout is None:
        raise ValueError("This model's fields have no positions. Use Surrogate.calibrate, which takes cells.")
    if model._shapes.points is not None:
        log.warning("The runs' shapes differ, so the positions are taken on the model's common mesh.")
    starts, cells = np.cumsum([0, *(own.mask.size for own in layout.fields)]), []
    searches = cache(lambda index: list(_searches(layout, layout.fields[index], table)))
    for row, text in enumerate(table.cells["variable"]):
        place = f"{path}, line {table.lines[row]}"
        index, component = split_component(text.strip(), [own.name for own in model._columns])
        field, found, shown = layout.fields[index], dict[Hashable, int](), []
        for dims, names, tree in searches(index):
            point = np.array([_number(table, name, row) for name in names])
            nearest = tree.query(point)[1]
            shape = [field.shape[field.dims.index(dim)] for dim in dims]
            found |= zip(dims, map(int, np.unravel_index(nearest, shape)), strict=True)
            shown += [f"{name} = {own:g}" for name, own in zip(names, tree.data[nearest], strict=True)]
            # The cells' centres end half a cell short of the boundary.
            if (np.abs(point - point.clip(tree.mins, tree.maxes)) > 0.2 * (tree.maxes - tree.mins)).any():
                raise ValueError(
                    f"{place} lies outside the field: the nearest value is at {', '.join(shown)}."
                )
        if component is not None:
            if not field.dims or field.dims[-1] in found or component >= field.shape[-1]:
                raise ValueError(f"{place}: {field.name} has no component {component}. They count from 0.")
            found[field.dims[-1]] = component
        if open_dims := [
            dim for dim, n in zip(field.dims, field.shape, strict=True) if dim not in found and n > 1
        ]:
            raise ValueError(
                f"{place} does not say where {text} is read along {open_dims[0]!r}. Write a component as "
                f"{field.name}[0], and give a coordinate such as time a column of its own."
            )
        offset = (
            np.ravel_multi_index([found.get(dim, 0) for dim in field.dims], field.shape) if field.dims else 0
        )
        cells.append(int(starts[index] + offset))
        say(f"Line {table.lines[row]}: {text}" + f" at {', '.join(shown)}" * bool(shown))
    return table.numbers("value"), cells, table.numbers("std")


def _number(table: Table, name: str, row: int) -> float:
    """One cell, since a result's line may leave its position empty."""
    return float(
        replace(
            table, cells=dict(table.cells) | {name: table.cells[name][row : row + 1]}, lines=table.lines[row:]
        ).numbers(name)[0]
    )


def _searches(
    layout: Layout, field: Field, table: Table
) -> Iterator[tuple[tuple[Hashable, ...], list[str], KDTree]]:
    """Some of the field's dimensions, the table's columns that give a place along them, and their places."""
    mesh, coords = mesh_of(xr.Dataset(coords=layout.coords)), layout.coords
    dims: tuple[Hashable, ...] = ()
    points: Matrix = np.zeros((0, 0))
    if isinstance(mesh, Mesh) and ELEMENT in field.dims:
        dims, points = (ELEMENT,), cell_centres(mesh)
    elif "points" in coords and set(coords["points"].dims[:-1]) <= set(field.dims):
        dims, points = (
            coords["points"].dims[:-1],
            coords["points"].values.reshape(-1, coords["points"].shape[-1]),
        )
    if dims:
        # A plane mesh needs no z.
        axes = np.flatnonzero(np.ptp(points, axis=0) > 1e-6 * np.ptp(points, axis=0).max())
        if missing := [name for axis in axes if (name := "xyz"[axis]) not in table.cells]:
            raise ValueError(f"{table.source} lacks the column {missing[0]!r}.")
        yield dims, ["xyz"[axis] for axis in axes], KDTree(points[:, axes])
    for dim in field.dims:
        if dim not in dims and dim in table.cells and dim in coords and coords[dim].dtype.kind in "fiu":
            yield (dim,), [str(dim)], KDTree(coords[dim].values[:, None])
