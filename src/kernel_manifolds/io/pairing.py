"""Which row of a table goes with which run. Where two pairings are possible, neither is taken."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath

from kernel_manifolds.io.contents import natural_key

ADD_FILES = "Add a column `file` that names each row's run."
_FILE = re.compile(r"files?|file[ _]?name|path", re.IGNORECASE)
_RUN = re.compile(
    r"(run|case|sim(ulation)?|job|design([ _]?point)?|dp|experiment|trial)"
    r"[-_ ]?(id|no\.?|nr\.?|number|name|#)?|id|name",
    re.IGNORECASE,
)
# pandas leaves its index without a name.
_ROW = re.compile(r"|#|unnamed: 0|index|row|no\.?|nr\.?|step|sample|frame|iter(ation)?", re.IGNORECASE)
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]?\d{1,2}(?!\d))?")

Columns = Mapping[str, Sequence[str]]


def is_label(name: str, cells: Sequence[str]) -> bool:
    """Whether a column names or counts the rows. `step` may be a height, and `case` a load case."""
    if _FILE.fullmatch(name) or name.lower() == "run":
        return True
    if not (_RUN.fullmatch(name) or _ROW.fullmatch(name)) or len(set(cells)) < len(cells):
        return False
    if not all(re.fullmatch(r"\d+(\.0*)?", cell) for cell in cells):
        return all(re.search(r"[^\W\deE]", cell) for cell in cells)
    numbers = sorted(map(float, cells))
    return not name or bool(_RUN.fullmatch(name)) or (numbers[0] <= 1 and _counts(numbers))


def numbers_in(texts: Sequence[str]) -> list[tuple[float, ...]]:
    """Each number that varies among names of one pattern: (1, 2) for run1_v3.nc and run2_v3.nc."""
    found = [[float(number) for number in _NUMBER.findall(text)] for text in texts]
    if len(set(map(len, found))) > 1:
        found = [numbers[-1:] for numbers in found]
    return list(dict.fromkeys(own for own in zip(*found, strict=False) if len(set(own)) > 1))


def _counts(numbers: Sequence[float]) -> bool:
    return all(number == numbers[0] + index for index, number in enumerate(numbers))


class Finder:
    """Finds runs by their path, their name with or without its suffix, or their folder."""

    def __init__(self, source: str, runs: Sequence[str]) -> None:
        self.source, self.runs = source, runs
        self.by_path = {os.path.realpath(run): [index] for index, run in enumerate(runs)}
        self.by_name: dict[str, list[int]] = defaultdict(list)
        self.by_folder: dict[str, list[int]] = defaultdict(list)
        for index, run in enumerate(runs):
            path = PurePosixPath(Path(os.path.abspath(run)).as_posix())
            for name in {*_tails(path), *_tails(path.parent / path.stem)}:
                self.by_name[name].append(index)
            for name in {tail for folder in path.parents for tail in _tails(folder)}:
                self.by_folder[name].append(index)

    def find(self, cell: str) -> list[int]:
        if not cell or "\0" in cell:
            return []
        name = str(PurePosixPath(os.path.expanduser(cell.replace("\\", "/"))))
        places = (os.path.realpath(os.path.join(start, name)) for start in (Path(self.source).parent, ""))
        return next(filter(None, map(self.by_path.get, places)), self.by_name[name] or self.by_folder[name])

    def naming_columns(self, columns: Columns) -> list[str]:
        """The column `file`, or else those with a run's name in them, whatever they are called."""
        return [name for name in columns if _FILE.fullmatch(name)][:1] or [
            name for name, cells in columns.items() if self.is_named_by(name, cells)
        ]

    def is_named_by(self, name: str, cells: Sequence[str]) -> bool:
        """A parameter's values may be the files' names too, as in 100.nc, so a number is no name."""
        is_own = is_label(name, cells)
        words = {cell for cell in cells if re.search(r"[^\W\deE]", cell)}
        return sum(len(self.find(cell)) == 1 for cell in words) > (0 if is_own else len(cells) / 2)

    def rows(self, cells: Sequence[str], lines: Sequence[int]) -> list[int]:
        """Each run's row."""
        rows: dict[int, int] = {}
        for row, (line, cell) in enumerate(zip(lines, cells, strict=True)):
            found, place, runs = self.find(cell), f"{self.source}, line {line}", self.runs
            if not found:
                raise ValueError(
                    f"{place}: an extra row, since {cell!r} is not among the runs, such as {runs[0]}. "
                    "Remove the row, or give that file too."
                )
            if len(found) > 1:
                raise ValueError(f"{place}: {cell!r} could be {runs[found[0]]} or {runs[found[1]]}.")
            if (first := rows.setdefault(found[0], row)) != row:
                raise ValueError(f"{place}: a doubled row, since line {lines[first]} is {cell!r} too.")
        if missing := [run for index, run in enumerate(self.runs) if index not in rows]:
            raise ValueError(f"{self.source}: a row is missing for {', '.join(missing[:5])}.")
        return [rows[index] for index in range(len(self.runs))]


