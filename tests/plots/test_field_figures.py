import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.spatial import Delaunay

from kernel_manifolds.plots import catalog
from kernel_manifolds.plots.colours import error_colours
from kernel_manifolds.plots.render import render
from kernel_manifolds.plots.surfaces import Camera, Surface
from kernel_manifolds.plots.views import Cloud, Image, Line, Reduction, view_of
from kernel_manifolds.problems import advdiff, hifire

POINTS = np.random.default_rng(0).random((30, 3))
NODES = {"points": (("node", "component"), POINTS)}
MESH = NODES | {"tetrahedra": (("element", "corner"), Delaunay(POINTS).simplices)}


def field(coords=None, dtype=float, **sizes):
    values = np.random.default_rng(1).random((1, *sizes.values())).astype(dtype)
    return xr.Dataset({"state": (("snapshot", *sizes), values)}, coords)


GRIDS = {
    "line": (field(x=20), Line),
    "one value": (field(x=1), Line),
    "named cells": (field({"probe": list("abcde")}, probe=5), Line),
    "complex": (field(dtype=complex, x=20), Line),
    "image": (field({"y": [9.0, 5, 2, 1]}, x=6, y=4), Image),
    "masked": (field(lat=5, lon=6).where(lambda data: data["lat"] > 1), Image),
    "constant": (0 * field(y=4, x=5), Image),
    "volume of vectors": (field(z=4, y=5, x=6, axis=3), Image),
    "tetrahedra": (field(MESH, node=30, component=3), Surface),
    "scalar on nodes": (field(NODES, node=30), Cloud),
    "stations": (field({"lon": ("site", POINTS[:, 0]), "lat": ("site", POINTS[:, 1])}, site=30), Cloud),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("dataset", "view"), GRIDS.values(), ids=GRIDS)
def test_each_kind_of_grid_is_drawn_in_the_view_that_suits_it(drawn, states_of, texts, dataset, view):
    state = dataset["state"].isel(snapshot=0)
    assert isinstance(view_of(state, dataset)[1], view)
    assert "POD: largest" in texts(drawn("states", {"u": states_of(dataset)}))


def test_a_volume_of_vectors_is_shown_as_the_lengths_on_its_middle_slice():
    state = GRIDS["volume of vectors"][0]["state"].isel(snapshot=0)
    np.testing.assert_allclose(Reduction.of(state)(state), np.linalg.norm(state.values[2], axis=-1))


def test_x_runs_across_and_a_falling_y_is_not_upside_down(drawn, states_of):
    dataset = field({"y": [3.0, 2, 1, 0]}, x=6, y=4)
    image = drawn("states", {"u": states_of(dataset)}).axes[0].images[0]
    np.testing.assert_array_equal(image.get_array(), dataset["state"].values[0].T[::-1])


def test_a_columns_errors_share_a_scale_though_a_method_failed(drawn, states_of, texts):
    results = states_of(field(y=4, x=5), methods=("pod", "alternating_qm", "kernel_rbf"))
    results["states"]["error"].loc["alternating_qm"] = np.nan
    figure = drawn("states", {"u": results})
    (scale,) = {axes.images[0].get_clim() for axes in figure.axes[1:4]}
    assert scale[1] == results["states"]["error"].max()
    assert "Alternating QM: no result" in texts(figure)


def test_each_of_several_variables_gets_a_column(drawn, states_of, texts):
    parts = {"depth": field(x=9), "wind": field(y=4, x=9)}
    results = [
        states_of(part)["states"].rename({key: f"{key}_{name}" for key in ("state", "error", "decoded")})
        for name, part in parts.items()
    ]
    assert {"depth", "wind"} <= set(texts(drawn("states", {"u": {"states": xr.merge(results)}})).split())


def test_an_error_of_zero_is_dark_and_only_a_masked_cell_is_a_hole():
    errors = np.array([0.0, 1.0, np.nan])
    assert error_colours([errors]).to_rgba(np.ma.masked_invalid(errors))[:, 3].tolist() == [1, 1, 0]


