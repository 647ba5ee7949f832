"""Tecplot's ASCII files. VTK's reader ignores solution times, and rounds to single precision."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.mesh import Cell, Grid, Mesh
from kernel_manifolds.io.columns import as_fields, roles_of
from kernel_manifolds.io.contents import Unreadable, reading, require_plausible
from kernel_manifolds.io.formats.text import ends_cleanly, head_of, read_text
from kernel_manifolds.io.formats.text_dialect import FORTRAN_EXPONENT
from kernel_manifolds.io.steps import ArrayKey, Given, Piece, Step, as_dataset, in_time_order, mesh_difference

log = logging.getLogger(__name__)

BINARY_MAGIC = (b"#!TDV", b"#!SZPLT")
_QUOTED = r"""(?:"(?:\\.|[^"\\\n])*"|'[^'\n]*')"""
_RECORDS = "ZONE|TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA|TITLE|FILETYPE|VARIABLES"
# The look-ahead lets the search hurry over numbers.
_RECORD = re.compile(rf"""(?=["'A-DF-Z])(?:{_QUOTED}|(?<![\w=])({_RECORDS})\b)""", re.I)
_PAIR = re.compile(rf"[\s,]*(AUXDATA\s+[\w.]+|[A-Z]\w*)\s*=\s*({_QUOTED}|\([^()]*\)|[^\s,]+)", re.I)
_ELEMENTS = {
    "LINESEG": (Cell.LINE, 2),
    "TRIANGLE": (Cell.TRIANGLE, 3),
    "QUADRILATERAL": (Cell.QUAD, 4),
    "TETRAHEDRON": (Cell.TETRAHEDRON, 4),
    "BRICK": (Cell.HEXAHEDRON, 8),
}


class _Zone(NamedTuple):
    time: float | None
    shape: tuple[int, ...]  # an ordered zone's I, J and K, or the number of nodes alone
    cells: tuple[int, NDArray[Any]] | None
    columns: list[NDArray[Any] | None]  # None for a passive variable
    centred: set[int]
    is_static: bool


def is_tecplot(head: str) -> bool:
    """Whether a file that starts so has Tecplot's header, and is no history with a row for each time."""
    found = re.search(r"(?im)^\W?\s*(?:TITLE\s*=.*?)?\bVARIABLES\s*=", head)
    if not found or found[0].lstrip().startswith(("#", "%", "!")):
        return False
    names = _names(next(body for record, body in _records(head[found.start() :]) if record == "VARIABLES"))[0]
    roles = roles_of(names)
    return (
        "SOLUTIONTIME" in head.upper()
        or bool(roles.coordinates) > (0 in roles.times)
        or (not roles.times and re.search(r"(?i)\bZONE\b.*\b[JN]\s*=", head) is not None)
    )


def _header(body: str) -> tuple[dict[str, str], int]:
    """A zone's settings, and where they end."""
    header, end = {}, 0
    while pair := _PAIR.match(body, end):
        header[pair[1].upper()], end = pair[2].upper(), pair.end()
    return header, end


def _is_static(header: dict[str, str]) -> bool:
    """Strand 0 belongs to no time, whatever SOLUTIONTIME stands beside it."""
    return header.get("STRANDID", "").strip("\"'") == "0"


def _times(text: str) -> list[float]:
    """The zones' times. Static zones count only if there are no others."""
    headers = [_header(_with_parentheses(body))[0] for record, body in _records(text) if record == "ZONE"]
    timed = [header for header in headers if "SOLUTIONTIME" in header]
    return [_number(own["SOLUTIONTIME"]) for own in [own for own in timed if not _is_static(own)] or timed]


def _first_time(path: Path) -> float | None:
    head = head_of(path)
    text = read_text(path) if re.search(r"(?i)STRANDID\s*=\s*0\b", head) else head
    return next(iter(_times(text)), None)


def _with_parentheses(body: str) -> str:
    """A list such as PASSIVEVARLIST=[4,5] may come without them."""
    return re.sub(r"(?i)(LIST\s*=\s*)(\[[^\]]*\])", r"\1(\2)", body[:4096]) + body[4096:]


def holds_one_step(path: Path) -> bool:
    times = _times(read_text(path))
    return len(set(times)) == 1 or (not times and len(_steps(path, ())) == 1)


def open_tecplot(paths: Sequence[Path], wanted: Sequence[str]) -> xr.Dataset:
    """One file whose zones are steps or pieces, or a file for each step."""
    if len(paths) == 1:
        steps = in_time_order(_steps(paths[0], wanted), paths[0])
    else:
        times = [_first_time(path) for path in paths]
        times = times if len(set(times)) > 1 else [None] * len(paths)
        steps = [
            Step(str(path), time, partial(_read_step, path.absolute(), wanted))
            for path, time in zip(paths, times, strict=True)
        ]
        steps = in_time_order(steps, paths[0].parent)
    return as_dataset(steps, steps[0].read(()), wanted, "Tecplot")


def _read_step(path: Path, wanted: Sequence[str], keys: Collection[ArrayKey]) -> list[Piece]:
    step, *others = _steps(path, wanted)
    if others:
        raise Unreadable(f"{path} holds {len(others) + 1} steps, but the first file of its series holds one.")
    return step.read(keys)


