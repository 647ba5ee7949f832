"""Test snapshots above each method's error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.labels import method_name
from kernel_manifolds.plots.colours import colour_bar, error_colours, finite_range, state_colours
from kernel_manifolds.plots.render import Inputs
from kernel_manifolds.plots.style import PAGE_WIDTH, labelled, new_figure, plain, typeset
from kernel_manifolds.plots.views import Image, Line, Reduction, View, view_of

_COLUMNS_OF_VARIABLES = 4


@dataclass(frozen=True)
class Column:
    """One snapshot and its errors, ready to paint."""

    heading: str
    quantity: str
    state: Matrix
    errors: dict[str, Matrix]
    view: View


def _when(snapshot: xr.Dataset, index: int) -> str:
    for name in ("time", "t", "snapshot"):
        if name in snapshot.coords and snapshot[name].ndim == 0:
            value = snapshot[name].values
            if value.dtype.kind == "M":
                return str(np.datetime_as_string(value, unit="auto"))
            if name != "snapshot" and value.dtype.kind in "iuf":
                return "$t$ = " + _with_units(float(value), snapshot[name].attrs.get("units", "1"))
            return plain(f"{name} {value}")
    return f"test snapshot {int(snapshot.get('test_position', index))}"


def _with_units(value: float, units: object) -> str:
    return typeset(value, 4) + ("" if str(units) in ("", "1") else " " + plain(units, 20))


def column(field: str, result: xr.Dataset, index: int, view: View | None = None) -> Column:
    """One snapshot of a states file, in the view that suits its grid unless one is given."""
    snapshot = result.isel(snapshot=index)
    reduce = Reduction.of(snapshot["state"])
    state = reduce(snapshot["state"])
    methods = result["manifold"].values.tolist()
    errors = {method: reduce(snapshot["error"].sel(manifold=method)).values for method in methods}
    attrs = result["state"].attrs
    name = ", ".join(filter(None, [str(attrs.get("long_name", field)), reduce.note]))
    heading = f"{_when(snapshot, index)}, $r$ = {result.attrs['r']}, $m$ = {result.attrs['m']}"
    return Column(heading, labelled(name, attrs), state.values, errors, view or view_of(state, result))


def peak(error: Matrix) -> str:
    """An error's largest value, for its panel's title."""
    return f"largest {typeset(finite_range([error])[1], 2)}" if np.isfinite(error).any() else "no result"


def _paint_column(figure: Figure, panels: list[Axes], column: Column, methods: list[str]) -> None:
    top, *below = panels
    state, error = state_colours([column.state]), error_colours(column.errors.values())
    column.view.paint(top, column.state, state)
    top.set_title(column.heading, fontsize=8)
    for axes, method in zip(below, methods, strict=True):
        values = column.errors.get(method, np.full_like(column.state, np.nan))
        column.view.paint(axes, values, error)
        axes.set_title(f"{plain(method_name(method), 24)}: {peak(values)}", fontsize=7.5, pad=3)
        if axes is not below[-1]:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    if isinstance(column.view, Line):
        top.set_ylabel(column.quantity)
        low, high = error.get_clim()
        for axes in below:
            axes.set(ylabel="error", yscale="log", ylim=(low / 10, 2 * high))
            axes.minorticks_off()
        return
    colour_bar(figure, state, [top], column.quantity)
    if below:
        colour_bar(figure, error, below, "error")


def state_grid(title: str, columns: list[Column]) -> Figure:
    """A row of states, and a row of errors for each method."""
    methods = list(dict.fromkeys(method for column in columns for method in column.errors))
    width = max(PAGE_WIDTH / 3 * len(columns), 0.55 * PAGE_WIDTH)
    has_axes = any(isinstance(column.view, Image | Line) for column in columns)
    panel_width = width / len(columns) - (0.3 if has_axes else 0.1)
    panel_height = min(panel_width * max(column.view.aspect for column in columns), 1.65)
    figure = new_figure(title, (1 + len(methods)) * (panel_height + 0.25) + (2.5 if has_axes else 1.7), width)
    grid = figure.subplots(1 + len(methods), len(columns), squeeze=False)
    for panels, shown in zip(grid.T, columns, strict=True):
        _paint_column(figure, list(panels), shown, methods)
    for first, *others in grid:
        for axes in others:
            if axes.images and (axes.get_ylabel(), axes.get_ylim()) == (first.get_ylabel(), first.get_ylim()):
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
    return figure


def _variables(field: str, result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each variable of a field, with its own `state` and `error`."""
    if "state" in result:
        yield field, result
        return
    names = [str(name).removeprefix("state_") for name in result if str(name).startswith("state_")]
    # Every snapshot of every variable would not fit on a page.
    last = result.isel(snapshot=slice(-max(1, _COLUMNS_OF_VARIABLES // len(names)), None))
    for name in names:
        yield name, last.assign(state=last[f"state_{name}"], error=last[f"error_{name}"])


def states(inputs: Inputs) -> Figure:
    """A column for each chosen snapshot of each field. Of several variables, only the last snapshots."""
    columns = [
        column(name, variable, index)
        for field, result in inputs.results("states").items()
        for name, variable in _variables(field, result)
        for index in range(variable.sizes["snapshot"])
    ]
    return state_grid(inputs.title, columns)
