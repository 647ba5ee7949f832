"""VTK's own formats: XML and legacy files, the lists that give them times, and VTKHDF."""

import json
import logging
import re
import struct
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from kernel_manifolds.io.contents import (
    Unreadable,
    bytes_of,
    pointed_to,
    reading,
    require_files,
    require_plausible,
)
from kernel_manifolds.io.formats.text import ends_cleanly
from kernel_manifolds.io.formats.vtk_raw import raw_arrays, require_whole
from kernel_manifolds.io.formats.vtk_readers import File, Session, steps_of
from kernel_manifolds.io.steps import ArrayKey, Piece, Step, as_dataset, in_time_order, mesh_difference
from kernel_manifolds.storage import hdf5_file

log = logging.getLogger(__name__)

LISTS = (".pvd", ".series")
WHOLES = (".pvtu", ".pvti", ".pvtr", ".pvts", ".pvtp", ".vtm", ".vtmb", ".vtpd", ".vtpc")
PIECES = (".vtu", ".vti", ".vtr", ".vts", ".vtp", ".vtk")
_DATA_SETS = ("UnstructuredGrid", "ImageData", "RectilinearGrid", "StructuredGrid", "PolyData")
_XML_READERS = {f"{p}{kind}": f"vtkXML{p}{kind}Reader" for kind in _DATA_SETS for p in ("", "P")} | {
    "vtkMultiBlockDataSet": "vtkXMLMultiBlockDataReader",
    "vtkPartitionedDataSetCollection": "vtkXMLPartitionedDataSetCollectionReader",
    "vtkPartitionedDataSet": "vtkXMLPartitionedDataSetReader",
}
HEAD_BYTES = 4096
DEEPEST = 8


def files_of(path: Path, depth: int = 0) -> list[Path]:
    """The file, and all that it points to."""
    suffix = path.suffix.lower()
    if suffix not in LISTS + WHOLES or not path.is_file():
        return [path]
    if depth > DEEPEST:
        raise Unreadable(
            f"{path} lies in lists of files that are nested more than {DEEPEST} deep, or in itself."
        )
    with reading(path, "VTK"):
        if suffix in LISTS:
            named = [file for _, _, file in _listed(path)]
        else:
            names = (node.get("Source") or node.get("file") for node in ElementTree.parse(path).iter())
            named = [pointed_to(path.parent, name) for name in names if name]
    return [path, *(file for own in dict.fromkeys(named) for file in files_of(own, depth + 1))]


def _listed(path: Path) -> list[tuple[float | None, tuple[Any, ...], Path]]:
    """The time, part and file of each entry of a .pvd or .series file."""
    if path.suffix.lower() == ".series":
        entries = [(entry.get("time"), (), entry["name"]) for entry in json.loads(path.read_bytes())["files"]]
    else:
        entries = [
            (
                node.get("timestep"),
                (int(node.get("part") or 0), node.get("group", ""), node.get("name", "")),  # type: ignore[misc]
                node.attrib["file"],
            )
            for node in ElementTree.parse(path).iter("DataSet")
        ]
    return [
        (None if time is None else float(time), part, pointed_to(path.parent, name))
        for time, part, name in entries
    ]


