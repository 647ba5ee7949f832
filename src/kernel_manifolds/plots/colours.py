"""Colour scales for fields and their errors. All are perceptually uniform."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import FigureBase
from matplotlib.ticker import LogLocator, MaxNLocator

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.plots.style import power_of_ten

_ERROR_DECADES = 3  # more, if that is what it takes to show the best method


def finite_range(fields: Iterable[Matrix]) -> tuple[float, float]:
    """The least and largest finite value of all the fields, or zeros if there is none."""
    finite = np.concatenate([np.zeros(0), *(field[np.isfinite(field)] for field in fields)])
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def state_colours(fields: Iterable[Matrix]) -> ScalarMappable:
    """One linear scale for all the fields."""
    low, high = finite_range(fields)
    return ScalarMappable(Normalize(low, high if high > low else low + (abs(low) or 1.0)), "viridis")


def error_colours(fields: Iterable[Matrix]) -> ScalarMappable:
    """One scale for all the errors: logarithmic, or the better methods' panels would be blank."""
    peaks = [peak for field in fields if (peak := finite_range([field])[1]) > 0] or [1.0]
    low = min(max(peaks) / 10**_ERROR_DECADES, min(peaks) / 30)
    return ScalarMappable(_ErrorNorm(low, max(peaks)), "magma")


class _ErrorNorm(LogNorm):
    """LogNorm would leave a hole where an error is exactly zero."""

    def __call__(self, value, clip=None):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN204
        return super().__call__(np.ma.maximum(value, self.vmin), clip)


def colour_bar(
    figure: FigureBase,
    colours: ScalarMappable,
    panels: Sequence[Axes],
    label: str,
    slim: float = 22,
    clipped: bool = False,
) -> None:
    """A bar below the panels that share `colours`.

    `slim` is its length over its height, and `clipped` says that some values lie above the scale.
    """
    logarithmic = isinstance(colours.norm, LogNorm)
    bar = figure.colorbar(
        colours,
        ax=list(panels),
        location="bottom",
        shrink=0.85,
        aspect=slim,
        pad=0.04 / len({axes.get_position().y0 for axes in panels}),
        extend="min" if logarithmic else "max" if clipped else "neither",
        ticks=LogLocator(numticks=5) if logarithmic else MaxNLocator(4, steps=[1, 2, 5, 10]),
    )
    bar.minorticks_off()
    if not logarithmic:
        # matplotlib's own power of ten would run into the label.
        power = int(np.floor(np.log10(np.abs(colours.get_clim()).max())))
        power = 0 if -2 <= power <= 3 else power
        bar.ax.xaxis.set_major_formatter(lambda tick, _: f"{tick / 10.0**power:.12g}".replace("-", "−"))
        label += f", ×{power_of_ten(power)}" if power else ""
    bar.set_label(label, fontsize=7.5)
