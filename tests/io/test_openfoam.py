"""OpenFOAM cases that are written by the format's rules, and some that OpenFOAM itself wrote."""

import gzip
import pickle
import shutil
import tarfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.fields.mesh import mesh_of
from kernel_manifolds.io.formats import foam_mesh
from kernel_manifolds.io.formats.foam_file import FoamFile, field_values
from kernel_manifolds.io.snapshots import open_snapshots
from kernel_manifolds.io.sources import source_files
from kernel_manifolds.io.times import are_iterates


@pytest.fixture(autouse=True)
def needs_vtk(vtk):
    pass


def foam_file(path, kind, body, form="ascii"):
    path.parent.mkdir(parents=True, exist_ok=True)
    head = f"FoamFile\n{{\n version 2.0;\n format {form};\n class {kind};\n object {path.name};\n}}\n"
    path.write_bytes(head.encode() + (body if isinstance(body, bytes) else body.encode()) + b"\n")


def foam_list(items):
    return f"{len(items)}\n(\n" + "\n".join(map(str, items)) + "\n)"


def foam_case(root, start, n, steps, binary=False):
    """A row of n cubes, from x = start. `steps` maps each time to the pressure in them."""
    mesh = root / "constant/polyMesh"
    corners = (0, 0), (1, 0), (1, 1), (0, 1)
    foam_file(
        mesh / "points",
        "vectorField",
        foam_list([f"({start + i} {y} {z})" for i in range(n + 1) for y, z in corners]),
    )
    faces = [(i - 1, 4 * i + np.arange(4)) for i in range(1, n + 1)] + [(0, [3, 2, 1, 0])]
    faces += [
        (i, 4 * i + np.array([k, (k + 1) % 4, (k + 1) % 4 + 4, k + 4])) for i in range(n) for k in range(4)
    ]
    foam_file(
        mesh / "faces", "faceList", foam_list([f"4({' '.join(map(str, nodes))})" for _, nodes in faces])
    )
    foam_file(mesh / "owner", "labelList", foam_list([cell for cell, _ in faces]))
    foam_file(mesh / "neighbour", "labelList", foam_list(range(1, n)))
    foam_file(
        mesh / "boundary",
        "polyBoundaryMesh",
        f"1 (walls {{ type wall; nFaces {4 * n + 2}; startFace {n - 1}; }})",
    )
    for time, p in steps.items():
        values = f"{n}(".encode() + np.float64(p).tobytes() + b")" if binary else foam_list(p).encode()
        body = b"dimensions [0 2 -2 0 0 0 0];\ninternalField nonuniform List<scalar> " + values
        body += b";\nboundaryField { walls { type zeroGradient; } }"
        foam_file(root / time / "p", "volScalarField", body, "binary" if binary else "ascii")


PRESSURES = {"0.5": [1, 2, 3, 4], "2": [5, 6, 7, 8], "10": [9, 8, 7, 6]}


@pytest.mark.parametrize("form", ["ascii", "binary", "gzip", "decomposed"])
def test_openfoam_cases(tmp_path, form):
    foam_file(tmp_path / "system/controlDict", "dictionary", "")
    if form == "decomposed":
        for number, start in enumerate([2, 0]):
            root = tmp_path / f"processor{number}"
            foam_case(root, start, 2, {time: p[start : start + 2] for time, p in PRESSURES.items()})
            for name, labels in (
                ("cell", range(start, start + 2)),
                ("point", range(4 * start, 4 * start + 12)),
            ):
                foam_file(root / f"constant/polyMesh/{name}ProcAddressing", "labelList", foam_list(labels))
    else:
        foam_case(tmp_path, 0, 4, PRESSURES, form == "binary")
    for path in list(tmp_path.glob("*/p")) if form == "gzip" else ():
        path.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    data = open_snapshots(tmp_path)
    assert data.p.values.tolist() == list(PRESSURES.values())
    assert (data.time.values.tolist(), data.p.attrs["units"], len(data.points)) == (
        [0.5, 2, 10],
        "m^2 s^-2",
        20,
    )
    assert mesh_of(data).centres()[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5]
    last = sorted(tmp_path.glob("**/2/p*"))[-1]
    assert last in source_files(tmp_path)
    last.unlink()
    with pytest.raises(ValueError, match="2 lacks the field 'p'"):
        open_snapshots(tmp_path)


@pytest.mark.parametrize(("value", "expected"), [("3", [3, 1, 5, 9]), ('#calc "1 + 2"', [1, 5, 9])])
def test_an_initial_condition_with_directives(tmp_path, value, expected, caplog):
    foam_file(tmp_path / "system/controlDict", "dictionary", "")
    foam_case(tmp_path, 0, 4, PRESSURES)
    body = f'internalField uniform {value};\nboundaryField {{ #includeEtc "caseDicts/setConstraintTypes" }}'
    foam_file(tmp_path / "0/p", "volScalarField", body)
    assert open_snapshots(tmp_path).p.values[:, 0].tolist() == expected
    assert ("is left out" in caplog.text) == (len(expected) == 3)


