"""OpenFOAM's field files: what their headers say, and their values in the cells or on patches."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.io.contents import Unreadable, reading
from kernel_manifolds.io.formats.foam_file import (
    COMPONENTS,
    Entries,
    FoamFile,
    NeedsOpenFoam,
    Numbers,
    blocks_of,
    field_values,
    head_of,
    stored,
)
from kernel_manifolds.io.formats.foam_mesh import Geometry, Patch, Share

_WIDTHS = {kind[0].upper() + kind[1:]: width for kind, width in COMPONENTS.items()}
_CLASS = re.compile(rf'\bclass\s+"?(vol|point|surface)({"|".join(_WIDTHS)})Field(::Internal)?"?\s*;'.encode())
_BASE_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
# From OpenFOAM's xx xy xz yy yz zz to VTK's xx yy zz xy yz xz, which every reader here gives.
_VTK_ORDER = [0, 3, 5, 1, 4, 2]
# Conditions under which a face has its cell's value: for any field, and for a scalar.
_COPIES, _MIRRORS = ("zeroGradient", "empty"), ("slip", "symmetry", "symmetryPlane", "wedge")


class Field(NamedTuple):
    mesh: str  # "vol", "point" or "surface"
    width: int
    units: str

    @property
    def place(self) -> str:
        return "point" if self.mesh == "point" else "cell"


def field_in(path: Path) -> Field | None:
    """What a file's header says, if it is a field. Dimensions that are named, not numbered, give no units."""
    with reading(path, "OpenFOAM"):
        head = head_of(path)
    if not (kind := _CLASS.search(head)):
        return None
    powers = re.search(rb"\bdimensions\s*\[([-0-9.\s]+)\]", head)
    pairs = zip(_BASE_UNITS, powers[1].decode().split() if powers else (), strict=False)
    units = " ".join(unit if power == "1" else f"{unit}^{power}" for unit, power in pairs if power != "0")
    return Field(kind[1].decode(), _WIDTHS[kind[2].decode()], units)


def read_field(paths: Sequence[Path], field: Field, geometry: Geometry) -> Matrix:
    """One field at one time, from each processor's file, with a row for each cell, face or point."""
    parts, shares = [], iter(geometry.shares)
    for path in paths:
        if not stored(path):
            raise Unreadable(
                f"{path.parent} lacks the field {path.name!r}, so a step is missing. Write it again, "
                "or choose other times with --times."
            )
        with reading(path, "an OpenFOAM field"):
            for file, share in zip(blocks_of(path), shares, strict=False):
                parts.append(_values(file, field, share))
    if len(parts) != len(geometry.shares):
        raise Unreadable(f"{paths[-1]} is cut off: it has {len(parts)} of {len(geometry.shares)} pieces.")
    values = geometry.assembly.join(field.place, parts)
    return values[:, _VTK_ORDER] if field.width == len(_VTK_ORDER) else values


def _values(file: FoamFile, field: Field, share: Share) -> Matrix:
    entries = file.entries(skips_boundary=not share.patches or field.mesh == "point")
    inside = entries.get("internalField", entries.get("value"))
    if field.mesh == "point":
        values = field_values(inside, share.n_points, field.width)
        return values if share.points is None else values[share.points]
    if not share.patches:
        return field_values(inside, share.n_cells, field.width)
    parts: list[Matrix] = [np.empty((0, field.width))]
    cells = None
    for patch in (patch for patch in share.patches if len(patch.cells)):
        condition = _condition(entries.get("boundaryField"), patch)
        kind = " ".join(map(str, condition.get("type", ())))
        if field.mesh == "vol" and (kind in _COPIES or (kind in _MIRRORS and field.width == 1)):
            cells = field_values(inside, share.n_cells, field.width) if cells is None else cells
            parts.append(cells[patch.cells])
        elif kind == "noSlip":
            parts.append(np.zeros((len(patch.cells), field.width)))
        elif "value" in condition:
            parts.append(field_values(condition["value"], len(patch.cells), field.width))
        else:
            raise NeedsOpenFoam(
                f"it holds no values on the patch {patch.name!r}, whose condition is "
                f"{kind or 'not given'}. Sample the patch in OpenFOAM, and read that surface"
            )
    return np.concatenate(parts)


def _condition(boundary: object, patch: Patch) -> Entries:
    """By the patch's name, else by its groups, else by a pattern. Later entries go first, as in OpenFOAM."""
    entries = boundary if isinstance(boundary, dict) else {}
    keys = [key for key in reversed(entries) if isinstance(entries[key], dict)]
    for matches in (
        lambda key: key.strip('"') == patch.name,
        lambda key: key in patch.groups,
        lambda key: key.startswith('"') and re.fullmatch(key[1:-1], patch.name),
    ):
        if found := next(filter(matches, keys), None):
            return entries[found]
    return {}


def patches_with_all_values(paths: Sequence[Path]) -> list[str]:
    """For a field that is zero in every cell, as wallShearStress is: the patches where it is not."""
    with suppress(Unreadable), reading(paths[0], "OpenFOAM"):  # reading the values reports any damage
        if re.search(rb"internalField\s+uniform[-\s(0.)]+;", head_of(paths[0])):
            files = [file.entries() for path in paths for file in blocks_of(path)]
            if all(set(file["internalField"]) <= {"uniform", "(", ")", "0", "-0", "0.0"} for file in files):
                return list(dict.fromkeys(name for file in files for name in _computed_patches(file)))
    return []


def _computed_patches(entries: Entries) -> Iterator[str]:
    boundary = entries.get("boundaryField")
    for name, condition in boundary.items() if isinstance(boundary, dict) else ():
        if isinstance(condition, dict) and condition.get("type") == ["calculated"]:
            for word in condition.get("value", ()):
                if word.rows().any() if isinstance(word, Numbers) else re.search("[1-9]", word):
                    yield name
