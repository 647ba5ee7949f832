"""What is written means the same to the format's own reader: orientation, tensors, vectors and names."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kernel_manifolds import open_snapshots, write_snapshots
from kernel_manifolds.fields.mesh import Grid, Mesh, mesh_of

SQUARE = Grid.of_axes([np.arange(3.0), np.arange(2.0)])
CUBE = Grid.of_axes([np.arange(2.0)] * 3)


def on_points(mesh, **rows):
    """Each variable has the same row at every point."""
    dims, variables = mesh.dims("point"), {}
    for name, row in rows.items():
        values = np.broadcast_to(row, (2, *dims.values(), *np.shape(row)))
        variables[name] = (("snapshot", *dims, *[f"{name}_1"] * np.ndim(row)), values)
    return xr.Dataset(variables, mesh.coords())


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("cell", [5, 22, 34, 9, 23, 28, 10, 24, 12, 25, 29, 13, 26, 32, 14, 27])
def test_exodus_cells_are_the_right_way_round(ideal_cell, tmp_path, cell, mirror):
    ideal = ideal_cell(cell)
    ideal = ideal if ideal[:, 2].any() else ideal[:, :2]
    points = ideal * [mirror, 1, 1][: ideal.shape[1]]
    write_snapshots(
        on_points(Mesh.of_blocks(points, [(cell, np.arange(len(points))[None])]), p=1.0), tmp_path / "a.e"
    )
    mesh = mesh_of(open_snapshots(tmp_path / "a.e"))
    found, basis = mesh.points[mesh.connectivity], np.column_stack([ideal, np.ones(len(ideal))])
    # Every node is where an affine map with a positive determinant puts it.
    affine = np.linalg.lstsq(basis, found)[0]
    np.testing.assert_allclose(basis @ affine, found, atol=1e-12)
    assert np.linalg.det(affine[:-1]) > 0


@pytest.mark.parametrize("cell", [10, 24, 12, 25, 29, 13, 26, 32, 14, 27])
def test_vtk_finds_each_node_of_an_exodus_solid(vtk, last_step, ideal_cell, tmp_path, cell):
    points = ideal_cell(cell)
    write_snapshots(
        on_points(Mesh.of_blocks(points, [(cell, np.arange(len(points))[None])]), p=1.0), tmp_path / "a.e"
    )
    theirs = last_step(tmp_path / "a.e")[1].GetCell(0)
    if cell != 13:  # whose order depends on VTK's version
        np.testing.assert_allclose(vtk.vtk_to_numpy(theirs.GetPoints().GetData()), points, atol=1e-6)
    assert theirs.GetCellType() == cell


@pytest.mark.parametrize(("row", "n_dims"), [([1.0, 2], 2), ([1.0, 2, 3], 3)])
def test_a_vector_on_a_flat_grid_is_one_in_exodus(last_step, tmp_path, row, n_dims):
    write_snapshots(on_points(SQUARE, u=row), tmp_path / "a.e")
    with netCDF4.Dataset(tmp_path / "a.e") as file:
        assert len(file.dimensions["num_dim"]) == n_dims
    assert last_step(tmp_path / "a.e")[1].GetPointData().GetArray(0).GetTuple(0) == (*row, 0)[:3]
    assert open_snapshots(tmp_path / "a.e")["u"][0, 0].values.tolist() == row


@pytest.mark.parametrize("mesh", [CUBE, CUBE.unstructured()], ids=["grid", "cells"])
def test_tensors_keep_their_order(last_step, tmp_path, mesh):
    rows = {"s": [11.0, 22, 33, 12, 23, 13], "f": [11.0, 12, 13, 21, 22, 23, 31, 32, 33], "m": [1.0, 2, 3, 4]}
    for suffix in ".e", ".xdmf":
        write_snapshots(on_points(mesh, **rows), tmp_path / f"a{suffix}")
        ours = open_snapshots(tmp_path / f"a{suffix}", list(rows))
        assert {name: ours[name].values.reshape(16, -1)[-1].tolist() for name in rows} == rows
    theirs = last_step(tmp_path / "a.xdmf")[1].GetPointData()
    assert theirs.GetArray("s").GetTuple(7) == (11, 12, 13, 12, 22, 23, 13, 23, 33)
    assert [list(theirs.GetArray(name).GetTuple(7)) for name in "fm"] == [rows["f"], rows["m"]]
    for name, value in {"s_zz": 33, "s_xy": 12, "s_yz": 23, "s_zx": 13, "f_yx": 21, "f_xz": 13}.items():
        assert (open_snapshots(tmp_path / "a.e", name)[name] == value).all()


@pytest.mark.parametrize(
    ("rows", "suffixes"),
    [
        ({"u": [1.0, 2, 3], "u_x": 4.0}, ".e"),
        ({"u": 1.0, "u ": 4.0}, ".e"),
        ({"u": 1j, "u_imag": 4.0}, ".e .xdmf .csv"),
        ({"a\tb": 1.0, "a_b": 4.0}, ".e .xdmf .csv .nc"),
        ({"a/b": 1.0, "a_b": 4.0}, ".nc"),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_names_that_would_collide_are_refused(tmp_path, rows, suffixes, lazy):
    fields = on_points(CUBE, **rows)
    for suffix in suffixes.split():
        with pytest.raises(ValueError, match="Rename one"):
            write_snapshots(fields.chunk() if lazy else fields, tmp_path / f"a{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".e", ".xdmf", ".nc"])
def test_steps_keep_their_places_from_batch_to_batch(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("kernel_manifolds.io.frames.BATCH_BYTES", 100)
    monkeypatch.setattr("kernel_manifolds.io.writing.VALUES_IN_BLOCK", 24)
    values = np.arange(56.0).reshape(7, 8)
    fields = xr.Dataset({"p": (("snapshot", "node"), values)}, CUBE.unstructured().coords())
    write_snapshots(fields.assign_coords(time=("snapshot", values[:, 1])).chunk(), tmp_path / f"a{suffix}")
    back = open_snapshots(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(back["p"], values)
    np.testing.assert_array_equal(back["time"], values[:, 1])


def test_bins_are_written_as_text(tmp_path):
    write_snapshots(
        xr.DataArray(np.eye(2), {"time": [0, 1], "y": pd.interval_range(0, 2)}), tmp_path / "a.nc"
    )
    assert open_snapshots(tmp_path / "a.nc")["y"].values.tolist() == ["(0, 1]", "(1, 2]"]


@pytest.mark.parametrize(("other", "warns"), [("U", True), ("u_x", True), ("u_std", False)])
def test_names_that_paraview_would_merge_in_exodus_bring_a_warning(tmp_path, caplog, other, warns):
    write_snapshots(on_points(CUBE, u=1.0, **{other: 2.0}), tmp_path / "a.e")
    assert ("for one field" in caplog.text) == warns
