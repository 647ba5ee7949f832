"""What is written for ParaView, as VTK understands it, and the cells' volumes."""

import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import write_snapshots
from kernel_manifolds.fields.mesh import Grid, Mesh
from kernel_manifolds.io.volumes import cell_volumes

pyvista = pytest.importorskip("pyvista")

PRISM = np.array([[x, y, z] for z in (0.0, 1) for x, y in ((0, 0), (1, 0), (0, 1))])


def fields_on(mesh, **places):
    dims = {name: {"snapshot": 1} | mesh.dims(place) for name, place in places.items()}
    variables = {name: (tuple(own), np.ones(tuple(own.values()))) for name, own in dims.items()}
    return xr.Dataset(variables, mesh.coords())


def test_vectors_and_tensors_of_a_plane_get_a_third_dimension(tmp_path):
    fields = fields_on(Grid.of_axes([np.arange(4.0), np.arange(3.0)]).unstructured(), p="point")
    fields["v"] = fields.p * xr.DataArray([1, 2], dims="v_1")
    fields["s"] = fields.p * xr.DataArray([[1, 2], [3, 4]], dims=("s_1", "s_2"))
    write_snapshots(fields, tmp_path / "a.pvd")
    step = pyvista.read(tmp_path / "a.pvd")[0]
    assert (step["v"][5].tolist(), step["s"][5].tolist()) == ([1, 2, 0], [1, 2, 0, 3, 4, 0, 0, 0, 0])
    with pytest.raises(ValueError, match="Rename that variable"):
        write_snapshots(fields.rename(p="vtkGhostType"), tmp_path / "a.pvd")


def test_no_cell_is_written_inside_out(tmp_path):
    blocks = [(13, np.array([[0, 1, 2, 3, 4, 5], [0, 2, 1, 3, 5, 4]])), (10, np.array([[0, 2, 1, 3]]))]
    write_snapshots(fields_on(Mesh.of_blocks(PRISM, blocks), p="cell"), tmp_path / "a.pvd")
    volumes = pyvista.read(tmp_path / "a.pvd")[0].compute_cell_sizes()["Volume"]
    np.testing.assert_allclose(volumes, [1 / 2, 1 / 2, 1 / 6])


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_killed_write_leaves_nothing_once_it_is_repeated(tmp_path):
    program = """if True:
        import os, sys, numpy, xarray
        from kernel_manifolds.io.writing import Path, write_blocks
        u = xarray.Dataset({"u": (("snapshot", "x"), numpy.ones((1, 2)))}, {"x": [0.0, 1]})
        def blocks():
            yield u
            os.kill(os.getpid(), int(sys.argv[1]))
        write_blocks(blocks(), xarray.Dataset(), 2, "snapshot", Path("a.pvd"), {})
    """
    assert (
        subprocess.run([sys.executable, "-c", program, str(int(signal.SIGKILL))], cwd=tmp_path).returncode < 0
    )
    assert any(tmp_path.rglob("*.vtr"))
    write_snapshots(fields_on(Grid.of_axes([np.arange(2.0)]), u="point"), tmp_path / "a.pvd")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.pvd", "a_steps"]


def test_volumes_of_a_grid_are_those_of_the_trapezoidal_rule():
    x, y = np.array([0.0, 1, 3, 7]), np.array([5.0, 2, 0])
    weights = cell_volumes(fields_on(Grid.of_axes([x, y]), p="cell", u="point"))
    np.testing.assert_allclose(weights.p, np.outer([3, 2], [1, 2, 4]))
    np.testing.assert_allclose(weights.u, np.outer([1.5, 2.5, 1], [0.5, 1.5, 3, 2]))


def test_volume_of_a_concave_polyhedron_beside_a_prism():
    outline = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]  # an L of area 3
    points = np.array([*((x, y, z) for z in (0, 2) for x, y in outline), *PRISM]) + 1e6
    faces = [range(5, -1, -1), range(6, 12), *([i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6] for i in range(6))]
    entries = [len(faces), *(entry for face in faces for entry in (len(face), *face))]
    mesh = Mesh.of_blocks(points, [(13, np.arange(12, 18)[None]), (42, np.array([entries]))])
    np.testing.assert_allclose(cell_volumes(fields_on(mesh, p="cell")).p, [0.5, 6])


def test_what_has_no_volume_is_refused():
    with pytest.raises(ValueError, match="needs a mesh with cells"):
        cell_volumes(fields_on(Mesh(PRISM), u="point"))
    mixed = Mesh.of_blocks(PRISM, [(13, np.arange(6)[None]), (5, np.arange(3)[None])])
    with pytest.raises(ValueError, match="1 of the cells of 'p' stand for no volume"):
        cell_volumes(fields_on(mixed, p="cell"))
