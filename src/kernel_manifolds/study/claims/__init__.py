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

_FORMULA_STARTS = ("=", "+", "-", "@")


def needs(claim: Claim) -> set[tuple[str, str, str]]:
    """The (case, field, kind of result) that a claim reads."""
    sides = [{**claim.get("at", {}), **claim.get(side, {})} for side in ("of", "to")]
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
        try:
            holds, ours = judge(claim, open_result)
        except MissingPoints as missing:
            holds, ours = False, f"{NOT_COMPUTED}{missing}"
        statement = f"{claim['claim']}{TEST_PREFIX}{describe_test(claim)}."
        cells = (claim["case"], statement, claim["paper"], ours, "reproduced" if holds else "differs")
        rows.append(dict(zip(COLUMNS, cells, strict=True)))
    return rows


def _looks_like_formula(cell: str) -> bool:
    return cell.lstrip("'").lstrip().startswith(_FORMULA_STARTS)


def write_csv(rows: Iterable[Row], path: PathLike) -> None:
    """Write the verdicts. An apostrophe goes before a cell that a spreadsheet would run as a formula."""
    with atomic_path(path) as partial, open(partial, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for row in rows:
            writer.writerow("'" * _looks_like_formula(row[name]) + row[name] for name in COLUMNS)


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
