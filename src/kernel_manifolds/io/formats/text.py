"""Tables of numbers in CSV and other text files."""

import gzip
import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.samples import is_space, is_time
from kernel_manifolds.io.columns import name_and_units, roles_of
from kernel_manifolds.io.contents import WHOLE, Unreadable, series_pattern
from kernel_manifolds.io.formats.text_dialect import (
    COMMENT_LINE,
    TRAILING_COMMENT,
    TYPOGRAPHY,
    Dialect,
    detect_dialect,
    encoding_of,
)
from kernel_manifolds.machine import require_memory

log = logging.getLogger(__name__)

INDEX_NAMES = {"", "index", "id", "unnamed: 0", "#", "no.", "nr", "row"}
DECIMAL_COMMA = str.maketrans(",.", ".?")  # a point among decimal commas is an error
GZIP_MAGIC = b"\x1f\x8b"
HEAD_CHARACTERS, LONGEST_HEADING = 2**14, 256
# Above 64 MiB, a gzipped table may unpack to this many times its size. Real ones reach about ten.
MOST_COMPRESSION = 200

Line = tuple[int, str]  # its number, from 1, and its text


class Table(NamedTuple):
    values: NDArray[Any]  # (rows, columns), without the labels
    names: list[str]  # the header, if there is one
    is_named: bool  # whether that is more than a comment
    labels: list[str]  # a first column of words or dates
    lines: list[int]  # each row's line in the file
    comments: list[str]  # those above the first row