def _steps(path: Path, wanted: Sequence[str]) -> list[Step]:
    with reading(path, "Tecplot"):
        names, zones = _parse(path)
        pieces = [_piece(names, zone, wanted) for zone in zones]
    has_strands = any(zone.time is not None and not zone.is_static for zone in zones)
    times = [None if zone.is_static and has_strands else zone.time for zone in zones]

    def is_same(one: Piece, other: Piece) -> bool:
        assert one.mesh is not None and other.mesh is not None
        return mesh_difference(one.mesh, other.mesh) is None

    if len(set(times)) == 1 and len(pieces) > 1:
        # Without times to tell them apart, zones are steps if the first one's mesh comes again.
        period = next((i for i in range(1, len(pieces)) if is_same(pieces[0], pieces[i])), len(pieces))
        if period < len(pieces) and times[0]:
            raise Unreadable(
                f"{path} has two datasets for one time, t = {times[0]:g}: zones 1 and {period + 1}."
            )
        if period < len(pieces):
            log.info("%s: its zones have no times, so they are steps in the file's order.", path)
            starts = range(0, len(pieces), period)
            return [Step(f"{path}, zone {i + 1}", None, Given(pieces[i : i + period])) for i in starts]
        log.warning(
            "%s: its %d zones differ in their points, so they are read as parts of one step.", path, period
        )
    groups: dict[float | None, list[Piece]] = defaultdict(list)
    for number, (time, piece) in enumerate(zip(times, pieces, strict=True), 1):
        if time is not None and groups[time] and is_same(groups[time][0], piece):
            raise Unreadable(
                f"{path} has two datasets for one time, t = {time:g}. The second is zone {number}."
            )
        groups[time].append(piece)
    if None in groups and len(groups) > 1:
        log.warning(
            "%s: left out %d zones that are static or have no SOLUTIONTIME.", path, len(groups.pop(None))
        )
    return [
        Step(f"{path}" + f" at t = {time}" * (time is not None), time, Given(own))
        for time, own in groups.items()
    ]


def _records(text: str) -> Iterator[tuple[str, str]]:
    starts = [match for match in _RECORD.finditer(text) if match[1]]
    for match, end in zip(starts, [*(match.start() for match in starts[1:]), len(text)], strict=False):
        yield match[1].upper(), text[match.end() : end]


def _names(body: str) -> tuple[list[str], str]:
    """The variables' names, and the numbers that follow them where there is no ZONE."""
    listed, *data = re.split(r"\n(?=[ \t]*[-+.0-9])", body.partition("=")[2], maxsplit=1)
    return [name.strip("\"'") for name in re.findall(rf"{_QUOTED}|[^\s,]+", listed)], "".join(data)


def _parse(path: Path) -> tuple[list[str], list[_Zone]]:
    text = read_text(path)
    ends_cleanly(path)
    text = re.sub(r"(?m)^[ \t]*#.*$", "", text) if "#" in text else text
    names: list[str] = []
    zones: list[_Zone] = []
    for record, body in _records(text):
        if record == "FILETYPE" and "SOLUTION" in body.upper():
            raise Unreadable(
                f"{path} holds a solution without its grid, which is not read. Save both in one file."
            )
        if record == "VARIABLES":
            own, body = _names(body)
            if names and own != names:
                raise ValueError(f"its variables change from {names} to {own}")
            names = own
        if record == "ZONE" or (record == "VARIABLES" and body.strip()):
            try:
                zones.append(_zone(body, len(names), zones, path))
            except (ValueError, LookupError) as error:
                raise ValueError(f"in zone {len(zones) + 1}, {error}") from None
    if not zones:
        raise ValueError("it holds no zone")
    return names, zones


def _number(word: str) -> float:
    return float(FORTRAN_EXPONENT.sub("e", word))


def _numbers(text: str, path: Path) -> NDArray[np.float64]:
    words = text.replace(",", " ").split()
    if "_" not in text:
        try:
            return np.array(words, np.float64)
        except ValueError:
            pass
    # 3*1.5 is three times 1.5.
    pairs = [word.rpartition("*") for word in words]
    if bad := next((word for word in words if "_" in word), None):
        raise ValueError(f"{bad!r} is not a number")
    repeats = [int(repeat or 1) for repeat, _, _ in pairs]
    require_plausible(8 * sum(repeats), path)
    return np.repeat([_number(value) for _, _, value in pairs], repeats)


def _sets(text: str, n_variables: int) -> Iterator[tuple[list[int], str]]:
    """([1-3,5]=2, [4]) gives ([0, 1, 2, 4], "2") and ([3], "")."""
    for listed, value in re.findall(r"\[([^\]]*)\](?:\s*=\s*(\w+))?", text):
        ranges = [[int(end) for end in part.split("-")] for part in listed.split(",")]
        yield [i for ends in ranges for i in range(ends[0] - 1, min(ends[-1], n_variables))], value.upper()


