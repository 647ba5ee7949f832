import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation

from kernel_manifolds.problems import bracket
from kernel_manifolds.problems.bracket import newmark, skyline
from kernel_manifolds.problems.bracket.mesh import load_mesh, volumes
from kernel_manifolds.problems.bracket.solid import Solid
from kernel_manifolds.storage import write_dataset

BULK, SHEAR, DENSITY = 200e9 / 1.5, 200e9 / 2.5, 7800.0
seeds = st.integers(0, 2**32)


def stored_energy(points, tetrahedra, displacement):
    """Norma.jl's W, summed over the elements. It takes complex displacements, for exact derivatives."""
    before, after = (x[tetrahedra[:, 1:]] - x[tetrahedra[:, :1]] for x in (points, points + displacement))
    gradient = np.linalg.solve(before, after)
    j, trace = np.linalg.det(gradient), (gradient**2).sum(axis=(1, 2))
    density = BULK / 4 * (j**2 - np.log(j**2) - 1) + SHEAR / 2 * (j ** (-2 / 3) * trace - 3)
    return density @ np.linalg.det(before) / 6


def kinetic_energy(points, tetrahedra, velocity):
    """The exact integral for a linear field."""
    corners = velocity[tetrahedra]
    squares = (corners**2).sum(axis=(1, 2)) + (corners.sum(axis=1) ** 2).sum(axis=1)
    return DENSITY / 40 * volumes(points, tetrahedra) @ squares


def dense(solid, values):
    lower = np.zeros(solid.mass.shape)
    for node, (start, reach) in enumerate(zip(*solid.skyline, strict=True)):
        lower[3 * node : 3 * node + 3, 3 * node - reach : 3 * node + 3] = values[:, start - reach : start + 3]
    return np.tril(lower) + np.tril(lower, -1).T


def solid_of(mesh):
    return Solid(mesh.points, mesh.cells["TET4"], mesh.node_sets["backNS"])


def frequencies(mesh):
    solid = solid_of(mesh)
    stiffness = dense(solid, solid.tangent(np.zeros(solid.mass.shape[0]), 0.0))
    squares = eigh(stiffness, solid.mass.toarray(), eigvals_only=True, subset_by_index=(0, 7))
    return np.sqrt(squares) / (2 * np.pi)


@pytest.fixture(scope="module")
def solid(generated):
    return solid_of(generated)


def test_tip_displacement_matches_norma(norma_mesh):
    run = bracket.simulate(100, norma_mesh, final_time=5e-4, snapshots=2)
    x, y, z = run.displacement.values[-1].T
    # From Norma.jl's own test of this example.
    expected = [-0.0008933290654759424, -0.0001655247963407644, 0.0101486664023163]
    np.testing.assert_allclose([x.min(), y.min(), z.max()], expected, rtol=1e-8)
    assert run.attrs["mesh"] == "norma_bracket.g"


@given(seeds)
def test_force_is_the_gradient_of_the_energy(generated, solid, seed):
    displacement, direction = 2e-4 * np.random.default_rng(seed).normal(size=(2, solid.mass.shape[0]))
    field = np.zeros(generated.points.shape, complex)
    field[solid.free] = (displacement + 1e-20j * direction).reshape(-1, 3)
    slope = stored_energy(generated.points, generated.cells["TET4"], field).imag / 1e-20
    assert solid.internal_force(displacement) @ direction == pytest.approx(slope, rel=1e-9)


def test_tangent_is_the_derivative_of_the_force_and_its_factor_solves(solid):
    displacement, direction = 2e-4 * np.random.default_rng(0).normal(size=(2, solid.mass.shape[0]))
    ahead, behind = (solid.internal_force(displacement + h * direction) for h in (1e-5, -1e-5))
    values = solid.tangent(displacement, 4e10)
    product = dense(solid, values) @ direction
    expected = (ahead - behind) / 2e-5 + 4e10 * solid.mass @ direction
    assert np.linalg.norm(product - expected) < 1e-8 * np.linalg.norm(expected)

    assert skyline.factorise(values, *solid.skyline)
    skyline.solve(values, *solid.skyline, product)
    assert np.linalg.norm(product - direction) < 1e-12 * np.linalg.norm(direction)
    assert not skyline.factorise(solid.tangent(displacement, -4e10), *solid.skyline)


def test_a_rigid_motion_causes_no_force(generated):
    points = generated.points
    loose = Solid(points, generated.cells["TET4"], np.array([], int))
    moved = Rotation.from_rotvec([0.3, -1.1, 0.7]).apply(points) + 0.05 - points
    assert np.abs(loose.internal_force(moved[loose.free].ravel())).max() < 1e-5  # a 1% strain gives 1e5 N


def test_a_gentle_run_conserves_energy(generated):
    run = bracket.simulate(0.01, final_time=1e-3, snapshots=11)
    mesh = run.points.values, run.tetrahedra.values
    kinetic = np.array([kinetic_energy(*mesh, v) for v in run.velocity.values])
    stored = np.array([stored_energy(*mesh, d) for d in run.displacement.values])
    assert stored.max() > 0.3 * kinetic[0]
    np.testing.assert_allclose(kinetic + stored, kinetic[0], rtol=1e-3)


