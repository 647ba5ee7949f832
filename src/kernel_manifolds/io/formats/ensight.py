"""EnSight cases, through VTK's reader, which fills a variable's text file with zeros if it is cut off."""

import glob
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import xarray as xr

from kernel_manifolds.io.contents import Unreadable, require_files
from kernel_manifolds.io.formats.text import ends_cleanly
from kernel_manifolds.io.formats.vtk_readers import steps_of
from kernel_manifolds.io.steps import ArrayKey, as_dataset

SUFFIXES = (".case", ".encas")
_NAMES_A_FILE = re.compile(r"(?m)^\s*(?:model|(?:scalar|vector|tensor \w+) per (node|element))\s*:(.*)$")


def _entries(path: Path) -> Iterator[tuple[ArrayKey, list[Path]]]:
    """The geometry and each variable, with their files. Stars stand for a step's digits."""
    for place, entry in _NAMES_A_FILE.findall(path.read_text(errors="replace")):
        words = re.findall(r'"[^"]*"|\S+', entry.partition("change_coords_only")[0])
        *_, variable, name = (word.strip('"') for word in ["", "", *words])
        pattern = "[0-9]".join(map(glob.escape, name.split("*")))
        files = sorted(path.parent.glob(pattern)) if "*" in name else [path.parent / name]
        yield ({"node": "point", "element": "cell"}.get(place, ""), variable), files


def files_of(path: Path) -> list[Path]:
    return [path, *(file for _, files in _entries(path) for file in files)]


def open_ensight(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    require_files(files := files_of(path), path)
    steps, first = steps_of(path, "EnSight", files)
    # In EnSight 6, parts share one list of nodes, so their sizes do not tell how many values a file needs.
    is_gold = b"gold" in path.read_bytes().lower()
    for key, own in _entries(path):
        needed = sum(piece.arrays[key].size for piece in first if key in piece.arrays)
        is_asked = not wanted or any(name.lower().startswith(key[1].lower()) for name in wanted)
        for file in own if is_asked else ():
            _require_values(file, needed * is_gold)
    return as_dataset(steps, first, wanted, "EnSight")


def _require_values(path: Path, needed: int) -> None:
    """Of a text file. Each keyword has a line to itself, and `part` is followed by its number."""
    with path.open("rb") as stream:
        if b"\0" in (head := stream.read(256)) or head.count(b"\n") < 3:
            return
        body = (head + stream.read()).partition(b"\n")[2]
    words = re.findall(rb"\n *(?!nan|inf)([a-z][^\n]*)", b"\n" + body)
    found = (
        len(body.split()) - len(b" ".join(words).split()) - sum(word.startswith(b"part") for word in words)
    )
    if needed and found < needed and not any(b"partial" in word for word in words):
        raise Unreadable(f"{path} is cut off: it has {found} values, but the mesh calls for {needed}.")
    ends_cleanly(path)
