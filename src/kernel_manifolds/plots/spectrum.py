"""The decay of the singular values."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kernel_manifolds.plots.inputs import Inputs
from kernel_manifolds.plots.style import PAGE_WIDTH, legend_below, new_figure, nth_line, plain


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
    axes.set(xlabel="index $k$", ylabel="normalised singular value $σ_k / σ_1$")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.grid(True)
    if len(pods) > 1:
        legend_below(figure, 3)
    return figure
