"""The bracket as a shaded mesh."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.fields.mesh import Cell, Mesh
from kernel_manifolds.plots.colours import colour_bar, state_colours
from kernel_manifolds.plots.meshes import triangles_of
from kernel_manifolds.plots.render import Inputs
from kernel_manifolds.plots.states import column, state_grid
from kernel_manifolds.plots.style import arrow, new_figure, typeset
from kernel_manifolds.plots.surfaces import Camera, Surface

_CAMERA = Camera(azimuth=-58, elevation=24)
_MAGNIFICATION = 5


def _surface(mesh: xr.Dataset, seen: Matrix, frame: Matrix | None = None, edges: float = 0.25) -> Surface:
    solid = Mesh.of_blocks(seen, [(Cell.TETRAHEDRON, mesh["tetrahedra"].values)])
    return Surface(seen, triangles_of(solid).nodes, frame, edges=edges)


def _moved(mesh: xr.Dataset, displacement: Matrix | float) -> Matrix:
    return _CAMERA(mesh["points"].values + _MAGNIFICATION * displacement)


def _sketch(axes: Axes) -> None:
    axes.add_patch(Rectangle((-0.12, -0.4), 0.12, 0.8, facecolor="white", edgecolor="black", hatch="////"))
    axes.add_patch(Rectangle((0, -0.03), 1, 0.06, facecolor="#9ecae1", edgecolor="black"))
    arrow(axes, (1, 0.03), (1, 0.35), color="#D55E00")
    axes.text(1, 0.38, r"$\dot d_z(0) = μ$", ha="center", va="bottom")
    axes.text(-0.06, 0.43, "clamped: $d = 0$", ha="center", va="bottom")
    axes.text(0.5, -0.07, "plate", ha="center", va="top")
    for name, tip in (("x", (0.97, -0.5)), ("z", (0.8, -0.33))):
        arrow(axes, (0.8, -0.5), tip)
        axes.text(tip[0] + 0.02, tip[1], f"${name}$", va="center")
    axes.set(xlim=(-0.35, 1.25), ylim=(-0.6, 0.6), aspect="equal", title="initial condition")
    axes.set_axis_off()


def geometry(inputs: Inputs) -> Figure:
    """The mesh at rest, and a sketch of the initial condition."""
    mesh = next(iter(inputs.runs_by("velocity").values()))
    points = mesh["points"].values
    figure = new_figure(inputs.title, 3.4)
    picture, sketch = figure.subplots(1, 2)
    seen = _CAMERA(points)
    steel = ScalarMappable(Normalize(0, 1), ListedColormap(["#b5d8ee"]))
    _surface(mesh, seen, edges=0.75).paint(picture, np.zeros(len(points)), steel)
    picture.set_title(f"{len(points)} nodes, {len(mesh['tetrahedra'])} tetrahedra")
    size = 0.13 * np.ptp(seen[:, 0])
    origin = np.array([seen[:, 0].max() - 1.3 * size, seen[:, 1].min() + 0.3 * size])
    for name, direction in zip("xyz", _CAMERA(np.eye(3))[:, :2], strict=True):
        arrow(picture, tuple(origin), tuple(origin + size * direction))
        picture.text(*(origin + 1.2 * size * direction), f"${name}$", ha="center", va="center")
    _sketch(sketch)
    return figure


def examples(inputs: Inputs) -> Figure:
    """The last displacement of the slowest, the middle and the fastest run."""
    runs = inputs.runs_by("velocity")
    speeds = list(runs)
    speeds = list(dict.fromkeys([speeds[0], speeds[len(speeds) // 2], speeds[-1]]))
    last = [runs[speed]["displacement"].isel(snapshot=-1) for speed in speeds]
    seen = [_moved(runs[speed], field.values) for speed, field in zip(speeds, last, strict=True)]
    figure = new_figure(inputs.title, 3.2)
    panels = figure.subplots(1, len(speeds), squeeze=False)[0]
    for axes, speed, field, nodes in zip(panels, speeds, last, seen, strict=True):
        length = np.linalg.norm(field.values, axis=1)
        # The runs differ twentyfold, so the slowest would be one flat colour on a shared scale.
        colours = state_colours([length])
        _surface(runs[speed], nodes, np.concatenate(seen)).paint(axes, length, colours)
        axes.set_title(f"μ = {typeset(speed)} m/s, t = {typeset(float(field['time']))} s")
        colour_bar(figure, colours, [axes], "displacement, magnitude (m)")
    return figure


def states(inputs: Inputs) -> Figure:
    """Each field and its errors, on the mesh as the displacement moves it."""
    results = inputs.results("states")
    displacements = {}
    if moving := results.get("displacement"):
        displacements = dict(zip(moving["time"].values.tolist(), moving["state"].values, strict=True))
    surfaces: dict[float, Surface] = {}
    columns = []
    for field, result in results.items():
        for index, time in enumerate(result["time"].values.tolist()):
            if time not in surfaces:
                surfaces[time] = _surface(result, _moved(result, displacements.get(time, 0.0)))
            shown = column(field, result, index, surfaces[time])
            columns.append(
                shown if time in displacements else replace(shown, heading=f"{shown.heading}\nmesh at rest")
            )
    return state_grid(inputs.title, columns)
