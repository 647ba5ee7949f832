"""Tables that people write by hand or in a spreadsheet: each run's parameters, or each step's inputs."""

import csv
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.io.contents import Unreadable, natural_key
from kernel_manifolds.io.formats.text_dialect import COMMENT_LINE, TYPOGRAPHY, Dialect, encoding_of
from kernel_manifolds.io.selection import Run
from kernel_manifolds.storage import PathLike

log = logging.getLogger(__name__)

MOST_BYTES = 2**28
_FILE_COLUMNS = ("file", "files", "filename", "file name", "file_name", "path")
# A column of such a name that counts the rows is no parameter. pandas leaves its index without a name.
_COUNTING_COLUMNS = ("", "#", "run", "id", "index", "case", "no", "no.", "step", "unnamed: 0")
_DIALECTS = [Dialect(separator, decimal) for decimal in ".," for separator in (",", ";", "\t", "|", None)]
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_UNITS = re.compile(r"\s*[\[(][^\[(]*[\])]$")

Line = tuple[int, str]  # its number, from 1, and its text


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of numbers.

    Attributes
    ----------
    source : str
        Where they come from, for messages.
    names : tuple of d str, or None if the table has no header
    values : (n, d) ndarray
    lines : (n,) ndarray
        Each row's line in the file.
    files : n str, or None
        The column `file`.
    """

    source: str
    names: tuple[str, ...] | None
    values: Matrix
    lines: np.ndarray
    files: tuple[str, ...] | None = None

    def columns(self) -> dict[str, np.ndarray]:
        """Columns without a header are called x0, x1 and so on."""
        names = self.names or [f"x{index}" for index in range(self.values.shape[1])]
        return dict(zip(names, self.values.T, strict=True))

    def ordered(self, names: Sequence[str], kind: str = "parameter") -> Matrix:
        """The (n, d) values of just these columns."""
        listed = ", ".join(names)
        if self.names is None:
            if self.values.shape[1] != len(names):
                raise ValueError(
                    f"{self.source} has {self.values.shape[1]} columns, but the model's {kind}s are {listed}."
                )
            return self.values
        given = full_names(self.source, self.names, names, kind)
        if missing := [name for name in names if name not in given]:
            raise ValueError(f"{self.source} lacks the {kind} {missing[0]!r}. The model has {listed}.")
        return self.values[:, [given.index(name) for name in names]]

    def as_inputs(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """These inputs, or all. A rising column of times becomes the index, so that a model can check it."""
        columns = self.columns()
        # T is a temperature.
        time = next((name for name in columns if _UNITS.sub("", name) in ("t", "time", "Time", "TIME")), None)
        times = columns.pop(time) if time and (np.diff(columns[time]) > 0).all() else None
        if not columns:
            raise ValueError(f"{self.source} holds only times. If those are the input, rename the column.")
        rest = replace(
            self, names=self.names and tuple(columns), values=np.column_stack(list(columns.values()))
        )
        names = list(names or columns)
        return pd.DataFrame(rest.ordered(names, "input"), index=times, columns=names)

    def repeated_lines(self) -> tuple[int, int] | None:
        """The first two lines that have the same values."""
        first: dict[tuple[float, ...], int] = {}
        for line, row in zip(self.lines.tolist(), map(tuple, self.values.tolist()), strict=True):
            if first.setdefault(row, line) != line:
                return first[row], line
        return None

    def require_distinct(self) -> None:
        if pair := self.repeated_lines():
            raise ValueError(
                f"{self.source}, lines {pair[0]} and {pair[1]}: a doubled row, with the same parameters. "
                "Remove one with its run, or add the parameter that tells them apart."
            )

    def of_runs(self, runs: Sequence[Run]) -> "Table":
        """A row for each run, in the runs' order. A table with a row for each snapshot stays as it is."""
        if self.files is not None:
            steps = snapshot_files(runs)
            # Numbered files are read as one run, but may each be a steady result with its own row.
            stems = {Path(name).stem for name in steps} | {Path(name).name for name in steps}
            is_by_step = len(self.files) > len(runs) and any(_path(cell).name in stems for cell in self.files)
            order = self._rows_by_file(steps if is_by_step else [run.name for run in runs])
            return replace(self, values=self.values[order], lines=self.lines[order], files=None)
        n_rows, n_snapshots = len(self.values), sum(run.n_snapshots for run in runs)
        if n_rows not in (len(runs), n_snapshots):
            if n_rows < len(runs):
                fault = f"a row is missing, and {runs[n_rows].name} is left without one"
            elif pair := self.repeated_lines():
                fault = f"line {pair[1]} doubles line {pair[0]}"
            else:
                fault = f"line {self.lines[len(runs)]} is an extra row"
            raise ValueError(
                f"{self.source} has {n_rows} rows for {len(runs)} runs ({n_snapshots} snapshots): {fault}. "
                "Give a row for each run, in the files' order or with a column `file`."
            )
        names = [run.name for run in runs]
        if names == sorted(names) != sorted(names, key=natural_key):
            log.warning(
                "The rows of %s go with the files in the order given, which is that of text (10 before 2): "
                "%s. A column `file` settles it.",
                *(self.source, ", ".join(names[:6]) + ", ..." * (len(names) > 6)),
            )
        return self

    def _rows_by_file(self, runs: Sequence[str]) -> list[int]:
        assert self.files is not None
        by_path = {os.path.realpath(run): [index] for index, run in enumerate(runs)}
        by_name, by_folder = defaultdict(list), defaultdict(list)
        for index, run in enumerate(runs):
            path = PurePosixPath(Path(os.path.abspath(run)).as_posix())
            for name in {*_tails(path), *_tails(path.parent / path.stem)}:
                by_name[name].append(index)
            for name in {tail for folder in path.parents for tail in _tails(folder)}:
                by_folder[name].append(index)
        rows: dict[int, int] = {}
        for row, (line, cell) in enumerate(zip(self.lines, self.files, strict=True)):
            name = str(_path(cell))
            places = (os.path.realpath(os.path.join(start, name)) for start in (Path(self.source).parent, ""))
            found = next(filter(None, map(by_path.get, places)), by_name[name] or by_folder[name])
            place = f"{self.source}, line {line}"
            if not found:
                raise ValueError(
                    f"{place}: an extra row, since {cell!r} is not among the runs, such as {runs[0]}. "
                    "Remove the row, or give that file too."
                )
            if len(found) > 1:
                raise ValueError(f"{place}: {cell!r} could be {runs[found[0]]} or {runs[found[1]]}.")
            if (first := rows.setdefault(found[0], row)) != row:
                raise ValueError(f"{place}: a doubled row, since line {self.lines[first]} is {cell!r} too.")
        if missing := [run for index, run in enumerate(runs) if index not in rows]:
            raise ValueError(f"{self.source}: a row is missing for {', '.join(missing[:5])}.")
        return [rows[index] for index in range(len(runs))]


