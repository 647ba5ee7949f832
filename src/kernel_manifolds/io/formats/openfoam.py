"""OpenFOAM cases, whole, decomposed or collated: which times, regions and fields they hold."""

import logging
import os
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from kernel_manifolds.fields.mesh import BOUNDARIES
from kernel_manifolds.io.contents import NOTES, Unreadable, natural_key, reading
from kernel_manifolds.io.formats.foam_fields import Field, field_in, patches_with_all_values, read_field
from kernel_manifolds.io.formats.foam_file import NeedsOpenFoam, blocks_of, stored
from kernel_manifolds.io.formats.foam_mesh import Geometry, MeshFiles, geometry_of, patch_points
from kernel_manifolds.io.steps import ArrayKey, Piece, Step, as_dataset, count, in_time_order
from kernel_manifolds.io.times import ITERATES

log = logging.getLogger(__name__)

SUFFIXES = (".foam", ".openfoam")
TIME_FOLDER = re.compile(r"-?[0-9]+(\.[0-9]*)?(e[-+]?[0-9]+)?")
_COLLATED = re.compile(r"processors([0-9]*)(?:_([0-9]+)-([0-9]+))?")


def is_case(folder: Path) -> bool:
    marks = ("system/controlDict", "constant/polyMesh", "processor0/constant")
    return any((folder / mark).exists() for mark in marks) or any(folder.glob("processors*/constant"))


def time_folders(folder: Path) -> dict[str, float]:
    """The folders that are named by a number, in the order of those times."""
    names = [own.name for own in os.scandir(folder) if TIME_FOLDER.fullmatch(own.name) and own.is_dir()]
    return {name: float(name) for name in sorted(names, key=float)}


def files_of(path: Path) -> list[Path]:
    case = path if path.is_dir() else path.parent
    roots = [case, *_folders(case, "processor[0-9]+"), *_folders(case, _COLLATED)]
    folders = [root / name for root in roots for name in ["constant", *time_folders(root)]]
    return sorted(file for folder in folders for file in folder.rglob("*") if file.is_file())


def _folders(case: Path, pattern: str | re.Pattern[str]) -> list[Path]:
    found = (entry for entry in case.iterdir() if re.fullmatch(pattern, entry.name) and entry.is_dir())
    return sorted(found, key=natural_key)


@dataclass(frozen=True, eq=False)
class _Reader:
    """Reads one region's steps. `files` are those of the first step's mesh, `geometry`."""

    region: str
    fields: Mapping[str, Field]
    patches: tuple[str, ...]
    files: MeshFiles
    geometry: Geometry

    def paths(self, time: str, name: str) -> list[Path]:
        return [root / time / self.region / name for root in self.files.roots]

    def read(self, time: str, files: MeshFiles, keys: Collection[ArrayKey]) -> list[Piece]:
        geometry = self.geometry if files == self.files else geometry_of(files, self.patches)
        arrays = {key: read_field(self.paths(time, key[1]), self.fields[key[1]], geometry) for key in keys}
        units = {name: field.units for _, name in keys if (field := field_in(self.paths(time, name)[0]))}
        return [Piece(geometry.assembly.mesh, arrays, units=units)]


