"""Text tables, as people and their programs write them."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from kernel_manifolds.io.snapshots import open_snapshots

TABLE = np.array([[1.5, -2e-3, 3], [4, 5.25, 6], [-7, 8, 9e10]])
ROWS = "1.5,-2e-3,3\n4,5.25,6\n-7,8,9e10\n"


def read(folder, text, encoding="utf-8", **options):
    (folder / "a.csv").write_bytes(text.encode(encoding))
    return open_snapshots(folder / "a.csv", **options)


@settings(max_examples=80)
@given(
    table=arrays(float, st.tuples(st.integers(2, 5), st.integers(2, 5)), elements=st.floats(-1e200, 1e200)),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    number=st.sampled_from([repr, "{:.17e}".format, lambda value: f"{value:.17E}".replace("E", "D")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Résultats du run 3", "# 1 2 3", "% a comment"]),
    header=st.sampled_from([None, "names", "time", "commented time"]),
)
def test_every_spelling_gives_the_same_table(
    tmp_path_factory, table, style, number, encoding, newline, title, header
):
    separator, decimal = style
    rows = [[number(value).replace(".", decimal) for value in row] for row in table.tolist()]
    names = [f"u{index}" for index in range(table.shape[1])]
    if header and "time" in header:
        rows = [[str(index), *row] for index, row in enumerate(rows)]
        names.insert(0, "# t" if "commented" in header else "Time")
    text = newline.join([title, *map(separator.join, [names] * bool(header) + rows)])
    np.testing.assert_array_equal(read(tmp_path_factory.mktemp("text"), text, encoding).data, table)


@pytest.mark.parametrize(
    "text",
    [
        ROWS.replace("\n", ",\n"),
        ROWS.replace(",", " ,  ").replace("\n", "  # note\n"),
        ROWS.replace("\n", "\n,,\n") + "End of data\n",
        ROWS.replace("-", "\u2212"),
        "sep=;\nMy title;;\n" + ROWS.replace(",", ";"),
        '"1,5","-2e-3","3"\n"4","5,25","6"\n"-7","8","9e10"\n',
        "0,1,2\n" + ROWS,
        "a,b,Time (s),c\nm,m,s,m\n1.5,-2e-3,0,3\n4,5.25,1,6\n-7,8,2,9e10\n",
        "t,T,p,u\n0,1.5,-2e-3,3\n1,4,5.25,6\n2,-7,8,9e10\n",
        "T,p,u\n" + ROWS,
        "t,0.0,0.5,1.0\n0,1.5,-2e-3,3\n1,4,5.25,6\n2,-7,8,9e10\n",
        "date,a,b,c\n2020-01-01,1.5,-2e-3,3\n2020-01-02,4,5.25,6\n2020-01-03,-7,8,9e10\n",
        "x,t=0.1,t=0.2,t=0.3\n0,1.5,4,-7\n1,-2e-3,5.25,8\n2,3,6,9e10\n",
        "  1.5D+00 -2.0d-3   3.\n  4.0      5.25D0   6\n -7 8 0.9+011\n",
        pd.DataFrame(TABLE).to_csv(),
        pd.DataFrame(TABLE, columns=list("xyz")).to_csv(sep=";", decimal=","),
    ],
)
def test_tables_as_they_are_found(tmp_path, text):
    np.testing.assert_array_equal(read(tmp_path, text).data, TABLE)


def test_complex_compressed_and_masked_tables(tmp_path):
    np.savetxt(tmp_path / "a.txt.gz", TABLE * (1 - 2j))
    assert gzip.decompress((tmp_path / "a.txt.gz").read_bytes()).startswith(b" (")
    np.testing.assert_array_equal(open_snapshots(tmp_path / "a.txt.gz").data, TABLE * (1 - 2j))
    masked = [[np.nan, 1, np.nan, 2], [np.nan, 3, np.nan, 4]]
    np.testing.assert_array_equal(read(tmp_path, ",1,NaN,2\n,3,NA,4\n").data, masked)


def test_named_columns_are_the_grid(tmp_path):
    data = read(tmp_path, "t,b,a\n0,1,\n1,2,\n")
    assert list(data.column) == ["b", "a"]
    np.testing.assert_array_equal(data.data, [[1, np.nan], [2, np.nan]])


def test_an_unnamed_time_column_is_kept_with_a_warning(tmp_path, caplog):
    assert read(tmp_path, "".join(f"{0.1 * step},{step**2},3\n" for step in range(5))).data.shape == (5, 3)
    assert "If it holds times" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS.replace("5.25,", ""), "line 2: 2 values, where other rows have 3"),
        (ROWS.replace("1.5,", ""), "line 1: 2 values"),
        (ROWS + "1,2", "line 4: .* cut off"),
        (ROWS.replace("5.25", "5.2.5"), "line 2, column 2: '5.2.5' is not a number"),
        (ROWS.replace("1.5", "l.5"), "line 1, column 1: 'l.5'"),
        (ROWS.replace("5.25", ""), "line 2, column 2: the value is missing"),
        (ROWS.replace("1.5", ""), "line 1, column 1: the value is missing"),
        (ROWS.replace("1.5", "#DIV/0!"), "line 1, column 1: '#DIV/0!'"),
        (ROWS.replace("5.25", "nan"), "line 2, column 2"),
        ("1,5;2,5\n1.234,5;2,5\n3,5;4,5\n", "line 2, column 1: '1.234,5'"),
        ("only words\nin this file\n", "no rows of numbers"),
        ("# only a comment\n", "no rows of numbers"),
    ],
)
def test_a_bad_table_names_the_place(tmp_path, text, message):
    with pytest.raises(ValueError, match=rf"a\.csv.*{message}"):
        read(tmp_path, text)