def test_an_openfoam_mesh_that_moves_is_refused(tmp_path):
    foam_file(tmp_path / "system/controlDict", "dictionary", "")
    foam_case(tmp_path, 0, 4, PRESSURES)
    points = (tmp_path / "constant/polyMesh/points").read_text()
    (tmp_path / "2/polyMesh").mkdir()
    (tmp_path / "2/polyMesh/points").write_text(points.replace("(4 ", "(5 "))
    with pytest.raises(ValueError, match=r"grids differ: in .*2, coordinate 'points'"):
        open_snapshots(tmp_path)


def field(path, kind, inside, boundary="walls { type zeroGradient; }", before=""):
    foam_file(path, f"vol{kind}Field", f"{before}\ninternalField {inside};\nboundaryField {{ {boundary} }}")


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=1, max_size=5),
    dtype=st.sampled_from([None, "<f8", ">f8"]),
    kept=st.floats(0, 1),
)
def test_a_list_keeps_every_digit_or_is_refused_if_cut_off(rows, dtype, kept):
    text = "\n".join("({!r} {!r} {!r})".format(*row) for row in rows).encode()
    arch = f'arch "{"MSB" if dtype == ">f8" else "LSB"};label=32;scalar=64";'
    head = f"FoamFile {{ format {'binary' if dtype else 'ascii'}; {arch} }}".encode()
    body = b"a nonuniform List<vector> %d\n(%b);" % (
        len(rows),
        np.array(rows, dtype).tobytes() if dtype else text,
    )

    def read(data):
        return field_values(FoamFile(None, head + data).entries().get("a"), len(rows), 3)

    np.testing.assert_array_equal(read(body), rows)
    with pytest.raises(ValueError):
        read(body[: int(kept * (len(body) - 1))])


@pytest.mark.parametrize(
    ("before", "inside"),
    [
        ("dimensions [kinematicPressure];", "uniform 101325.001"),
        ("", "nonuniform List<scalar> 4{101325.001}"),
        ("", "nonuniform List<scalar> (101325.001 101325.001 /* two */ 101325.001 // more\n 101325.001)"),
        ('#include "include/start"', "uniform $level"),
        ("a { b 101325.001; } c ${:a.b};", "uniform $c"),
        ("/* internalField uniform 1; */ code #{ if (a) { b; #};", "uniform 101325.001"),
    ],
)
def test_a_field_as_people_write_it(tmp_path, before, inside):
    foam_case(tmp_path, 0, 4, PRESSURES)
    field(tmp_path / "0/p", "Scalar", inside, before=before)
    foam_file(tmp_path / "0/include/start", "dictionary", "level 101325.001;")
    (tmp_path / "0/p.orig").write_text((tmp_path / "0/p").read_text().replace("101325", "7"))
    assert open_snapshots(tmp_path).p.values[0].tolist() == [101325.001] * 4


def test_tensors_have_the_order_that_vtk_gives_them(tmp_path):
    from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader

    foam_case(tmp_path, 0, 1, {})
    for name, row in ("SymmTensor", "(1 2 3 4 5 6)"), ("Tensor", "(1 2 3 4 5 6 7 8 9)"):
        listed = f"nonuniform List<{name[0].lower()}{name[1:]}> 1({row})"
        for time, inside in (1, listed), (2, f"uniform {row}"):
            field(tmp_path / f"{time}/{name}", name, inside, before="dimensions [0 0 0 0 0 0 0];")
        reader = vtkOpenFOAMReader()
        reader.SetFileName(str(tmp_path / "case.foam"))
        reader.UpdateTimeStep(1)
        expected = reader.GetOutput().GetBlock(0).GetCellData().GetArray(name).GetTuple(0)
        np.testing.assert_array_equal(open_snapshots(tmp_path, name)[name], [[expected]] * 2)


def test_collated_files_are_read_block_by_block(tmp_path):
    for number in 0, 1:
        steps = {time: p[2 * number :][:2] for time, p in PRESSURES.items()}
        foam_case(tmp_path / f"processor{number}", 2 * number, 2, steps, binary=True)
    for first in [path for path in (tmp_path / "processor0").rglob("*") if path.is_file()]:
        name = first.relative_to(tmp_path / "processor0")
        blocks = first.read_bytes(), (tmp_path / "processor1" / name).read_bytes().partition(b"}")[2]
        body = b"".join(b"\n// Processor%d\n\n%d\n(%b)" % (i, len(b), b) for i, b in enumerate(blocks))
        foam_file(tmp_path / "case/processors2" / name, "decomposedBlockData", body, "binary")
    data = pickle.loads(pickle.dumps(open_snapshots(tmp_path / "case", lazy=True)))
    assert data.p.values.tolist() == list(PRESSURES.values())
    assert mesh_of(data).centres()[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5]
    step = tmp_path / "case/processors2/2/p"
    step.write_bytes(step.read_bytes().partition(b"// Processor1")[0])
    with pytest.raises(ValueError, match="has 1 of 2 pieces"):
        open_snapshots(tmp_path / "case")


