import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.fields.mesh import Cell, Grid, Mesh
from kernel_manifolds.morphing.carrying import interpolation, locate, sites
from kernel_manifolds.morphing.domain import Domain, MeshError
from kernel_manifolds.morphing.elements import ELEMENTS
from kernel_manifolds.morphing.lattice import Lattice, lattice_axes

VTK_CELLS = {
    5: "Triangle",
    9: "Quad",
    10: "Tetra",
    12: "Hexahedron",
    13: "Wedge",
    22: "QuadraticTriangle",
    23: "QuadraticQuad",
    24: "QuadraticTetra",
    25: "QuadraticHexahedron",
    26: "QuadraticWedge",
    28: "BiQuadraticQuad",
    29: "TriQuadraticHexahedron",
}


@pytest.mark.parametrize("number", VTK_CELLS)
def test_weights_in_a_curved_cell_are_vtks_shape_functions(number):
    cell = getattr(pytest.importorskip("vtkmodules.vtkCommonDataModel"), f"vtk{VTK_CELLS[number]}")()
    count, dimension, random = cell.GetNumberOfPoints(), cell.GetCellDimension(), np.random.default_rng(0)
    nodes = np.reshape(cell.GetParametricCoords(), (count, 3))[:, :dimension]
    nodes = nodes + random.uniform(-0.04, 0.04, nodes.shape)
    expected = [0.0] * count
    cell.InterpolateFunctions([0.2, 0.3, 0.15], expected)
    domain = Domain.of(Mesh.of_blocks(nodes, [(number, np.arange(count)[None])]))
    found = interpolation(domain, "point", np.array([expected]) @ nodes)
    np.testing.assert_allclose(found.toarray()[0], expected, atol=1e-7)


@pytest.mark.parametrize("element", [e for e in ELEMENTS.values() if sum(e.factors) == 3])
def test_a_solid_elements_sides_face_outwards(element):
    for side, nodes in element.sides:
        normal = np.cross(*side.slopes(side.centre[None])[0] @ element.nodes[nodes])
        assert normal @ (element.nodes[nodes].mean(axis=0) - element.centre) > 0


@given(st.integers(0, 99), st.sampled_from([2, 3]), st.floats(1, 1e3))
def test_points_are_found_in_slender_graded_cells(seed, dimension, slenderness):
    random = np.random.default_rng(seed)
    axes = [np.cumsum([0, *slenderness ** random.uniform(0, 1, 6)]) for _ in range(dimension)]
    domain = Domain.of(Grid.of_axes(axes).unstructured())
    wanted = np.column_stack([np.interp(random.uniform(0, 6, 50), np.arange(7), axis) for axis in axes])
    boxes = [np.searchsorted(axis, own) - 1 for axis, own in zip(axes, wanted.T, strict=True)]
    expected = np.ravel_multi_index(boxes[::-1], [6] * dimension)
    np.testing.assert_array_equal(locate(domain.blocks, domain.points, wanted).cells, expected)


@pytest.mark.parametrize("place", ["point", "cell"])
@pytest.mark.parametrize("layers", [0, 1, 3])
def test_linear_fields_are_carried_exactly(make, place, layers):
    meshes = [make.shoulder(0.01, step=step) for step in (0.2, 0.3)]
    meshes = [make.extruded(mesh, 0.5, layers) for mesh in meshes] if layers else meshes
    source, target = map(Domain.of, meshes)
    slope = np.array([2.0, -3.0, 5.0])[: 3 if layers else 2]
    carried = interpolation(source, place, sites(target.mesh, place)) @ (sites(source.mesh, place) @ slope)
    np.testing.assert_allclose(carried, sites(target.mesh, place) @ slope, atol=1e-5)


def test_polygons_and_polyhedra_hold_their_points():
    hexagon = np.exp(2j * np.pi * np.arange(6) / 6)
    flat = Mesh.of_blocks(np.c_[hexagon.real, hexagon.imag], [(Cell.POLYGON, np.arange(6)[None])])
    faces = [[a, b, c] for a in (0, 3) for b in (1, 4) for c in (2, 5)]
    entries = np.array([[8, *np.insert(faces, 0, 3, axis=1).ravel()]])
    solid = Mesh.of_blocks(np.vstack([np.eye(3), -np.eye(3)]), [(Cell.POLYHEDRON, entries)])
    for mesh in flat, solid:
        wanted = np.random.default_rng(0).uniform(-0.3, 0.3, (20, mesh.points.shape[1]))
        np.testing.assert_allclose(interpolation(Domain.of(mesh), "point", wanted) @ mesh.points, wanted)


def test_a_node_pushed_through_its_neighbours_inverts_cells():
    domain = Domain.of(Grid.of_axes([np.arange(4.0)] * 2).unstructured())
    points = domain.mesh.points.copy()
    points[5, 0] = 1.9
    assert not len(domain.inverted(points))
    points[5, 0] = 2.1
    assert domain.inverted(points).tolist() == [1, 4]


def test_a_curved_shell_is_refused(make):
    mesh = make.plate(step=0.5)
    points = np.c_[mesh.points, mesh.points[:, 0] ** 2]
    with pytest.raises(MeshError, match="surface that does not lie in a plane"):
        Domain.of(Mesh(points, mesh.types, mesh.sizes, mesh.connectivity))


def test_boxes_round_an_obstacle_go_to_a_grid_and_back_unchanged():
    whole = Grid.of_axes([np.geomspace(1, 5, 12), np.linspace(0, 1, 9), np.array([0, 0.1])]).unstructured()
    cells = whole.connectivity.reshape(-1, 8)[np.abs(whole.centres() - [2, 0, 0]).max(axis=1) > 0.4]
    domain = Domain.of(Mesh.of_blocks(whole.points, [(Cell.HEXAHEDRON, cells)]))
    axes, values = lattice_axes(domain, "cell"), np.random.default_rng(0).random(len(cells))
    lattice = Lattice(domain, "cell", axes)
    assert list(map(len, axes)) == [11, 8] and len(cells) < 88
    np.testing.assert_allclose(lattice.back @ (lattice.there @ values), values, atol=1e-9)
