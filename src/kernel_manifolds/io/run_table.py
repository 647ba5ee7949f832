"""The one reader of tables of parameters: each run's, each prediction's, or each step's inputs."""

import logging
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from kernel_manifolds.io import pairing
from kernel_manifolds.io.columns import name_and_units
from kernel_manifolds.io.contents import Unreadable
from kernel_manifolds.io.formats.text_dialect import Dialect
from kernel_manifolds.io.selection import Run
from kernel_manifolds.io.table_text import MOST_PARAMETERS, UNITS, finite_number, read_cells, too_wide
from kernel_manifolds.storage import PathLike

log = logging.getLogger(__name__)

_WHOLE = re.compile(r"[-+]?[0-9]{1,15}")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A number with grouped digits, a unit or a currency, which must not pass for a category.
_QUANTITY = re.compile(r"[-+(]?[$€£]? ?[-+]?[.,]?\d[\d.,'’_ ]*(?:[eE][-+]?\d+)?(?:/\d+)?(\D\S*)?")
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}(?![.\d]).*|\d+:\d\d.*")
_NOTES = re.compile(r"(note|comment|remark|description|label|status|date|author|user)s?", re.IGNORECASE)
# T is a temperature.
_TIME = re.compile(
    r"(?P<kind>\w+[-_ ](?=[tT]ime))?(t|(?i:time(stamp|s)?|zeit|temps|tiempo))"
    r"([-_ /]+(in[_ ])?([mµun]?s|secs?|seconds|min|h|hours|d|days))?"
)

Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of text. Each is read as numbers or words when it is asked for.

    Attributes
    ----------
    source : str
        The file, for messages.
    cells : dict of str to n str
        Columns without a header are called x0, x1 and so on.
    lines : n int
        Each row's line in the file.
    labels : tuple of str
        The columns that name or count the rows.
    pairing : str
        How the rows were paired with runs, if they were.
    rows : n str
        The run or the snapshot that each row then belongs to.
    """

    source: str
    cells: Mapping[str, Sequence[str]]
    lines: Sequence[int]
    dialect: Dialect
    has_header: bool
    labels: tuple[str, ...]
    pairing: str = ""
    rows: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def numbers(self, name: str) -> np.ndarray:
        """Integers if every cell is written as one, and otherwise floats."""
        cells = self.cells[name]
        if all(map(_WHOLE.fullmatch, cells)):
            return np.array([*map(int, cells)], np.int64)
        numbers = [finite_number(cell, self.dialect) for cell in cells]
        if None in numbers:
            cell = cells[row := numbers.index(None)]
            found = f"{cell[:40]!r}, not a finite number" if cell else "empty"
            if _QUANTITY.fullmatch(cell):
                found += (
                    f". The decimal mark here is {self.dialect.decimal!r}, thousands are not marked, units "
                    "go in the header, and a category starts with a letter"
                )
            raise Unreadable(f"{self.source}, line {self.lines[row]}: {name} is {found}.")
        self._check_thousands(name)
        return np.array(numbers)

    def _check_thousands(self, name: str) -> None:
        """1.500 and 1,500 may each be either number, unless something else shows what the mark means."""
        cells, mark, separator = self.cells[name], self.dialect.decimal, self.dialect.separator
        marked = [cell for cell in cells if mark in cell]
        if not marked or not all(map(_THOUSANDS.fullmatch, marked)) or self._shows_decimals:
            return
        message = f"{self.source}: in {name}, the {mark!r} of {marked[0]} may mark decimals or thousands."
        # Three decimals in every cell is how a program prints, and no program groups digits with points.
        if mark == "," or separator == ";" or len(marked) < len(cells):
            raise Unreadable(f"{message} Write it as {marked[0]}0 or as {marked[0].replace(mark, '')}.")
        log.warning("%s It is read as decimals.", message)

    @cached_property
    def _shows_decimals(self) -> bool:
        mark = self.dialect.decimal
        return (mark == "." and self.dialect.separator == "," and len(self.cells) > 1) or any(
            mark in cell and not _THOUSANDS.fullmatch(cell) and finite_number(cell, self.dialect) is not None
            for cells in self.cells.values()
            for cell in cells
        )

    def _holds_words(self, name: str) -> bool:
        """Whether no cell is a number, and the cells are not numbers with one unit either."""
        cells = set(self.cells[name])
        if any(finite_number(cell, self.dialect) is not None for cell in cells):
            return False
        units = {(match := _QUANTITY.fullmatch(cell)) and (match[1] or "") for cell in cells if cell}
        return len(units) != 1 or None in units or all(_DATE.fullmatch(cell) for cell in cells if cell)

    def _words(self, name: str) -> np.ndarray:
        if "" in (cells := self.cells[name]):
            raise Unreadable(f"{self.source}, line {self.lines[cells.index('')]}: {name} is empty.")
        return np.array([normalize("NFC", cell.removeprefix("'")) for cell in cells], object)

    def _why_no_category(self, name: str) -> str:
        cells = self.cells[name]
        if _NOTES.fullmatch(name) or all(map(_DATE.fullmatch, cells)):
            return "it holds notes"
        if "" in cells:
            return f"its cell on line {self.lines[cells.index('')]} is empty"
        if len(words := set(cells)) in (1, len(cells)):
            return "every row has the same word" if len(words) == 1 else "no two rows share a word"
        for word in sorted(word for word in words if cells.count(word) == 1)[:3]:
            log.warning("%s: only one row has the %s %r. Check its spelling.", self.source, name, word)
        return ""

    def results(self, names: Sequence[str]) -> Columns:
        """The columns that these names stand for, under their whole headings."""
        headings = full_names("--result", names, list(self.cells), "column", self.source)
        return {name: self.numbers(name).astype(float) for name in headings}

    def parameters(self, results: Collection[str] = (), categories: bool = False) -> Columns:
        """What a model can learn from: all columns but labels, notes and the `results`."""
        columns, others = {}, {*self.labels, *self.results(list(results))}
        for name in self.cells:
            if name in others:
                continue
            if (_NOTES.fullmatch(name) and not all(self.cells[name])) or self._holds_words(name):
                if reason := self._why_no_category(name) if categories else "it holds no numbers":
                    log.warning("%s: %r is not used, since %s.", self.source, name, reason)
                else:
                    columns[name] = self._words(name)
            else:
                columns[name] = self.numbers(name)
        if not columns:
            raise Unreadable(f"{self.source} has no column of parameters.")
        if len(columns) > MOST_PARAMETERS:
            raise too_wide(self.source, len(columns))
        return columns

    def matching(
        self,
        names: Sequence[str],
        categories: Collection[str] = (),
        results: Collection[str] = (),
        kind: str = "parameter",
    ) -> Columns:
        """The columns of a model's `names`. Its `results`, labels and other words may stand beside them."""
        listed, known = ", ".join(names), {*names, *(UNITS.sub("", name) for name in names)}
        if self.has_header:
            spare = [
                name for name in self.cells if name not in known and name_and_units(name)[0] not in results
            ]
            words = [name for name in spare if name not in self.labels and self._holds_words(name)]
            given = [name for name in self.cells if name in known]
            given += [name for name in spare if name not in (*self.labels, *words)]
            own = dict(zip(full_names(self.source, given, names, kind), given, strict=True))
            if missing := [name for name in names if name not in own]:
                raise ValueError(f"{self.source} lacks the {kind} {missing[0]!r}. The model has {listed}.")
            for name in words:
                log.warning("%s: %r is not used, since the model has no such %s.", self.source, name, kind)
        else:
            given = [name for name in self.cells if categories or not self._holds_words(name)]
            if len(given) != len(names):
                raise ValueError(
                    f"{self.source} has {len(given)} columns, but the model's {kind}s are {listed}."
                )
            if len(given) > 1 and given != list(names):
                log.warning("%s has no header, so its columns are taken as %s.", self.source, listed)
            own = dict(zip(names, given, strict=True))
        return {name: (self._words if name in categories else self.numbers)(own[name]) for name in names}

    def as_inputs(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """These inputs, or all. A column of times becomes the index, so that a model can check it."""
        way_out = "Put the rows in the order of time."
        pairing.require_unsorted(self.source, {name: self.cells[name] for name in self.labels}, way_out)
        times, rest = None, dict(self.cells)
        for name in self.cells:
            match = _TIME.fullmatch(UNITS.sub("", name))
            if not match or name in (names or ()) or self._holds_words(name):
                continue
            if (rises := np.diff(self.numbers(name)) > 0).all():
                times = self.numbers(name) if times is None else times
                del rest[name]
            elif not match["kind"]:  # a residence time is an input like any other
                line = self.lines[int(rises.argmin()) + 1]
                raise ValueError(f"{self.source}, line {line}: {name} does not rise. {way_out}")
        if not rest:
            raise ValueError(f"{self.source} holds only times. If those are the input, rename the column.")
        table = replace(self, cells=rest)
        columns = table.matching(names, kind="input") if names else table.parameters()
        for name, values in columns.items() if times is None and not names and len(self) > 2 else ():
            if (steps := np.diff(values))[0] > 0 and np.allclose(steps, steps[0], 1e-3, 0):
                log.warning(
                    "%s: %s rises in even steps, and is taken as an input. If it holds times, call it time.",
                    *(self.source, name),
                )
        return pd.DataFrame(columns, index=times, dtype=float)

    def require_distinct(self, columns: Columns) -> None:
        if pair := self._repeated_lines([column.tolist() for column in columns.values()]):
            raise ValueError(
                f"{self.source}, lines {pair[0]} and {pair[1]}: a doubled row, with the same parameters. "
                "Remove one with its run, or add the parameter that tells them apart."
            )

    def _repeated_lines(self, columns: Collection[Sequence[object]]) -> tuple[int, int] | None:
        first: dict[tuple[object, ...], int] = {}
        for line, row in zip(self.lines, zip(*columns, strict=True), strict=True):
            if first.setdefault(row, line) != line:
                return first[row], line
        return None

    def _paired(self, runs: Sequence[Run]) -> "Table":
        names, steps = [run.name for run in runs], _snapshot_files(runs)
        # Numbered files are read as one run, but may each be a steady result with its own row.
        if len(self) > len(runs) < len(steps):
            is_named = pairing.Finder(self.source, steps).is_named_by
            if len(self) == len(steps) or any(is_named(*column) for column in self.cells.items()):
                names = steps
        finder = pairing.Finder(self.source, names)
        naming = finder.naming_columns(self.cells)
        orders = {name: finder.rows(self.cells[name], self.lines) for name in naming}
        if not orders and len(self) == len(names):
            orders = pairing.by_number(self.cells, names)
        if not orders:
            return self._by_position(runs, names)
        (key, order), *others = orders.items()
        if other := next((name for name, own in others if own != order), None):
            raise ValueError(f"{self.source}: both {key!r} and {other!r} name runs. Call one of them `file`.")
        return replace(
            self,
            cells={name: [cells[row] for row in order] for name, cells in self.cells.items()},
            lines=[self.lines[row] for row in order],
            labels=(*self.labels, *orders),
            pairing=f"by the column {key!r}",
            rows=names,
        )

    def _by_position(self, runs: Sequence[Run], names: list[str]) -> "Table":
        n_snapshots = sum(run.n_snapshots for run in runs)
        if len(self) not in (len(runs), n_snapshots):
            if len(self) < len(runs):
                fault = f"a row is missing, and {runs[len(self)].name} is left without one"
            elif pair := self._repeated_lines(self.cells.values()):
                fault = f"line {pair[1]} doubles line {pair[0]}"
            else:
                fault = f"line {self.lines[len(runs)]} is an extra row"
            raise ValueError(
                f"{self.source} has {len(self)} rows for {len(runs)} runs ({n_snapshots} snapshots): "
                f"{fault}. The limit is a row for each run, or for each snapshot."
            )
        if len(self) == len(names):
            pairing.require_same_order(self.source, self.cells, names)
        else:
            pairing.require_unsorted(self.source, self.cells, "Put the rows in the snapshots' order.")
            pairing.require_same_order(self.source, {}, names, "Name the files in the rows' order.")
            names = [f"{run.name}, snapshot {index}" for run in runs for index in range(run.n_snapshots)]
        return replace(self, pairing="by position", rows=names)


def read_table(path: PathLike, most_rows: int | None = None, expected: Sequence[str] = ()) -> Table:
    """Read a table in any of the usual encodings, separators and decimal marks.

    `expected` holds the names of a model's columns, where there is a model.
    """
    source = os.path.expanduser(path)
    header, rows, lines, dialect = read_cells(source, most_rows, expected)
    cells: dict[str, Sequence[str]] = {}
    n_numeric = 0
    for index, column in enumerate(zip(*rows, strict=True)):
        if header:
            name = header[index].removeprefix("'")
        elif finite_number(column[0], dialect) is None:
            name = f"column {index + 1}"
        else:
            name, n_numeric = f"x{n_numeric}", n_numeric + 1
        if not name and not any(column):
            continue
        if name in cells or not (name or pairing.is_label(name, column)):
            fault = f"two columns are called {name!r}" if name else f"column {index + 1} has no name"
            raise Unreadable(f"{source}: {fault}.")
        cells[name] = column
    labels = tuple(name for name, column in cells.items() if pairing.is_label(name, column))
    return Table(source, cells, lines, dialect, header is not None, labels)


def read_run_table(path: PathLike, runs: Sequence[Run]) -> Table:
    """A row for each run, or else for each snapshot, in the runs' order."""
    table = read_table(path, sum(run.n_snapshots for run in runs))._paired(runs)
    for name in table.labels:
        if repr(name) not in table.pairing:
            log.info("%s: %r names the rows, so it is no parameter.", table.source, name)
    return table


def read_input_tables(paths: Sequence[Path], runs: Sequence[Run]) -> list[pd.DataFrame]:
    """A table for each run, in the runs' order, with a row for each snapshot."""
    if len(paths) != len(runs):
        raise ValueError(
            f"--inputs names {len(paths)} tables for {len(runs)} runs. Give one for each, in order."
        )
    own, names = [str(path) for path in paths], [run.name for run in runs]
    stems, run_stems = ([Path(name).stem for name in each] for each in (own, names))
    way_out = "Name the tables in the runs' order."
    if stems != run_stems and sorted(stems) == sorted(run_stems):
        raise ValueError(f"--inputs: the tables have the runs' names, in another order. {way_out}")
    if pairing.numbers_in(own):
        pairing.require_same_order("--inputs", {"the table": own}, names, way_out)
    inputs: list[pd.DataFrame] = []
    for path, run in zip(paths, runs, strict=True):
        expected = list(inputs[0]) if inputs else []
        table = read_table(path, run.n_snapshots, expected)
        if len(table) != run.n_snapshots:
            raise ValueError(
                f"{table.source} has {len(table)} rows, but {run.name} has {run.n_snapshots} snapshots. "
                "Give the inputs at each snapshot."
            )
        inputs.append(table.as_inputs(expected))
    return inputs


def full_names(
    source: str, given: Sequence[str], names: Sequence[str], kind: str = "parameter", owner: str = "The model"
) -> list[str]:
    """Which of the `names` each given one is. Units may be left out, but not changed."""
    bare = [UNITS.sub("", name) for name in names] if given else []
    known = {short: name for short, name in zip(bare, names, strict=False) if bare.count(short) == 1}
    found = [name if name in names else known.get(name, name) for name in given]
    for name in found:
        if name not in names:
            raise ValueError(f"{source}: unknown {kind} {name!r}. {owner} has {', '.join(names)}.")
        if found.count(name) > 1:
            raise ValueError(f"{source} gives the {kind} {name!r} twice.")
    return found


def _snapshot_files(runs: Sequence[Run]) -> list[str]:
    """Each snapshot's file, if each has its own, and otherwise nothing."""
    has_own = all(len(run.files) == run.n_snapshots for run in runs)
    return [str(file) for run in runs for file in run.files] if has_own else []
