"""Steps of a series in VTK's XML formats whose arrays are appended raw, which need no decoding.

VTK's reader has read the series' first file. A step whose mesh has the same bytes can do without it.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple
from xml.etree import ElementTree

import numpy as np

from kernel_manifolds.io.contents import Unreadable
from kernel_manifolds.io.formats.vtk_worker import GHOSTS
from kernel_manifolds.io.steps import ArrayKey, Arrays

HEAD_BYTES, BLOCK_BYTES = 2**16, 2**18
_PLACES = {"PointData": "point", "CellData": "cell"}


class _Array(NamedTuple):
    dtype: np.dtype
    width: int
    start: int
    n_bytes: int


class _Layout(NamedTuple):
    attributes: list[dict[str, str]]  # of the file, its data set and its piece
    mesh: dict[ArrayKey, _Array]
    fields: dict[ArrayKey, _Array]


def raw_arrays(path: Path, first: Path, keys: Collection[ArrayKey]) -> Arrays | None:
    """None if the file is of any other kind, or is damaged: VTK's reader then reads it or names the fault."""
    with (
        suppress(ValueError, KeyError, TypeError, OSError, ElementTree.ParseError),
        path.open("rb") as stream,
        first.open("rb") as reference,
    ):
        own, known = _layout(stream), _layout(reference)
        if own.attributes != known.attributes or own.mesh.keys() != known.mesh.keys():
            return None
        if all(_same(stream, array, reference, known.mesh[key]) for key, array in own.mesh.items()):
            return {key: _values(stream, own.fields[key]) for key in keys}
    return None


def require_whole(path: Path) -> None:
    """VTK makes up the end of an uncompressed array that is cut off. Some writers omit the closing tags."""
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - 64))
        if b"</Appended" in (tail := stream.read()) or b"</VTKFile" in tail:
            return
    head, *rest = re.split(rb"<AppendedData\s[^>]*?(raw|base64)[^>]*>\s*_", path.read_bytes(), maxsplit=1)
    if not rest or re.search(rb"compressor=.vtk", head):
        return
    last = rest[1][max(map(int, re.findall(rb"offset=.\s*([0-9]+)", head)), default=0) :]
    width = 8 if re.search(rb"header_type=.UInt64", head) else 4
    needed = width + int.from_bytes(last[:width], "big" if b"BigEndian" in head else "little")
    if len(last) < needed if rest[0] == b"raw" else b"<" not in last:
        raise Unreadable(f"{path} is cut off within its last array. Copy or write it again.")


def _layout(stream: BinaryIO) -> _Layout:
    head = stream.read(HEAD_BYTES)
    if not (appended := re.search(rb"<AppendedData\s+encoding=.raw.\s*>\s*_", head)):
        raise ValueError("not raw")
    root = ElementTree.fromstring(head[: appended.start()] + b"</VTKFile>")
    [grid], end = root, stream.seek(-64, 2)
    [piece] = grid.iter("Piece")
    if root.get("compressor") or (tail := stream.read().find(b"</AppendedData>")) < 0:
        raise ValueError("compressed, or cut off")
    order: Literal["<", ">"] = ">" if root.attrib["byte_order"] == "BigEndian" else "<"
    count = np.dtype(root.get("header_type", "UInt32").lower()).newbyteorder(order)
    layout = _Layout([root.attrib, grid.attrib, piece.attrib], {}, {})
    for group in piece:
        for index, node in enumerate(group.findall("DataArray")):
            if node.get("format") != "appended" or node.get("Name") == GHOSTS or "TimeStep" in node.attrib:
                raise ValueError("not plain")
            start = stream.seek(appended.end() + int(node.attrib["offset"])) + count.itemsize
            [n_bytes] = np.frombuffer(stream.read(count.itemsize), count).tolist()
            if start + n_bytes > end + tail:
                raise ValueError("cut off")
            dtype = np.dtype(node.attrib["type"].lower()).newbyteorder(order)
            array = _Array(dtype, int(node.get("NumberOfComponents", 1)), start, n_bytes)
            if group.tag in _PLACES:
                layout.fields[_PLACES[group.tag], node.attrib["Name"]] = array
            else:
                layout.mesh[group.tag, str(index)] = array
    return layout


def _same(stream: BinaryIO, array: _Array, reference: BinaryIO, known: _Array) -> bool:
    stream.seek(array.start)
    reference.seek(known.start)
    sizes = (min(BLOCK_BYTES, array.n_bytes - done) for done in range(0, array.n_bytes, BLOCK_BYTES))
    return array._replace(start=known.start) == known and all(
        stream.read(size) == reference.read(size) for size in sizes
    )


def _values(stream: BinaryIO, array: _Array) -> np.ndarray:
    stream.seek(array.start)
    return np.fromfile(stream, array.dtype, array.n_bytes // array.dtype.itemsize).reshape(-1, array.width)
