"""Verdicts on the paper's claims. The workflow imports this at start-up, so it loads numpy late."""

import csv
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from kernel_manifolds.storage import PathLike, atomic_path

if TYPE_CHECKING:
    import xarray as xr

Claim = Mapping[str, Any]
Row = dict[str, str]
OpenResult = Callable[[str, str, str], "xr.Dataset"]

COLUMNS = ("case", "claim", "paper", "ours", "verdict")
NOT_COMPUTED = "not computed: "
TEST_PREFIX = " Test: "

_OWN_TO_A_TEST = ("also", "at_least", "at_most", "equals", "tolerance", "holds")
_FORMULA_STARTS = ("=", "+", "-", "@")


def tests_of(claim: Claim) -> list[Claim]:
    """The claim, and its second test as a claim of its own."""
    if "also" not in claim:
        return [claim]
    shared = {key: value for key, value in claim.items() if key not in _OWN_TO_A_TEST}
    return [claim, {**shared, **claim["also"]}]


def basis(claim: Claim) -> str:
    """What a verdict rests on: our code's "times", a setting that we "inferred", or only "stated" ones."""
    if claim.get("variable") == "fit_seconds":
        return "times"
    return "inferred" if "inferred" in claim else "stated"


def needs(claim: Claim) -> set[tuple[str, str, str]]:
    """The (case, field, kind of result) that a claim reads."""
    sides = [
        {**test.get("at", {}), **test.get(side, {})} for test in tests_of(claim) for side in ("of", "to")
    ]
    return {
        (str(side.get("case", claim["case"])), side.get("field", field), claim["result"])
        for side in sides
        for field in claim["fields"]
    }


def verify(claims: Iterable[Claim], open_result: OpenResult) -> list[Row]:
    """Check each claim against the results that `open_result(case, field, kind)` gives.

    A claim is `reproduced` only if all its points are there and within its bounds. One whose points are
    missing `differs`, and its `ours` starts with "not computed".
    """
    from kernel_manifolds.study.claims.checks import describe_test, judge
    from kernel_manifolds.study.claims.points import MissingPoints

    rows = []
    for claim in claims:
        tests = tests_of(claim)
        try:
            passed, found = zip(*(judge(test, open_result) for test in tests), strict=True)
            holds, ours = all(passed), "; ".join(found)
        except MissingPoints as missing:
            holds, ours = False, f"{NOT_COMPUTED}{missing}"
        statement = f"{claim['claim']}{TEST_PREFIX}{', and '.join(map(describe_test, tests))}."
        if "inferred" in claim:
            statement += f" Inferred: {claim['inferred']}."
        cells = (claim["case"], statement, claim["paper"], ours, "reproduced" if holds else "differs")
        rows.append(dict(zip(COLUMNS, cells, strict=True)))
    return rows


def _looks_like_formula(cell: str) -> bool:
    return cell.lstrip("'").lstrip().startswith(_FORMULA_STARTS)


def as_text(cell: str) -> str:
    """With an apostrophe first, if a spreadsheet would run it as a formula."""
    return "'" * _looks_like_formula(cell) + cell


def write_csv(rows: Iterable[Row], path: PathLike) -> None:
    """Write the verdicts."""
    with atomic_path(path) as partial, open(partial, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for row in rows:
            writer.writerow(as_text(row[name]) for name in COLUMNS)


def read_csv(path: PathLike) -> list[Row]:
    """Read back the rows that `write_csv` was given."""
    with open(path, newline="", encoding="utf-8") as file:
        reader = csv.DictReader(file, restval="")
        if tuple(reader.fieldnames or ()) != COLUMNS:
            raise ValueError(
                f"{path} should have the columns {', '.join(COLUMNS)}. Delete it, and run again."
            )
        return [
            {name: row[name].removeprefix("'" * _looks_like_formula(row[name])) for name in COLUMNS}
            for row in reader
        ]
