from itertools import product

import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps
from scipy.spatial import ConvexHull, Delaunay

from kernel_manifolds.fields.mesh import Cell, Grid, Mesh
from kernel_manifolds.plots.meshes import triangles_of
from kernel_manifolds.plots.surfaces import Surface
from kernel_manifolds.plots.views import Cloud, Line, view_of

VOXEL = np.array(list(product([0.0, 1], repeat=3)))[:, ::-1]
CUBE = VOXEL[[0, 1, 3, 2, 4, 5, 7, 6]]
SIDES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
CLOUD = np.random.default_rng(0).random((40, 3))


def one_cell(kind, points, entries=None):
    return Mesh.of_blocks(points, [(kind, np.array([entries or range(len(points))]))])


def box(*counts):
    return Grid.of_axes([np.linspace(0, 1, count + 1) for count in counts]).unstructured()


SOLIDS = {
    "tetrahedra": Mesh.of_blocks(CLOUD, [(Cell.TETRAHEDRON, Delaunay(CLOUD).simplices)]),
    "hexahedra": box(3, 2, 4),
    "voxel": one_cell(Cell.VOXEL, VOXEL),
    "wedge": one_cell(Cell.WEDGE, CUBE[[0, 1, 3, 4, 5, 7]]),
    "pyramid": one_cell(Cell.PYRAMID, CUBE[:5]),
    "quadratic tetrahedron": one_cell(24, np.r_[CUBE[[0, 1, 3, 4]], np.full((6, 3), 0.1)]),
    "polyhedron": one_cell(Cell.POLYHEDRON, CUBE, [6, *(entry for side in SIDES for entry in (4, *side))]),
}


@pytest.mark.parametrize("mesh", SOLIDS.values(), ids=SOLIDS)
def test_the_triangles_of_a_convex_solid_have_the_area_of_its_hull(mesh):
    a, b, c = mesh.points[triangles_of(mesh).nodes.T]
    area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    assert area == pytest.approx(ConvexHull(mesh.points).area)


def on(mesh, place, values=None):
    ((dim, size),) = mesh.dims(place).items()
    values = np.arange(float(size)) if values is None else values
    return xr.Dataset({"state": (("snapshot", dim), [values])}, mesh.coords())


@pytest.mark.parametrize(
    ("mesh", "place", "view", "note"),
    [
        (box(9, 9, 9), "cell", Surface, "cut open"),
        (box(9, 9, 1), "cell", Surface, ""),
        (box(4, 4), "point", Surface, ""),
        (box(5), "cell", Line, ""),
        (Mesh.of_blocks(CLOUD, [(Cell.VERTEX, np.arange(40)[:, None])]), "cell", Cloud, ""),
    ],
)
def test_each_kind_of_mesh_gets_its_view(mesh, place, view, note):
    dataset = on(mesh, place)
    reduce, found = view_of(dataset["state"][0], dataset)
    assert isinstance(found, view) and reduce.note == note


def test_one_layer_of_cells_is_seen_from_above_with_each_cell_in_its_own_colour(drawn, states_of):
    results = states_of(on(box(2, 2, 1), "cell"), methods=("pod", "kernel_rbf"))
    true, _, shrunk = (
        axes.images[0].get_array() for axes in drawn("reconstruction", {"u": results}).axes[:3]
    )
    quarters = np.ix_([len(true) // 4, -len(true) // 4], [len(true) // 4, -len(true) // 4])
    for image, share in (true, 1), (shrunk, 0.9):
        expected = colormaps["viridis"](share * np.array([[0, 1], [2, 3]]) / 3, bytes=True)
        np.testing.assert_allclose(image[quarters], expected.astype(float), atol=1)


@pytest.mark.parametrize(("turn", "kind"), [(0.5, Line), (6.0, Cloud)])
def test_a_curved_wall_one_cell_deep_is_not_seen_edge_on(turn, kind):
    angles = np.linspace(-turn / 2, turn / 2, 21)
    points = np.array([(np.sin(angle), np.cos(angle), z) for angle in angles for z in (0, 0.01)])
    mesh = Mesh.of_blocks(points, [(Cell.QUAD, 2 * np.arange(20)[:, None] + [0, 2, 3, 1])])
    fields = xr.Dataset({"p": ("element", np.arange(20.0))}, mesh.coords())
    assert isinstance(view_of(fields["p"], fields)[1], kind)
