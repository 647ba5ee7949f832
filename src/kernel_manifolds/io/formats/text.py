"""Tables of numbers in CSV and other text files."""

import gzip
import logging
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.io.axes import is_space, is_time
from kernel_manifolds.io.contents import Unreadable
from kernel_manifolds.io.formats.text_columns import as_table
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

Line = tuple[int, str]  # its number, from 1, and its text


def open_text(path: Path) -> xr.Dataset:
    """One variable, "data". Titles, comments, headers and columns of times or labels are set apart."""
    lines, comments = _lines(path)
    dialect = detect_dialect([text for _, text in lines])
    start = next((i for i, (_, text) in enumerate(lines) if _is_row(text, dialect)), None)
    if start is None:
        raise Unreadable(f"{path} holds no rows of numbers.")
    above = sorted([*lines[:start], *(line for line in comments if line[0] < lines[start][0])])
    headings = {text for _, text in above}
    rows = [line for line in lines[start:] if line[1] not in headings]
    while not dialect.count(dialect.split(rows[-1][1]))[0]:
        log.warning("%s, line %d: skipped %r below the table.", path, rows[-1][0], rows.pop()[1][:60])

    header = _header(above, dialect)
    # A comment that happens to have a word for each column must not pass for the names of the cells.
    is_named = header is not None and header == _header(lines[:start], dialect)
    if header is None and len(rows) > 1 and _is_numeric_header(rows, dialect):
        number, text = rows.pop(0)
        header = [cell.strip() for cell in dialect.split(text)]
        log.info("%s, line %d: read as the header.", path, number)
    ends_in_name = is_named and header is not None and len(header) == dialect.width and header[-1] != ""
    values = _parse(path, rows, dialect, ends_in_name)
    labels = [dialect.split(text)[0].strip() for _, text in rows] if dialect.labelled else []
    names = (header + [""] * values.shape[1])[dialect.labelled :][: values.shape[1]] if header else []
    return as_table(path, [number for number, _ in rows], values, names, labels, is_named)


def _lines(path: Path) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, and the comments."""
    with path.open("rb") as stream:
        opener: Any = gzip.open if stream.read(2) == b"\x1f\x8b" else open
    size = path.stat().st_size * (1 if opener is open else 3)
    require_memory(3 * size, f"Reading {path}", "Save it as netCDF or NPY, which can be read in parts.")
    lines, comments = [], []
    with opener(path, "rb") as stream:
        encoding = encoding_of(stream.read(4096))
    if encoding is None:
        raise Unreadable(f"{path} is neither text nor a known binary format. Save it as netCDF, NPY or CSV.")
    # Digits are the same in every code page, so a wrong guess can only misspell a heading.
    with opener(path, "rt", encoding=encoding, errors="replace") as stream:
        for number, text in enumerate(stream, 1):
            text = text.rstrip("\n\x1a") if text.isascii() else text.translate(TYPOGRAPHY).rstrip("\n")
            if comment := COMMENT_LINE.match(text):
                comments.append((number, text[comment.end() :]))
                continue
            if any(mark in text for mark in "#%!/"):
                text = TRAILING_COMMENT.sub("", text)
            if text.strip(' \t,;|"'):
                lines.append((number, text))
    return lines, comments


def _is_row(text: str, dialect: Dialect) -> bool:
    """Whether the table starts here. A first row with a typing error is a row, and is reported later."""
    cells = dialect.split(text)
    numbers, words = dialect.count(cells[dialect.labelled :])
    if len(cells) != dialect.width and (words or dialect.count(cells[:1])[1]):
        return False
    return numbers > words


def _header(above: list[Line], dialect: Dialect) -> list[str] | None:
    """Of the lines above the table with a cell for each column, the last that names a time, or the last."""
    found = []
    for _, text in above:
        # np.savetxt leaves its header as typed, whatever the separator. Units may follow a space.
        spaced = re.sub(r"\s+(?=[(\[])", "", text)
        for cells in dialect.split(text), spaced.split(), text.split(","):
            if len(cells) == dialect.width - 1 and dialect.labelled:
                cells = ["", *cells]
            if len(cells) in (dialect.width, dialect.width - 1 if dialect.separator else 0):
                found.append([cell.strip().strip("'") for cell in cells])
                break
    # A title that a spreadsheet padded with separators is no header.
    found = [cells for cells in found if 2 * sum(map(bool, cells)) >= len(cells)]
    timed = [cells for cells in found if any(map(is_time, cells))]
    return (timed or found)[-1] if found else None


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


def _parse(path: Path, rows: list[Line], dialect: Dialect, ends_in_name: bool) -> NDArray[Any]:
    """(len(rows), columns), without the labels, and without empty columns after the last separator."""
    parsed = []
    for number, text in rows:
        cells = dialect.split(text)[dialect.labelled :]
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
