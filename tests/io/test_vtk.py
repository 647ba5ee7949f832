"""Files that VTK itself wrote, and EnSight and CGNS files written by their specifications."""

import json
import pickle

import h5py
import numpy as np
import pytest

from kernel_manifolds.fields.mesh import mesh_of
from kernel_manifolds.io import loading
from kernel_manifolds.io.formats import vtk_readers
from kernel_manifolds.io.snapshots import open_snapshots
from kernel_manifolds.io.sources import source_files
from kernel_manifolds.io.writing import write_snapshots

U = np.random.default_rng(0).normal(size=(3, 12))
C = np.random.default_rng(1).normal(size=(3, 6, 3))


@pytest.fixture(autouse=True)
def needs_vtk(vtk):
    pass


def data_set(vtk, kind, step, shift=0.0):
    """A 4 × 3 grid, with `u` on its points and `c` in its cells."""
    data = vtk.vtkImageData()
    data.SetDimensions(4, 3, 1)
    data.SetOrigin(shift, 0, 0)
    for target, name, values in (data.GetPointData(), "u", U[step]), (data.GetCellData(), "c", C[step]):
        array = vtk.numpy_to_vtk(values, deep=True)
        array.SetName(name)
        target.AddArray(array)
    if kind == "image":
        return data
    append = vtk.vtkAppendFilter()
    append.AddInputData(data)
    append.Update()
    return append.GetOutput()


def save(vtk, data, path, **settings):
    kinds = {
        ".vti": "XMLImageData",
        ".vtu": "XMLUnstructuredGrid",
        ".vtm": "XMLMultiBlockData",
        ".vtk": "DataSet",
    }
    writer = getattr(vtk, f"vtk{kinds[path.suffix]}Writer")()
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    assert writer.Write()
    return path


def series(vtk, folder, suffix=".vtu", kind="mesh", **settings):
    return [save(vtk, data_set(vtk, kind, i), folder / f"s{8 + i}{suffix}", **settings) for i in range(3)]