def open_case(path: Path, wanted: Sequence[str], patches: Sequence[str] = ()) -> xr.Dataset:
    """`path` is the case's folder, or a .foam file in it."""
    case = path if path.is_dir() else path.parent
    roots = _roots(case)
    times = time_folders(roots[0])
    if not times:
        raise Unreadable(f"{case} is an OpenFOAM case without time folders. Run the solver first.")
    region = _region(roots[0], case, wanted)
    prefix = f"{region}/" if region else ""
    fields = _fields(roots[0], region, has_faces=bool(patches))
    asked = [name for name in fields if prefix + name in wanted] or (list(fields) if len(fields) == 1 else [])
    meshes = _meshes(tuple(root.absolute() for root in roots), region, case)
    start, last = next(iter(times)), next(reversed(times))
    has_initial = len(times) > 1 and times[start] == 0
    notes = [] if roots == [case] else [(logging.INFO, "read from the processors' folders")]
    # Fields that the solver derives have no initial condition.
    if has_initial and (lacking := set(asked) - _names(roots[0] / start / region)):
        notes.append((logging.INFO, f"time {start} is left out, as it lacks {min(lacking)}"))
        del times[start]
    files = meshes[next(iter(times))]
    reader = _Reader(region, fields, tuple(patches), files, geometry_of(files, tuple(patches)))
    steps = [Step(str(case / name), t, partial(reader.read, name, meshes[name])) for name, t in times.items()]
    steps = in_time_order(steps, case)
    if has_initial and start in times and _needs_openfoam(steps[0], [(fields[n].place, n) for n in asked]):
        del steps[0]

    mesh = reader.geometry.assembly.mesh
    like = {
        (f.place, name): np.broadcast_to(0.0, (count(mesh, f.place), f.width)) for name, f in fields.items()
    }
    units = {name: field.units for name, field in fields.items() if field.units}
    dataset = as_dataset(steps, [Piece(mesh, like, units=units)], asked, "OpenFOAM")
    if _is_steady(case / "system" / region / "fvSchemes"):
        dataset.variables["time"].attrs.update(ITERATES)
    for variable in dataset.values() if patches else ():
        variable.attrs["patch"] = " ".join(patch.name for patch in reader.geometry.shares[0].patches)
    for name in () if patches else asked:
        if walls := patches_with_all_values(reader.paths(last, name)):
            flags = " ".join(f"--patch {wall}" for wall in walls)
            notes.append((logging.WARNING, f"{name} is zero in every cell. Read its values with {flags}"))
    renamed = dataset.rename_vars({name: f"{prefix}{name}" for name in dataset.data_vars})
    renamed.encoding = dataset.encoding | {NOTES: notes}
    if not patches:
        renamed.encoding[BOUNDARIES] = partial(patch_points, files)
    return renamed


def _needs_openfoam(step: Step, keys: list[ArrayKey]) -> bool:
    """People write the files of time 0 by hand. Any damage in them is reported when they are read."""
    try:
        step.read(keys)
    except Unreadable as error:
        if isinstance(error.__cause__, NeedsOpenFoam):
            log.warning("%s is left out: %s.", step.label, error.__cause__)
            return True
    return False


def _is_steady(schemes: Path) -> bool:
    """Whether the solver's times only count its iterations, as they do with local time steps too."""
    with suppress(Unreadable), reading(schemes, "OpenFOAM"):
        entries = blocks_of(schemes)[0].entries().get("ddtSchemes")
        listed = entries.values() if isinstance(entries, dict) else ()
        used = [words[-1:] for words in listed if isinstance(words, list) and words != ["none"]]
        return bool(used) and all(words in (["steadyState"], ["localEuler"]) for words in used)
    return False


def _meshes(roots: tuple[Path, ...], region: str, case: Path) -> dict[str, MeshFiles]:
    """Each time's mesh: the last that was written up to then. Earlier times take the first."""
    found: dict[str, MeshFiles] = {}
    files = None
    for name in (names := ["constant", *time_folders(roots[0])]):
        folder = Path(name, region, "polyMesh")
        if stored(roots[0] / folder / "faces"):
            files = MeshFiles(roots, folder, folder)
        elif files and stored(roots[0] / folder / "points"):
            files = files._replace(points=folder)
        if files:
            found[name] = files
    if not found:
        raise Unreadable(f"{case} has no mesh in {Path('constant', region, 'polyMesh')}. Mesh it first.")
    return dict.fromkeys(names, next(iter(found.values()))) | found


def _roots(case: Path) -> list[Path]:
    """The case itself, or its processors' folders if they hold times that it lacks."""
    whole, collated = set(time_folders(case).values()), _folders(case, _COLLATED)
    # A case that was decomposed again has several sets of folders.
    sets: dict[str, list[Path]] = {"processor": _folders(case, "processor[0-9]+")}
    for root in collated:
        sets.setdefault(root.name.partition("_")[0], []).append(root)
    times = {key: {time for root in own for time in time_folders(root).values()} for key, own in sets.items()}
    best = max(sets, key=lambda key: (len(times[key]), len(sets[key])))
    processors, split = sets[best], times[best]
    if all(own <= whole for own in times.values()) and ((case / "constant").is_dir() or not processors):
        return [case]
    if others := sorted(whole.union(*times.values()) - split - {0.0}):
        raise Unreadable(
            f"{case} holds some times only in {processors[0].name} and its like, and others "
            f"(t = {others[0]:g}) only elsewhere. Run reconstructPar -newTimes."
        )
    _require_every_processor(case, processors)
    for root in processors:
        if absent := split - set(time_folders(root).values()):
            raise Unreadable(f"{root} lacks the time {min(absent):g}, so a piece of that step is missing.")
    return processors


