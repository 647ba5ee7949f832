"""OpenFOAM cases, whole or decomposed, through VTK's reader. Only the internal field is read."""

import gzip
import logging
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices
from kernel_manifolds.io.contents import Unreadable, bytes_of, natural_key, reading
from kernel_manifolds.io.formats.vtk_readers import File, Session
from kernel_manifolds.io.steps import ArrayKey, Given, Piece, Step, as_dataset, count, in_time_order

log = logging.getLogger(__name__)

SUFFIXES = (".foam", ".openfoam")
_COMPONENTS = {"Scalar": 1, "Vector": 3, "SphericalTensor": 1, "SymmTensor": 6, "Tensor": 9}
_CLASS = re.compile(rf"\bclass\s+(vol|point)({'|'.join(_COMPONENTS)})Field(?:::Internal)?\s*;".encode())
_BASE_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")


class _Field(NamedTuple):
    place: str
    components: int
    units: str


def is_case(folder: Path) -> bool:
    marks = ("system/controlDict", "constant/polyMesh", "processor0/constant")
    return any((folder / mark).exists() for mark in marks)


def time_folders(folder: Path) -> dict[str, float]:
    """The folders that are named by a number, in the order of those times."""
    pattern = re.compile(r"-?[0-9]+(\.[0-9]*)?(e[-+]?[0-9]+)?")
    names = [entry.name for entry in os.scandir(folder) if pattern.fullmatch(entry.name) and entry.is_dir()]
    return {name: float(name) for name in sorted(names, key=float)}


def files_of(path: Path) -> list[Path]:
    case = path if path.is_dir() else path.parent
    folders = [
        root / name for root in [case, *_processors(case)] for name in ["constant", *time_folders(root)]
    ]
    return sorted(file for folder in folders for file in folder.rglob("*") if file.is_file())


def _processors(case: Path) -> list[Path]:
    found = (entry for entry in case.iterdir() if re.fullmatch("processor[0-9]+", entry.name))
    return sorted(found, key=natural_key)


