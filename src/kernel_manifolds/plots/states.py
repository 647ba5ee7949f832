"""Test snapshots beside each method's field and error."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, FigureBase

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.io.times import ITERATES
from kernel_manifolds.labels import method_name
from kernel_manifolds.plots.colours import colour_bar, error_colours, finite_range, state_colours
from kernel_manifolds.plots.render import Inputs
from kernel_manifolds.plots.style import PAGE_WIDTH, labelled, new_figure, plain, typeset
from kernel_manifolds.plots.views import Image, Line, View, view_of

_COLUMNS_OF_VARIABLES = 4
_WIDE = 0.5  # flatter pictures than this are stacked


@dataclass(frozen=True)
class Column:
    """One snapshot and its errors, ready to paint."""

    heading: str
    quantity: str
    state: Matrix
    errors: dict[str, Matrix]
    decoded: dict[str, Matrix]  # empty if the result holds only the errors
    view: View
    error_label: str = "error"


def _when(snapshot: xr.Dataset, index: int) -> str:
    for name in ("time", "t", "snapshot"):
        if name in snapshot.coords and snapshot[name].ndim == 0:
            value = snapshot[name].values
            if value.dtype.kind == "M":
                return str(np.datetime_as_string(value, unit="auto"))
            if snapshot[name].attrs.get("long_name") == ITERATES["long_name"]:
                return f"iteration {float(value):g}"
            if name != "snapshot" and value.dtype.kind in "iuf":
                return "t = " + _with_units(float(value), snapshot[name].attrs.get("units", "1"))
            return plain(f"{name} {value}")
    return f"test snapshot {int(snapshot.get('test_position', index))}"


def _with_units(value: float, units: object) -> str:
    return typeset(value, 4) + ("" if str(units) in ("", "1") else " " + plain(units, 20))


def column(
    field: str, result: xr.Dataset, index: int, view: View | None = None, in_units: bool = False
) -> Column:
    """One snapshot of a states file, in the view that suits its grid unless one is given.

    The errors are over the metric's denominator, as in the paper, unless they are `in_units` of the field.
    """
    snapshot = result.isel(snapshot=index)
    reduce, own_view = view_of(snapshot["state"], result)
    state = reduce(snapshot["state"])
    methods = result["manifold"].values.tolist()
    error_label = "error"
    if "denominator" in snapshot and in_units:
        snapshot = snapshot.assign(error=snapshot["error"] * snapshot["denominator"])
        error_label = labelled("error", result["state"].attrs)
    errors, decoded = (
        {method: reduce(snapshot[name].sel(manifold=method)).values for method in methods if name in snapshot}
        for name in ("error", "decoded")
    )
    attrs = result["state"].attrs
    name = ", ".join(filter(None, [str(attrs.get("long_name", field)), reduce.note]))
    sizes = [f"{size} = {result.attrs[size]}" for size in "rm" if size in result.attrs]
    heading = ", ".join([_when(snapshot, index), *sizes])
    return Column(
        heading, labelled(name, attrs), state.values, errors, decoded, view or own_view, error_label
    )


def peak(error: Matrix) -> str:
    """An error's largest value, for its panel's title."""
    return f"largest {typeset(finite_range([error])[1], 2)}" if np.isfinite(error).any() else "no result"


def _logarithmic(axes: Axes, error: ScalarMappable) -> None:
    """The errors' scale, for a line."""
    low, high = error.get_clim()
    axes.set(yscale="log", ylim=(low / 10, 2 * high))
    axes.minorticks_off()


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
        for axes in below:
            _logarithmic(axes, error)
            axes.set_ylabel(column.error_label)
        return
    colour_bar(figure, state, [top], column.quantity)
    if below:
        colour_bar(figure, error, below, column.error_label)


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
        parts = [part for part in ("state", "error", "decoded", "denominator") if f"{part}_{name}" in last]
        yield name, last.assign({part: last[f"{part}_{name}"] for part in parts})


def states(inputs: Inputs) -> Figure:
    """A column for each chosen snapshot of each field. Of several variables, only the last snapshots."""
    columns = [
        column(name, variable, index, in_units=inputs.is_of_files)
        for field, result in inputs.results("states").items()
        for name, variable in _variables(field, result)
        for index in range(variable.sizes["snapshot"])
    ]
    return state_grid(inputs.title, columns)


