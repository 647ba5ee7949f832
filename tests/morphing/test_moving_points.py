"""Writing fields whose points differ from snapshot to snapshot."""

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import open_snapshots, write_snapshots


@pytest.fixture
def shapes(make):
    mesh = make.plate(step=0.5)
    points = np.array([mesh.points, 2 * mesh.points])
    coords = mesh.coords() | {"points": (("snapshot", "node", "component"), points)}
    return xr.Dataset({"u": (("snapshot", "node"), points[..., 0] ** 2)}, coords)


def test_each_step_for_paraview_has_its_own_points(shapes, tmp_path):
    pytest.importorskip("vtkmodules")
    write_snapshots(shapes, tmp_path / "shapes.pvd")
    for step in range(2):
        back = open_snapshots(tmp_path / "shapes_steps" / f"step_{step}.vtu")
        assert list(back) == ["u"]
        np.testing.assert_array_equal(back["points"][:, :2], shapes["points"][step])


@pytest.mark.parametrize("suffix", [".nc", ".xdmf", ".e"])
def test_one_shape_is_an_ordinary_mesh(shapes, tmp_path, suffix):
    write_snapshots(shapes.isel(snapshot=[1]), tmp_path / f"shape{suffix}")
    np.testing.assert_array_equal(open_snapshots(tmp_path / f"shape{suffix}")["points"], shapes["points"][1])


def test_a_format_with_one_mesh_refuses_several(shapes, tmp_path):
    with pytest.raises(ValueError, match="can hold one shape, but these are 2"):
        write_snapshots(shapes, tmp_path / "shapes.e")
    assert not list(tmp_path.iterdir())
