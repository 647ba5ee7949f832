"""The look that all figures share."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogFormatter, LogLocator, MaxNLocator

from kernel_manifolds.labels import method_name, number

PAGE_WIDTH = 7.2  # inches: the text of a page, so that 8 pt type prints at 8 pt
_DECADES = 6  # an exact value would otherwise flatten the other errors

_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "figure.titlesize": 10,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.9,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "axes.formatter.limits": (-3, 4),
    "figure.constrained_layout.h_pad": 0.06,
    "savefig.dpi": 250,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}

# Okabe and Ito's colours. Each has its own marker and dashes, to tell them apart in grey. Markers are
# hollow because methods often agree, and one would hide another.
_LINES: list[dict[str, Any]] = [
    {"color": "#0072B2", "marker": "o", "linestyle": "-"},
    {"color": "#E69F00", "marker": "s", "linestyle": "-"},
    {"color": "#009E73", "marker": "^", "linestyle": "--"},
    {"color": "#CC79A7", "marker": "v", "linestyle": "-."},
    {"color": "#D55E00", "marker": "D", "linestyle": (0, (4, 1))},
    {"color": "#56B4E9", "marker": "x", "linestyle": "--"},
    {"color": "#555555", "marker": "P", "linestyle": "-."},
]
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_METHOD_LINES = {"kernel_rbf": 0, "kernel_qm": 1, "alternating_qm": 2, "greedy_qm": 3}
_METHOD_LINES |= {"surrogate": 4, "dynamics": 5, "nearest": 6, "sensors": 9, "transport": 10}


@contextmanager
def house_style() -> Iterator[None]:
    """Use our settings on top of matplotlib's defaults, so that a matplotlibrc cannot ask for LaTeX."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def plain(text: object, width: int = 40) -> str:
    """Someone's text, wrapped, and escaped so that matplotlib does not read it as a formula."""
    return textwrap.fill(str(text), width, max_lines=3, placeholder="…").replace("$", r"\$")


def nth_line(index: int) -> dict[str, Any]:
    """Keywords of `plot` for the curve of that number. Once the colours run out, markers are filled."""
    lap, place = divmod(index, len(_LINES))
    return _LINES[place] | ({"linestyle": ":"} if lap % 2 else {"markerfacecolor": "none"})


def method_line(method: str) -> dict[str, Any]:
    """Keywords of `plot` for a method, which are the same in every figure."""
    line: dict[str, Any]
    if method == "pod":
        line = {"color": "black", "linestyle": ":", "marker": ".", "zorder": 3}
    elif method == "kernel_auto":
        line = nth_line(4) | {"marker": "*", "markersize": 7, "markerfacecolor": None}
    else:
        line = nth_line(_METHOD_LINES.get(method, 5 + sum(method.encode()) % 9))
    return line | {"label": plain(method_name(method))}


def new_figure(title: str, height: float, width: float = PAGE_WIDTH) -> Figure:
    """An empty figure with its title. Sizes are in inches."""
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(plain(title, int(11 * width)))
    return figure


def legend_below(figure: Figure, columns: int = 6) -> None:
    """One legend for all the panels."""
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        for line in axes.lines:
            # Read directly, because matplotlib's own search drops any name that starts with "_".
            if not (label := str(line.get_label())).startswith("_child"):
                handles.setdefault(label, line)
    if handles:
        legend = figure.legend(
            list(handles.values()),
            [" "] * len(handles),
            loc="outside lower center",
            ncols=min(columns, len(handles)),
            columnspacing=1.2,
            handletextpad=0.5,
        )
        for text, label in zip(legend.get_texts(), handles, strict=True):
            text.set_text(label)


def power_of_ten(exponent: int) -> str:
    """In Unicode. Formulas would double a figure's time, for their parser and for their fonts in a PDF."""
    return "10" + str(exponent).translate(_RAISED)


def label_powers(figure: Figure) -> None:
    """Label the logarithmic axes without formulas."""

    def label(tick: float, _: object) -> str:
        exponent = round(math.log10(tick))
        return power_of_ten(exponent) if math.isclose(tick, 10.0**exponent) else typeset(tick)

    for axes in figure.axes:
        for axis in axes.xaxis, axes.yaxis:
            if isinstance(axis.get_major_formatter(), LogFormatter):
                axis.set_major_formatter(label)


def few_ticks(axes: Axes) -> None:
    """Enough ticks to read a small panel by, and no more. Those that name categories stay."""
    for axis, scale in (axes.xaxis, axes.get_xscale()), (axes.yaxis, axes.get_yscale()):
        low, high = axis.get_view_interval()
        if isinstance(axis.get_major_locator(), AutoLocator):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        elif scale == "log" and math.ceil(math.log10(low)) >= math.floor(
            math.log10(high)
        ):  # one power of ten
            axis.set_major_locator(LogLocator(subs=(1, 3) if high > 6 * low else (1, 2, 5)))
    axes.minorticks_off()


def log_limits(values: np.ndarray) -> tuple[float, float]:
    """The ends of a logarithmic axis of errors."""
    high = np.max(values, where=np.isfinite(values), initial=0) or 1.0
    return np.min(values, where=values > high / 10**_DECADES, initial=high) / 2, 2 * high


def typeset(value: float, digits: int = 3, as_power: bool = False) -> str:
    """A number for a label, with its power of ten raised."""
    mantissa, _, exponent = number(float(value), digits).partition("e")
    if as_power and 0 < value < 1 and not exponent:
        mantissa, exponent = (f"{float(part):g}" for part in f"{value:.{digits - 1}e}".split("e"))
    mantissa = mantissa.replace("-", "−")
    if not exponent:
        return mantissa
    return power_of_ten(int(exponent)) if mantissa == "1" else f"{mantissa}×{power_of_ten(int(exponent))}"


def labelled(name: object, attrs: Mapping[Any, Any]) -> str:
    """A quantity's name and units, for an axis or a colour bar."""
    units = re.sub(
        r"\^(-?\d+)(?![.\d])", lambda power: power[1].translate(_RAISED), str(attrs.get("units", "1"))
    )
    if units in ("", "1"):
        return plain(name, 32)
    whole = plain(f"{name} ({units})", 32)
    return f"{plain(name, 32)}\n{plain(f'({units})', 32)}" if "\n" in whole else whole


def arrow(axes: Axes, start: Sequence[float], end: Sequence[float], color: str = "black") -> None:
    """An arrow of a sketch."""
    style = {"arrowstyle": "-|>", "color": color, "lw": 0.9, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (end[0], end[1]), (start[0], start[1]), arrowprops=style, annotation_clip=False)
