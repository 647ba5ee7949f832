"""The mesh of an OpenFOAM case: its cells through VTK's reader, or the faces of some of its patches."""

import hashlib
import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.fields.mesh import Cell, Mesh, spans
from kernel_manifolds.io.contents import Unreadable, bytes_of, reading, require_files
from kernel_manifolds.io.formats.foam_file import Entries, FoamFile, blocks_of, stored
from kernel_manifolds.io.formats.vtk_readers import File, Session, require_vtk
from kernel_manifolds.io.steps import Assembly, Piece

_PARTS = ("points", "faces", "owner", "neighbour", "boundary")
_NUMBERINGS = tuple(f"{place}ProcAddressing" for place in ("point", "cell", "face"))
_SEAMS = {"processor", "processorCyclic"}
T = TypeVar("T")


class Patch(NamedTuple):
    """A processor's share of a patch."""

    name: str
    groups: list[str]
    cells: Indices  # the one behind each face


class Share(NamedTuple):
    """What a processor's field files must fit."""

    n_cells: int
    n_points: int
    patches: Sequence[Patch] = ()
    points: Indices | None = None  # those of the patches


@dataclass(frozen=True, eq=False)
class Geometry:
    assembly: Assembly
    shares: list[Share]


class MeshFiles(NamedTuple):
    """`roots` is the case, or its processors' folders. The others are polyMesh folders within each."""

    roots: tuple[Path, ...]
    cells: Path
    points: Path

    def paths(self, name: str) -> list[Path]:
        return [root / (self.points if name == "points" else self.cells) / name for root in self.roots]

    def has(self, name: str) -> bool:
        return all(map(stored, self.paths(name)))

    def read(self, name: str, parse: Callable[[FoamFile], T]) -> list[T]:
        """What each processor's file holds."""
        found: list[T] = []
        for path in self.paths(name):
            with reading(path, "a part of an OpenFOAM mesh"):
                found += map(parse, blocks_of(path))
        return found


# The meshes that open runs use, by their files' contents. The runs of a study mostly share one.
_KNOWN = WeakValueDictionary[tuple[bytes, tuple[str, ...]], Geometry]()


def geometry_of(files: MeshFiles, patches: tuple[str, ...]) -> Geometry:
    is_split = files.roots[0].name.startswith("processor")
    numberings = [name for name in _NUMBERINGS if is_split and files.has(name)]
    paths = [stored(path) or path for name in (*_PARTS, *numberings) for path in files.paths(name)]
    require_files(paths, "the mesh")
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    if (geometry := _KNOWN.get(key := (digest.digest(), patches))) is None:
        used = [name for name in numberings if not name.startswith("cell" if patches else "face")]
        numbers = {name.removesuffix("ProcAddressing"): files.read(name, _numbering) for name in used}
        with reading(files.roots[0] / files.cells, "an OpenFOAM mesh"):
            geometry = _faces(files, numbers, patches) if patches else _cells(files, numbers)
        _KNOWN[key] = geometry
    return geometry


def _numbering(file: FoamFile) -> Indices:
    """A processor's points, cells or faces as numbers of the whole mesh. A face's sign is its direction."""
    labels = np.abs(file.labels()) if file.path.name.startswith("face") else file.labels()
    if (labels < 0).any() or len(np.unique(labels)) < len(labels):
        raise ValueError(f"it does not hold {len(labels)} different labels")
    return labels


def _cells(files: MeshFiles, numbers: dict[str, list[Indices]]) -> Geometry:
    """VTK is shown a copy of the mesh alone, as it cannot read collated files and trips over some fields."""
    require_vtk(f"Reading {files.roots[0]}")
    with tempfile.TemporaryDirectory(prefix="kernel-manifolds-") as name:
        for part in _PARTS:
            for index, file in enumerate(files.read(part, lambda file: file)):
                (folder := Path(name, str(index), "constant/polyMesh")).mkdir(parents=True, exist_ok=True)
                with (folder / part).open("wb") as stream:
                    stream.writelines(file.standalone())
        cases = sorted(Path(name).iterdir(), key=lambda case: int(case.name))
        asked = [File("OpenFOAM", case / "case.foam", 10 * bytes_of(case.rglob("*"))) for case in cases]
        try:
            pieces = Session().read(asked, None, [])
        except ValueError as error:
            raise ValueError(re.sub(rf"{re.escape(name)}\S*polyMesh.", "", str(error))) from None
    if len(pieces) != len(cases):
        raise ValueError("it holds no cells")
    assembly = Assembly.of(
        [
            piece._replace(numbers={place: own[index] for place, own in numbers.items()})
            for index, piece in enumerate(pieces)
        ]
    )
    return Geometry(assembly, list(map(Share, assembly.counts["cell"], assembly.counts["point"])))


