"""CalculiX's .frd files, as its manual lays them out and as ccx writes them."""

import shutil
import struct
import subprocess
import tarfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds import open_snapshots, write_snapshots
from kernel_manifolds.fields.mesh import mesh_of

NUMBERS = [99999, 12345, 7]
POINTS = np.array([[0, 0, 0], [-1, 0, 0], [0, -2, 0.0]])
VALUES = np.arange(-24.0, 24).reshape(2, 3, 8) / 4
SCALARS = [(1, 0, 0)] * 8
FORMS = {"short": 0, "long": 1, "single": 2, "double": 3}


def rows(numbers, values, form):
    if form > 1:
        code = f"<i{len(values[0])}{'fd'[form - 2]}"
        return b"".join(struct.pack(code, n, *row) for n, row in zip(numbers, values, strict=True))
    lines = [
        (f" -2{'':{5 + 5 * form}}" if at else f" -1{number:{5 + 5 * form}}")
        + "".join(f"{value:12.5E}" for value in row[at : at + 6])
        for number, row in zip(numbers, values, strict=True)
        for at in range(0, len(row), 6)
    ]
    return "\n".join([*lines, " -3\n"]).encode()


def block(name, step, values, entities=SCALARS, form=1, numbers=NUMBERS, kind=1):
    head = f"  100CL  101{step / 2:12.5E}{len(numbers):12}{'':20}{kind:2}{step:5}{'':10}{form:2}\n"
    head += f" -4  {name:8}{len(entities):5}    1\n"
    head += "".join(f" -5  {'C':8}    1{own:5}{i:5}{j:5}\n" for own, i, j in entities)
    return head.encode() + rows(numbers, values, form)


def save(path, blocks, form=1):
    """One triangle."""
    width = 5 + 5 * form
    cell = struct.pack("<7i", 1, 7, 0, 1, *NUMBERS[::-1])
    if form < 2:
        nodes = "".join(f"{number:{width}}" for number in NUMBERS[::-1])
        cell = f" -1{1:{width}}    7    0STEEL\n -2{nodes}\n -3\n".encode()
    mesh = f"    1C\n    2C{3:30}{form:38}\n".encode() + rows(NUMBERS, POINTS, form)
    mesh += f"    3C{1:30}{min(form, 2):38}\n".encode() + cell
    path.write_bytes(mesh + b"".join(blocks) + b" 9999\n")
    return path


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_each_format_with_rows_that_go_on_in_a_second_line(tmp_path, form):
    path = save(tmp_path / "a.frd", [block("SDV", i + 1, VALUES[i], form=form) for i in range(2)], form)
    if form == 0:
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    (tmp_path / "a.dat").write_text("1 2\n3 4\n")
    fields = open_snapshots(tmp_path)
    np.testing.assert_array_equal(fields["SDV"], VALUES)
    np.testing.assert_array_equal(fields["points"], POINTS)
    assert (fields["time"].values.tolist(), fields["connectivity"].values.tolist()) == ([0.5, 1], [2, 1, 0])


def test_a_tensor_goes_by_its_indices_and_absent_nodes_are_masked(tmp_path):
    entities = [(4, 1, 1), (4, 1, 2), (4, 3, 1), (4, 2, 2), (4, 2, 3), (4, 3, 3)]
    path = save(tmp_path / "a.frd", [block("STRESS", 1, [[11, 12, 13, 22, 23, 33]], entities, numbers=[7])])
    stress = open_snapshots(path)["STRESS"].values[0]
    assert np.isnan(stress[:2]).all() and stress[2].tolist() == [11, 22, 33, 12, 23, 13]


def test_steps_without_the_variable_and_mode_shapes_are_left_out_aloud(tmp_path, caplog):
    blocks = [block("A", 1, VALUES[0], kind=2), block("B", 2, VALUES[0]), block("A", 3, VALUES[1])]
    fields = open_snapshots(save(tmp_path / "a.frd", blocks), "A")
    np.testing.assert_array_equal(fields["A"], VALUES[1:])
    assert "1 steps that lack A" in caplog.text and "1 mode shapes" in caplog.text


