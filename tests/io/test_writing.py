"""What is written reads back, with VTK's own readers and with ours, or is not there at all."""

import csv

import dask
import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import POD, load, open_snapshots, write_snapshots
from kernel_manifolds.fields.mesh import Grid, Mesh, mesh_of, unstructured
from kernel_manifolds.io import loading, writing
from kernel_manifolds.io.formats.exodus_cells import upright

RANDOM = np.random.default_rng(0)
TIMES = [0.0, 0.5, 2.0]
POINTS = RANDOM.normal(size=(27, 3))
# A pyramid as a polyhedron: its number of faces, and each face's number of nodes and those nodes.
POLYHEDRON = np.array([[5, 4, 0, 3, 2, 1, 3, 0, 1, 4, 3, 1, 2, 4, 3, 2, 3, 4, 3, 3, 0, 4]])
MESHES = {
    "tetrahedra": Mesh.of_blocks(POINTS, [(10, upright(POINTS, 10, np.arange(28).reshape(7, 4) % 27))]),
    "mixed": Mesh.of_blocks(
        POINTS,
        [
            (cell, upright(POINTS, cell, np.arange(27 - n, 27)[None]))
            for cell, n in {29: 27, 25: 20, 26: 15, 5: 3, 3: 2, 7: 5}.items()
        ],
    ),
    "polyhedra": Mesh.of_blocks(POINTS, [(5, np.array([[0, 1, 2]])), (42, POLYHEDRON), (42, POLYHEDRON)]),
    "plane": Grid.of_axes([np.arange(4.0) ** 2, np.arange(3.0)]),
    "solid": Grid.of_axes([np.arange(4.0), np.arange(3.0), np.array([1.0, 5])]),
    "curved": Grid.of_points((9, 3), POINTS),
}


