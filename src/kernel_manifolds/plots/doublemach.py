"""The double Mach reflection's domain and pressure."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Polygon

from kernel_manifolds.plots.colours import colour_bar, state_colours
from kernel_manifolds.plots.render import Inputs
from kernel_manifolds.plots.style import PAGE_WIDTH, arrow, new_figure, typeset
from kernel_manifolds.plots.views import Image

_TIP = 1 / 6  # where the wedge starts, along the domain's lower edge


def _test_angle(inputs: Inputs) -> float:
    """The angle of the first test run, or the middle one if no run is named as a test."""
    angles = list(inputs.runs_by("angle"))
    tests = (float(run.attrs["angle"]) for name, run in inputs.runs.items() if name.startswith("test"))
    return next(tests, angles[len(angles) // 2])


def geometry(inputs: Inputs) -> Figure:
    """A sketch of the shock, the wedge and the computational domain, at the test run's angle."""
    degrees = _test_angle(inputs)
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    domain = (np.array([[0, 0], [4, 0], [4, 1], [0, 1]]) - [_TIP, 0]) @ np.array([[cos, sin], [-sin, cos]])
    far, top = 4.3 * np.array([cos, sin]), domain[:, 1].max() + 0.2
    figure = new_figure(inputs.title, 3.1, 0.62 * PAGE_WIDTH)
    axes = figure.subplots()
    axes.fill_between([-1.7, 0], 0, top, color="#fbe3d0", linewidth=0)
    axes.add_patch(Polygon([(0, 0), (far[0], 0), far], facecolor="0.85", edgecolor="black"))
    axes.plot([-1.7, 0], [0, 0], color="black", linewidth=1)
    axes.add_patch(Polygon(domain, fill=False, edgecolor="#0072B2", linestyle="--", linewidth=1.3, zorder=3))
    middle = domain.mean(axis=0)
    axes.text(
        middle[0], middle[1], "domain, 4 × 1", rotation=degrees, color="#0072B2", ha="center", va="center"
    )
    axes.plot([0, 0], [0, top], color="#D55E00", linewidth=2)
    arrow(axes, (0, 0.88 * top), (0.5, 0.88 * top), color="#D55E00")
    axes.text(0, top + 0.05, "Mach 10 shock", color="#D55E00", ha="center", va="bottom")
    axes.text(-0.95, 0.68 * top, "ρ = 8\np = 116.5", ha="center", va="center")
    axes.text(0.15, 0.8 * top, "at rest\nρ = 1.4, p = 1", va="top")
    axes.add_patch(Arc((0, 0), 1.8, 1.8, theta2=degrees))
    axes.text(1.0, np.tan(np.radians(degrees / 2)), "α", va="center")
    axes.text(0.75 * far[0], 0.3 * far[1], "wedge", ha="center", va="center")
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure


def _pressures(title: str, panels: dict[str, xr.DataArray], height: float, width: float) -> Figure:
    figure = new_figure(title, height, width)
    column = figure.subplots(len(panels), squeeze=False)[:, 0]
    colours = state_colours(pressure.values for pressure in panels.values())
    for axes, (heading, pressure) in zip(column, panels.items(), strict=True):
        Image(pressure).paint(axes, pressure.values, colours)
        axes.set_title(heading)
        axes.label_outer()
    colour_bar(figure, colours, list(column), "pressure", slim=7 * width)
    return figure


def baseline(inputs: Inputs) -> Figure:
    """The test run's last pressure."""
    angle = _test_angle(inputs)
    pressure = inputs.runs_by("angle")[angle]["pressure"].isel(snapshot=-1)
    heading = f"α = {typeset(angle)}°, t = {typeset(float(pressure['time']))}"
    return _pressures(inputs.title, {heading: pressure}, 3.15, PAGE_WIDTH)


def examples(inputs: Inputs) -> Figure:
    """The first pressure of the extreme training runs, and of the test run."""
    runs, test = inputs.runs_by("angle"), _test_angle(inputs)
    training = [angle for angle in runs if angle != test]
    roles = dict.fromkeys(training[:1] + training[-1:], "training") | {test: "test"}
    panels = {
        f"{role}, α = {typeset(angle)}°": runs[angle]["pressure"].isel(snapshot=0)
        for angle, role in roles.items()
    }
    return _pressures(inputs.title, panels, 1.2 + 1.25 * len(panels), 0.65 * PAGE_WIDTH)
