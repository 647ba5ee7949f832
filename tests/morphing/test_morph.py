import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernel_manifolds.fields.mesh import Mesh
from kernel_manifolds.morphing.domain import Domain
from kernel_manifolds.morphing.morph import morph


def morphed(*meshes):
    """The first mesh's points as complex numbers, before and after it is morphed onto the last."""
    domains = {f"run_{i}": m if isinstance(m, Domain) else Domain.of(m) for i, m in enumerate(meshes)}
    before, *_, after = morph(domains, "run_0")
    assert not len(domains["run_0"].inverted(after))
    return before[:, :2] @ [1, 1j], after[:, :2] @ [1, 1j]


def assert_moves(before, after, pairs):
    for old, new in pairs:
        is_there = np.abs(before - old) < 1e-4
        assert is_there.any()
        np.testing.assert_allclose(after[is_there], new, atol=1e-4)


@settings(max_examples=10)
@given(st.floats(0.2, 0.6), st.floats(0.7, 1.5), st.floats(0.08, 0.15))
def test_a_fillets_ends_and_the_corners_go_to_their_like(make, radius, place, step):
    before, after = morphed(make.shoulder(0.4), make.shoulder(radius, place, step))
    ends = [(1.4 + 1j, place + radius + 1j), (1 + 1.4j, place + (1 + radius) * 1j)]
    assert_moves(before, after, [*ends, (1 + 2j, place + 2j), (3 + 1j, 3 + 1j), (0, 0)])


@pytest.mark.parametrize("layers", [1, 2], ids=["one cell deep", "tetrahedra"])
def test_so_they_do_in_depth_with_six_digits(make, layers):
    meshes = [
        make.extruded(make.shoulder(r, x, 0.15), z, layers) for r, x, z in [(0.4, 1, 0.3), (0.5, 1.2, 0.4)]
    ]
    for mesh in meshes:
        mesh.points[:] = np.char.mod("%.5e", mesh.points).astype(float)
    before, after = morphed(*meshes)
    assert_moves(before, after, [(1.4 + 1j, 1.7 + 1j), (1 + 1.4j, 1.2 + 1.5j), (1 + 2j, 1.2 + 2j)])
    depths = morph(dict(zip("ab", map(Domain.of, meshes), strict=True)), "a")[1][:, 2]
    np.testing.assert_allclose(depths, meshes[0].points[:, 2] * 4 / 3, atol=1e-3)


@pytest.mark.parametrize("layers", [0, 2], ids=["plane", "solid"])
def test_round_holes_move_and_grow_without_turning(make, layers):
    old, new = [(0.8 + 1j, 0.3), (2.2 + 1j, 0.4)], [(2.1 + 1.1j, 0.3), (0.9 + 0.9j, 0.4)]
    meshes = [make.plate(old, step=0.15), make.plate(new, step=0.13)]
    before, after = morphed(*([make.extruded(m, 0.3, layers) for m in meshes] if layers else meshes))
    for (centre, radius), (there, size) in zip(old, new[::-1], strict=True):
        is_rim = np.abs(np.abs(before - centre) - radius) < 1e-9
        expected = there + (before[is_rim] - centre) * size / radius
        np.testing.assert_allclose(after[is_rim], expected, atol=4e-3 if layers else 2e-4)


def test_a_row_of_teeth_is_not_matched_one_tooth_along(make):
    def rack(start):
        teeth = [start + 0.6 * tooth + corner for tooth in range(3) for corner in (0, 0.2j, 0.3 + 0.2j, 0.3)]
        return make.triangles([make.polygon(np.array([0, *teeth, 5, 5 + 2j, 2j]), 0.1)], 0.1)

    before, after = morphed(rack(1.5), rack(1.9))
    assert_moves(before, after, [(x + 0.2j, x + 0.4 + 0.2j) for x in (1.5, 2.1, 2.7)])


def test_a_named_boundary_keeps_its_ends_on_a_straight_wall(make):
    def heated(last, step):
        mesh = make.plate(step=step)
        x, y = mesh.points.T
        return Domain.of(mesh, {"heater": np.flatnonzero((y == 0) & (x > 0.99) & (x < last + 0.01))})

    assert_moves(*morphed(heated(1.5, 0.1), heated(2.0, 0.125)), [(1, 1), (1.5, 2), (3, 3)])


def test_the_order_of_a_cells_nodes_does_not_matter(make):
    mesh = make.shoulder(0.3, 1.2)
    turned = Mesh(mesh.points, mesh.types, mesh.sizes, mesh.connectivity[::-1])
    np.testing.assert_allclose(
        morphed(make.shoulder(0.4), turned), morphed(make.shoulder(0.4), mesh), atol=1e-9
    )


@pytest.mark.parametrize(
    "layers, words", [(0, "a plane shape with 2 holes"), (2, "a solid with 2 through holes")]
)
def test_a_run_with_one_more_hole_is_refused_by_name(make, layers, words):
    meshes = [make.plate([(1 + 1j, 0.3), (2 + 1j, 0.3)][:count], step=0.2) for count in (2, 1, 1)]
    with pytest.raises(ValueError, match=f"^run_0 is {words}.*but run_1 is"):
        morphed(*([make.extruded(m, 0.3, layers) for m in meshes] if layers else meshes))


def test_corners_that_only_some_runs_have_are_reported(make):
    notched = make.triangles([make.polygon(np.array([0, 1.3, 1.5 + 0.2j, 1.7, 3, 3 + 2j, 2j]), 0.1)], 0.1)
    with pytest.warns(UserWarning, match="run_0 has 5 corners, and run_1 has 4"):
        morph({"run_0": Domain.of(notched), "run_1": Domain.of(make.plate())}, "run_0")


def test_a_small_hole_travels_two_diameters_without_folding_a_cell(make):
    before, after = morphed(make.plate([(1.1 + 1j, 0.2)]), make.plate([(1.9 + 1j, 0.2)]))
    is_rim = np.abs(before - (1.1 + 1j)) < 0.201
    np.testing.assert_allclose(after[is_rim], before[is_rim] + 0.8, atol=1e-4)
