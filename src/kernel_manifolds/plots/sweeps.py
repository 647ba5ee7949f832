"""The figures of the singular values and of the sweeps: errors against r, m, λ and the kernel."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from kernel_manifolds.labels import RBF_ORDER, metric_name, rbf_name
from kernel_manifolds.plots.render import Inputs
from kernel_manifolds.plots.style import (
    PAGE_WIDTH,
    legend_below,
    method_line,
    new_figure,
    nth_line,
    plain,
    typeset,
)

_AXIS_LABELS = {
    "r": "latent dimension r",
    "m": "augmenting modes m",
    "regularization": "regularisation λ",
}


def singular_values(inputs: Inputs) -> Figure:
    """σ_k / σ_1 of each field."""
    pods = inputs.results("pod")
    figure = new_figure(inputs.title, 3.1, 0.62 * PAGE_WIDTH)
    axes = figure.subplots()
    for index, (field, pod) in enumerate(pods.items()):
        sigma = pod["singular_values"].values
        sigma = sigma[sigma > 0]
        line = nth_line(index) | {"markevery": max(1, sigma.size // 15), "label": plain(field)}
        axes.semilogy(np.arange(1, sigma.size + 1), sigma / sigma.max(initial=0), **line)
    axes.set(xlabel="index k", ylabel="normalised singular value σₖ / σ₁")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.grid(True)
    if len(pods) > 1:
        legend_below(figure, 3)
    return figure


_SIZE_CEILING = 30  # times POD's error


def error_vs_latent(inputs: Inputs) -> Figure:
    """For each field, the error and the training time against r."""
    sweeps = inputs.results("latent")
    figure, panels = _panel_rows(inputs.title, dict.fromkeys(sweeps, 2), sharey=False)
    for field, sweep in sweeps.items():
        errors, times = panels[field]
        _plot_methods(errors, sweep["error"])
        _limit_y([errors], _SIZE_CEILING * _pod_error(sweep["error"]))
        # After the POD, which every method needs, POD itself has nothing left to do.
        _plot_methods(times, sweep["fit_seconds"].drop_sel(manifold="pod", errors="ignore"))
        _limit_y([times])
        for axes, label in ((errors, _error_label(sweep)), (times, "training time (s)")):
            axes.set(ylabel=label, title=_panel_title(field, sweeps))
            _label_x(axes, "r")
    legend_below(figure)
    return figure


def error_vs_augmenting(inputs: Inputs) -> Figure:
    """For each field and r, the error against m."""
    return _methods_at_each_r(inputs.title, inputs.results("augmenting"), "m", _SIZE_CEILING)


_LAMBDA_CEILING = 3  # times POD's error: at a tiny λ errors can be huge, and would flatten the rest


def error_vs_regularization(inputs: Inputs) -> Figure:
    """For each field and r, each method's error against λ."""
    return _methods_at_each_r(
        inputs.title, inputs.results("regularization"), "regularization", _LAMBDA_CEILING
    )


def error_vs_rbf(inputs: Inputs) -> Figure:
    """For each field and ε, each radial function's error against λ."""
    sweeps = inputs.results("rbf")
    counts = {field: sweep.sizes["epsilon"] for field, sweep in sweeps.items()}
    figure, panels = _panel_rows(inputs.title, counts)
    for field, sweep in sweeps.items():
        pod_error = _largest(sweep["pod_error"])
        for axes, epsilon in zip(panels[field], sweep["epsilon"].values, strict=False):
            for index, kernel in enumerate(sweep["kernel"].values.tolist()):
                line = nth_line(RBF_ORDER.index(kernel) if kernel in RBF_ORDER else len(RBF_ORDER) + index)
                curve = sweep["error"].sel(kernel=kernel, epsilon=epsilon)
                _plot_curve(axes, curve, label=plain(rbf_name(kernel)), **line)
            _plot_pod_level(axes, pod_error)
            axes.set_title(_panel_title(field, sweeps, f"ε = {typeset(epsilon)}"))
            _label_x(axes, "regularization")
        sizes = f"r = {sweep.attrs['r']}, m = {sweep.attrs['m']}"
        panels[field][0].set_ylabel(f"{_error_label(sweep)}\nat {sizes}")
        _limit_y(panels[field], _LAMBDA_CEILING * pod_error)
    legend_below(figure, 4)
    return figure


