from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.io.run_table import read_input_tables, read_run_table, read_table


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, encoding="utf-8", of=None, expected=()):
        (tmp_path / "runs.csv").write_bytes(text.encode(encoding))
        return read_run_table("runs.csv", of) if of else read_table("runs.csv", expected=expected)

    return read


def lists(columns):
    return {name: column.tolist() for name, column in columns.items()}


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
    assert lists(table(text, encoding).parameters()) == {"µ": [0.5, 2], "Re": [100, 3000]}


def test_one_column_with_decimal_commas_is_not_two(table):
    assert lists(table("alpha\n0,5\n1,25\n").parameters()) == {"alpha": [0.5, 1.25]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2\n3,\n", "line 3: b is empty"),
        ("a,b\n1,2\n3,4O\n", "line 3: b is '4O'"),
        ("a,b\n1,2\n3,4,5\n", "line 3: 3 cells"),
        ("a,a\n1,2\n", "two columns are called 'a'"),
        ('a,b\n"1,500",2\n', "decimals or thousands"),
        ("a;b\n800;1\n3.200;2\n", "decimals or thousands"),
        ("a;b\n800;1\n3,200;2\n", "decimals or thousands"),
        ("a\tb\n800\t1\n3.200\t2\n", "decimals or thousands"),
        ("a\n800\n3.200\n", "decimals or thousands"),
        ("a;b\n1.200,5;1\n3.200,5;2\n", "thousands are not marked"),
        ("a;b\n1 200;1\n3 200;2\n", "thousands are not marked"),
        ("a,b\n5mm,1\n5mm,2\n7mm,3\n", "units go in the header"),
        ("a,b\n5%,1\n7%,3\n", "units go in the header"),
        ("1,5\n2,25\n", "two numbers, or one"),
        ("0,1\n0.5,0.25\n", "the columns' numbers"),
        ("# a b\n# m s\n1 2\n", "line 1 or line 2"),
        ("a\nnan\n1\n", "lines 1 and 2"),
        ("a,b\nm,s\n1,2\n", "lines 1 and 2"),
        ("a,b\n", "no rows"),
        ("PK\x03\x04\x00\x00", "not text"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(table, text, words):
    with pytest.raises(ValueError, match=words):
        table(text).parameters()


@pytest.mark.parametrize(
    "cells", [("y/b.nc", "x/a.nc"), ("b.nc", "a.nc"), ("b", "a"), ("y", "x/"), (r".\y\b.nc", "a")]
)
@pytest.mark.parametrize("heading", ["File", "run", "Versuch"])
def test_rows_find_their_runs_by_file(table, cells, heading):
    found = table(f"alpha,{heading}\n2,{cells[0]}\n1,{cells[1]}\n", of=runs("x/a.nc", "y/b.nc"))
    assert lists(found.parameters(categories=True)) == {"alpha": [1, 2]}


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
        table(text, of=runs("x/a.nc", "y/a.nc"))


def test_numbered_files_that_were_read_as_one_run_may_each_have_a_row(table):
    series = [SimpleNamespace(name="a_*.vtu", n_snapshots=3, files=["a_1.vtu", "a_2.vtu", "a_3.vtu"])]
    assert lists(table("file,p\na_3,30\na_1,10\na_2,20\n", of=series).parameters()) == {"p": [10, 20, 30]}
    assert lists(table("run,p\n3,30\n1,10\n2,20\n", of=series).parameters()) == {"p": [10, 20, 30]}
    with pytest.raises(ValueError, match=r"missing for a_2\.vtu"):
        table("file,p\na_3,30\na_1,10\n", of=series)


@pytest.mark.parametrize(
    ("text", "names", "words"),
    [
        ("p\n5\n6\n7\n", "run1 run10 run2", "10 before 2"),
        ("run,p\n2,5\n1,6\n3,7\n", "a b c", "out of order"),
        ("name,p\nDP 2,5\nDP 1,6\nDP 3,7\n", "a b c", "out of order"),
        (",p\n2,5\n0,6\n1,7\n", "run1 run2 run3", "out of order"),
        ("run,p\n1,5\n2,6\n3,7\n", "run1 run3 run4", "run3 would get run 2"),
        ("Re\n100\n800\n250\n", "Re100 Re250 Re800", "Re250 would get Re 800"),
        ("a\n0,5\n0,25\n", "a0.25 a0.5", "a0.25 would get a 0,5"),
        ("2 0.5\n1 0.7\n", "run1 run2", "run1 would get x0 2"),
    ],
)
def test_a_pairing_with_two_readings_is_refused(table, text, names, words):
    with pytest.raises(ValueError, match=f"{words}.*column `file`"):
        table(text, of=runs(*names.split()))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("p\n1\n10\n2\n", "run1 run2 run3"),
        ("p\n1\n10\n2\n", "p1 p10 p2"),
        ("run,p\n1,1\n2,10\n3,2\n", "run0 run1 run2"),
        (",p\n0,1\n1,10\n2,2\n", "a b c"),
    ],
)
def test_rows_go_by_position_where_nothing_speaks_against_it(table, text, names):
    assert lists(table(text, of=runs(*names.split())).parameters()) == {"p": [1, 10, 2]}