def open_case(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    """`path` is the case's folder, or a .foam file in it."""
    case = path if path.is_dir() else path.parent
    roots = _roots(case)
    times = time_folders(roots[0])
    if not times:
        raise Unreadable(f"{case} is an OpenFOAM case without time folders. Run the solver first.")
    region = _region(roots[0], case, wanted)
    prefix = f"{region}/" if region else ""
    present = {time: _names(roots[0] / time / region) for time in times}
    latest = {name: time for time in times for name in present[time]}
    fields = {name: _field(roots[0] / time / region / name) for name, time in latest.items()}
    fields = {name: field for name, field in sorted(fields.items()) if field}
    asked = [name for name in fields if prefix + name in wanted] or (list(fields) if len(fields) == 1 else [])
    # Fields that the solver derives have no initial condition.
    if len(times) > 1 and times[start := next(iter(times))] == 0 and not set(asked) <= present[start]:
        log.info("%s: time %s is left out, as it lacks %s.", case, start, min(set(asked) - present[start]))
        del times[start]
    for folder in (root / time / region for root in roots for time in times):
        if missing := set(asked) - _names(folder):
            raise Unreadable(
                f"{folder} lacks the field {min(missing)!r}, so a step is missing. "
                "Write it again, or move that time's folder out of the case."
            )

    session, last = Session(), next(reversed(times))
    files = []
    for root in roots:
        used = [file for name in ("constant", last) for file in (root / name).rglob("*")]
        files.append(File("OpenFOAM", root.absolute() / "case.foam", 10 * bytes_of(used), {"region": region}))
    steps = [Step(str(case / name), time, partial(session.read, files, time)) for name, time in times.items()]
    steps = in_time_order(steps, case)
    first = steps[0].read([])
    if len(first) != len(roots):
        raise Unreadable(f"{case} has no mesh that can be read in constant/{prefix}polyMesh. Mesh it first.")
    units = {name: field.units for name, field in fields.items() if field and field.units}
    for index, (root, piece) in enumerate(zip(roots, first, strict=True)):
        assert piece.mesh is not None
        shapes = {
            (f.place, name): (count(piece.mesh, f.place), f.components) for name, f in fields.items() if f
        }
        arrays = {key: np.broadcast_to(np.float32(0), shape) for key, shape in shapes.items()}
        numbers = _addressing(root / "constant" / region / "polyMesh") if root != case else {}
        first[index] = piece._replace(arrays=arrays, numbers=numbers, units=units)
    if steps[0].time == 0 and len(steps) > 1:
        keys = [key for key in first[0].arrays if key[1] in asked]
        steps[:1] = _initial(steps[0], first, keys, roots[0] / next(iter(times)) / region)
    dataset = as_dataset(steps, first, asked, "OpenFOAM")
    renamed = dataset.rename_vars({name: f"{prefix}{name}" for name in dataset.data_vars})
    renamed.encoding = dataset.encoding
    return renamed


def _initial(step: Step, like: list[Piece], keys: list[ArrayKey], folder: Path) -> list[Step]:
    """Time 0, or nothing. People write its files by hand, with directives that only OpenFOAM can follow."""
    try:
        step.read(keys)
    except ValueError as error:
        if not re.search("directive|included from|uniform entry", str(error)):
            return [step]  # which names the damage when it is read
        pattern = rb"(?m)^\s*internalField\s+uniform\s+\(?([-+0-9.eE\s]+)\)?\s*;"
        found = {key: re.search(pattern, _content(folder / key[1])) for key in keys}
        values = {key: np.array(match[1].split(), np.float32) for key, match in found.items() if match}
        if len(values) < len(keys) or len(like) > 1:
            log.warning("%s is left out, as only OpenFOAM can work out its values (%s).", folder, error)
            return []
        arrays = {key: np.broadcast_to(value, like[0].arrays[key].shape) for key, value in values.items()}
        return [step._replace(read=Given([Piece(None, arrays)]))]
    return [step]


def _roots(case: Path) -> list[Path]:
    """The case itself, or its processors' folders if they hold times that it lacks."""
    whole, processors = set(time_folders(case).values()), _processors(case)
    for collated in case.glob("processors*"):
        if collated.is_dir() and set(time_folders(collated).values()) - whole:
            raise Unreadable(
                f"{collated} is in OpenFOAM's collated format, which is not read. Run reconstructPar."
            )
    split = {time for root in processors for time in time_folders(root).values()}
    if split <= whole and ((case / "constant").is_dir() or not processors):
        return [case]
    if others := sorted(whole - split - {0.0}):
        raise Unreadable(
            f"{case} holds some times only whole (t = {others[0]:g}) and others only decomposed "
            f"(t = {min(split - whole):g}). Run reconstructPar -newTimes."
        )
    # A processor's boundary file names its neighbours, which shows up a last piece that is missing.
    boundaries = [file for root in processors for file in root.glob("constant/**/polyMesh/boundary")]
    named = [
        int(n) for file in boundaries for n in re.findall(rb"neighbProcNo\s+([0-9]{1,6})", file.read_bytes())
    ]
    for number in range(max([len(processors) - 1, *named]) + 1):
        root = case / f"processor{number}"
        if not root.is_dir():
            raise Unreadable(f"{root} is missing, so {case} lacks a piece. Copy it too.")
        if absent := split - set(time_folders(root).values()):
            raise Unreadable(f"{root} lacks the time {min(absent):g}, so a piece of that step is missing.")
    log.info("%s: read from its %d processor folders.", case, len(processors))
    return processors


def _region(root: Path, case: Path, wanted: Sequence[str]) -> str:
    """The region that the variables name, as in fluid/T. The default one is ""."""
    regions = sorted(mesh.parent.name for mesh in root.glob("constant/*/polyMesh"))
    named = {name.rpartition("/")[0] for name in wanted}
    if len(named) == 1 and named <= set(regions):
        return named.pop()
    if regions and (named - {""} or not (root / "constant/polyMesh").is_dir()):
        last = root / next(reversed(time_folders(root)))
        choices = [
            f"{own}/{name}"
            for own in regions
            for name in sorted(_names(last / own))
            if _field(last / own / name)
        ]
        raise Unreadable(f"{case} has several regions. Pick from one with --variable: {', '.join(choices)}.")
    if regions:
        log.warning(
            "%s: the regions %s are left out. Pick one as in --variable %s/T.", case, regions, regions[0]
        )
    return ""


def _names(folder: Path) -> set[str]:
    files = [entry.name for entry in os.scandir(folder) if entry.is_file()] if folder.is_dir() else []
    names = {name.removesuffix(".gz") for name in files}
    return {name for name in names if not name.endswith(("~", ".orig", ".bak", ".old", ".save", "_0"))}


def _content(path: Path, n_bytes: int = -1) -> bytes:
    with path.open("rb") if path.exists() else gzip.open(f"{path}.gz") as stream:
        return stream.read(n_bytes)


def _field(path: Path) -> _Field | None:
    """What a file's header says, if it is a field in the cells or on the points."""
    with reading(path, "OpenFOAM"):
        head = _content(path, 4096)
    if not (kind := _CLASS.search(head)):
        return None
    powers = re.search(rb"\bdimensions\s+\[([-0-9. ]+)\]", head)
    pairs = zip(_BASE_UNITS, powers[1].decode().split() if powers else (), strict=False)
    units = " ".join(unit if power == "1" else f"{unit}^{power}" for unit, power in pairs if power != "0")
    return _Field("cell" if kind[1] == b"vol" else "point", _COMPONENTS[kind[2].decode()], units)


def _addressing(mesh: Path) -> dict[str, Indices]:
    """A processor's points and cells as numbers of the whole mesh, where decomposePar has left them."""
    paths = {place: mesh / f"{place}ProcAddressing" for place in ("point", "cell")}
    return {place: read_labels(p) for place, p in paths.items() if p.exists() or Path(f"{p}.gz").exists()}


def read_labels(path: Path) -> Indices:
    """A labelList, in text or binary."""
    with reading(path, "a list of OpenFOAM labels"):
        header, _, body = _content(path).partition(b"}")
        if not (start := re.search(rb"(?m)^\s*([0-9]+)\s*\(", body)):
            raise ValueError("it holds no list")
        size, rest = int(start[1]), body[start.end() :]
        if re.search(rb"format\s+binary", header):
            width = 8 if b"label=64" in header else 4
            labels = np.frombuffer(rest, f"{'>' if b'MSB' in header else '<'}i{width}", size)
            is_closed = rest[size * width :].startswith(b")")
        else:
            labels, is_closed = np.array(rest.partition(b")")[0].split(), np.int64), b")" in rest
        if len(labels) != size or not is_closed or (labels < 0).any() or len(np.unique(labels)) < size:
            raise ValueError(f"it does not hold {size} different labels")
        return labels.astype(np.int64)
