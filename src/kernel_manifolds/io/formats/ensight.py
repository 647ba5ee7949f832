"""EnSight cases, through VTK's reader."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from kernel_manifolds.io.contents import require_files
from kernel_manifolds.io.formats.vtk_readers import open_timed

SUFFIXES = (".case", ".encas")
_NAMES_A_FILE = re.compile(r"(?m)^\s*(?:model|(?:scalar|vector|tensor \w+) per (?:node|element))\s*:(.*)$")


def files_of(path: Path) -> list[Path]:
    """The case file, and its geometry's and variables' files. Stars stand for a step's digits."""
    files = [path]
    for entry in _NAMES_A_FILE.findall(path.read_text(errors="replace")):
        words = re.findall(r'"[^"]*"|\S+', entry.partition("change_coords_only")[0])
        name = words[-1].strip('"') if words else ""
        pattern = "[0-9]".join(map(glob.escape, name.split("*")))
        files += sorted(path.parent.glob(pattern)) if "*" in name else [path.parent / name]
    return files


def open_ensight(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    require_files(files := files_of(path), path)
    return open_timed(path, "EnSight", files, wanted)