def listing(path, entries):
    rows = "".join(
        f'<DataSet timestep="{time}" part="{part}" file="{file}"/>' for time, part, file in entries
    )
    path.write_text(f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>')
    return path


@pytest.mark.parametrize(
    ("suffix", "kind", "settings"),
    [
        (".vtu", "mesh", {}),
        (".vtu", "mesh", {"EncodeAppendedData": False, "Compressor": None}),
        (".vti", "image", {"DataMode": 1}),
        (".vtk", "mesh", {"FileType": 2, "FileVersion": 42}),
        (".vtk", "image", {"FileType": 2}),
    ],
)
def test_a_series_goes_by_its_numbers(vtk, tmp_path, suffix, kind, settings):
    data = open_snapshots(sorted(series(vtk, tmp_path, suffix, kind, **settings)), ["u", "c"])
    np.testing.assert_array_equal(data.u.values.reshape(U.shape), U)
    np.testing.assert_array_equal(data.c.values.reshape(C.shape), C)
    assert data.c.dims[1:-1] == (("y_cell", "x_cell") if kind == "image" else ("element",))
    np.testing.assert_array_equal(mesh_of(data).points[[1, 11]], [[1, 0, 0], [3, 2, 0]])


@pytest.mark.parametrize("settings", [{}, {"ByteOrder": 0, "HeaderType": 64}])
@pytest.mark.parametrize(("suffix", "kind"), [(".vtu", "mesh"), (".vti", "image")])
def test_raw_steps_need_vtk_only_for_a_new_mesh_or_a_fault(
    vtk, tmp_path, monkeypatch, suffix, kind, settings
):
    settings = settings | {"EncodeAppendedData": False, "Compressor": None}
    files = series(vtk, tmp_path, suffix, kind, **settings)
    data = open_snapshots(files, ["u", "c"], lazy=True)
    with monkeypatch.context() as patch:
        patch.delattr(vtk_readers.Session, "read")
        np.testing.assert_array_equal(data.u.values.reshape(U.shape), U)
        np.testing.assert_array_equal(data.c.values.reshape(C.shape), C)
    files[2].write_bytes(files[2].read_bytes()[:-60])
    with pytest.raises(ValueError, match=r"s10.*cut off"):
        open_snapshots(files, "c")
    save(vtk, data_set(vtk, kind, 1, shift=1), files[1], **settings)
    with pytest.raises(ValueError, match=r"grids differ: in .*s9"):
        open_snapshots(files, "u")


def test_a_large_series_is_read_by_two_threads(vtk, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "CHUNK_BYTES", 1)
    data = open_snapshots(series(vtk, tmp_path), ["u", "c"])
    np.testing.assert_array_equal(data.u, U)
    np.testing.assert_array_equal(data.c, C)


def test_lists_give_the_order_and_the_times(vtk, tmp_path):
    files = series(vtk, tmp_path)
    pvd = listing(tmp_path / "a.pvd", [(-i, 0, file.name) for i, file in enumerate(files)])
    entries = [{"name": file.name, "time": -i} for i, file in enumerate(files)]
    (tmp_path / "a.vtu.series").write_text(json.dumps({"file-series-version": "1.0", "files": entries}))
    for source in pvd, tmp_path / "a.vtu.series", [pvd, *files]:
        data = pickle.loads(pickle.dumps(open_snapshots(source, "u", lazy=True)))
        np.testing.assert_array_equal(data.u, U[::-1])
        assert data.time.values.tolist() == [-2, -1, 0]
    assert set(source_files(pvd)) == {pvd, *files}


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_times_within_the_files_set_their_order(vtk, tmp_path, suffix):
    for step in range(3):
        time = vtk.numpy_to_vtk(np.array([5.0 - step]), deep=True)
        time.SetName("TimeValue")
        (data := data_set(vtk, "mesh", step)).GetFieldData().AddArray(time)
        save(vtk, data, tmp_path / f"s{step}{suffix}")
    data = open_snapshots(tmp_path, "u")
    np.testing.assert_allclose(data.u, U[::-1], atol=1e-9)
    assert data.time.values.tolist() == [3, 4, 5]


def test_parts_and_blocks_are_joined(vtk, tmp_path):
    blocks = vtk.vtkMultiBlockDataSet()
    for part in range(2):
        blocks.SetBlock(part, data := data_set(vtk, "mesh", part, shift=5 * part))
        save(vtk, data, tmp_path / f"p{part}.vtu")
    pvd = listing(tmp_path / "a.pvd", [(0, 1, "p1.vtu"), (0, 0, "p0.vtu")])
    for path in pvd, save(vtk, blocks, tmp_path / "a.vtm"):
        data = open_snapshots(path, ["u", "c"])
        np.testing.assert_array_equal(data.u, U[:2].reshape(1, 24))
        np.testing.assert_array_equal(mesh_of(data).centres()[[0, 6], 0], [0.5, 5.5])


def test_ghosts_count_once(vtk, tmp_path):
    for part in range(2):  # the second piece starts with a copy of the first one's last column of cells
        data = data_set(vtk, "mesh", part, shift=2 * part)
        for target, marks in (data.GetPointData(), [1, 1, 0, 0] * 3), (data.GetCellData(), [1, 0, 0] * 2):
            ghosts = vtk.numpy_to_vtk(part * np.array(marks, np.uint8), deep=True)
            ghosts.SetName("vtkGhostType")
            target.AddArray(ghosts)
        save(vtk, data, tmp_path / f"a_{part}.vtu")
    ghosts = '<PDataArray type="UInt8" Name="vtkGhostType"/>'
    (tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid" version="2.0"><PUnstructuredGrid GhostLevel="1">'
        f'<PPointData><PDataArray type="Float64" Name="u"/>{ghosts}</PPointData>'
        f"<PCellData>{ghosts}</PCellData>"
        '<PPoints><PDataArray type="Float32" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="a_0.vtu"/><Piece Source="a_1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    data = open_snapshots(tmp_path)
    np.testing.assert_array_equal(data.u[0], [*U[0], *U[1].reshape(3, 4)[:, 2:].ravel()])
    assert sorted(mesh_of(data).centres()[:, 0]) == sorted([0.5, 1.5, 2.5, 3.5, 4.5] * 2)
    (tmp_path / "a_1.vtu").unlink()
    with pytest.raises(ValueError, match=r"a_1\.vtu is missing"):
        open_snapshots(tmp_path)


def test_what_is_wrong_with_a_series_is_named(vtk, tmp_path):
    files = series(vtk, tmp_path)
    with pytest.raises(ValueError, match="two datasets for one time, t = 1"):
        open_snapshots(listing(tmp_path / "a.pvd", [(1, 0, file.name) for file in files]), "u")
    with pytest.raises(ValueError, match=r"gone\.vtu is missing"):
        open_snapshots(listing(tmp_path / "a.pvd", [(0, 0, "s8.vtu"), (1, 0, "gone.vtu")]), "u")
    save(vtk, data_set(vtk, "mesh", 1, shift=1), files[1])
    with pytest.raises(ValueError, match=r"grids differ: in .*s9"):
        open_snapshots(files, "u")


@pytest.mark.parametrize(("suffix", "settings"), [(".vtu", {}), (".vtk", {}), (".vtk", {"FileType": 2})])
def test_a_step_that_is_cut_off_is_named(vtk, tmp_path, suffix, settings):
    files = series(vtk, tmp_path, suffix, **settings)
    files[1].write_bytes(files[1].read_bytes()[:-60])
    with pytest.raises(ValueError, match=r"s9.*cut off"):
        open_snapshots(files, "u")


@pytest.mark.parametrize("is_encoded", [False, True])
def test_an_uncompressed_array_that_is_cut_off_is_not_made_up(vtk, tmp_path, is_encoded):
    settings = {"EncodeAppendedData": is_encoded, "Compressor": None}
    path = save(vtk, data_set(vtk, "image", 0), tmp_path / "a.vti", **settings)
    path.write_bytes(path.read_bytes()[:-25])  # only the closing tags
    np.testing.assert_array_equal(open_snapshots(path, "c").c.values.reshape(6, 3), C[0])
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(ValueError, match="cut off within its last array"):
        open_snapshots(path, "c")


def test_a_reader_that_dies_ends_in_our_error_and_starts_again(vtk, tmp_path, monkeypatch):
    files = series(vtk, tmp_path)
    (tmp_path / "dies.py").write_text("import os, sys; sys.stdin.buffer.read(1); os._exit(139)")
    vtk_readers._WORKERS.stop()
    with monkeypatch.context() as patch, pytest.raises(ValueError, match=r"s8\.vtu .* reader crashed"):
        patch.setattr(vtk_readers.vtk_worker, "__file__", str(tmp_path / "dies.py"))
        open_snapshots(files, "u")
    np.testing.assert_array_equal(open_snapshots(files, "u").u, U)


def test_without_vtk_the_extra_is_named(vtk, tmp_path, monkeypatch):
    files = series(vtk, tmp_path)
    monkeypatch.setattr(vtk_readers, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"kernel-manifolds\[vtk\]"):
        open_snapshots(files)


def test_pyvista_works_beside_us(vtk, tmp_path):
    pyvista = pytest.importorskip("pyvista")
    write_snapshots(open_snapshots(series(vtk, tmp_path), "u"), tmp_path / "back.pvd")
    np.testing.assert_array_equal(pyvista.read(tmp_path / "back.pvd")[0]["u"], U[0])
    assert callable(pyvista.Plotter)  # imports VTK's rendering, which another build of VTK would hide


@pytest.mark.parametrize(("suffix", "kind"), [(".vti", "image"), (".vtu", "mesh")])
def test_hidden_points_and_cells_are_masked(vtk, tmp_path, suffix, kind):
    data = data_set(vtk, kind, 0)
    for target, marks in (data.GetPointData(), [2] + [0] * 11), (data.GetCellData(), [0] * 5 + [32]):
        ghosts = vtk.numpy_to_vtk(np.array(marks, np.uint8), deep=True)
        ghosts.SetName("vtkGhostType")
        target.AddArray(ghosts)
    found = open_snapshots(save(vtk, data, tmp_path / f"a{suffix}"), ["u", "c"])
    np.testing.assert_array_equal(found.u.values.ravel(), [np.nan, *U[0, 1:]])
    is_shown = [data.IsCellVisible(cell) if kind == "image" else cell < 5 for cell in range(6)]
    np.testing.assert_array_equal(found.c.values.reshape(6, 3), np.where(np.c_[is_shown], C[0], np.nan))


def test_another_programs_note_on_an_array_does_no_harm(tmp_path):
    (tmp_path / "a.vti").write_text(
        '<VTKFile type="ImageData"><ImageData WholeExtent="0 1 0 0 0 0"><Piece Extent="0 1 0 0 0 0">'
        '<PointData><DataArray Name="p" type="Float64" format="ascii">4 5'
        '<InformationKey name="A" location="vtkElsewhere">1</InformationKey>'
        "</DataArray></PointData></Piece></ImageData></VTKFile>"
    )
    assert open_snapshots(tmp_path).p.values.tolist() == [[4, 5]]


def test_sampled_surfaces_are_one_run_but_numbered_folders_are_several(vtk, tmp_path):
    for parent in "postProcessing/cut", "speeds":
        for step, time in enumerate(["0.5", "2", "10"]):
            (folder := tmp_path / parent / time).mkdir(parents=True)
            save(vtk, data_set(vtk, "mesh", step), folder / "plane.vtu")
    cut = tmp_path / "postProcessing/cut"
    for source in cut, sorted(cut.glob("*/*")):
        data = open_snapshots(source, "u")
        np.testing.assert_array_equal(data.u, U)
        assert data.time.values.tolist() == [0.5, 2, 10] and "source_file" not in data.coords
    assert len(set(open_snapshots(tmp_path / "speeds/*/plane.vtu", "u").source_file.values)) == 3
    (cut / "2/wall.vtu").touch()
    with pytest.raises(ValueError, match=r"holds plane\.vtu, wall\.vtu\. Pick one"):
        open_snapshots(cut, "u")


def test_ensight_case(tmp_path):
    def numbers(values):
        return "".join(f"{value:12.5e}\n" for value in values)

    (tmp_path / "a.case").write_text(
        "FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: a.geo\nVARIABLE\nscalar per node: 1 u a.u**\n"
        "TIME\ntime set: 1\nnumber of steps: 3\nfilename start number: 0\nfilename increment: 1\n"
        "time values: 0 1 2\n"
    )
    part = f"part\n{1:10}\n"
    points = f"coordinates\n{3:10}\n" + numbers([0, 1, 0, 0, 0, 1, 0, 0, 0])
    (tmp_path / "a.geo").write_text(
        f"a\nb\nnode id off\nelement id off\n{part}c\n{points}tria3\n{1:10}\n{1:10}{2:10}{3:10}\n"
    )
    for step in range(3):
        (tmp_path / f"a.u{step:02}").write_text(f"u\n{part}coordinates\n" + numbers(U[step, :3]))
    np.testing.assert_allclose(open_snapshots(tmp_path).u, U[:, :3], rtol=1e-5)
    assert len(source_files(tmp_path)) == 5
    (tmp_path / "a.u02").write_text(f"u\n{part}coordinates\n" + numbers(U[2, :2]))
    with pytest.raises(ValueError, match=r"a\.u02 is cut off"):
        open_snapshots(tmp_path)
    (tmp_path / "a.u02").write_text(f"u\n{part}coordinates\n" + numbers(U[2, :3]))
    (tmp_path / "a.u01").unlink()
    with pytest.raises(ValueError, match=r"a\.u01"):
        open_snapshots(tmp_path)


def cgns(path, has_pointers):
    """A 4 × 3 zone with three solutions, in the HDF5 mapping of the CGNS standard."""

    def node(parent, name, label, values=None):
        group = parent.create_group(name, track_order=True)
        if values is not None:
            values = np.frombuffer(values.encode(), "i1") if isinstance(values, str) else np.asarray(values)
            group[" data"] = values
        kind = (
            "MT" if values is None else {"i1": "C1", "i4": "I4", "f4": "R4", "f8": "R8"}[values.dtype.str[1:]]
        )
        for key, text, size in ("name", name, 33), ("label", label, 33), ("type", kind, 3):
            group.attrs.create(key, text.encode(), dtype=f"S{size}")
        group.attrs["flags"] = np.int32([1])
        return group

    with h5py.File(path, "w", track_order=True) as file:
        for key, text, size in (
            ("name", "HDF5 MotherNode", 33),
            ("label", "Root Node of HDF5 File", 33),
            ("type", "MT", 3),
        ):
            file.attrs.create(key, text.encode(), dtype=f"S{size}")
        file[" format"] = np.frombuffer(b"IEEE_LITTLE_32\0", "i1")
        node(file, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.float32([3.4]))
        base = node(file, "Base", "CGNSBase_t", np.int32([2, 2]))
        zone = node(base, "Zone", "Zone_t", np.int32([[4, 3], [3, 2], [0, 0]]))
        node(zone, "ZoneType", "ZoneType_t", "Structured")
        grid = node(zone, "GridCoordinates", "GridCoordinates_t")
        for axis, values in zip("YX", np.indices((3, 4), float), strict=True):
            node(grid, f"Coordinate{axis}", "DataArray_t", values)
        for step, u in enumerate(U):
            node(node(zone, f"Solution{step}", "FlowSolution_t"), "Density", "DataArray_t", u.reshape(3, 4))
        if has_pointers:
            node(
                node(base, "Times", "BaseIterativeData_t", np.int32([3])),
                "TimeValues",
                "DataArray_t",
                [0.0, 1, 4],
            )
            names = np.frombuffer(b"".join(f"Solution{i}".encode().ljust(32) for i in range(3)), "i1")
            node(
                node(zone, "Steps", "ZoneIterativeData_t"),
                "FlowSolutionPointers",
                "DataArray_t",
                names.reshape(3, 32),
            )
    return path


def test_cgns_gives_every_solution_or_says_why_not(tmp_path):
    data = open_snapshots(cgns(tmp_path / "a.cgns", has_pointers=True))
    np.testing.assert_array_equal(data.Density.values.reshape(U.shape), U)
    assert data.time.values.tolist() == [0, 1, 4]
    with pytest.raises(ValueError, match="3 solutions"):
        open_snapshots(cgns(tmp_path / "b.cgns", has_pointers=False))