def _paint_comparison(part: FigureBase, shown: Column, is_wide: bool) -> None:
    """The state and each method's field on one scale, and the errors on another."""
    count = 1 + len(shown.errors)
    grid = part.subplots(count, 2, squeeze=False).T if is_wide else part.subplots(2, count, squeeze=False)
    (true, *fields), (spare, *errors) = grid
    # The true field sets the scale, so that a model that fails does not wash it out.
    state, error = state_colours([shown.state]), error_colours(shown.errors.values())
    shown.view.paint(true, shown.state, state)
    true.set_title("true field", fontsize=7.5)
    spare.set_axis_off()
    spare.text(0.5, 0.5, shown.heading.replace(", ", "\n"), ha="center", va="center")
    for method, above, below in zip(shown.errors, fields, errors, strict=True):
        shown.view.paint(above, shown.decoded.get(method, np.nan * shown.state), state)
        above.set_title(plain(method_name(method), 50 if is_wide else 26), fontsize=7.5)
        shown.view.paint(below, shown.errors[method], error)
        below.set_title(f"error: {peak(shown.errors[method])}", fontsize=7.5)
    if isinstance(shown.view, Line):
        for axes in fields:
            axes.set_ylim(true.get_ylim())
        for axes in errors:
            _logarithmic(axes, error)
        true.set_ylabel(shown.quantity)
        errors[0].set_ylabel(shown.error_label)
        return
    for axes in {*fields, *errors, true}:
        if axes.get_xlabel():
            axes.label_outer()
    colour_bar(part, state, [true, *fields], shown.quantity, slim=30 if is_wide else 70)
    colour_bar(part, error, [spare, *errors], shown.error_label, slim=30 if is_wide else 70)


def comparison(title: str, columns: list[Column]) -> Figure:
    """For each snapshot, the true field beside each method's, and their errors."""
    heights, are_wide = [], [shown.view.aspect < _WIDE for shown in columns]
    for shown, is_wide in zip(columns, are_wide, strict=True):
        count = 1 + len(shown.errors)
        margin = 0.45 if isinstance(shown.view, Image | Line) else 0.25
        rows, across = (count, 2) if is_wide else (2, count)
        panel = np.clip((PAGE_WIDTH / across - 0.2) * shown.view.aspect, 0.4, 2.0)
        heights.append(rows * (panel + margin) + (0.7 if is_wide else 1.1))
    figure = new_figure(title, 0.3 + sum(heights))
    parts = figure.subfigures(len(columns), squeeze=False, height_ratios=heights)[:, 0]
    for part, shown, is_wide in zip(parts, columns, are_wide, strict=True):
        _paint_comparison(part, shown, is_wide)
    return figure


def side_by_side(view: View, fields: list[Matrix], quantity: str, error: str) -> Figure:
    """A true field, its prediction and the error. `quantity` and `error` label their scales."""
    is_wide, is_line = view.aspect < _WIDE, isinstance(view, Line)
    margin = 0.6 if isinstance(view, Image | Line) else 0.3
    panel = float(np.clip(PAGE_WIDTH / (1 if is_wide else 3) * view.aspect, 0.3, 1.3 if is_wide else 2.6))
    figure = new_figure("", (3 * (panel + margin) + 1.2) if is_wide else panel + margin + 0.6 * (not is_line))
    panels = list(figure.subplots(*((3, 1) if is_wide else (1, 3))))
    state, missed = state_colours(fields[:1]), error_colours(fields[2:])
    titles = "true", "predicted", f"error: {peak(fields[2])}"
    for axes, values, colours, title in zip(panels, fields, (state, state, missed), titles, strict=True):
        view.paint(axes, values, colours)
        axes.set_title(title)
    if is_line:
        panels[0].set_ylabel(quantity)
        panels[1].sharey(panels[0])
        panels[2].set_ylabel(error)
    else:
        colour_bar(figure, state, panels[:2], quantity, slim=45)
        colour_bar(figure, missed, panels[2:], error, slim=45 if is_wide else 22)
    return figure


def last_snapshots(results: Mapping[str, xr.Dataset]) -> list[Column]:
    """The last snapshot of each variable of each field."""
    return [
        column(name, variable, variable.sizes["snapshot"] - 1, in_units=True)
        for field, result in results.items()
        for name, variable in _variables(field, result)
    ]


def reconstruction(inputs: Inputs) -> Figure:
    """The last chosen snapshot, each method's reconstruction of it, and the errors."""
    return comparison(inputs.title, last_snapshots(inputs.results("states")))