def open_list(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    """A .pvd or .series file. The files of one time are its pieces, if they are marked as different parts."""
    entries = _listed(path)
    require_files([file for _, _, file in entries], path)
    if len({time is None for time, _, _ in entries}) > 1:
        raise Unreadable(f"{path} gives a time to only some of its files. Give one to each.")
    found: dict[tuple[float | None, int], dict[Any, Path]] = defaultdict(dict)
    repeats: dict[Any, int] = defaultdict(int)
    for time, part, file in entries:
        found[time, repeats[time, part]][part] = file
        repeats[time, part] += 1
    steps = [(time, [parts[part] for part in sorted(parts)]) for (time, _), parts in found.items()]
    return _open_steps(steps, path, wanted)


def open_series(paths: Sequence[Path], wanted: Sequence[str]) -> xr.Dataset:
    """Files of one step each. They go by the times that they hold, or else in the order given."""
    if len(paths) == 1 and b"TimeValues=" in _head(paths[0]):
        return as_dataset(*steps_of(paths[0], "XML", files_of(paths[0])), wanted, "VTK")
    times = [_own_time(paths[0])]
    times += [None if times[0] is None else _own_time(path) for path in paths[1:]]
    if None in times or (len(times) > 1 and len(set(times)) == 1):
        times = [None] * len(paths)
    return _open_steps(
        [(time, [path]) for time, path in zip(times, paths, strict=True)], paths[0].parent, wanted
    )


def _open_steps(
    listed: list[tuple[float | None, list[Path]]], name: Path, wanted: Sequence[str]
) -> xr.Dataset:
    session, start = Session(), min(listed, key=lambda step: step[0] or 0, default=(None, [name]))[1]
    steps = [
        Step(
            " + ".join(map(str, paths[:2])),
            time,
            partial(_read, session, [path.absolute() for path in paths], [path.absolute() for path in start]),
        )
        for time, paths in listed
    ]
    steps = in_time_order(steps, name)
    with reading(steps[0].label, "VTK"):
        return as_dataset(steps, steps[0].read(None), wanted, "VTK")  # type: ignore[arg-type]


def _read(
    session: Session, paths: list[Path], first: list[Path], keys: Collection[ArrayKey] | None
) -> list[Piece]:
    if keys and len(paths) == len(first) == 1 and (arrays := raw_arrays(paths[0], first[0], keys)):
        return [Piece(None, arrays)]
    files = [_file(path) for path in paths]
    pieces = session.read(files, None, keys)
    if files[0].kind == "legacy" and keys is None:
        _square_tensors(paths[0], pieces)
    return pieces


def _square_tensors(path: Path, pieces: list[Piece]) -> None:
    """A legacy file's TENSORS are 3 × 3, where VTK gives nine components."""
    nines = [
        (piece, key) for piece in pieces for key, array in piece.arrays.items() if array.shape[1:] == (9,)
    ]
    content = path.read_bytes() if nines else b""
    for piece, key in nines:
        if f"TENSORS {key[1]} ".encode() in content:
            piece.arrays[key] = piece.arrays[key].reshape(-1, 3, 3)


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(HEAD_BYTES)


def _file(path: Path) -> File:
    head, files = _head(path), files_of(path)
    require_files(files, path)
    if head.lstrip()[:14].lower() == b"# vtk datafile":
        is_unfinished = re.search(rb"(?im)^\s*ASCII\s", head) and not ends_cleanly(path)
        return File("legacy", path, bytes_of(files), {"ending": "\n"} if is_unfinished else {})
    if head.startswith(b"\x89HDF"):
        return File("VTKHDF", path, bytes_of(files))
    if not (kind := re.search(rb"<VTKFile[^>]*?\stype\s*=\s*[\"'](\w+)", head)):
        raise ValueError(f"it does not start as a VTK file does, but with {head[:24]!r}")
    if (reader := _XML_READERS.get(kind[1].decode())) is None:
        raise Unreadable(f"{path} holds a {kind[1].decode()}, which is not read. Resample it in ParaView.")
    for piece in (file for file in files if file.suffix.lower() != ".vtk"):
        require_whole(piece)
    return File("XML", path, bytes_of(files), {"reader": reader})


def _own_time(path: Path) -> float | None:
    """The field data TimeValue or TIME, which stand near a file's start."""
    head = _head(path)
    with reading(path, "VTK"):
        if legacy := re.search(rb"\n(?:TIME|TimeValue) 1 1 (float|double)\r?\n", head):
            rest = head[legacy.end() :]
            if re.search(rb"\nBINARY\s", head[: legacy.start()]):
                return struct.unpack_from(">f" if legacy[1] == b"float" else ">d", rest)[0]
            return float(rest.split()[0])
        if text := re.search(
            rb"<DataArray(?=[^>]*Name=.(?:TIME|TimeValue)['\"])[^>]*ascii[^>]*>\s*([^\s<]+)", head
        ):
            return float(text[1])
        if re.search(rb"Name=.TimeValue['\"]", head):
            return next(iter(Session().times(_file(path.absolute()))), None)
    return None


def open_vtkhdf(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    """Its points may move, since the file itself says that its steps are of one mesh."""
    with hdf5_file(path) as file:
        if "VTKHDF/Steps" in file:
            require_plausible(1024 * int(np.ravel(file["VTKHDF/Steps"].attrs.get("NSteps", 0))[0]), path)
    steps, first = steps_of(path, "VTKHDF", [path])
    for start, end in zip(first, steps[-1].read([]), strict=False):
        if start.mesh and end.mesh and mesh_difference(start.mesh, end.mesh):
            if not mesh_difference(start.mesh, end.mesh, may_move=True):
                log.warning(
                    "%s: the points move. Values follow their points, and the first mesh is kept.", path
                )
                return as_dataset(steps, first, wanted, "VTKHDF", may_move=True)
            break
    return as_dataset(steps, first, wanted, "VTKHDF")