def fields_on(mesh):
    points, cells = mesh.dims("point"), mesh.dims("cell")
    variables = {
        "v": (("snapshot", *points, "component"), RANDOM.normal(size=(3, *points.values(), 3))),
        "p": (("snapshot", *cells), RANDOM.normal(size=(3, *cells.values()))),
    }
    return xr.Dataset(variables, mesh.coords() | {"time": ("snapshot", TIMES)})


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf", ".e"])
@pytest.mark.parametrize("kind", MESHES)
def test_vtk_reads_back_the_mesh_times_and_names(vtk, last_step, tmp_path, kind, suffix):
    fields, path = fields_on(MESHES[kind]), tmp_path / f"a & b{suffix}"
    if (kind, suffix) == ("polyhedra", ".e"):
        with pytest.raises(ValueError, match="polyhedra"):
            write_snapshots(fields, path)
        return
    write_snapshots(fields, path)
    ours, flat = open_snapshots(path, ["v", "p"]), unstructured(fields)
    for name, variable in (flat if suffix == ".e" else fields).variables.items():
        np.testing.assert_array_equal(ours[name], variable, name)
    if (kind, suffix) == ("polyhedra", ".xdmf"):  # they came with XDMF 3, and this reader is of XDMF 2
        return
    times, data = last_step(path)
    assert (times, data.GetNumberOfCells()) == (TIMES, flat.sizes["element"])
    v = data.GetPointData().GetArray("v") or data.GetPointData().GetArray("v_")
    np.testing.assert_array_equal(vtk.vtk_to_numpy(data.GetCellData().GetArray("p")), flat.p[-1])
    for cell, indices, nodes in mesh_of(flat).blocks():
        theirs = data.GetCell(indices[-1])
        ids = [theirs.GetPointId(index) for index in range(theirs.GetNumberOfPoints())]
        if theirs.GetCellType() in (8, 11):  # pixels and voxels
            ids = [ids[index] for index in [0, 1, 3, 2, 4, 5, 7, 6][: len(ids)]]
        else:
            assert theirs.GetCellType() == (4 if (cell, suffix) == (3, ".xdmf") else cell)
        np.testing.assert_allclose([data.GetPoint(i) for i in ids], flat.points[nodes[-1]], rtol=1e-6)
        np.testing.assert_array_equal(vtk.vtk_to_numpy(v)[ids], flat.v[-1, nodes[-1]])
    assert kind != "polyhedra" or data.GetCell(2).GetNumberOfFaces() == 5


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf", ".e", ".csv", ".nc"])
def test_names_stay_text(vtk, tmp_path, suffix):
    name = '=A1+"é" <b>&amp;, c'
    fields = fields_on(MESHES["tetrahedra"]).drop_vars("v").rename(p=name)
    write_snapshots(fields, tmp_path / f"a{suffix}")
    [(found, values)] = open_snapshots(tmp_path / f"a{suffix}").items()
    assert found == (f"_{name[1:]}" if suffix == ".nc" else name)
    np.testing.assert_array_equal(values, fields[name])
    if suffix == ".csv":
        with (tmp_path / "a.csv").open(encoding="utf-8") as stream:
            assert next(csv.reader(stream)) == ["time", "Points:0", "Points:1", "Points:2", f"'{name}"]


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".nc"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_bare_matrix(tmp_path, suffix, lazy, monkeypatch):
    monkeypatch.setattr(writing, "VALUES_IN_BLOCK", 10)
    values = xr.DataArray(RANDOM.normal(size=(7, 5)), dims=("snapshot", "value"))
    write_snapshots(values.chunk() if lazy else values.values, tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(open_snapshots(tmp_path / f"a{suffix}").data, values)
    with pytest.raises(ValueError, match="needs a mesh"):
        write_snapshots(values, tmp_path / "a.xdmf")


def test_a_grid_goes_by_its_dimensions_names(tmp_path):
    coords = {"x": [0.0, 1, 4], "time": TIMES[:2], "y": [5.0, 6, 7, 9]}
    u = xr.DataArray(RANDOM.normal(size=(3, 2, 4)) * (1 + 2j), coords, name="u")
    for fields, count in (u, 2), (u.isel(time=1), 1), (u.expand_dims(run=2), 4):
        write_snapshots(fields, tmp_path / "a.xdmf")
        back = open_snapshots(tmp_path / "a.xdmf", "u_imag")
        np.testing.assert_array_equal(back.u_imag[-1], u.imag[:, 1].T)
        assert (back.sizes["snapshot"], back.y.values.tolist()) == (count, coords["y"])


@pytest.mark.parametrize("kind", ["polyhedra", "plane", "curved"])
def test_the_mesh_travels_through_a_model_file_and_netcdf(tmp_path, kind):
    fields = fields_on(MESHES[kind]).drop_vars("v")
    POD(2).fit(fields).save(tmp_path / "model.nc")
    model = load(tmp_path / "model.nc")
    write_snapshots(model.inverse_transform(model.transform(fields)), tmp_path / "a.nc")
    write_snapshots(open_snapshots(tmp_path / "a.nc"), tmp_path / "a.xdmf")
    write_snapshots(fields.p, tmp_path / "b.xdmf", mesh=fields)
    for name in "ab":
        xr.testing.assert_allclose(open_snapshots(tmp_path / f"{name}.xdmf").p, fields.p)
        np.testing.assert_array_equal(
            mesh_of(open_snapshots(tmp_path / f"{name}.xdmf")).points, MESHES[kind].points
        )


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf", ".e", ".npy", ".csv", ".nc"])
def test_a_failed_write_leaves_the_old_files_whole(vtk, tmp_path, suffix):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def blocks():
        yield 2 * fields.isel(snapshot=[0])
        raise KeyboardInterrupt

    fields, path = fields_on(MESHES["tetrahedra"]).drop_vars("v"), tmp_path / f"a{suffix}"
    write_snapshots(fields, path)
    before = contents()
    with pytest.raises(KeyboardInterrupt):
        writing.write_blocks(blocks(), fields.time.coords.to_dataset(), 3, "snapshot", path, {})
    assert contents() == before


@pytest.mark.parametrize(("name", "theirs"), [("a.xdmf", "a.h5"), ("a.pvd", "a_steps/notes.txt")])
def test_a_file_beside_the_output_is_never_replaced_unless_it_is_ours(vtk, tmp_path, name, theirs):
    (tmp_path / theirs).parent.mkdir(exist_ok=True)
    (tmp_path / theirs).write_text("mine")
    with pytest.raises(ValueError, match="Choose another name"):
        write_snapshots(fields_on(MESHES["plane"]), tmp_path / name)
    assert (tmp_path / theirs).read_text() == "mine"


@pytest.mark.parametrize("suffix", [".e", ".xdmf", ".pvd", ".nc"])
def test_many_threads_read_a_lazy_series_while_xarray_writes_it(vtk, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(loading, "CHUNK_BYTES", 1)
    mesh, values = Grid.of_axes([np.arange(5000.0)]).unstructured(), RANDOM.normal(size=(150, 5000))
    fields = xr.Dataset({"u": (("snapshot", "node"), values)}, mesh.coords())
    write_snapshots(fields, tmp_path / f"a{suffix}")
    lazy = open_snapshots(tmp_path / f"a{suffix}", lazy=True).u
    assert lazy.data.npartitions == len(values)
    with dask.config.set(scheduler="threads", num_workers=8):
        lazy.drop_vars(lazy.coords).to_netcdf(tmp_path / "copy.nc")
    np.testing.assert_array_equal(xr.load_dataarray(tmp_path / "copy.nc"), values)