@given(
    st.permutations([1, 2, 3, 10, 11]),
    st.permutations([1, 2, 3, 10, 11]),
    st.sampled_from(["run", "Case no.", "ID", "name"]),
    st.sampled_from(["{}", "{}.0", "Run {}", "v2_run{:02}", "v2_run{:02}.nc"]),
)
def test_no_sorting_of_rows_or_files_changes_a_runs_parameters(tmp_path_factory, rows, files, heading, cell):
    path = tmp_path_factory.mktemp("table") / "runs.csv"
    path.write_text("\n".join([f"{heading},Re", *(f"{cell.format(row)},{100 * row}" for row in rows)]))
    found = read_run_table(path, runs(*(f"v2_run{number:02}.nc" for number in files)))
    assert lists(found.parameters()) == {"Re": [100 * number for number in files]}


def test_columns_are_matched_by_name_and_never_across_units(table):
    assert lists(table("b,a\n1,2\n").matching(["a [m]", "b"])) == {"a [m]": [2], "b": [1]}
    with pytest.raises(ValueError, match=r"unknown parameter 'a \[cm\]'"):
        table("b,a [cm]\n1,2\n").matching(["a [m]", "b"])
    with pytest.raises(ValueError, match="lacks the parameter 'b'"):
        table("a\n1\n").matching(["a", "b"])


@pytest.mark.parametrize(
    "text",
    ["# b a\n9,1", "# b a\n# --- ---\n9 1", "# b [m] a\n9 1", "b [m] a\n9 1", "# b, a\n# my study\n9\t1"],
)
def test_a_header_is_found_however_it_is_typed(table, text):
    names = ["a", "b [m]"]
    assert lists(table(text, expected=names).matching(names)) == {"a": [1], "b [m]": [9]}


def test_a_comment_with_the_names_is_never_passed_over(table):
    with pytest.raises(ValueError, match="line 1 seems to name the columns"):
        table("# first b then a\n9 1", expected=["a", "b"])


@pytest.mark.parametrize("text", ["a;b\n3.200;0.5", "a;b\n3,200;0,5", "a,b\n3.200,1", "a b\n3.200 1.000"])
def test_three_decimals_are_read_where_the_table_shows_that_they_are(table, text):
    assert table(text).parameters()["a"].tolist() == [3.2]


def test_words_are_categories_and_whole_numbers_stay_whole(table):
    rows = ["none,3,1.0,a,x,2024-01-05", "k omega,4,2,b,x,2024-01-05", "none,5,3,c,x,2024-01-06"]
    found = table("\n".join(["closure,blades,speed,what,solver,day", *rows])).parameters(categories=True)
    assert lists(found) == {"closure": ["none", "k omega", "none"], "blades": [3, 4, 5], "speed": [1, 2, 3]}
    assert [column.dtype.kind for column in found.values()] == ["O", "i", "f"]


@pytest.mark.parametrize("name", ["t", "time_s", "Time [s]", "t/s", "flow-time", "time in s", "Zeit"])
def test_a_column_of_times_is_no_input(table, name):
    found = table(f"{name},T,residence time\n0,5,2\n0.5,7,1\n2,8,3\n").as_inputs()
    assert found.to_dict("list") == {"T": [5, 7, 8], "residence time": [2, 1, 3]}
    assert found.index.tolist() == [0, 0.5, 2]


def test_inputs_out_of_order_are_refused(table):
    with pytest.raises(ValueError, match="line 3: time does not rise"):
        table("time,u\n1,5\n0,7\n").as_inputs()
    with pytest.raises(ValueError, match=r"run1\.nc would get the table u2\.csv"):
        read_input_tables(["u2.csv", "u1.csv"], runs("run1.nc", "run2.nc"))
    with pytest.raises(ValueError, match="in another order"):
        read_input_tables(["b.csv", "a.csv"], runs("a.nc", "b.nc"))


@pytest.mark.parametrize(("count", "separator"), [(1001, ","), (5000, ";"), (5000, " ")])
def test_a_wide_table_is_refused_with_the_limit(table, count, separator):
    with pytest.raises(ValueError, match=f"has {count} columns, but the limit is 1000"):
        table(separator.join(["0.5"] * count)).parameters()


def test_a_long_table_is_refused_with_the_limit(table):
    with pytest.raises(ValueError, match=r"far too many rows\. The limit is 10,"):
        table("p\n" + "1\n" * 1000, of=runs("a", "b"))


@given(
    st.lists(
        st.lists(
            st.floats(-1e9, 1e9).filter(lambda x: len(repr(x).partition(".")[2]) != 3), min_size=2, max_size=2
        ),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([",.", ";,", ";.", "\t.", " .", "|."]),
)
def test_numbers_come_back_in_every_dialect(tmp_path_factory, rows, marks):
    path = tmp_path_factory.mktemp("table") / "runs.csv"
    lines = [["a", "b"], *([repr(value).replace(".", marks[1]) for value in row] for row in rows)]
    path.write_text("\n".join(map(marks[0].join, lines)))
    np.testing.assert_array_equal([*read_table(path).parameters().values()], np.transpose(rows))


@given(st.text('01.,;e-"\n\t #a\r', max_size=30))
def test_any_text_gives_finite_numbers_or_our_error(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("table") / "runs.csv"
    path.write_text(text)
    try:
        assert np.isfinite([*read_table(path).parameters().values()]).all()
    except ValueError as error:
        assert str(path) in str(error)


def test_a_note_may_hold_a_line_break(table):
    found = table('a,note,b\n1,"first\r\n2,""x"",3",4\n5,6" pipe,7\n')
    assert lists(found.parameters()) == {"a": [1, 5], "b": [4, 7]} and found.lines == [2, 4]


def test_a_misspelt_category_gets_a_warning(table, caplog):
    table("a,metal\n1,steel\n2,Steel\n3,steel\n").parameters(categories=True)
    assert "only one row has the metal 'Steel'" in caplog.text