def test_snapshots_are_labelled_thinned_and_storable(tmp_path, caplog):
    every = bracket.simulate(50, final_time=2e-4)
    assert "21 snapshots, not the 1001" in caplog.text
    thinned = bracket.simulate(50, final_time=2e-4, snapshots=5)
    xr.testing.assert_identical(thinned, every.isel(snapshot=slice(None, None, 5)))
    np.testing.assert_allclose(thinned.time, [0, 5e-5, 1e-4, 1.5e-4, 2e-4])
    assert thinned.acceleration.dims == ("snapshot", "node", "component")
    assert thinned.attrs["mesh"] == "generated"

    x = thinned.points.values[:, 0]
    np.testing.assert_array_equal(thinned.velocity[0], np.outer(x > 0.099, [0, 0, 50]))
    assert not thinned.displacement.values[:, x < -0.1049].any()
    write_dataset(thinned, tmp_path / "run.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "run.nc"), thinned)


def test_a_bracket_at_rest_stays_there():
    assert np.abs(bracket.simulate(0, final_time=1e-4, snapshots=2).displacement).max() < 1e-15


def test_any_tet4_file_runs_even_without_node_sets_or_with_spare_nodes(tmp_path, generated, write_exodus):
    points = np.vstack([generated.points, [[-1.0, 0, 0], [1.0, 0, 0]]])
    path = write_exodus(tmp_path / "mine.exo", points, generated.cells["TET4"])
    own, default = (bracket.simulate(100, mesh, final_time=1e-4, snapshots=2) for mesh in (path, None))
    np.testing.assert_allclose(own.displacement[:, :-2], default.displacement, atol=1e-14)


def test_an_inverted_element_gives_the_time():
    with pytest.raises(ValueError, match=r"is inverted at t = 1e-05 s.*time_step"):
        bracket.simulate(1e5, final_time=1e-4, snapshots=2)


def test_a_newton_failure_gives_the_time(monkeypatch):
    monkeypatch.setattr(newmark, "MAX_ITERATIONS", 2)
    with pytest.raises(ValueError, match=r"did not converge in 2 iterations at t = 1e-05 s"):
        bracket.simulate(100, final_time=1e-4, snapshots=2)


def test_unusable_meshes_are_refused(tmp_path, generated, write_exodus):
    points, tetrahedra = generated.points, generated.cells["TET4"].copy()
    tip = {"backNS": np.flatnonzero(points[:, 0] > 0.099)}
    with pytest.raises(ValueError, match=r"held\.g at its largest x are clamped"):
        bracket.simulate(10, write_exodus(tmp_path / "held.g", points, tetrahedra, node_sets=tip))
    with pytest.raises(ValueError, match=r"stray\.g is damaged"):
        bracket.simulate(10, write_exodus(tmp_path / "stray.g", points[:-1], tetrahedra))
    tetrahedra[7] = tetrahedra[7, [1, 0, 2, 3]]
    with pytest.raises(ValueError, match=r"Element 7 .*mirrored\.g is inverted"):
        bracket.simulate(10, write_exodus(tmp_path / "mirrored.g", points, tetrahedra))


def test_hexahedra_are_refused(shared):
    with pytest.raises(ValueError, match=r"norma_cuboid\.e has HEX8 elements"):
        bracket.simulate(10, shared("samples/norma_cuboid.e"))


@pytest.mark.parametrize("arguments", [{"velocity": np.inf}, {"time_step": 3e-5}, {"snapshots": 1}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        bracket.simulate(**{"velocity": 10, **arguments})


def test_importing_the_problem_loads_no_numba():
    code = "import sys, kernel_manifolds.problems.bracket; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_generated_mesh_fills_the_geometry_without_gaps(generated):
    points, tetrahedra = generated.points, generated.cells["TET4"]
    sizes = volumes(points, tetrahedra)
    assert sizes.min() > 0.2 * sizes.mean()
    plate = 0.195 * 0.2 - np.pi * 0.075**2
    assert sizes.sum() == pytest.approx(0.01 * (0.2 * 0.2 + plate), rel=3e-3)  # the hole is a polygon

    # Where neighbours disagreed, inner faces would go unshared and add to the surface.
    faces = np.sort(tetrahedra[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
    faces, uses = np.unique(faces, axis=0, return_counts=True)
    assert uses.max() == 2
    a, b, c = points[faces[uses == 1].T]
    surface = 2 * (0.2 * 0.2 + plate) + 0.01 * (4 * 0.2 + 2 * 0.195 + 2 * np.pi * 0.075)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(surface, rel=3e-3)
    assert len(points) - len(
        np.unique(np.sort(faces[:, [[0, 1], [0, 2], [1, 2]]].reshape(-1, 2)), axis=0)
    ) == (
        len(tetrahedra) - len(faces)  # Euler's characteristic of a body with one hole is 0
    )


def test_generated_mesh_has_the_size_volume_and_frequencies_of_the_papers(generated, norma_mesh):
    papers = load_mesh(norma_mesh)
    ours, theirs = (volumes(mesh.points, mesh.cells["TET4"]) for mesh in (generated, papers))
    assert (len(papers.points), len(theirs)) == (481, 1174)
    assert (len(generated.points), len(ours)) == pytest.approx((481, 1174), rel=0.02)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=1e-3)
    np.testing.assert_allclose(frequencies(generated), frequencies(papers), rtol=0.04)