def _faces(files: MeshFiles, numbers: dict[str, list[Indices]], names: Sequence[str]) -> Geometry:
    """Patch after patch, each in the order of the whole mesh."""
    boundaries = files.read("boundary", FoamFile.patches)
    chosen = _chosen(boundaries[0], names, files)
    parts = zip(
        boundaries,
        files.read("points", lambda file: file.numbers("vector").rows()),
        files.read("faces", FoamFile.faces),
        files.read("owner", FoamFile.labels),
        files.read("neighbour", FoamFile.labels),
        strict=True,
    )
    pieces, shares, n_before = [], [], 0
    for index, (boundary, points, (starts, sizes, nodes), owner, neighbour) in enumerate(parts):
        ranges = [_faces_of(boundary[name], len(owner)) for name in chosen]
        faces = np.concatenate(ranges)
        used, entries = np.unique(nodes[spans(starts[faces], sizes[faces])], return_inverse=True)
        types = np.select([sizes[faces] == 3, sizes[faces] == 4], [Cell.TRIANGLE, Cell.QUAD], Cell.POLYGON)
        mesh = Mesh(points[used].astype(np.float64), types.astype(np.uint8), sizes[faces], entries)
        order = numbers["face"][index][faces] if "face" in numbers else n_before + faces
        own = {"cell": order + (np.repeat(np.arange(len(chosen)), list(map(len, ranges))) << 48)}
        own |= {"point": numbers["point"][index][used]} if "point" in numbers else {}
        pieces.append(Piece(mesh, {}, own))
        patches = [
            Patch(name, _groups(boundary[name]), owner[span])
            for name, span in zip(chosen, ranges, strict=True)
        ]
        shares.append(Share(int(max(owner.max(), neighbour.max(initial=0))) + 1, len(points), patches, used))
        n_before += len(owner)
    if not any(len(patch.cells) for share in shares for patch in share.patches):
        raise Unreadable(f"{files.paths('boundary')[0]}: the patch {chosen[0]!r} has no faces.")
    return Geometry(Assembly.of(pieces), shares)


def patch_points(files: MeshFiles) -> dict[str, Matrix]:
    """The points of each patch that has faces."""
    found: dict[str, list[Matrix]] = {}
    for boundary, points, (starts, sizes, nodes) in zip(
        files.read("boundary", FoamFile.patches),
        files.read("points", lambda file: file.numbers("vector").rows()),
        files.read("faces", FoamFile.faces),
        strict=True,
    ):
        for name, patch in boundary.items():
            if len(faces := _faces_of(patch, len(starts))) and not _SEAMS & set(_groups(patch)):
                found.setdefault(name, []).append(
                    points[np.unique(nodes[spans(starts[faces], sizes[faces])])]
                )
    return {name: np.vstack(parts) for name, parts in found.items()}


def _faces_of(patch: Entries, n_faces: int) -> Indices:
    start, count = (int(str(patch[key][0])) for key in ("startFace", "nFaces"))  # type: ignore[index]
    if not 0 <= start <= start + count <= n_faces:
        raise ValueError(f"a patch lies outside its {n_faces} faces")
    return np.arange(start, start + count)


def _groups(patch: Entries) -> list[str]:
    """OpenFOAM puts each wall, and each patch of a constraint, in the group of its type."""
    words = [*patch.get("inGroups", ()), *(kind for kind in patch.get("type", ()) if kind != "patch")]
    return [word for word in words if isinstance(word, str) and re.fullmatch(r"[^\d()<][^<]*", word)]


def _chosen(boundary: dict[str, Entries], names: Sequence[str], files: MeshFiles) -> list[str]:
    """The patches that these names of patches or groups stand for."""
    groups = {name: _groups(patch) for name, patch in boundary.items()}
    groups = {name: own for name, own in groups.items() if not _SEAMS & set(own)}
    chosen = []
    for name in names:
        if not (found := [name] if name in groups else [key for key, own in groups.items() if name in own]):
            raise Unreadable(
                f"{files.paths('boundary')[0]} has no patch {name!r}. Pick with --patch: {', '.join(groups)}."
            )
        chosen += found
    return list(dict.fromkeys(chosen))
