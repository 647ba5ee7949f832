"""From the text of a table that a person wrote, or saved from a spreadsheet, to its header and its cells."""

import csv
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from kernel_manifolds.io.contents import Unreadable
from kernel_manifolds.io.formats.text_dialect import COMMENT_LINE, TYPOGRAPHY, Dialect, encoding_of

log = logging.getLogger(__name__)

MOST_BYTES = 2**28
MOST_PARAMETERS = 1000
# Room for titles, and for columns of files, notes and results, before a table is refused unread.
_SPARE = 100
UNITS = re.compile(r"\s*[\[(][^\[(]*[\])]$")
_LINE = re.compile(r"([^\r\n]*)(?:\r*\n|\r|$)")
_QUOTED_LINES = re.compile(r'((?:[^"\r\n]|(?<![^,;\t|\r\n])"(?:[^"]|"")*+"(?![^,;\t|\r\n]))*+)(?:\r*\n|\r|$)')
_HEADING = re.compile(r"\S+(?:\s+[\[(][^\])]*[\])])?")
_DIALECTS = [Dialect(separator, decimal) for decimal in ".," for separator in (",", ";", "\t", "|", None)]

Line = tuple[int, str]  # its number, from 1, and its text


class Cells(NamedTuple):
    header: list[str] | None
    rows: list[list[str]]  # all of one length
    lines: list[int]  # each row's line in the file
    dialect: Dialect