def open_text(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    """One variable, "data". Titles, comments, headers and columns of times or labels are set apart."""
    table = read_table(path)
    roles = roles_of(table.names)
    if roles.coordinates and roles.fields and not (wanted or roles.times or names_snapshots(table.names)):
        log.warning(
            "%s: each row is read as a snapshot, with %s as data. If the rows are points, add --variable %s. "
            "If not, --variable data silences this.",
            *(path, table.names[roles.coordinates[0]], name_and_units(table.names[roles.fields[0]])[0]),
        )
    return as_matrix(path, table.lines, table.values, table.names, table.labels, table.is_named)


def read_table(path: Path, only_head: bool = False, blank: str = "") -> Table:
    """The file's table, or its first rows. The characters in `blank` count as spaces between numbers."""
    return _table(path, head_of(path) if only_head else read_text(path), blank, is_quiet=only_head)[0]


class QuickTables:
    """Reads the tables that a program wrote. Files with one header are examined once, and left to NumPy."""

    def __init__(self) -> None:
        self.known: tuple[list[str], Table, Dialect] | None = None

    def read(self, path: Path, n_rows: int | None = None) -> Table:
        """The table without its `lines`. With `n_rows`, at least that many of its first rows."""
        if n_rows is None:
            ends_cleanly(path)
        if table := self._like_the_last(path, n_rows):
            return table
        text = head_of(path)
        head, dialect = _table(path, text, "", is_quiet=True)
        self.known = text.split("\n")[: head.lines[0] - 1], head, dialect
        return self._like_the_last(path, n_rows) or (head if n_rows else read_table(path))

    def _like_the_last(self, path: Path, n_rows: int | None) -> Table | None:
        if self.known is None:
            return None
        header, head, dialect = self.known
        with _opened(path) as stream:
            if dialect.labelled or any(stream.readline().rstrip("\n") != line for line in header):
                return None
            if not (first := stream.readline()).strip():
                return None
            rows: Iterable[str] = chain([first], stream)
            rows = rows if dialect.decimal == "." else (line.translate(DECIMAL_COMMA) for line in rows)
            try:
                values = np.loadtxt(
                    rows, comments=None, delimiter=dialect.separator, ndmin=2, max_rows=n_rows
                )
            except ValueError:
                return None
        is_alike = values.shape[1] == head.values.shape[1] == dialect.width
        return head._replace(values=values, lines=[]) if is_alike else None


def ends_cleanly(path: Path) -> bool:
    """Whether a file that a program wrote ends in something other than a number. Warns if it does not."""
    with path.open("rb") as stream:
        is_gzipped = stream.read(2) == GZIP_MAGIC  # which has its own check
        stream.seek(max(0, path.stat().st_size - 4))
        if is_gzipped or not re.search(rb"[0-9.][eEdD]?[-+]?\Z|-\Z", stream.read().replace(b"\0", b"")):
            return True
    log.warning("%s ends without a line break, so its last number may be cut off.", path)
    return False


def _table(path: Path, content: str, blank: str, is_quiet: bool) -> tuple[Table, Dialect]:
    lines, comments = _lines(content, blank)
    if "[Data]" in content:
        lines = _data_blocks(path, lines)
    dialect = detect_dialect([text for _, text in lines])
    start = next((i for i, (_, text) in enumerate(lines) if _is_row(text, dialect)), None)
    if start is None:
        raise Unreadable(f"{path} holds no rows of numbers.")
    above = sorted([*lines[:start], *(line for line in comments if line[0] < lines[start][0])])
    headings = {text for _, text in above}
    rows = [line for line in lines[start:] if line[1] not in headings]
    while not dialect.count(dialect.split(rows[-1][1]))[0]:
        number, text = rows.pop()
        log.log(
            0 if is_quiet else logging.WARNING,
            "%s, line %d: skipped %r below the table.",
            path,
            number,
            text[:60],
        )

    header = _header(above, dialect)
    # A comment that happens to have a word for each column must not pass for the names of the cells.
    is_named = header is not None and header == _header(lines[:start], dialect)
    if header is None and len(rows) > 1 and _is_numeric_header(rows, dialect):
        number, text = rows.pop(0)
        header = [cell.strip() for cell in dialect.split(text)]
        log.log(0 if is_quiet else logging.INFO, "%s, line %d: read as the header.", path, number)
    ends_in_name = is_named and header is not None and len(header) == dialect.width and header[-1] != ""
    # A table of points may also name each point's block or material. Such a column is left out.
    words = []
    if header and roles_of(header).is_certain:
        sample = [dialect.split(text)[dialect.labelled :] for _, text in rows[:20]]
        columns = enumerate(zip(*sample, strict=False))
        words = [
            i
            for i, cells in columns
            if len(cells) > 1 and all(dialect.number(cell) is None for cell in cells)
        ]
    values = _parse(path, rows, dialect, ends_in_name, words)
    labels = [dialect.split(text)[0].strip() for _, text in rows] if dialect.labelled else []
    names = (header + [""] * values.shape[1])[dialect.labelled :][: values.shape[1]] if header else []
    if words:
        values, names = (
            np.delete(values, words, axis=1),
            [name for i, name in enumerate(names) if i not in words],
        )
    remarks = [text for number, text in comments if number < rows[0][0]]
    return Table(values, names, is_named, labels, [number for number, _ in rows], remarks), dialect


def _opened(path: Path) -> IO[str]:
    with path.open("rb") as stream:
        opener: Any = gzip.open if stream.read(2) == GZIP_MAGIC else open
    with opener(path, "rb") as stream:
        encoding = encoding_of(stream.read(4096))
    if encoding is None:
        raise Unreadable(
            f"{path} is neither text nor a known binary format. If it holds raw numbers, read them with "
            "numpy.fromfile, and save them as NPY or netCDF."
        )
    # Digits are the same in every code page, so a wrong guess can only misspell a heading.
    return opener(path, "rt", encoding=encoding, errors="replace")


def head_of(path: Path) -> str:
    """The first lines, whole, and at least a few of them unless they are very long."""
    with _opened(path) as stream:
        head = stream.read(HEAD_CHARACTERS)
        head += stream.readline(2**22)
        for _ in range(20 - head.count("\n")):
            head += stream.readline(2**20)
    return head


def read_text(path: Path) -> str:
    """Read in blocks, since a gzipped file does not tell its size."""
    blocks: list[str] = []
    with _opened(path) as stream:
        while block := stream.read(2**24):
            blocks.append(block)
            size = max(2**24 * (len(blocks) - 1), path.stat().st_size)
            if size > max(2**26, MOST_COMPRESSION * path.stat().st_size):
                raise Unreadable(
                    f"{path} unpacks to more than {MOST_COMPRESSION} times its size, which is the limit."
                )
            require_memory(
                3 * size, f"Reading {path}", "Save it as netCDF or NPY, which can be read in parts."
            )
    return "".join(blocks)


def _lines(content: str, blank: str) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, and the comments."""
    lines, comments, spaces = [], [], str.maketrans(blank, " " * len(blank))
    for number, text in enumerate(content.split("\n"), 1):
        text = text.rstrip("\x1a") if text.isascii() else text.translate(TYPOGRAPHY)
        if comment := COMMENT_LINE.match(text):
            comments.append((number, text[comment.end() :]))
            continue
        if any(mark in text for mark in "#%!/"):
            text = TRAILING_COMMENT.sub("", text)
        if text.strip(' \t,;|"'):
            lines.append((number, text.translate(spaces) if blank else text))
    return lines, comments


def _data_blocks(path: Path, lines: list[Line]) -> list[Line]:
    """The [Data] of each place in an export from CFD-Post, without its [Name], [Faces] and [Lines]."""
    blocks: list[list[Line]] = []
    is_data = False
    for line in lines:
        if mark := re.fullmatch(r'\s*"?\[([A-Za-z ]+)\]"?[\s,;]*', line[1]):
            is_data = mark[1] == "Data"
            blocks += [[]] * is_data
        elif is_data:
            blocks[-1].append(line)
    blocks = [block for block in blocks if block]
    for (number, header), *_ in blocks:
        if header.split() != blocks[0][0][1].split():
            raise Unreadable(
                f"{path}, line {number}: this [Data] has other columns than the first. Export each by itself."
            )
    return [blocks[0][0], *(line for block in blocks for line in block[1:])] if blocks else lines


def _is_row(text: str, dialect: Dialect) -> bool:
    """Whether the table starts here. A first row with a typing error is a row, and is reported later."""
    cells = dialect.split(text)
    numbers, words = dialect.count(cells[dialect.labelled :])
    if len(cells) != dialect.width and (words or dialect.count(cells[:1])[1]):
        return False
    return numbers > words


def _header(above: list[Line], dialect: Dialect) -> list[str] | None:
    """Of the lines above with a cell for each column, the last that names a time or a place, or the last."""
    found = []
    for _, text in above:
        # np.savetxt leaves its header as typed, whatever the separator. Units may follow a space.
        spaced = re.sub(r"\s+(?=[(\[])", "", text)
        for cells in dialect.split(text), spaced.split(), text.split(","):
            if len(cells) == dialect.width - 1 and dialect.labelled:
                cells = ["", *cells]
            if len(cells) in (dialect.width, dialect.width - 1 if dialect.separator else 0):
                found.append([cell.strip().strip("'")[:LONGEST_HEADING] for cell in cells])
                break
    # A title that a spreadsheet padded with separators is no header.
    found = [cells for cells in found if 2 * sum(map(bool, cells)) >= len(cells)]
    timed = [cells for cells in found if any(map(is_time, cells))]
    placed = [cells for cells in found if (roles := roles_of(cells)).coordinates and roles.fields]
    return (timed or placed or found)[-1] if found else None


def _is_numeric_header(rows: list[Line], dialect: Dialect) -> bool:
    """Coordinates after a corner such as "t", or the column numbers that pandas writes."""
    first, second = (dialect.split(text) for _, text in rows[:2])
    corner = re.split(r"[/\\]", first[0].strip())[0]
    if is_time(corner) or is_space(corner):
        return True
    if not corner and second[0].strip():
        # Or a first row whose first value is missing. Only labels rise along both edges.
        edges = first[1:], [dialect.split(text)[0] for _, text in rows[1:]]
        numbers = [[dialect.number(cell) for cell in edge] for edge in edges[: 2 - dialect.labelled]]
        return all(None not in edge and (np.diff(np.real(np.array(edge))) > 0).all() for edge in numbers)
    counts = [cell.strip() for cell in first] == [str(index) for index in range(len(first))]
    return counts and not all(cell.strip().lstrip("-").isdigit() for cell in second)


def _parse(
    path: Path, rows: list[Line], dialect: Dialect, ends_in_name: bool, words: list[int]
) -> NDArray[Any]:
    """(len(rows), columns), without the labels, and without empty columns after the last separator."""
    parsed = []
    for number, text in rows:
        cells = dialect.split(text)[dialect.labelled :]
        cells = ["nan" if index in words else cell for index, cell in enumerate(cells)] if words else cells
        row = None
        if dialect.decimal == "." and "_" not in text:
            with suppress(ValueError):
                row = np.array(cells, dtype=np.float64)
        if row is None:
            values = [dialect.number(cell) for cell in cells]
            if None in values:
                column = values.index(None)
                raise Unreadable(
                    f"{path}, line {number}, column {column + dialect.labelled + 1}: "
                    f"{cells[column].strip()[:40]!r} is not a number (the decimal mark here is "
                    f"{dialect.decimal!r}, and digits are not grouped). Correct it, or start the line with #."
                )
            row = np.array(values)
        parsed.append(row)
    width = Counter(map(len, parsed)).most_common(1)[0][0]
    # A separator at the end of a line closes the last cell; it opens a masked one only under a name.
    if not ends_in_name and all(text.rstrip(" ").endswith(dialect.separator or "\n") for _, text in rows):
        width -= 1
    for (number, _), row in zip(rows, parsed, strict=True):
        if len(row) < width or not np.isnan(row[width:]).all():
            hint = "The file may be cut off." if number == rows[-1][0] else "Every row needs the same number."
            raise Unreadable(
                f"{path}, line {number}: {len(row)} values, where other rows have {width}. {hint}"
            )
    return np.stack([row[:width] for row in parsed])


def as_matrix(
    path: Path, lines: list[int], values: NDArray[Any], names: list[str], labels: list[str], is_named: bool
) -> xr.Dataset:
    """The variable "data". `lines` numbers the rows in the file, and `names` is the header, if any."""
    apart, dims = _time_columns(values, names), ("row", "column")
    if apart:
        dims = ("time", "column")
    elif names_snapshots(names):
        apart, dims = {i: name for i, name in enumerate(names) if is_space(name)}, ("point", SNAPSHOT)
    if names and names[0].lower() in INDEX_NAMES and not labels and _rises(values[:, 0]):
        apart[0] = "index"
    if apart:
        log.info("%s: set apart from the data: %s.", path, ", ".join(apart.values()))
    elif not names and not labels:
        _warn_of_unnamed_times(path, values)

    coords: dict[str, Any] = {"label": (dims[0], labels)} if labels else {}
    for index, name in apart.items():
        name = re.split(r"\s*[(\[/]", name)[0]
        key = "time" if is_time(name) and "time" not in coords else name
        coords[key] = dims[0], values[:, index].real.copy()
    kept = [index for index in range(values.shape[1]) if index not in apart]
    if is_named and dims[1] != SNAPSHOT:
        # As a coordinate, the names show up a second file whose columns are in another order.
        coords[dims[1]] = [names[index] for index in kept]
    data = values[:, kept] if apart else values
    _require_no_stray_nan(path, data, lines, [index + bool(labels) + 1 for index in kept])
    return xr.Dataset({"data": xr.Variable(dims, data, encoding={WHOLE: True})}, coords)


def _rises(column: NDArray[Any]) -> bool:
    return bool(np.isfinite(column).all() and (np.diff(column.real) >= 0).all())


def _time_columns(values: NDArray[Any], names: list[str]) -> dict[int, str]:
    """T and Ts are more often temperatures, unless they come first and rise."""
    return {
        index: name
        for index, name in enumerate(names)
        if is_time(name) and (not re.match(r"T[sSTt]?\b", name) or (index == 0 and _rises(values[:, 0])))
    }


def names_snapshots(names: list[str]) -> bool:
    """Whether the headings are like t0, t1, t2 or x, u_0, u_1, so that each column is a snapshot."""
    numbered = [name for name in names if not is_space(name)]
    if any(re.search(":[0-8]$", name) for name in names):  # ParaView's components
        return False
    patterns = {series_pattern(name) for name in numbered}
    if len(numbered) < 2 or len(patterns) > 1 or "*" not in (pattern := patterns.pop()):
        return False
    return is_space(names[0]) or is_time(re.sub(r"[\s_=:]*\*.*", "", pattern).replace("T", "?"))


def _warn_of_unnamed_times(path: Path, values: NDArray[Any]) -> None:
    steps = np.diff(values[:, 0].real)
    if len(steps) > 2 and values.shape[1] > 1 and steps[0] > 0 and np.allclose(steps, steps[0], 1e-3, 0):
        log.warning(
            "%s: the first column rises in even steps, and was read as data. "
            "If it holds times, add a header line that names it t.",
            path,
        )


def _require_no_stray_nan(path: Path, data: NDArray[Any], lines: list[int], columns: list[int]) -> None:
    """Checked here, where the line is known. A whole row or column may be a masked cell."""
    bad = ~np.isfinite(data)
    stray = bad & ~bad.all(axis=0) & ~bad.all(axis=1, keepdims=True)
    if stray.any():
        row, column = np.argwhere(stray)[0]
        raise Unreadable(
            f"{path}, line {lines[row]}, column {columns[column]}: the value is missing, NaN or infinite. "
            "A cell is left out only if it is NaN in every snapshot. Fill it in, or drop that snapshot."
        )