def _tails(path: PurePosixPath) -> Iterator[str]:
    return ("/".join(path.parts[start:]) for start in range(1, len(path.parts)))


def by_number(columns: Columns, runs: Sequence[str]) -> dict[str, list[int]]:
    """Each run's row, by each column such as `run` that holds just the numbers in the runs' names."""
    in_names, orders = numbers_in(runs), {}
    for name, cells in columns.items():
        if _RUN.fullmatch(name) and is_label(name, cells) and len(own := numbers_in(cells)) == 1:
            row_of = {number: row for row, number in enumerate(own[0])}
            fitting = [numbers for numbers in in_names if sorted(numbers) == sorted(row_of)]
            if len(fitting) == 1:
                orders[name] = [row_of[number] for number in fitting[0]]
    return orders


def require_unsorted(source: str, columns: Columns, way_out: str) -> None:
    """Refuse rows whose own numbering shows that they were sorted."""
    for name, cells in columns.items():
        own = numbers_in(cells) if is_label(name, cells) else []
        if len(own) == 1 and list(own[0]) != sorted(own[0]):
            raise ValueError(
                f"{source}: the column {name!r} is out of order, as after sorting, so the rows' order "
                f"cannot be trusted. {way_out}"
            )


def require_same_order(source: str, columns: Columns, runs: Sequence[str], way_out: str = ADD_FILES) -> None:
    """Refuse to pair by position if a column, or the runs' names, suggest another pairing."""
    in_names, is_confirmed = numbers_in(runs), False
    for name, cells in columns.items() if in_names else ():
        for own in numbers_in([cell.replace(",", ".") for cell in cells]):
            if own in in_names:
                is_confirmed |= len(set(own)) == len(own)
                continue
            for numbers in in_names:
                is_shuffled = sorted(own) == sorted(numbers)
                # Runs 1 to 4 for the files 1, 2, 4 and 5. Counting from 0 or from 1 is no such conflict.
                is_run = _RUN.fullmatch(name) and is_label(name, cells)
                if is_shuffled or (
                    is_run and {*own} & {*numbers} and not (_counts(own) and _counts(numbers))
                ):
                    row = next(row for row, number in enumerate(own) if number != numbers[row])
                    raise ValueError(
                        f"{source}: by position, {runs[row]} would get {name or 'the row'} {cells[row]}, "
                        f"though the numbers in the names say otherwise. {way_out}"
                    )
    if is_confirmed:
        return
    require_unsorted(source, columns, way_out)
    if list(runs) == sorted(runs) != sorted(runs, key=natural_key):
        raise ValueError(
            f"{source}: the files come in the order of text (10 before 2), as a wildcard gives them, and "
            f"the rows may be in that order or in the numbers'. {way_out}"
        )