@given(place=st.floats(0, 0.999), form=st.sampled_from([1, 2]))
def test_a_file_that_is_cut_off_never_gives_other_numbers(tmp_path_factory, damage, place, form):
    blocks = [block("SDV", i + 1, VALUES[i], form=form) for i in range(2)]
    damage(save(tmp_path_factory.mktemp("cut") / "a.frd", blocks, form), place, None, VALUES)


def test_the_plate_has_the_values_and_cells_of_its_independent_conversion(shared, tmp_path):
    with tarfile.open(shared("studies/plate.tar.xz")) as archive:
        member = next(own for own in archive if own.name.endswith("test_01.frd"))
        (tmp_path / "a.frd").write_bytes(archive.extractfile(member).read())
    fields, truth = (
        open_snapshots(tmp_path / "a.frd", ["DISP", "STRESS"]),
        np.load(shared("studies/plate_truth.npz")),
    )
    np.testing.assert_array_equal(fields["DISP"][0], truth["test_01/U"])
    np.testing.assert_array_equal(fields["STRESS"][0], truth["test_01/S"])
    np.testing.assert_array_equal(fields["connectivity"], truth["test_01/triangles"].ravel())


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize("request_", ["*NODE FILE", "*NODE OUTPUT"])
def test_every_element_of_ccx_has_its_nodes_where_vtk_has_them(ideal_cell, tmp_path, request_):
    # The input's node order is VTK's, except that a beam has its middle node in the middle.
    kinds = {"C3D8": 12, "C3D6": 13, "C3D4": 10, "C3D20": 25, "C3D15": 26, "C3D10": 24}
    kinds |= {"S3": 5, "S6": 22, "S4": 9, "S8": 23, "B31": 3, "B32": 21}
    shapes = [ideal_cell(cell) + np.array([2 * i, 0, 0]) for i, cell in enumerate(kinds.values())]
    points, deck, start = np.concatenate(shapes), [], 1
    deck += ["*NODE,NSET=ALL", *(f"{i},{x},{y},{z}" for i, (x, y, z) in enumerate(points, 1))]
    for number, (name, shape) in enumerate(zip(kinds, shapes, strict=True), 1):
        words = [number, *(start + np.array([0, 2, 1] if name == "B32" else range(len(shape))))]
        lines = [",".join(map(str, words[at : at + 16])) for at in range(0, len(words), 16)]
        deck += [f"*ELEMENT,TYPE={name},ELSET={name[0]}", ",\n".join(lines)]
        start += len(shape)
    deck += ["*MATERIAL,NAME=M\n*ELASTIC\n1000,0\n*SOLID SECTION,ELSET=C,MATERIAL=M"]
    deck += [
        "*SHELL SECTION,ELSET=S,MATERIAL=M\n0.1",
        "*BEAM SECTION,ELSET=B,MATERIAL=M,SECTION=RECT\n0.1,0.1\n0,1,0",
    ]
    for strain in 0.01, 0.02:
        deck += ["*STEP\n*STATIC\n*BOUNDARY\nALL,2,3"]
        deck += [f"{i},1,1,{strain * x:.6f}" for i, x in enumerate(points[:, 0], 1)]
        deck += [f"{request_},OUTPUT=2D\nU\n*END STEP"]
    (tmp_path / "job.inp").write_text("\n".join(deck) + "\n")
    subprocess.run(["ccx", "job"], cwd=tmp_path, check=True, capture_output=True)
    fields = open_snapshots(tmp_path / "job.frd")
    np.testing.assert_allclose(fields["DISP"][..., 0], np.outer([0.01, 0.02], points[:, 0]), atol=1e-6)
    for suffix in ".e", ".xdmf":
        write_snapshots(fields, tmp_path / f"back{suffix}")
    for source in "job.frd", "back.e", "back.xdmf":
        mesh = mesh_of(open_snapshots(tmp_path / source))
        assert mesh.types.tolist() == list(kinds.values())
        np.testing.assert_array_equal(mesh.points[mesh.connectivity], points)