def test_runs_share_a_mesh_however_its_cells_are_listed_and_a_copy_is_read_once(tmp_path, monkeypatch):
    for name in "ac":
        foam_case(tmp_path / name, 10, 4, PRESSURES)
    faces = tmp_path / "c/constant/polyMesh/faces"
    faces.write_text(faces.read_text().replace("4(4 5 6 7)", "4(5 6 7 4)"))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    read, meshes = foam_mesh._cells, []
    monkeypatch.setattr(foam_mesh, "_cells", lambda *given: meshes.append(read(*given)) or meshes[-1])
    assert open_snapshots(tmp_path).p.values.tolist() == list(PRESSURES.values()) * 3
    assert len(meshes) == 2
    assert not np.array_equal(*(own.assembly.mesh.connectivity for own in meshes))


def test_regions_are_offered_by_names_that_can_be_read(tmp_path):
    foam_case(tmp_path, 0, 4, {})
    shutil.copytree(tmp_path / "constant/polyMesh", tmp_path / "constant/air/polyMesh")
    field(tmp_path / "1/air/p", "Scalar", "uniform 3")
    for arguments in (tmp_path,), (tmp_path, "p"), (tmp_path / "1/air/p",):
        with pytest.raises(ValueError, match=r"--variable:? air/p\.$"):
            open_snapshots(*arguments)
    assert open_snapshots(tmp_path, "air/p")["air/p"].values.tolist() == [[3] * 4]


@pytest.mark.parametrize(
    ("boundary", "expected"),
    [
        ("walls { type zeroGradient; }", [2, 1, *[1] * 4, *[2] * 4]),
        ("walls { type noSlip; }", [0] * 10),
        ('wall { type fixedValue; value uniform 5; } ".*" { type noSlip; }', [5] * 10),
        ('".*" { type noSlip; } "(in|wall)s" { type fixedValue; value uniform 6; }', [6] * 10),
        (f"walls {{ type calculated; value nonuniform List<scalar> {foam_list(range(10))}; }}", range(10)),
        ("walls { type fixedGradient; gradient uniform 1; }", "no values on the patch 'walls'"),
    ],
)
def test_values_on_a_patch(tmp_path, boundary, expected):
    foam_case(tmp_path, 0, 2, {})
    field(tmp_path / "1/p", "Scalar", "nonuniform List<scalar> 2(1 2)", boundary)
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            open_snapshots(tmp_path, patch="walls")
        return
    data = open_snapshots(tmp_path, patch="walls")
    assert data.p.values.tolist() == [list(expected)]
    assert mesh_of(data).centres()[:, 0].tolist() == [2, 0, *[0.5] * 4, *[1.5] * 4]
    with pytest.raises(ValueError, match=r"no patch 'lid'\. Pick with --patch: walls"):
        open_snapshots(tmp_path, patch="lid")


def test_a_field_of_the_walls_names_them_once(tmp_path, caplog):
    for run in "ab":
        foam_case(tmp_path / run, 0, 2, {})
        field(
            tmp_path / run / "1/yPlus", "Scalar", "uniform 0", "walls { type calculated; value uniform 3; }"
        )
    open_snapshots(tmp_path)
    assert caplog.text.count("--patch walls") == 1


def test_walls_and_last_iterate_of_a_real_run(shared, tmp_path):
    with tarfile.open(shared("studies/step.tar.xz")) as archive:
        archive.extractall(tmp_path, [own for own in archive if "test_01" in own.name], filter="data")
    truth, case = np.load(shared("studies/step_truth.npz")), tmp_path / "step/test_01"
    data = open_snapshots(case, "U", times="last")
    assert are_iterates(data) and data.time.values.tolist() == [180]
    np.testing.assert_array_equal(data.U[0], truth["test_01/U"])
    walls = open_snapshots(case, "wallShearStress", times="last", patch=["bottom", "top"])
    for name, found in ("wallShearStress", walls.wallShearStress[0]), ("centres", mesh_of(walls).centres()):
        expected = np.concatenate([truth[f"test_01/{name}/{wall}"] for wall in ("bottom", "top")])
        np.testing.assert_allclose(found, expected, rtol=1e-12)