def full_names(source: str, given: Sequence[str], names: Sequence[str], kind: str = "parameter") -> list[str]:
    """Which of a model's `names` each given one is. Units may be left out, but not changed."""
    bare = [_UNITS.sub("", name) for name in names]
    known = {short: name for short, name in zip(bare, names, strict=True) if bare.count(short) == 1}
    found = [name if name in names else known.get(name, name) for name in given]
    for name in found:
        if name not in names:
            raise ValueError(f"{source}: unknown {kind} {name!r}. The model has {', '.join(names)}.")
        if found.count(name) > 1:
            raise ValueError(f"{source} gives the {kind} {name!r} twice.")
    return found


def snapshot_files(runs: Sequence[Run]) -> list[str]:
    """Each snapshot's file, if each has its own, and otherwise nothing."""
    has_own = all(len(run.files) == run.n_snapshots for run in runs)
    return [str(file) for run in runs for file in run.files] if has_own else []


def _path(cell: str) -> PurePosixPath:
    return PurePosixPath(os.path.expanduser(cell.replace("\\", "/")))


def _tails(path: PurePosixPath) -> Iterator[str]:
    return ("/".join(path.parts[start:]) for start in range(1, len(path.parts)))


def read_table(path: PathLike) -> Table:
    """Read a table in any of the usual encodings, separators and decimal marks.

    Titles, comments, empty rows, and columns that count the rows or hold only words are passed over.
    """
    source = os.path.expanduser(path)
    lines, comments = _lines(source)
    try:
        dialect = max(_DIALECTS, key=lambda dialect: _score(dialect, lines))
        rows = [(number, _cells(text, dialect)) for number, text in lines]
        commented = [_cells(text, dialect) for number, text in comments if lines and number < lines[0][0]]
    except csv.Error as error:
        raise Unreadable(f"{source} is not a table ({error}).") from None
    start = next((index for index, (_, cells) in enumerate(rows) if _is_row(cells, dialect)), None)
    if start is None:
        raise Unreadable(f"{source} holds no rows of numbers.")
    header = rows[start - 1][1] if start else None
    # Above a single column, a title is as wide as the header. A damaged first number is no name.
    is_name = header is not None and len(header) == 1 and _is_name(header[0], dialect)
    if start > 1 and len(rows[start - 2][1]) == len(rows[start][1]) and not is_name:
        raise Unreadable(
            f"{source}, lines {rows[start - 2][0]} and {rows[start - 1][0]}: two rows without numbers. "
            "Keep one header, with any units after the names."
        )
    if header is None and commented and len(commented[-1]) == len(rows[0][1]):
        header = commented[-1]  # as numpy.savetxt writes it
    rows = [row for row in rows[start:] if row[1] != header]
    return _table(source, header, rows, dialect)


