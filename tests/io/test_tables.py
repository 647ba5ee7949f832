"""Tables of points, Tecplot, COMSOL, SU2 and probes, laid out as those programs write them."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernel_manifolds.io.snapshots import open_snapshots

POINTS = np.array([(x, y) for y in (0.0, 10, 20) for x in (0.0, 10, 20, 30)])
TIMES = [0, 0.25, 1.5]
U = np.random.default_rng(0).normal(size=(3, 12))


def lines(*columns, separator=" "):
    return "".join(separator.join(map(repr, row)) + "\n" for row in np.column_stack(columns).tolist())


def tables(folder, heading='"u","Points:0","Points:1"', row=lambda u: (u, POINTS), suffix="csv"):
    for step, u in zip([8, 9, 10], U, strict=True):
        separator = "," if "," in heading else "\t"
        (folder / f"a_{step}.{suffix}").write_text(f"{heading}\n" + lines(*row(u), separator=separator))
    return folder / f"a_9.{suffix}", folder


def tecplot(folder):
    zones = [
        f'ZONE T="a zone", I=4, J=3, F=POINT, SOLUTIONTIME={t}\n' + lines(POINTS, u)
        for t, u in zip(TIMES, U, strict=True)
    ]
    (folder / "a.dat").write_text('TITLE = "flow"\nVARIABLES = "X", "Y", "u"\n' + "".join(zones))
    return folder / "a.dat", None


def comsol(folder, separator="    "):
    names = separator.join(["X", "Y", *(f"u (K) @ t={time}" for time in TIMES)])
    head = f"% Model: a.mph\n% Dimension: 2\n% Nodes: 12\n% Expressions: 3\n% {names}\n"
    (folder / "a.txt").write_text(head + lines(POINTS, U.T, separator=separator))
    return folder / "a.txt", None


def probes(folder):
    head = "".join(f"# Probe {i} ({x} {y} 0)\n" for i, (x, y) in enumerate(POINTS))
    (folder / "u").write_text(head + "#  Time\n" + lines(TIMES, U))
    return folder / "u", None


def su2(folder):
    for step, u in enumerate(U):
        names = b"".join(name.ljust(33, b"\0") for name in (b"x", b"y", b"u"))
        head = struct.pack("<5i", 535532, 3, 12, 0, 0)
        (folder / f"restart_{step:05}.dat").write_bytes(head + names + np.column_stack([POINTS, u]).tobytes())
    return folder / "restart_00001.dat", folder


@pytest.mark.parametrize("write", [tables, tecplot, comsol, probes, su2])
def test_each_layout_gives_the_values_and_the_points(tmp_path, write):
    path, source = write(tmp_path)
    data = open_snapshots(source or path)
    np.testing.assert_array_equal(data.u.values.reshape(3, 12), U)
    if write is tecplot:
        assert (data.u.dims[1:], data.x.values.tolist()) == (("y", "x"), [0, 10, 20, 30])
    else:
        np.testing.assert_array_equal(data.points[:, :2], POINTS)
    assert source or data.time.values.tolist() == TIMES


@pytest.mark.parametrize("write", [tables, tecplot, comsol, probes, su2])
@settings(max_examples=30)
@given(place=st.floats(0, 0.999), byte=st.sampled_from([None, None, b"?", b"\0"]))
def test_damage_never_gives_other_numbers(tmp_path_factory, damage, write, place, byte):
    path, source = write(tmp_path_factory.mktemp("damaged"))
    damage(path, place, None if write is su2 else byte, U, source, "u")


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("nodenumber,    x-coordinate,    y-coordinate,   u", lambda u: (range(12), POINTS, u)),
        ('"PointID","x","y","u"', lambda u: (range(12), POINTS, u)),
        ("X (m),Y (m),u (m/s)", lambda u: (POINTS, u)),
        ("# x\ty\tu\tflags\tmask", lambda u: (POINTS, u, 0 * u, 0 * u)),
        ("Point ID,u,vtkValidPointMask,Points_0,Points_1", lambda u: (range(12), u, u**0, POINTS)),
    ],
)
def test_coordinates_and_numbers_are_never_data(tmp_path, heading, row):
    tables(tmp_path, heading, row, "txt")
    data = open_snapshots(tmp_path)
    np.testing.assert_array_equal(data.u, U)
    np.testing.assert_array_equal(data.points, POINTS)


def test_components_form_a_vector_and_columns_go_by_name(tmp_path):
    tables(tmp_path, "V:0,V:1,p,x,y", lambda u: (u, -u, 2 * u, POINTS))
    (tmp_path / "a_9.csv").write_text("p,x,y,V:1,V:0\n" + lines(2 * U[1], POINTS, -U[1], U[1], separator=","))
    data = open_snapshots(tmp_path, ["V", "p", "V:1"])
    np.testing.assert_array_equal(data.V, np.stack([U, -U], axis=-1))
    np.testing.assert_array_equal(data.p, -2 * data["V:1"])
    assert open_snapshots(tmp_path / "a_8.csv", "data").data.shape == (12, 5)


@pytest.mark.parametrize(
    ("heading", "points", "message"),
    [
        ("u [mm],x,y", POINTS, "in mm in .*a_9.csv, but in m in"),
        ("p [m],x,y", POINTS, "a_9.csv lacks the variable 'u'"),
        ("u [m],x,y", POINTS[::-1], "grids differ: in .*a_9.csv"),
    ],
)
def test_a_step_that_does_not_fit_is_named(tmp_path, heading, points, message):
    tables(tmp_path, "u [m],x,y")
    (tmp_path / "a_9.csv").write_text(f"{heading}\n" + lines(U[1], points, separator=","))
    with pytest.raises(ValueError, match=message):
        open_snapshots(tmp_path)


def test_a_history_of_x_and_y_is_not_a_table_of_points(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("t,x,y,u\n" + lines(range(12), POINTS, U[0], separator=","))
    assert open_snapshots(tmp_path / "a.csv").data.shape == (12, 3)
    for run in range(2):
        (tmp_path / f"run_{run}.csv").write_text("x,y,u\n" + lines(U.T + run, separator=","))
    assert open_snapshots(tmp_path / "run_*.csv").data.shape == (24, 3)
    assert "If the rows are points, add --variable u" in caplog.text


def test_a_row_of_units_and_columns_of_words_are_left_out(tmp_path):
    rows = "".join(f"fluid,{u!r},wall,{x},{y}\n" for u, (x, y) in zip(U[0].tolist(), POINTS, strict=True))
    (tmp_path / "a.csv").write_text("Block Name,u,kind,Points:0,Points:1\n-,K,-,m,m\n" + rows)
    np.testing.assert_array_equal(open_snapshots(tmp_path / "a.csv").u, U[:1])


@pytest.mark.parametrize(
    "head", ["", '#DaVis 8.1 2D-vector 32 4 3 "position" "mm" "position" "mm" "velocity" "m/s"\n']
)
def test_piv_files_without_headings(tmp_path, head):
    for step, u in enumerate(U):
        (tmp_path / f"B{step:05}.txt").write_text(
            head + lines(POINTS, u, -u, separator="\t").replace(".", ",")
        )
    np.testing.assert_array_equal(
        next(iter(open_snapshots(tmp_path, "v" if head else "column4").values())), -U
    )


def test_tecplot_blocks_with_shared_and_centred_variables(tmp_path):
    (tmp_path / "a.dat").write_text(
        'VARIABLES = "x"\n"y"\n"p" "c"\n# a comment\n'
        'ZONE T="ZONE 1"\n STRANDID=1, SOLUTIONTIME=2\n Nodes=4, Elements=2, ZONETYPE=FETriangle\n'
        ' DATAPACKING=BLOCK, VARLOCATION=([4]=CELLCENTERED)\n AUXDATA Common.Time="2"\n'
        "0 1 1 0\n2*0 2*1\n1.0D0 2 3 4\n5 6\n1 2 3\n1 3 4\n"
        'TEXT X=1, Y=2, T="a label"\n'
        "ZONE SOLUTIONTIME=1, N=4, E=2, ZONETYPE=FETRIANGLE, DATAPACKING=BLOCK, VARSHARELIST=([1-2]=1),\n"
        " CONNECTIVITYSHAREZONE=1, VARLOCATION=([4]=CELLCENTERED)\n4*9\n7 8\n"
    )
    data = open_snapshots(tmp_path / "a.dat", ["p", "c"])
    assert data.p.values.tolist() == [[9, 9, 9, 9], [1, 2, 3, 4]]
    assert data.c.values.tolist() == [[7, 8], [5, 6]]
    assert data.connectivity.values.tolist() == [0, 1, 2, 0, 2, 3]


def test_tecplot_zones_are_steps_or_pieces(tmp_path):
    def write(*zones):
        body = "".join(
            f"ZONE I=4 J=3 {time}\n" + lines(POINTS + shift, u)
            for (time, shift), u in zip(zones, U, strict=False)
        )
        (tmp_path / "a.dat").write_text("VARIABLES = X Y u\n" + body)
        return open_snapshots(tmp_path / "a.dat").u

    assert write(("", 0), ("", 0)).shape == (2, 3, 4)
    assert write(("", 0), ("", 40)).shape == (1, 24)
    with pytest.raises(ValueError, match="two datasets for one time"):
        write(("SOLUTIONTIME=1", 0), ("SOLUTIONTIME=2", 0), ("SOLUTIONTIME=2", 0))


@pytest.mark.parametrize("separator", [" ", ","])
def test_comsol_with_other_separators_and_a_sweep(tmp_path, separator):
    path, _ = comsol(tmp_path, separator)
    assert open_snapshots(path).u.attrs["units"] == "K"
    path.write_text(
        path.read_text()
        .replace("t=0.25", "t=0, k=2")
        .replace("t=1.5", "t=1, k=2")
        .replace(f"t=0{separator}u", f"t=0, k=1{separator}u")
    )
    data = open_snapshots(path)
    np.testing.assert_array_equal(data.u, U)
    assert (data.time.values.tolist(), data.k.values.tolist()) == ([0, 0, 1], [1, 2, 2])


def test_vector_probes_over_restarts(tmp_path):
    head = "# Probe 0 (0 0 0)\n# Probe 1 (9 9 9)  # Not Found\n# Probe 0 1\n# Time\n"
    for start, times in ("0", [1, 2]), ("10", [11]), ("2", [3]):
        (tmp_path / start).mkdir()
        (tmp_path / start / "U").write_text(
            head + "".join(f"{t} ({t} 0 1) (-1e+300 -1e+300 -1e+300)\n" for t in times)
        )
    data = open_snapshots(tmp_path)
    assert data.U[:, 0, 0].values.tolist() == data.time.values.tolist() == [1, 2, 3, 11]
    assert data.U[:, 1].isnull().all()
    (tmp_path / "2/U").write_text(head + "2 (0 0 0) (0 0 0)\n")
    with pytest.raises(ValueError, match="two datasets for one time"):
        open_snapshots(tmp_path)


def test_each_data_block_of_an_export_from_cfd_post_holds_points(tmp_path):
    def export(step, second="Pressure [ Pa ]"):
        return "".join(
            f"\n[Name]\n{z}\n\n[Data]\nNode Number, X [ m ], Y [ m ], Z [ m ], {name}\n"
            + "".join(f"{i}, {i}.0, 0.0, {z}.0, {100 * step + 10 * z + i}.0\n" for i in range(3))
            + "\n[Faces]\n0, 1, 2, 1, 0\n\n[Lines]\n0, 1\n"
            for z, name in enumerate(["Pressure [ Pa ]", second])
        )

    for step in 1, 2:
        (tmp_path / f"export_{step}.csv").write_text(export(step))
    found = open_snapshots(tmp_path, "Pressure")["Pressure"].values.tolist()
    assert found == [[100, 101, 102, 110, 111, 112], [200, 201, 202, 210, 211, 212]]
    (tmp_path / "export_2.csv").write_text(export(2, "Temperature [ K ]"))
    with pytest.raises(ValueError, match="other columns than the first"):
        open_snapshots(tmp_path, "Pressure")