def _require_every_processor(case: Path, roots: list[Path]) -> None:
    """A processor's boundary file names its neighbours, which shows up a last piece that is missing."""
    boundaries = [file for root in roots for file in root.glob("constant/**/polyMesh/boundary")]
    named = [
        int(n) for file in boundaries for n in re.findall(rb"neighbProcNo\s+([0-9]{1,6})", file.read_bytes())
    ]
    present: set[int] = set()
    for root in roots:
        if not (collated := _COLLATED.fullmatch(root.name)):
            present.add(int(root.name.removeprefix("processor")))
        elif collated[2]:
            present.update(range(int(collated[2]), min(int(collated[3]), 10**6) + 1))
        else:
            return
    if missing := set(range(max([len(present) - 1, *named]) + 1)) - present:
        raise Unreadable(
            f"{case / f'processor{min(missing)}'} is missing, so {case} lacks a piece. Copy it too."
        )


def _region(root: Path, case: Path, wanted: Sequence[str]) -> str:
    """The region that the variables name, as in fluid/T. The default one is ""."""
    regions = sorted(mesh.parent.name for mesh in root.glob("constant/*/polyMesh"))
    named = {name.rpartition("/")[0] for name in wanted}
    if not regions or (len(named) == 1 and named <= set(regions)):
        return named.pop() if regions else ""
    choices = ", ".join(f"{own}/{name}" for own in regions for name in _fields(root, own))
    own = _fields(root, "") if (root / "constant/polyMesh").is_dir() else {}
    if not own or not {name.lower() for name in wanted} <= {name.lower() for name in own}:
        listed = ", ".join(filter(None, [*own, choices]))
        raise Unreadable(f"{case} has several regions. Pick from one with --variable: {listed}.")
    if choices:
        log.warning("%s: the fields of its regions are left out. Pick with --variable: %s.", case, choices)
    return ""


def _fields(root: Path, region: str, has_faces: bool = False) -> dict[str, Field]:
    """Each field by its file's name, as its latest file describes it."""
    latest = {name: time for time in time_folders(root) for name in _names(root / time / region)}
    fields = {name: field_in(root / time / region / name) for name, time in sorted(latest.items())}
    return {name: field for name, field in fields.items() if field and (has_faces or field.mesh != "surface")}


def _names(folder: Path) -> set[str]:
    files = [entry.name for entry in os.scandir(folder) if entry.is_file()] if folder.is_dir() else []
    names = {name.removesuffix(".gz") for name in files if not name.startswith(".")}
    return {
        name for name in names if not name.endswith(("~", ".orig", ".org", ".bak", ".old", ".save", "_0"))
    }


def variable_of(file: Path) -> str:
    """The name that reads this field file: with its region, if it has one."""
    folder, name = file.absolute().parent, file.name.removesuffix(".gz")
    return (
        f"{folder.name}/{name}"
        if TIME_FOLDER.fullmatch(folder.parent.name) and not TIME_FOLDER.fullmatch(folder.name)
        else name
    )


def is_sampled(file: Path) -> bool:
    """Whether this is a function object's output at one time: postProcessing/[region/]name/time/file."""
    folders = Path(os.path.abspath(file)).parts[-5:-1]
    return "postProcessing" in folders[:-2] and TIME_FOLDER.fullmatch(folders[-1]) is not None


def sampled_files(folder: Path) -> list[Path]:
    """The steps of the one surface or line in a function object's folder."""
    files = [
        file
        for time in time_folders(folder)
        for file in (folder / time).iterdir()
        if is_sampled(file) and file.is_file() and not file.name.startswith(".")
    ]
    if len(names := sorted({file.name for file in files})) > 1:
        raise ValueError(f"{folder} holds {', '.join(names)}. Pick one, as in {folder / '*' / names[0]}.")
    return files