def read_cells(source: str, most_rows: int | None = None, expected: Sequence[str] = ()) -> Cells:
    """Titles, comments and empty rows are passed over. The `expected` names settle what is left open."""
    lines, comments = _lines(source, most_rows)
    try:
        sample = [*lines[:30], *lines[30 :: len(lines) // 10 + 1]]
        dialect = max(_DIALECTS, key=lambda dialect: _score(dialect, sample))
        rows = [_split(text, dialect) for _, text in lines]
        start = next((index for index, cells in enumerate(rows) if _is_row(cells, dialect)), None)
        if start is None:
            raise Unreadable(f"{source} holds no rows of numbers.")
        header: list[str] | None
        if start:
            header = _header(source, lines[:start], len(rows[start]), dialect)
        else:
            above = [line for line in comments if line[0] < lines[0][0]]
            if all(re.fullmatch(r"[-+]?\d+,\d+", text.strip()) for _, text in lines):
                dialect = _comma_dialect(source, lines[0], above, expected)
                rows = [_split(text, dialect) for _, text in lines]
            header = _commented_header(source, above, len(rows[0]), dialect, expected)
    except csv.Error as error:
        raise Unreadable(f"{source} is not a table ({error}).") from None
    kept = [index for index in range(start, len(rows)) if rows[index] != header]
    width = len(header or rows[start])
    for index in kept:
        if len(rows[index]) > width:
            raise Unreadable(
                f"{source}, line {lines[index][0]}: {len(rows[index])} cells, but the table has {width} "
                "columns."
            )
        rows[index] += [""] * (width - len(rows[index]))
    is_count = width > 1 and rows[start] == [*map(str, range(width))]
    if header is None and is_count and any("." in text for _, text in sample):
        raise Unreadable(
            f"{source}, line {lines[0][0]} may be a row, or the columns' numbers as pandas writes them. "
            "Give the columns names."
        )
    return Cells(header, [rows[index] for index in kept], [lines[index][0] for index in kept], dialect)


def finite_number(cell: str, dialect: Dialect) -> float | None:
    value = dialect.number(cell)
    return value if isinstance(value, float) and math.isfinite(value) else None


def too_wide(source: str, count: int) -> Unreadable:
    return Unreadable(
        f"{source} has {count} columns, but the limit is {MOST_PARAMETERS} parameters. "
        "Each parameter is a column, and each run a row."
    )


def _text(source: str) -> str:
    with open(source, "rb") as stream:
        content = stream.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise Unreadable(f"{source} is larger than {MOST_BYTES // 2**20} MiB, the limit for such a table.")
    encoding = encoding_of(content[:4096])
    if encoding is None:
        raise Unreadable(f"{source} is not text. Save the table as CSV.")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise Unreadable(f"{source} starts as {encoding} but is damaged. Save it again as CSV.") from None
        log.warning("%s is not UTF-8, so it is read as Windows-1252. Check the names' spelling.", source)
        return content.decode("cp1252", errors="replace")


def _records(text: str) -> Iterator[Line]:
    """The lines. One goes on where a quoted cell holds a line break, as a spreadsheet's notes do."""
    number, start = 1, 0
    while start < len(text) and (match := _LINE.match(text, start)):
        if match[1].count('"') % 2 and not COMMENT_LINE.match(match[1]):
            match = _QUOTED_LINES.match(text, start) or match
        line, breaks = re.subn(r"\r*\n|\r", " ", match[1])
        yield number, line.rstrip("\x1a") if line.isascii() else line.translate(TYPOGRAPHY)
        number, start = number + breaks + 1, match.end()


def _lines(source: str, most_rows: int | None) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, and the comments. The limits are checked before any cell is parsed."""
    lines, comments = [], []
    for number, line in _records(_text(source)):
        if (comment := COMMENT_LINE.match(line)) and not re.match(r'"?#"?[,;\t]', line):
            comments.append((number, line[comment.end() :]))
        elif (filled := line.strip(' \t,;|"')) and not re.fullmatch(r'"?sep=."?', line.strip(" ")):
            if len(filled) > MOST_PARAMETERS and (width := _width(filled)) > MOST_PARAMETERS + _SPARE:
                raise too_wide(source, width)
            lines.append((number, re.sub(r'\s#\s[^",;\t]*$', "", line) if "#" in line else line))
        if most_rows is not None and len(lines) > most_rows + _SPARE:
            raise Unreadable(
                f"{source} has far too many rows. The limit is {most_rows}, which is one for each snapshot."
            )
    return lines, comments


def _width(line: str) -> int:
    """The number of cells, whatever the dialect. Between names, a space need not be a separator."""
    count = max(map(line.count, ",;\t|")) + 1
    return len(line.split()) if count == 1 and line[-1].isdigit() else count


def _split(text: str, dialect: Dialect) -> list[str]:
    """Without the empty cells at the end, which spreadsheets pad rows with."""
    cells = [cell.strip() for cell in dialect.split(text)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _headings(text: str, dialect: Dialect) -> list[str]:
    """Where spaces separate the cells, units still belong to the name before them."""
    return _split(text, dialect) if dialect.separator or '"' in text else _HEADING.findall(text)


def _is_row(cells: Sequence[str], dialect: Dialect) -> bool:
    return any(finite_number(cell, dialect) is not None for cell in cells)


def _is_name(cell: str, dialect: Dialect) -> bool:
    return UNITS.sub("", cell).isidentifier() and dialect.number(cell) is None


def _score(dialect: Dialect, lines: Sequence[Line]) -> tuple[bool, int, int]:
    """A dialect should split the header as it does the rows, and then find numbers and no scraps of them."""
    rows = [_split(text, dialect) for _, text in lines]
    start = next((index for index, cells in enumerate(rows) if _is_row(cells, dialect)), None)
    if start is None:
        return False, -(10**9), 0
    cells = [cell for row in rows[start:] for cell in row[:50]]
    words = [cell for cell in cells if finite_number(cell, dialect) is None]
    scraps = sum(bool(re.search(r"\d[,;\t|]|[,;\t|]\d", cell)) for cell in words)
    fits = start == 0 or len(rows[start - 1]) >= len(rows[start])
    return fits, -scraps - start, len(cells) - len(words)


def _header(source: str, above: list[Line], width: int, dialect: Dialect) -> list[str]:
    """The line above the first row. Those above it are titles."""
    header = _headings(above[-1][1], dialect)
    # Above a single column, a title is as wide as the header. A damaged first number is no name.
    is_name = len(header) == 1 and _is_name(header[0], dialect)
    if len(above) > 1 and len(_headings(above[-2][1], dialect)) == width and not is_name:
        raise Unreadable(
            f"{source}, lines {above[-2][0]} and {above[-1][0]}: two rows without numbers. "
            "Keep one header, with any units after the names."
        )
    return header


def _comma_dialect(source: str, first: Line, comments: list[Line], expected: Sequence[str]) -> Dialect:
    """For rows such as 1,5 under no plain header."""
    last = comments[-1][1].strip() if comments else ""
    if len(expected) == 1 or (not expected and _is_name(last, _DIALECTS[0])):
        return Dialect(None, ",")
    if expected or last.count(",") == 1:
        return Dialect(",", ".")
    raise Unreadable(
        f"{source}, line {first[0]}: {first[1].strip()} may be two numbers, or one with a decimal comma. "
        "Add a header, such as a,b."
    )


def _commented_header(
    source: str, comments: list[Line], width: int, dialect: Dialect, expected: Sequence[str]
) -> list[str] | None:
    """The comment that names each column. numpy.savetxt leaves it as typed, whatever the separator."""
    found: dict[tuple[str, ...], int] = {}
    for number, text in comments:
        for own in dialect, *_DIALECTS[:5]:
            names = _headings(text, own)
            if len(names) == width and not _is_row(names, dialect):
                if all(re.search(r"[^\W_]", UNITS.sub("", name)) for name in names):  # not a ruler, or units
                    found[tuple(names)] = number
                break
    known = {UNITS.sub("", name) for name in expected}
    signs: list[Callable[[tuple[str, ...]], bool]] = [
        lambda names: bool(known) and known <= {UNITS.sub("", name) for name in names},
        lambda names: all(_is_name(name, dialect) for name in names),
        lambda names: bool(dialect.separator and dialect.separator in dict(comments)[found[names]]),
    ]
    for sign in signs:
        found = {names: number for names, number in found.items() if sign(names)} or found
    if len(found) > 1:
        first, second = list(found.values())[-2:]
        raise Unreadable(
            f"{source}: line {first} or line {second} may name the columns. Take the # off the header."
        )
    for number, text in () if found else comments:
        if width > 1 and any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for name in known):
            raise Unreadable(
                f"{source}, line {number} seems to name the columns, but does not split into {width} names. "
                "Write a header without #, and with the rows' separator."
            )
    return list(next(iter(found))) if found else None