def error_vs_kernel(inputs: Inputs) -> Figure:
    """For each field, each kernel's error against r, as it is and over POD's."""
    sweeps = inputs.results("kernels")
    figure, panels = _panel_rows(f"{inputs.title}: other kernels (ours)", dict.fromkeys(sweeps, 2), False)
    labels = list(
        dict.fromkeys(label for sweep in sweeps.values() for label in sweep["kernel"].values.tolist())
    )
    for field, sweep in sweeps.items():
        pod = sweep["pod_error"]
        scales = {_error_label(sweep): xr.ones_like(pod), "error over POD's": pod.where(pod > 0)}
        for axes, (name, scale) in zip(panels[field], scales.items(), strict=True):
            _plot_curve(axes, pod / scale, **method_line("pod"))
            for label in sweep["kernel"].values.tolist():
                curve = sweep["error"].sel(kernel=label) / scale
                _plot_curve(axes, curve, label=plain(label), **nth_line(labels.index(label)))
            axes.set(ylabel=name, title=_panel_title(field, sweeps))
            _label_x(axes, "r")
            _limit_y([axes], 30 * _largest(pod / scale))
    legend_below(figure, 4)
    return figure


def _panel_rows(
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


def _plot_curve(axes: Axes, curve: xr.DataArray, **line: Any) -> None:
    """Join the points that have a result. Each method has its own grid, so the others are NaN."""
    x, y = curve[curve.dims[0]].values, curve.values
    shown = np.flatnonzero(np.isfinite(y) & (y > 0) & (x > 0))
    shown = shown[np.argsort(x[shown])]
    if shown.size:
        axes.plot(x[shown], y[shown], **line)


def _plot_methods(axes: Axes, values: xr.DataArray, level_pod: bool = False) -> None:
    """A curve for each method of values(manifold, x). With `level_pod`, POD is a line across the panel."""
    for method in values["manifold"].values.tolist():
        curve = values.sel(manifold=method)
        if method == "pod" and level_pod:
            _plot_pod_level(axes, _largest(curve))
        else:
            _plot_curve(axes, curve, **method_line(method))


def _plot_pod_level(axes: Axes, error: float) -> None:
    """POD's error, where it does not depend on the horizontal axis."""
    if error > 0:
        axes.axhline(error, **method_line("pod")).set_marker("")


def _largest(values: xr.DataArray) -> float:
    """The largest finite value, or 0 if there is none."""
    return float(np.max(values.values, where=np.isfinite(values.values), initial=0.0))


def _pod_error(error: xr.DataArray) -> float:
    """POD's largest error in error(manifold, ...), or 0 if the sweep has none."""
    return _largest(error.sel(manifold="pod")) if "pod" in error["manifold"].values else 0.0


def _label_x(axes: Axes, dim: str) -> None:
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


def _limit_y(panels: list[Axes], ceiling: float = 0.0) -> None:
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


def _error_label(sweep: xr.Dataset) -> str:
    """The sweep's metric, for an axis."""
    return metric_name(sweep.attrs.get("metric"))


def _panel_title(field: str, fields: Mapping[str, Any], detail: str = "") -> str:
    """A panel's detail, after its field's name if the case has several."""
    return ", ".join(part for part in (plain(field, 24) if len(fields) > 1 else "", detail) if part)


def _methods_at_each_r(title: str, sweeps: Mapping[str, xr.Dataset], dim: str, ceiling: float) -> Figure:
    """For each field and r, each method's error against `dim`, up to `ceiling` times POD's."""
    figure, panels = _panel_rows(title, {field: sweep.sizes["r"] for field, sweep in sweeps.items()})
    for field, sweep in sweeps.items():
        for axes, r in zip(panels[field], sweep["r"].values, strict=False):
            _plot_methods(axes, sweep["error"].sel(r=r), level_pod=True)
            axes.set_title(_panel_title(field, sweeps, f"r = {r}"))
            _label_x(axes, dim)
        panels[field][0].set_ylabel(_error_label(sweep))
        _limit_y(panels[field], ceiling * _pod_error(sweep["error"]))
    legend_below(figure)
    return figure
