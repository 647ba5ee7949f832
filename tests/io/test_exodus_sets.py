"""Side sets and node sets as patches."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import open_snapshots, write_snapshots
from kernel_manifolds.fields.mesh import BOUNDARIES, Grid, Mesh, mesh_of

STRIP = Grid.of_axes([np.arange(4.0), np.arange(2.0)]).unstructured()


def save(path, mesh, sides=None, nodes=None, **more):
    """p is x + 10 y + 100 z at the first step, and e the element's number."""
    values = np.outer([1, 2], mesh.points @ [1, 10, 100][: mesh.points.shape[1]])
    numbers = np.outer([1.0, 2], more.get("elem_num_map", 1 + np.arange(len(mesh.types))))
    variables = {"p": (("snapshot", "node"), values), "e": (("snapshot", "element"), numbers)}
    write_snapshots(xr.Dataset(variables, mesh.coords()), first := path.with_name("first.e"))
    with netCDF4.Dataset(first.rename(path), "a") as file:

        def put(name, dims, values):
            values = np.asarray(values)
            if values.dtype.kind == "U":
                values, dims = values.astype("S33")[:, None].view("S1"), f"{dims} len_name"
            for dim, size in zip(dims.split(), values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            if name not in file.variables:
                file.createVariable(name, {"f": "f8", "i": "i4", "S": "S1"}[values.dtype.kind], dims.split())
            file[name][:] = values

        for kind, word, sets in ("ss", "side", sides), ("ns", "node", nodes):
            for number, members in enumerate((sets or {}).values(), 1):
                columns = (
                    zip(["elem", "side"], np.transpose(members), strict=False)
                    if kind == "ss"
                    else [("node", members)]
                )
                for name, column in columns if len(members) else ():
                    put(
                        f"{name}_{kind}{number}",
                        f"num_{word[: 4 if kind == 'ss' else 3]}_{kind}{number}",
                        column,
                    )
            if sets:
                put(f"{kind}_names", f"num_{word}_sets", list(sets))
                put(f"{kind}_status", f"num_{word}_sets", [1] * len(sets))
                put(f"{kind}_prop1", f"num_{word}_sets", 10 * np.arange(1, len(sets) + 1))
                file[f"{kind}_prop1"].setncattr("name", "ID")
        for name, values in more.items():
            dims = {"node_num_map": "num_nodes", "elem_num_map": "num_elem"}.get(name)
            put(name, *((dims, values) if dims else values))
    return path


@pytest.mark.parametrize(
    ("cell", "n_sides"),
    {
        5: 3,
        22: 3,
        34: 3,
        9: 4,
        23: 4,
        28: 4,
        10: 4,
        24: 4,
        14: 5,
        27: 5,
        13: 5,
        26: 5,
        32: 5,
        12: 6,
        25: 6,
        29: 6,
    }.items(),
)
def test_each_side_is_the_one_that_vtk_reads_and_faces_outwards(vtk, ideal_cell, tmp_path, cell, n_sides):
    points = ideal_cell(cell)
    mesh = Mesh.of_blocks(
        points if points[:, 2].any() else points[:, :2], [(cell, np.arange(len(points))[None])]
    )
    path = save(tmp_path / "a.e", mesh, {"hull": [(1, side + 1) for side in range(n_sides)]})
    ours = mesh_of(open_snapshots(path, patch="hull"))
    reader = vtk.vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.SetSideSetArrayStatus("hull", 1)
    reader.Update()
    theirs = reader.GetOutput().GetBlock(4).GetBlock(0)
    assert len(ours.types) == theirs.GetNumberOfCells() == n_sides
    for index, nodes in enumerate(np.split(ours.connectivity, np.cumsum(ours.sizes)[:-1])):
        face, ideal = ours.points[nodes], ideal_cell(int(ours.types[index]))
        expected = vtk.vtk_to_numpy(theirs.GetCell(index).GetPoints().GetData())[:, : face.shape[1]]
        assert set(map(tuple, face.astype(np.float32))) == set(map(tuple, expected.astype(np.float32)))
        basis = np.column_stack([ideal[:, : face.shape[1] - 1], np.ones(len(ideal))])
        affine = np.linalg.lstsq(basis, face)[0]
        np.testing.assert_allclose(basis @ affine, face, atol=1e-12)
        assert np.linalg.det([face.mean(axis=0) - mesh.points.mean(axis=0), *affine[:-1]]) > 0


def test_a_shell_has_two_faces_before_its_edges(tmp_path):
    mesh = Mesh(np.add(STRIP.points, [0, 0, 1]), STRIP.types, STRIP.sizes, STRIP.connectivity)
    path = save(tmp_path / "a.e", mesh, {"wet": [(1, 2), (1, 3)]})
    with netCDF4.Dataset(path, "a") as file:
        file["connect1"].elem_type = "SHELL4"
    fields = open_snapshots(path, patch="wet")
    assert fields["p"].values[0, fields["connectivity"]].tolist() == [100, 110, 111, 101, 100, 101]


@pytest.mark.parametrize("suffix", [".e", ".xdmf", ".pvd"])
def test_side_sets_have_nodal_element_and_their_own_values_and_are_written_back(vtk, tmp_path, suffix):
    own = {
        "name_sset_var": ("num_sset_var", ["q"]),
        "vals_sset_var1ss1": ("time_step num_side_ss1", [[5.0, 6], [7, 8]]),
    }
    path = save(tmp_path / "a.e", STRIP, {"top": [(3, 3), (2, 3)], "": [(1, 4)]}, {"top": [1]}, **own)
    fields = open_snapshots(path, ["p", "e", "q"], patch=["surface_20", "top"])
    write_snapshots(fields, tmp_path / f"back{suffix}")
    for found in fields, open_snapshots(tmp_path / f"back{suffix}", ["p", "e", "q"]):
        assert found["p"].values[1, found["connectivity"]].tolist() == [20, 0, 26, 24, 24, 22]
        np.testing.assert_array_equal(found["e"], [[1, 3, 2], [2, 6, 4]])
        np.testing.assert_array_equal(found["q"], [[np.nan, 5, 6], [np.nan, 7, 8]])


def test_a_node_set_is_a_cloud(tmp_path):
    own = {
        "name_nset_var": ("num_nset_var", ["f"]),
        "vals_nset_var1ns1": ("time_step num_nod_ns1", [[5.0, 6], [7, 8]]),
    }
    path = save(tmp_path / "a.e", STRIP, {"end": [(3, 2)]}, {"end": [8, 4]}, **own)
    fields = open_snapshots(path, ["p", "f"], patch="nodelist_10")
    write_snapshots(fields, tmp_path / "back.e")
    for found in fields, open_snapshots(tmp_path / "back.e", ["p", "f"]):
        assert found["points"].values[:, :2].tolist() == [[3, 0], [3, 1]]
        assert (found["p"][0].values.tolist(), found["f"][0].values.tolist()) == ([3, 13], [6, 5])
    with pytest.raises(ValueError, match=r"no side set or node set 'top'.*--patch: end, nodelist_10"):
        open_snapshots(path, patch="top")


def test_a_side_set_is_joined_over_pieces_of_which_one_has_none_of_it(tmp_path):
    for rank, column in enumerate([1, 2, 0]):
        nodes = np.array([0, 1, 4, 5]) + column
        mesh = Mesh.of_blocks(STRIP.points[nodes], [(9, np.array([[0, 1, 3, 2]]))])
        sides = {"top": [(1, 3)] * (column < 2)}
        save(tmp_path / f"a.e.3.{rank}", mesh, sides, node_num_map=nodes + 1, elem_num_map=[column + 1])
    fields = open_snapshots(tmp_path, ["p", "e"], patch="top")
    assert (fields["p"][0].values.tolist(), fields["e"][0].values.tolist()) == ([10, 11, 12], [1, 2])
    assert fields["connectivity"].values.tolist() == [1, 0, 2, 1]
    assert fields.encoding.get(BOUNDARIES) is None
    found = open_snapshots(tmp_path, "p").encoding[BOUNDARIES]()
    assert {name: points.tolist() for name, points in found.items()} == {
        "top": [[0, 1, 0], [1, 1, 0], [2, 1, 0]]
    }