def _zone(body: str, n_variables: int, earlier: list[_Zone], path: Path) -> _Zone:
    header, end = _header(body := _with_parentheses(body))
    numbers = _numbers(body[end:], path)
    kind = (header.get("ET") or header.get("ZONETYPE", "ORDERED")).removeprefix("FE")
    packing = header.get("DATAPACKING") or header.get("F", "")
    n_nodes, n_cells = (
        int(header.get(a) or header.get(b, "0")) for a, b in (("N", "NODES"), ("E", "ELEMENTS"))
    )
    if kind == "ORDERED" and packing.startswith("FE"):  # the oldest files give the counts as I and J
        kind, n_nodes, n_cells = "QUADRILATERAL", n_nodes or int(header["I"]), n_cells or int(header["J"])
    if kind != "ORDERED" and kind not in _ELEMENTS:
        raise Unreadable(f"{path} has zones of type FE{kind}, which are not read. Export it as VTK or CGNS.")

    shared = {
        i: int(zone or len(earlier))
        for own, zone in _sets(header.get("VARSHARELIST", ""), n_variables)
        for i in own
    }
    shared |= {int(i) - 1: len(earlier) for i in re.findall("[0-9]+", header.get("D", ""))}
    passive = {i for own, _ in _sets(header.get("PASSIVEVARLIST", ""), n_variables) for i in own}
    locations = header.get("VARLOCATION", "")
    centred = {i for own, place in _sets(locations, n_variables) if place == "CELLCENTERED" for i in own}
    if "[" not in locations:
        centred = {i for i, place in enumerate(re.findall(r"\w+", locations)) if place == "CELLCENTERED"}
    stored = [i for i in range(n_variables) if i not in shared and i not in passive]
    shape: tuple[int, ...] = (n_nodes,)
    if kind == "ORDERED":
        shape = (
            int(header.get("I", len(numbers) // max(1, len(stored)))),
            int(header.get("J", 1)),
            int(header.get("K", 1)),
        )
        n_nodes, n_cells = math.prod(shape), math.prod(max(1, size - 1) for size in shape)
    if min(*shape, n_cells, n_variables) < 1:
        raise ValueError("there are no points, cells or variables")

    lent = int(header.get("CONNECTIVITYSHAREZONE", len(earlier) * ("FECONNECT" in header.get("D", ""))))
    sizes = [n_cells if i in centred else n_nodes for i in stored]
    n_entries = n_cells * _ELEMENTS[kind][1] if kind != "ORDERED" and not lent else 0
    if len(numbers) != sum(sizes) + n_entries:
        raise ValueError(
            f"there are {len(numbers)} numbers, where its header calls for {sum(sizes) + n_entries}"
        )
    values, entries = np.split(numbers, [sum(sizes)])
    # Without a word on the packing, a first line with one number for each variable is a point.
    first_line = body[end:].strip(" ,\t\n").partition("\n")[0].replace(",", " ").split()
    if not centred and (packing.endswith("POINT") or (not packing and len(first_line) == len(stored))):
        own = dict(zip(stored, values.reshape(n_nodes, len(stored)).T, strict=True))
    else:
        own = dict(zip(stored, np.split(values, np.cumsum(sizes)[:-1].astype(int)), strict=False))
    for i, number in [*shared.items(), *[(0, lent)] * bool(lent)]:
        if not 0 < number <= len(earlier) or earlier[number - 1].shape != shape:
            raise ValueError(f"data is shared with zone {number}, which is absent or of another size")
        centred |= {i} & earlier[number - 1].centred if i in shared else set()
    cells = earlier[lent - 1].cells if lent else None
    if n_entries:
        if (entries % 1).any():
            raise ValueError("the elements' nodes are not whole numbers")
        cells = _ELEMENTS[kind][0], entries.astype(np.int64).reshape(n_cells, -1) - 1
    columns = [earlier[shared[i] - 1].columns[i] if i in shared else own.get(i) for i in range(n_variables)]
    time = _number(header["SOLUTIONTIME"]) if "SOLUTIONTIME" in header else None
    return _Zone(time, shape, cells, columns, centred, _is_static(header))


def _piece(names: list[str], zone: _Zone, wanted: Sequence[str]) -> Piece:
    roles = roles_of(names)
    axes = [
        zone.columns[i] for i in roles.coordinates if zone.columns[i] is not None and i not in zone.centred
    ]
    if not axes:  # the points' indices stand in
        axes = list(np.indices(zone.shape[::-1], np.float64).reshape(len(zone.shape), -1)[::-1])
    points = np.column_stack(axes)  # type: ignore[arg-type]
    mesh: Mesh | Grid = (
        Mesh.of_blocks(points, [zone.cells]) if zone.cells else Grid.of_points(zone.shape, points)
    )
    arrays: dict[ArrayKey, NDArray[Any]] = {}
    units: dict[str, str] = {}
    for place, is_centred in ("point", False), ("cell", True):
        own = [i for i in roles.fields if (i in zone.centred) == is_centred]
        fields, found = as_fields(
            [(names[i], column) for i in own if (column := zone.columns[i]) is not None], wanted
        )
        arrays |= {(place, name): values for name, values in fields.items()}
        units |= found
    return Piece(mesh, arrays, units=units)