def test_names_and_units_with_dollars_stay_text(drawn, states_of, texts):
    dataset = field({"$x{": ("$x{", np.arange(5.0), {"units": "$"})}, **{"y": 4, "$x{": 5})
    dataset["state"].attrs["units"] = r"$\nope$"
    assert r"<u> (\$\nope\$)" in texts(drawn("states", {"<u>": states_of(dataset)}))


def test_times_that_are_no_dates_do_not_stop_the_figure(states_of, tmp_path):
    time = {"time": ("snapshot", [7.5], {"units": "months since the start"})}
    states_of(field(time, x=5))["states"].to_netcdf(tmp_path / "states.nc")
    render(None, "states", "A case", {"u": {"states": tmp_path / "states.nc"}}, {}, [tmp_path / "a.svg"])
    assert "7.5 months since" in (tmp_path / "a.svg").read_text(encoding="utf-8")


@given(st.floats(-180, 180), st.floats(-89, 89))
def test_a_camera_turns_without_mirroring_and_keeps_z_up(azimuth, elevation):
    rotation = Camera(azimuth, elevation)(np.eye(3))
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-12)
    assert np.linalg.det(rotation) > 0 and rotation[2, 1] > 0


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_crossing_triangles_hide_each_other_pixel_by_pixel(order):
    # One triangle rises towards the viewer with x and the other falls, so they cross at x = 0.
    corners = np.array([[-1.0, 0], [1, 0], [0, 1]])
    seen = np.vstack([np.c_[corners, corners[:, 0]], np.c_[corners, -corners[:, 0]]])
    axes = Figure().subplots()
    surface = Surface(seen, np.array([[0, 1, 2], [3, 4, 5]])[order], pixels=100)
    surface.paint(axes, np.repeat([1.0, 0.0], 3), ScalarMappable(Normalize(0, 1), "gray"))
    row = axes.images[0].get_array()[10]
    assert (row[15:48, 0] == 0).all() and (row[57:90, 0] > 100).all() and (row[15:90, 3] == 255).all()


@pytest.fixture
def problems(states_of):
    """Each problem's snapshots and states, as small as a trial run makes them."""
    time = {"time": ("snapshot", [0.5])}
    moving = field(MESH | time, node=30, component=3)
    gas = field(time, y=4, x=16).rename(state="pressure")
    heat = hifire.simulate(points=6, samples=2)
    return {
        "advdiff": ({}, {"test": advdiff.simulate(1e-3, points=4, final_time=0.02)}),
        "hifire": ({"q": states_of(heat.isel(snapshot=[1]).rename(heat_flux="state"))}, {"all": heat}),
        "bracket": (
            {"velocity": states_of(moving)},
            {"test": moving.rename(state="displacement").assign_attrs(velocity=10)},
        ),
        "doublemach": ({}, {"train": gas.assign_attrs(angle=25), "test": gas.assign_attrs(angle=35)}),
    }


@pytest.mark.parametrize(
    ("problem", "name", "words"),
    [
        ("advdiff", "profiles", "α = 10⁻³"),
        ("hifire", "examples", "training, μ = (−10°, 0.4)"),
        ("hifire", "states", "state, μ = (−10°, 0.8)"),
        ("bracket", "geometry", "30 nodes"),
        ("bracket", "examples", "μ = 10 m/s"),
        ("bracket", "states", "mesh at rest"),
        ("doublemach", "geometry", "wedge"),
        ("doublemach", "baseline", "α = 35°"),
        ("doublemach", "examples", "training, α = 25°"),
    ],
)
def test_a_problems_own_figures_draw_from_few_small_runs(drawn, problems, texts, problem, name, words):
    assert catalog.figure(problem, name).module.endswith(problem)
    assert words in texts(drawn(name, *problems[problem], problem=problem))


def test_the_bracket_is_moved_by_five_times_its_displacement(drawn, states_of):
    stretched = field(MESH | {"time": ("snapshot", [0.5])}, node=30, component=3)
    stretched["state"][0] = POINTS
    figure = drawn("states", {"displacement": states_of(stretched)}, problem="bracket")
    at_rest = drawn("states", {"velocity": states_of(stretched)}, problem="bracket")
    assert np.ptp(figure.axes[0].get_xlim()) == pytest.approx(
        6 * np.ptp(at_rest.axes[0].get_xlim()), rel=0.01
    )
