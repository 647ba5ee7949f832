"""Nek5000 and NekRS field files, through VTK's reader, which does not notice a file that is cut off."""

import atexit
import math
import re
import shutil
import tempfile
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from kernel_manifolds.io.contents import Unreadable, reading, require_files
from kernel_manifolds.io.formats.vtk_readers import steps_of
from kernel_manifolds.io.steps import ArrayKey, Piece, Step, as_dataset

SUFFIX = ".nek5000"
FIELD_FILE = re.compile(r"(.*)0\.f([0-9]{5})")
HEADER_BYTES = 136


def files_of(path: Path) -> list[Path]:
    """The .nek5000 file, and the field files that its template names."""
    with reading(path, "Nek5000"):
        tags = dict(re.findall(r"(?m)^\s*(\w+):\s*(\S+)", path.read_text(errors="replace")))
        tags = {tag.lower(): value for tag, value in tags.items()}
        if missing := {"filetemplate", "firsttimestep", "numtimesteps"} - set(tags):
            raise ValueError(f"it has no {min(missing)}")
        template, first, n_steps = tags["filetemplate"], int(tags["firsttimestep"]), int(tags["numtimesteps"])
        if not re.fullmatch(r"[^%]*(%0?[0-9]?d[^%]*){1,3}", template) or not 0 < n_steps <= 10**5:
            raise ValueError(f"its template {template!r} or its {n_steps} steps make no sense")
        zeros = (0,) * (template.count("%") - 1)
        return [path, *(path.parent / (template % (*zeros, step)) for step in range(first, first + n_steps))]


def open_nek(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    require_files(files := files_of(path), path)
    files = [file.resolve() if file.is_symlink() else file for file in files]
    layouts = [_layout(file) for file in files[1:]]
    for file, layout in zip(files[1:], layouts, strict=True):
        if layout[:2] != layouts[0][:2]:
            raise Unreadable(
                f"The grids differ: {file} has other elements, or another order, than {files[1]}."
            )
        if layout[2].lstrip("X") != layouts[0][2].lstrip("X"):
            raise Unreadable(f"{file} holds the fields {layout[2]}, but {files[1]} holds {layouts[0][2]}.")
    if "X" not in layouts[0][2]:
        raise Unreadable(f"{files[1]} holds no mesh. Start the series with a file that does.")
    steps, first = steps_of(path, "Nek5000", files)
    flat = layouts[0][0][2] == 1
    steps = [step._replace(read=partial(_read, step, flat)) for step in steps]
    return as_dataset(steps, _tidied(first, flat), wanted, "Nek5000")


def open_field_files(paths: Sequence[Path], wanted: Sequence[str]) -> xr.Dataset:
    """Field files without a .nek5000 file. VTK needs one, so it is written to a temporary folder."""
    folder = tempfile.mkdtemp(prefix="kernel-manifolds-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for number, path in enumerate(paths, 1):
        Path(folder, f"step0.f{number:05}").symlink_to(path.absolute())
    listing = Path(folder, f"steps{SUFFIX}")
    listing.write_text(f"filetemplate: step%01d.f%05d\nfirsttimestep: 1\nnumtimesteps: {len(paths)}\n")
    return open_nek(listing, wanted)


def _layout(path: Path) -> tuple[tuple[int, ...], bytes, str]:
    """The points along each element, the elements' numbers, and the fields' letters."""
    with reading(path, "Nek5000"), path.open("rb") as stream:
        words = stream.read(HEADER_BYTES)[:132].decode("ascii").split()
        width, *shape, n_elements, n_all = map(int, words[1:7])
        if n_elements != n_all:
            raise Unreadable(
                f"{path} is one of {words[10]} pieces of a step, which are not read. Write one file."
            )
        letters, dimensions = words[11], 2 if shape[2] == 1 else 3
        n_arrays = sum(dimensions if letter in "XU" else letter in "PT" for letter in letters)
        n_arrays += int(letters.partition("S")[2] or 0)
        needed = HEADER_BYTES + n_elements * (4 + width * math.prod(shape) * n_arrays)
        if (size := path.stat().st_size) < needed:
            raise Unreadable(f"{path} is cut off: it has {size} bytes, but its header describes {needed}.")
        return tuple(shape), stream.read(4 * n_elements), letters


def _read(step: Step, flat: bool, keys: Collection[ArrayKey]) -> list[Piece]:
    return _tidied(step.read(keys), flat)


def _tidied(pieces: list[Piece], flat: bool) -> list[Piece]:
    """Without what VTK adds: the velocity's magnitude, and its third component in two dimensions."""
    for piece in pieces:
        piece.arrays.pop(("point", "Velocity Magnitude"), None)
        if flat and (key := ("point", "Velocity")) in piece.arrays:
            piece.arrays[key] = piece.arrays[key][:, :2]
    return pieces
