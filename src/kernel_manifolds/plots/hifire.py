"""The heat flux on a flared cone."""

from math import ceil

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from kernel_manifolds.labels import method_name
from kernel_manifolds.plots.colours import colour_bar, error_colours, state_colours
from kernel_manifolds.plots.render import Inputs
from kernel_manifolds.plots.states import peak
from kernel_manifolds.plots.style import new_figure, plain, typeset
from kernel_manifolds.plots.surfaces import Camera, Surface

# Radius against z: a cone, a cylinder from where the turbulent patch ends, and a flare from the corner.
_OUTLINE = ([0.0, 1.2, 1.6, 2.0], [0.012, 0.24, 0.24, 0.44])
_EXAMPLES = ((-10.0, 0.4), (10.0, 0.7918), (0.2041, 0.4082))
_FLUX = "scaled heat flux"


def _cone(data: xr.Dataset, pixels: int) -> Surface:
    """The (z, theta) grid wrapped around the cone, with the nose to the left and theta = 90° on top."""
    z, theta = np.meshgrid(data["z"].values, data["theta"].values, indexing="ij")
    radius = np.interp(z, *_OUTLINE)
    points = np.stack([z, radius * np.cos(theta), radius * np.sin(theta)], axis=-1).reshape(-1, 3)
    node = np.arange(z.size).reshape(z.shape)
    a, b, c, d = (corner.ravel() for corner in (node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]))
    triangles = np.concatenate([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    return Surface(Camera(azimuth=-122, elevation=16)(points), triangles, pixels=pixels)


def _flux_colours(flux: xr.DataArray) -> ScalarMappable:
    """The peak at the very tip is too small to see, and would take up half the scale."""
    return state_colours([flux.isel(z=slice(1, None)).values])


def _parameters(snapshot: xr.DataArray) -> str:
    return f"μ = ({typeset(float(snapshot['mu1']), 4)}°, {typeset(float(snapshot['mu2']), 4)})"


def examples(inputs: Inputs) -> Figure:
    """The snapshots nearest to the paper's three pairs of parameters."""
    if not inputs.runs:
        raise ValueError("This figure needs the case's snapshot file.")
    run = next(iter(inputs.runs.values()))
    flux = run["heat_flux"].transpose("snapshot", "z", "theta")
    mu1, mu2 = run["mu1"].values, run["mu2"].values
    chosen = [int(np.argmin(np.abs(mu1 - attack) + np.abs(mu2 - place))) for attack, place in _EXAMPLES]
    figure = new_figure(inputs.title, 2.15)
    panels, cone = figure.subplots(1, len(chosen)), _cone(run, 700)
    colours = _flux_colours(flux[chosen])
    for axes, index in zip(panels, chosen, strict=True):
        cone.paint(axes, flux[index].values, colours)
        axes.set_title(f"{'test' if index % 2 else 'training'}, {_parameters(flux[index])}")
    colour_bar(figure, colours, panels, _FLUX, slim=60, clipped=True)
    return figure


def states(inputs: Inputs) -> Figure:
    """For each chosen snapshot, the state and the errors, two to a row."""
    result = next(iter(inputs.results("states").values())).transpose(..., "z", "theta")
    methods = result["manifold"].values.tolist()
    rows = ceil((1 + len(methods)) / 2)
    title = f"{inputs.title}: r = {result.attrs['r']}, m = {result.attrs['m']}"
    figure = new_figure(title, 0.4 + 2.35 * rows * result.sizes["snapshot"])
    blocks = figure.subplots(rows * result.sizes["snapshot"], 2, squeeze=False).reshape(-1, 2 * rows)
    cone = _cone(result, 900)
    for index, (first, *others) in enumerate(blocks):
        state, errors = result["state"].isel(snapshot=index), result["error"].isel(snapshot=index)
        colours = _flux_colours(state)
        cone.paint(first, state.values, colours)
        first.set_title(f"state, {_parameters(state)}" if "mu1" in state.coords else "state")
        colour_bar(figure, colours, [first], _FLUX, slim=35, clipped=True)
        colours = error_colours(errors.transpose("manifold", ...).values)
        for axes, method in zip(others, methods, strict=False):
            error = errors.sel(manifold=method).values
            cone.paint(axes, error, colours)
            axes.set_title(f"{plain(method_name(method))}: {peak(error)}")
            colour_bar(figure, colours, [axes], "error", slim=35)
        for axes in others[len(methods) :]:
            axes.set_axis_off()
    return figure
