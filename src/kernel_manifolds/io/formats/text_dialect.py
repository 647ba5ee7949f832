"""How a text file spells its table: the encoding, the separator and the numbers."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
MISSING = {"", "na", "n/a", "#n/a", "null", "none", "--", "-nan(ind)"}
# A spreadsheet's errors, such as #DIV/0!, start like a comment but are cells.
_COMMENT_MARK = r"(?:#(?!N/A|[A-Z]+(?:/0)?[!?])|%|!|//)"
COMMENT_LINE = re.compile(rf'[\s"]*{_COMMENT_MARK}[#%! ]*')
TRAILING_COMMENT = re.compile(rf"\s{_COMMENT_MARK}(?![,;\t]|$).*")
# Fortran writes 1.0D-3, and drops the letter from an exponent of three digits: 1.0-100.
FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])(?:[dDqQ](?=[-+]?[0-9]+$)|(?=[-+][0-9]{3}$))")
TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
)


def encoding_of(head: bytes) -> str | None:
    """The encoding of a file that starts with these bytes, or None if it is not text."""
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None if even or odd else "utf-8-sig"


@dataclass(frozen=True)
class Dialect:
    separator: str | None  # None: any run of white space
    decimal: str
    width: int = 0  # the usual number of cells in a row
    labelled: bool = False  # whether rows start with a word or a date

    def split(self, line: str) -> list[str]:
        if '"' in line:
            line = line if self.separator else " ".join(line.split())
            return next(csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True))
        return line.split(self.separator)

    def number(self, cell: str) -> float | complex | None:
        """The cell's value, NaN if it is marked as missing, and None if it is not a number."""
        cell = cell.strip().strip("'")
        if cell.lower() in MISSING:
            return float("nan")
        if "_" in cell or ("." in cell and self.decimal == ","):
            return None
        cell = cell.replace(self.decimal, ".")
        try:
            return float(FORTRAN_EXPONENT.sub("e", cell) if "." in cell or "d" in cell.lower() else cell)
        except ValueError:
            pass
        if not re.search(r"[0-9nf][ij]\)?$", cell):
            return None
        try:
            return complex(re.sub(r"i(?=\)?$)", "j", cell).replace(" ", "").replace("+-", "-"))
        except ValueError:
            return None

    def count(self, cells: Sequence[str]) -> tuple[int, int]:
        """How many cells are numbers, and how many are words. Empty ones are neither."""
        values = [self.number(cell) for cell in cells if cell.strip()]
        return len(values) - values.count(None), values.count(None)


def detect_dialect(lines: Sequence[str]) -> Dialect:
    """The dialect under which most of a sample of lines are rows of numbers."""
    sample = [*lines[:: max(1, len(lines) // 20)], *lines[-5:]]

    def score(dialect: Dialect) -> tuple[int, int]:
        rows = [dialect.split(line)[:200] for line in sample]
        counts = [dialect.count(row[1:] if len(row) > 1 else row) for row in rows]
        firsts = [dialect.count(row[:1])[0] for row in rows]
        clean = sum(1 for numbers, words in counts if numbers and not words)
        return clean + sum(firsts), sum(numbers for numbers, _ in counts)

    candidates = [
        Dialect(separator, decimal) for decimal in ".," for separator in (",", ";", "\t", "|", None)
    ]
    # "1,5;2,5" splits at its commas too, but then some of its cells are not numbers.
    dialect = max(candidates, key=score)
    rows = [row for row in map(dialect.split, sample) if dialect.count(row[:200])[0]]
    if not rows:
        return dialect
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    words = [dialect.number(row[0]) is None for row in rows if len(row) == width]
    return replace(dialect, width=width, labelled=width > 1 and sum(words) > 0.6 * len(words))
