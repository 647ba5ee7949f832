from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.io.run_table import read_table


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, encoding="utf-8"):
        (tmp_path / "runs.csv").write_bytes(text.encode(encoding))
        return read_table("runs.csv")

    return read


def runs(*names, n_snapshots=5):
    return [SimpleNamespace(name=name, n_snapshots=n_snapshots, files=()) for name in names]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("µ,Re\n0.5,100\n2,3e3", "utf-8"),
        ("µ,Re\r\n0.5,100\r\n2,3000\r\n,\r\n", "utf-8-sig"),
        ("sep=;\nMy study;;\n\nµ;Re;\n0,5;100;\n2;3E+03;\n", "cp1252"),
        ("µ\tRe\n0,5\t100\n2\t3000\n", "utf-16"),
        ("# µ Re\n5.0e-01   1.0e+02\n2.0e+00   3.0D+03\n", "utf-8"),
        (',"µ", "Re",note\n0,"0.5",100,slow\n1,2,3000,\n', "utf-8"),
        ("run,µ,Re\n1,0.5,100\n# 2,1,1\n2,2,3000\n", "utf-8"),
    ],
)
def test_a_table_reads_as_people_save_it(table, text, encoding):
    found = table(text, encoding)
    assert (found.names, found.values.tolist()) == (("µ", "Re"), [[0.5, 100], [2, 3000]])


def test_one_column_with_decimal_commas_is_not_two(table):
    assert table("alpha\n0,5\n1,25\n").values.tolist() == [[0.5], [1.25]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2\n3,\n", "line 3: b is empty"),
        ("a,b\n1,2\n3,4O\n", "line 3: b is '4O'"),
        ("a,b\n1,2\n3,4,5\n", "line 3: 3 cells"),
        ("a,a\n1,2\n", "two columns are called 'a'"),
        ('a,b\n"1,500",2\n', "decimals or thousands"),
        ("a\nnan\n1\n", "lines 1 and 2"),
        ("a,b\nm,s\n1,2\n", "lines 1 and 2"),
        ("a,b\n", "no rows"),
        ("PK\x03\x04\x00\x00", "not text"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(table, text, words):
    with pytest.raises(ValueError, match=words):
        table(text)


@pytest.mark.parametrize(
    "cells", [("y/b.nc", "x/a.nc"), ("b.nc", "a.nc"), ("b", "a"), ("y", "x/"), (r".\y\b.nc", "a")]
)
def test_rows_find_their_runs_by_file(table, cells):
    found = table("alpha,File\n2,{}\n1,{}\n".format(*cells)).of_runs(runs("x/a.nc", "y/b.nc"))
    assert found.values.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("file,p\nx,1\n", "missing for y/a.nc"),
        ("file,p\nx,1\ny,2\nz,3\n", "line 4: an extra row, since 'z'"),
        ("file,p\nx,1\ny,2\nx/a.nc,3\n", "line 4: a doubled row, since line 2"),
        ("file,p\na.nc,1\ny,2\n", "'a.nc' could be x/a.nc or y/a.nc"),
        ("p\n1\n", "missing, and y/a.nc"),
        ("p\n1\n2\n3\n", "line 4 is an extra row"),
        ("p\n1\n1\n3\n", "line 3 doubles line 2"),
    ],
)
def test_a_missing_extra_or_doubled_row_is_named(table, text, words):
    with pytest.raises(ValueError, match=words):
        table(text).of_runs(runs("x/a.nc", "y/a.nc"))


def test_numbered_files_that_were_read_as_one_run_may_each_have_a_row(table):
    series = [SimpleNamespace(name="a_*.vtu", n_snapshots=3, files=["a_1.vtu", "a_2.vtu", "a_3.vtu"])]
    assert table("file,p\na_3,30\na_1,10\na_2,20\n").of_runs(series).values.tolist() == [[10], [20], [30]]
    with pytest.raises(ValueError, match=r"missing for a_2\.vtu"):
        table("file,p\na_3,30\na_1,10\n").of_runs(series)


def test_the_order_of_a_shells_wildcard_gets_a_warning(table, caplog):
    table("p\n1\n2\n3\n").of_runs(runs("run1.nc", "run2.nc", "run10.nc"))
    assert not caplog.text
    table("p\n1\n2\n3\n").of_runs(runs("run1.nc", "run10.nc", "run2.nc"))
    assert "10 before 2" in caplog.text


def test_columns_are_matched_by_name_and_never_across_units(table):
    assert table("b,a\n1,2\n").ordered(["a [m]", "b"]).tolist() == [[2, 1]]
    with pytest.raises(ValueError, match=r"unknown parameter 'a \[cm\]'"):
        table("b,a [cm]\n1,2\n").ordered(["a [m]", "b"])
    with pytest.raises(ValueError, match="lacks the parameter 'b'"):
        table("a\n1\n").ordered(["a", "b"])


@given(
    st.lists(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=2), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", ";.", "\t.", " .", "|."]),
)
def test_numbers_come_back_in_every_dialect(tmp_path_factory, rows, marks):
    path = tmp_path_factory.mktemp("table") / "runs.csv"
    lines = [["a", "b"], *([repr(value).replace(".", marks[1]) for value in row] for row in rows)]
    path.write_text("\n".join(map(marks[0].join, lines)))
    np.testing.assert_array_equal(read_table(path).values, rows)


@given(st.text('01.,;e-"\n\t #a\r', max_size=30))
def test_any_text_gives_finite_numbers_or_our_error(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("table") / "runs.csv"
    path.write_text(text)
    try:
        assert np.isfinite(read_table(path).values).all()
    except ValueError as error:
        assert str(path) in str(error)
