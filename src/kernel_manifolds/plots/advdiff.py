"""The boundary layer of the advection-diffusion-reaction problem."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from kernel_manifolds.plots.render import Inputs
from kernel_manifolds.plots.style import legend_below, new_figure, nth_line, typeset

_LINE = 0.75
_SHARES_OF_TIME = (0.01, 0.1, 1.0)  # the times of the states figure
_CURVES = 6


def profiles(inputs: Inputs) -> Figure:
    """u along x = 0.75 at three times, for up to six values of α, with the layer enlarged below."""
    runs = inputs.runs_by("alpha")
    # Evenly spread in log α, since runs at neighbouring values are hard to tell apart.
    logs = np.log(np.maximum(list(runs), np.finfo(float).tiny))
    chosen = np.unique(np.abs(logs[:, None] - np.linspace(logs[0], logs[-1], _CURVES)).argmin(axis=0))
    figure = new_figure(f"{inputs.title}: x = {_LINE}", 4.4)
    grid = figure.subplots(2, len(_SHARES_OF_TIME), sharey="col")
    for order, alpha in enumerate(np.array(list(runs))[chosen]):
        u = runs[alpha]["u"].sel(x=_LINE, method="nearest")
        last = u.sizes["snapshot"] - 1
        colour = colormaps["viridis"](0.85 * order / max(1, len(chosen) - 1))
        line = nth_line(order) | {"color": colour, "label": f"α = {typeset(alpha, 2)}"}
        for (whole, layer), share in zip(grid.T, _SHARES_OF_TIME, strict=True):
            profile = u.isel(snapshot=min(last, max(1, round(share * last))))
            # The grid holds only interior points, and u is zero on the boundary.
            y, values = np.r_[0.0, profile["y"].values, 1.0], np.r_[0.0, profile.values, 0.0]
            near = min(np.searchsorted(y, 0.95), y.size - 4)
            whole.plot(y, values, markevery=(0.04 * order, 0.24), **line)
            layer.plot(y[near:], values[near:], **line | {"markersize": 3})
            whole.set(title=f"t = {typeset(float(profile['time']))}", xlabel="y")
            layer.set(xlabel="y, near the wall")
    for axes in grid.flat:
        axes.grid(True)
    for axes in grid[:, 0]:
        axes.set_ylabel("u")
    legend_below(figure)
    return figure