def _lines(source: str) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, and the comments."""
    with open(source, "rb") as stream:
        content = stream.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise Unreadable(f"{source} is larger than {MOST_BYTES // 2**20} MiB, the limit for such a table.")
    encoding = encoding_of(content[:4096])
    if encoding is None:
        raise Unreadable(f"{source} is not text. Save the table as CSV.")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise Unreadable(f"{source} starts as {encoding} but is damaged. Save it again as CSV.") from None
        log.warning("%s is not UTF-8, so it is read as Windows-1252. Check the names' spelling.", source)
        text = content.decode("cp1252", errors="replace")
    lines, comments = [], []
    for number, line in enumerate(re.split(r"\r*\n|\r", text.translate(TYPOGRAPHY)), 1):
        if (comment := COMMENT_LINE.match(line)) and not re.match(r"#[,;\t]", line):
            comments.append((number, line[comment.end() :]))
        elif line.strip(' \t,;|"') and not re.fullmatch(r'"?sep=."?', line.strip(" ")):
            lines.append((number, re.sub(r'\s+#\s[^",;\t]*$', "", line)))
    return lines, comments


def _cells(text: str, dialect: Dialect) -> list[str]:
    """Without the empty cells at the end, which spreadsheets pad rows with."""
    cells = [cell.strip() for cell in dialect.split(text)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_row(cells: Sequence[str], dialect: Dialect) -> bool:
    return any(_number(cell, dialect) is not None for cell in cells)


def _is_name(cell: str, dialect: Dialect) -> bool:
    return _UNITS.sub("", cell).isidentifier() and dialect.number(cell) is None


def _number(cell: str, dialect: Dialect) -> float | None:
    value = dialect.number(cell)
    return value if isinstance(value, float) and np.isfinite(value) else None


def _score(dialect: Dialect, lines: Sequence[Line]) -> tuple[bool, int, int]:
    """A dialect should split the header as it does the rows, and then find numbers and no scraps of them."""
    rows = [_cells(text, dialect) for _, text in lines[:40]]
    start = next((index for index, cells in enumerate(rows) if _is_row(cells, dialect)), None)
    if start is None:
        return False, -len(lines), 0
    cells = [cell for row in rows[start:] for cell in row]
    words = [cell for cell in cells if _number(cell, dialect) is None]
    scraps = sum(bool(re.search(r"\d[,;\t|]|[,;\t|]\d", cell)) for cell in words)
    fits = start == 0 or len(rows[start - 1]) >= len(rows[start])
    return fits and len(rows) - start > 0, -scraps - start, len(cells) - len(words)


def _table(
    source: str, header: list[str] | None, rows: list[tuple[int, list[str]]], dialect: Dialect
) -> Table:
    width = len(header or rows[0][1])
    for number, row_cells in rows:
        if len(row_cells) > width:
            raise Unreadable(
                f"{source}, line {number}: {len(row_cells)} cells, but the table has {width} columns."
            )
        row_cells += [""] * (width - len(row_cells))
    lines = np.array([number for number, _ in rows])
    names, columns, files = [], [], None
    for index, cells in enumerate(zip(*(cells for _, cells in rows), strict=True)):
        name = header[index].removeprefix("'") if header else f"column {index + 1}"
        numbers = [_number(cell, dialect) for cell in cells]
        counts = any(numbers == list(range(first, first + len(rows))) for first in (0, 1))
        has_words_only = all(dialect.number(cell) is None or not cell for cell in cells)
        if name.lower() in _FILE_COLUMNS and files is None:
            files = cells
        elif has_words_only or (counts and name.lower() in _COUNTING_COLUMNS):
            if any(cells) or name:
                log.log(logging.INFO if counts else logging.WARNING, "%s: %r is not used.", source, name)
        elif None in numbers:
            row = numbers.index(None)
            found = f"{cells[row]!r}, not a finite number" if cells[row] else "empty"
            raise Unreadable(f"{source}, line {lines[row]}: {name or f'column {index + 1}'} is {found}.")
        elif not name or name in names:
            fault = f"two columns are called {name!r}" if name else f"column {index + 1} has no name"
            raise Unreadable(f"{source}: {fault}.")
        else:
            _refuse_thousands(source, name, cells, dialect)
            names.append(name)
            columns.append(numbers)
    if not columns:
        raise Unreadable(f"{source} has no column of parameters.")
    return Table(source, tuple(names) if header else None, np.array(columns).T, lines, files)


def _refuse_thousands(source: str, name: str, cells: Sequence[str], dialect: Dialect) -> None:
    """Semicolons go with decimal commas. Beside another separator, 1,500 may be either number."""
    with_comma = [cell for cell in cells if "," in cell]
    if dialect.separator != ";" and with_comma and all(map(_THOUSANDS.fullmatch, with_comma)):
        raise Unreadable(
            f"{source}: in {name}, the comma of {with_comma[0]} may mark decimals or thousands. "
            "Write the numbers with a decimal point, and without separators."
        )
