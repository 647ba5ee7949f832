"""Panels of errors on a logarithmic axis, which every sweep's figure is made of."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from kernel_manifolds.labels import metric_name
from kernel_manifolds.plots.style import PAGE_WIDTH, legend_below, method_line, new_figure, plain, typeset

_AXIS_LABELS = {
    "r": "latent dimension $r$",
    "m": "augmenting modes $m$",
    "regularization": "regularisation $λ$",
}


def panel_rows(
    title: str, counts: Mapping[str, int], sharey: bool = True
) -> tuple[Figure, dict[str, list[Axes]]]:
    """A figure with `counts[field]` panels for each field. Each field starts a new row."""
    columns = min(4, max(1, *counts.values()))
    rows = {field: ceil(max(1, count) / columns) for field, count in counts.items()}
    total = sum(rows.values())
    height = 0.9 + total * (2.3 if total == 1 else 1.95)
    figure = new_figure(title, height, PAGE_WIDTH if columns > 1 else 0.7 * PAGE_WIDTH)
    grid = figure.add_gridspec(total, columns)
    panels: dict[str, list[Axes]] = {}
    first_row = 0
    for field, count in counts.items():
        own = panels.setdefault(field, [])
        for index in range(max(1, count)):
            row, column = divmod(index, columns)
            axes = figure.add_subplot(
                grid[first_row + row, column], sharey=own[0] if own and sharey else None
            )
            axes.set_yscale("log")
            axes.minorticks_off()
            axes.grid(True)
            axes.tick_params(which="both", labelleft=column == 0 or not sharey)
            own.append(axes)
        first_row += rows[field]
    return figure, panels


def plot_curve(axes: Axes, curve: xr.DataArray, **line: Any) -> None:
    """Join the points that have a result. Each method has its own grid, so the others are NaN."""
    x, y = curve[curve.dims[0]].values, curve.values
    shown = np.flatnonzero(np.isfinite(y) & (y > 0) & (x > 0))
    shown = shown[np.argsort(x[shown])]
    if shown.size:
        axes.plot(x[shown], y[shown], **line)


def plot_methods(axes: Axes, values: xr.DataArray, level_pod: bool = False) -> None:
    """A curve for each method of values(manifold, x). With `level_pod`, POD is a line across the panel."""
    for method in values["manifold"].values.tolist():
        curve = values.sel(manifold=method)
        if method == "pod" and level_pod:
            plot_pod_level(axes, largest(curve))
        else:
            plot_curve(axes, curve, **method_line(method))


def plot_pod_level(axes: Axes, error: float) -> None:
    """POD's error, where it does not depend on the horizontal axis."""
    if error > 0:
        axes.axhline(error, **method_line("pod")).set_marker("")


def largest(values: xr.DataArray) -> float:
    """The largest finite value, or 0 if there is none."""
    return float(np.max(values.values, where=np.isfinite(values.values), initial=0.0))


def pod_error(error: xr.DataArray) -> float:
    """POD's largest error in error(manifold, ...), or 0 if the sweep has none."""
    return largest(error.sel(manifold="pod")) if "pod" in error["manifold"].values else 0.0


def label_x(axes: Axes, dim: str) -> None:
    """Name and scale the horizontal axis, and say so if the panel is empty."""
    axes.set_xlabel(_AXIS_LABELS[dim])
    if not axes.lines:
        axes.text(0.5, 0.5, "no result", transform=axes.transAxes, ha="center", color="0.4")
    if dim == "regularization":
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.minorticks_off()
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def limit_y(panels: list[Axes], ceiling: float = 0.0) -> None:
    """Fit the panels' shared axis to their curves, but let a fit that blew up leave through `ceiling`."""
    drawn = [np.asarray(line.get_ydata(), float) for axes in panels for line in axes.lines]
    if not drawn:
        return
    low, high = min(y.min() for y in drawn), max(y.max() for y in drawn)
    high = min(high, ceiling) if ceiling > low else high
    margin = max((high / low) ** 0.06, 1.05)
    panels[0].set_ylim(low / margin, high * margin)
    if high / low < 100:
        # Powers of ten alone would give such an axis one label, or none.
        axis = panels[0].yaxis
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5)) if high / low > 5 else MaxNLocator(6, steps=[1, 2, 5, 10])
        )
        # One notation for the whole axis.
        axis.set_major_formatter(lambda tick, _: typeset(tick, as_power=low < 1e-2))


def error_label(sweep: xr.Dataset) -> str:
    """The sweep's metric, for an axis."""
    return metric_name(sweep.attrs.get("metric"))


def panel_title(field: str, fields: Mapping[str, Any], detail: str = "") -> str:
    """A panel's detail, after its field's name if the case has several."""
    return ", ".join(part for part in (plain(field, 24) if len(fields) > 1 else "", detail) if part)


def methods_at_each_r(title: str, sweeps: Mapping[str, xr.Dataset], dim: str, ceiling: float) -> Figure:
    """For each field and r, each method's error against `dim`, up to `ceiling` times POD's."""
    figure, panels = panel_rows(title, {field: sweep.sizes["r"] for field, sweep in sweeps.items()})
    for field, sweep in sweeps.items():
        for axes, r in zip(panels[field], sweep["r"].values, strict=False):
            plot_methods(axes, sweep["error"].sel(r=r), level_pod=True)
            axes.set_title(panel_title(field, sweeps, f"$r$ = {r}"))
            label_x(axes, dim)
        panels[field][0].set_ylabel(error_label(sweep))
        limit_y(panels[field], ceiling * pod_error(sweep["error"]))
    legend_below(figure)
    return figure
