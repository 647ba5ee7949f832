"""Which files are one run, in which order, and which reader opens them."""

import errno
import glob
import logging
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.io.contents import STEPS_AT_ONCE, Unreadable, natural_key, reading, series_pattern
from kernel_manifolds.io.formats import (
    calculix,
    cgns,
    comsol,
    ensight,
    exodus,
    hdf5,
    matlab,
    nek5000,
    netcdf,
    npy,
    openfoam,
    probes,
    su2,
    tables,
    tecplot,
    text,
    unread,
    vtk,
    xdmf,
    zarr_store,
)
from kernel_manifolds.io.formats.classic_netcdf import check_complete
from kernel_manifolds.machine import usable_cores
from kernel_manifolds.storage import PathLike

log = logging.getLogger(__name__)

# A file, a folder, a pattern, or a list of them.
Source = PathLike | Sequence[PathLike]
# A file or folder, or the files of one series.
RunPath = Path | list[Path]
Reader = Callable[..., xr.Dataset]  # of the wanted variables' names

BINARY_SUFFIXES = (".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".npy", ".npz", ".mat", ".e", ".exo", ".zarr")
MORE_BINARY_SUFFIXES = (".ex2", ".exii", ".exodus", ".vtkhdf", ".hdf", ".cgns")
# In a folder, files of the first of these kinds that it has are the runs.
FOLDER_SUFFIXES = (
    (".pvd",),
    (".series", *xdmf.SUFFIXES, *ensight.SUFFIXES, nek5000.SUFFIX),
    vtk.WHOLES,
    vtk.PIECES,
    BINARY_SUFFIXES,
    MORE_BINARY_SUFFIXES,
    (calculix.SUFFIX,),
    (".csv", ".tsv"),
    (".dat", ".vec", ".tec", ".plt"),
    (".txt",),
)
# The formats whose readers take `patches`, the names of the boundaries to read.
WITH_PATCHES = ("OpenFOAM", "Exodus II")
_STEP_NAME = re.compile(
    r"(?<![a-z])(?:(?:time_?)?step|frame|iter(?:ation)?|time|t)[-_=. ]?[0-9][^a-z]*\.npy$", re.I
)


class Opened(NamedTuple):
    name: str  # for messages
    format: str
    contents: xr.Dataset


def find_runs(paths: Source) -> list[RunPath]:
    """The runs among these paths. Folders are opened, and numbered files of one step each form a series."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [file for path in given for file in _files(Path(path).expanduser())]
    twice = [file for file, count in Counter(map(os.path.abspath, files)).items() if count > 1]
    if twice:
        raise ValueError(f"{twice[0]} is given twice. Name each run once.")
    alike: dict[object, list[Path]] = defaultdict(list)
    for file in _without_parts(files):
        pieces = exodus.PIECE.fullmatch(file.name)
        if openfoam.is_sampled(file):
            alike[file.absolute().parent.parent, file.name].append(file)
        else:
            alike[file.parent, pieces["stem"] if pieces else tuple(natural_key(file.name)[::2])].append(file)
    order = {file: index for index, file in enumerate(files)}
    runs = [run for group in alike.values() for run in _runs_among(group)]
    lone: dict[Path, Path] = {}
    for run in runs:
        if isinstance(run, Path) and lone.setdefault(run.resolve(), run) is not run:
            raise ValueError(f"{run} is given twice. Name each run once.")
    return sorted(runs, key=lambda run: min(map(order.__getitem__, run if isinstance(run, list) else [run])))


def _files(path: Path) -> list[Path]:
    if not path.exists():
        if matches := sorted(glob.glob(str(path)), key=natural_key) if "*" in str(path) else []:
            return [file for match in matches if os.path.exists(match) for file in _files(Path(match))]
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if path.is_dir() and path.suffix.startswith(".bp"):
        unread.refuse_known([path])
    if not path.is_dir() or zarr_store.is_zarr(path) or openfoam.is_case(path):
        return [path]
    entries = sorted((entry for entry in path.iterdir() if not entry.name.startswith(".")), key=natural_key)
    for suffixes in FOLDER_SUFFIXES:
        if found := [entry for entry in entries if entry.suffix.lower() in suffixes]:
            return found
        if suffixes == BINARY_SUFFIXES:
            for pattern in exodus.PIECE, nek5000.FIELD_FILE:
                if found := [entry for entry in entries if pattern.fullmatch(entry.name)]:
                    return found
    if probes.files_of(path):
        return [path]
    if sampled := openfoam.sampled_files(path):
        return sampled
    if cases := [entry for entry in entries if entry.is_dir() and openfoam.is_case(entry)]:
        return cases
    # Fluent's exports have no suffix: flow-0001, flow-0002.
    numbered = [entry for entry in entries if entry.is_file() and re.search(r"-[0-9.]+$", entry.name)]
    if numbered and tables.holds_points(numbered):
        return numbered
    unread.refuse_known(entries)
    raise ValueError(
        f"The folder {path} holds no snapshot files with a known suffix. Name the files themselves."
    )


def _without_parts(files: list[Path]) -> list[Path]:
    """A wildcard may catch both a list of files and the files in it."""
    if len({file.suffix for file in files}) == 1:
        return files
    lists = [
        file
        for file in files
        if file.suffix.lower() in (*FOLDER_SUFFIXES[0], *FOLDER_SUFFIXES[1], *vtk.WHOLES)
    ]
    parts = {os.path.abspath(part) for file in lists for part in _pointed_to(file) if part != file}
    return [file for file in files if os.path.abspath(file) not in parts]


def _runs_among(files: list[Path]) -> Sequence[RunPath]:
    """Of files whose names differ only in their numbers."""
    first = files[0]
    if exodus.PIECE.fullmatch(first.name):
        return [sorted(files, key=natural_key)]
    always = first.suffix.lower() in vtk.PIECES + vtk.WHOLES or nek5000.FIELD_FILE.fullmatch(first.name)
    if always or (len(files) > 1 and _hold_one_step_each(files)):
        if openfoam.is_sampled(first):
            return [sorted(files, key=lambda file: float(file.absolute().parent.name))]
        return list(_series(sorted(files, key=natural_key)))
    return files


def _hold_one_step_each(files: list[Path]) -> bool:
    path = files[0]
    with suppress(ValueError):  # which is raised again, with the file's name, when it is opened
        if (
            path.suffix.lower()
            in BINARY_SUFFIXES + MORE_BINARY_SUFFIXES + FOLDER_SUFFIXES[0] + FOLDER_SUFFIXES[1]
        ):
            return _STEP_NAME.search(path.name) is not None
        kind = _format(files, ())[0]
        return kind in ("a table", "SU2") or (kind == "Tecplot" and tecplot.holds_one_step(path))
    return False


def _series(files: list[Path]) -> Iterator[list[Path]]:
    """Numbers that rise together, as a step's and a time's do, count steps. Any other number counts runs."""
    columns = list(zip(*(natural_key(file.name)[1::2] for file in files), strict=True))
    varying = [column for column in columns if len(set(column)) > 1]
    if len(varying) < 2 or all(a < b for column in varying for a, b in pairwise(column)):
        yield files
        return
    for _, group in groupby(zip(varying[0], files, strict=True), key=lambda pair: pair[0]):
        yield from _series([file for _, file in group])


def apart(
    run: RunPath, wanted: Sequence[str], snapshot_dim: object, expected: Mapping[Any, Any] | None
) -> Sequence[RunPath]:
    """A series as a run for each file, if its tables or arrays are asked for as matrices of snapshots."""
    if isinstance(run, list) and len(run) > 1:
        is_array, has_axis = run[0].suffix.lower() == ".npy", snapshot_dim not in (None, "files")
        if is_array and expected:  # a model knows the shape of a snapshot
            with reading(run[0], "NPY"):
                has_axis |= npy.open_npy(run[0])["data"].ndim > len(next(iter(expected.values()))[0])
        if (is_array and has_axis) or (
            not is_array and "data" in wanted and _format(run, wanted)[0] == "text"
        ):
            return run
    return [run]


def source_files(source: Source) -> list[Path]:
    """Every file that reading this source opens, or that it points to. No values are read."""
    runs = [run if isinstance(run, list) else [run] for run in find_runs(source)]
    paths = [
        path
        for run in runs
        for path in (exodus.pieces_of(run[0]) if exodus.PIECE.fullmatch(run[0].name) else run)
    ]
    return list(dict.fromkeys(file for path in paths for file in _pointed_to(path)))


def _pointed_to(path: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if suffix in openfoam.SUFFIXES or (path.is_dir() and openfoam.is_case(path)):
        return openfoam.files_of(path)
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    for suffixes, module in (xdmf.SUFFIXES, xdmf), (ensight.SUFFIXES, ensight), ((nek5000.SUFFIX,), nek5000):
        if suffix in suffixes:
            return module.files_of(path)
    if suffix in (".h5", ".hdf5", ".hdf", ".vtkhdf", ".cgns") and path.is_file():
        index = xdmf.describing(path)
        return [*hdf5.files_of(path), *(xdmf.files_of(index) if index else ())]
    return vtk.files_of(path)


def open_source(source: Source, wanted: Sequence[str]) -> Opened:
    """Everything that one run holds."""
    if len(runs := find_runs(source)) != 1:
        first = source if isinstance(source, str | os.PathLike) else ", ".join(map(str, source[:3]))
        raise ValueError(f"{first} holds {len(runs)} runs, not one. List each as a file.")
    return open_found(runs[0], wanted)


def open_found(run: RunPath, wanted: Sequence[str], patches: Sequence[str] = ()) -> Opened:
    """The same, for one of the runs that `find_runs` gave."""
    paths = run if isinstance(run, list) else [run]
    name = _name(paths)
    with reading(paths[0], "a file of snapshots"):
        kind, reader = _format(paths, wanted)
    if patches and kind not in WITH_PATCHES:
        raise Unreadable(
            f"{name} is read as {kind}, but only {' and '.join(WITH_PATCHES)} results have named boundaries. "
            "Leave out --patch."
        )
    with reading(name, kind):
        contents = reader(wanted, patches=patches) if patches else reader(wanted)
    is_sampled = all(map(openfoam.is_sampled, paths)) and contents.sizes.get(SNAPSHOT) == len(paths)
    if is_sampled and "time" not in contents.variables:
        contents.coords["time"] = SNAPSHOT, [float(path.absolute().parent.name) for path in paths]
    if kind != "Exodus II":
        _warn_of_gaps(paths)
    return Opened(name, kind.removeprefix("a "), contents)


def open_each(runs: Sequence[RunPath], wanted: Sequence[str], patches: Sequence[str]) -> Iterator[Opened]:
    """In their order. OpenFOAM cases open side by side, after the first, whose mesh they may share."""
    open_one = partial(open_found, wanted=wanted, patches=patches)
    yield open_one(runs[0])
    are_cases = all(isinstance(run, Path) and run.is_dir() and openfoam.is_case(run) for run in runs)
    pool = ThreadPoolExecutor(min(STEPS_AT_ONCE, usable_cores()))
    try:
        yield from (pool.map if are_cases else map)(open_one, runs[1:])
    finally:
        pool.shutdown(cancel_futures=True)


def _name(paths: list[Path]) -> str:
    if len(paths) == 1:
        return str(paths[0])
    if openfoam.is_sampled(paths[0]):
        return str(paths[0].parent.parent / "*" / paths[0].name)
    if len(patterns := {series_pattern(path.name) for path in paths}) == 1:
        return str(paths[0].with_name(patterns.pop()))
    first, last = (re.split("([0-9]+)", path.name) for path in (paths[0], paths[-1]))
    return str(paths[0].with_name("".join(a if a == b else "*" for a, b in zip(first, last, strict=False))))


def _warn_of_gaps(paths: list[Path]) -> None:
    """Only where most numbers are evenly spaced, since a solver may also write when it sees fit."""
    columns = zip(*(natural_key(path.name)[1::2] for path in paths), strict=True)
    numbers = next((column for column in columns if len(set(column)) > 1), ())
    gaps = [float(f"{b - a:.6g}") for a, b in pairwise(numbers)]
    if len(gaps) > 1 and 2 * gaps.count(min(gaps)) >= len(gaps) and max(gaps) >= 2 * min(gaps):
        at = gaps.index(max(gaps))
        log.warning("A step seems to be missing between %s and %s.", paths[at], paths[at + 1].name)


def _format(paths: list[Path], wanted: Sequence[str]) -> tuple[str, Reader]:
    path, suffix = paths[0], paths[0].suffix.lower()
    if suffix in openfoam.SUFFIXES or (path.is_dir() and openfoam.is_case(path)):
        return "OpenFOAM", partial(openfoam.open_case, path)
    if path.is_dir():
        if zarr_store.is_zarr(path):
            return "Zarr", partial(zarr_store.open_zarr, path)
        return "OpenFOAM probes", partial(probes.open_probes, path)
    if not path.is_file():
        raise Unreadable(f"{path} is not a regular file. Save the data to a file first.")
    with path.open("rb") as stream:
        head = stream.read(1024)
    if not head:
        raise Unreadable(f"{path} is empty.")
    if head.startswith(b"version https://git-lfs"):
        raise Unreadable(f"{path} is only Git LFS's pointer to a file. Fetch that with `git lfs pull`.")
    unread.refuse_unread(path, head)
    if suffix in vtk.LISTS:
        return "VTK", partial(vtk.open_list, path)
    if suffix in vtk.PIECES + vtk.WHOLES or re.search(rb"(?i)\A\s*# vtk DataFile|<VTKFile\s", head[:200]):
        return "VTK", partial(vtk.open_series, paths)
    if suffix in xdmf.SUFFIXES or re.search(rb"\A\W*<.*<Xdmf\b", b"<" + head[:300], re.S):
        return "XDMF", partial(xdmf.open_xdmf, path)
    if suffix == calculix.SUFFIX:
        return "CalculiX", partial(calculix.open_frd, path)
    if suffix in ensight.SUFFIXES:
        return "EnSight", partial(ensight.open_ensight, path)
    if suffix == nek5000.SUFFIX:
        return "Nek5000", partial(nek5000.open_nek, path)
    return _binary_format(paths, head, wanted) or _text_format(paths, wanted)


def _binary_format(paths: list[Path], head: bytes, wanted: Sequence[str]) -> tuple[str, Reader] | None:
    path, suffix = paths[0], paths[0].suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return "NPY", lambda _: npy.open_npy(path) if len(paths) == 1 else npy.open_steps(paths)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "NPZ", lambda _: npy.open_npz(path)
    if head.startswith(b"#std "):
        return "Nek5000", partial(nek5000.open_field_files, paths)
    if head.startswith(su2.MAGIC):
        return "SU2", partial(tables.open_tables, paths, read=su2.read_restart)
    is_hdf5 = hdf5.is_hdf5(path)
    if is_hdf5 and head.startswith(b"MATLAB"):
        return "MATLAB v7.3", lambda _: hdf5.open_hdf5(path, matlab=True)
    convention = (
        hdf5.convention_of(path, wanted) if is_hdf5 else "CGNS" if cgns.ADF_MAGIC in head[:32] else None
    )
    if convention == "VTKHDF":
        return convention, partial(vtk.open_vtkhdf, path)
    if convention == "CGNS":
        return convention, partial(cgns.open_cgns, path)
    if convention == "HDF5":
        if not hdf5.holds(path, wanted) and (index := xdmf.describing(path)):
            log.info("%s: read through %s, which gives its mesh and times.", path, index.name)
            return "XDMF", partial(xdmf.open_xdmf, index)
        return "HDF5", lambda _: hdf5.open_hdf5(path)
    if convention == "netCDF" or head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        check_complete(path)
        if exodus.is_exodus(path):
            return "Exodus II", partial(exodus.open_exodus, paths)
        return "netCDF", partial(netcdf.open_netcdf, path)
    if (head[126:128] in (b"IM", b"MI") and b"\0" in head[:136]) or (suffix == ".mat" and b"\0" in head):
        return "MATLAB", lambda _: matlab.open_matlab(path)
    if re.match(rb"\x80[\x02-\x05]", head):
        raise Unreadable(f"{path} is a pickle, which is never loaded. Save the array with numpy.save.")
    if head.startswith(tecplot.BINARY_MAGIC):
        raise Unreadable(
            f"{path} is a binary Tecplot file, which is not read. Save it as ASCII, VTK or CGNS."
        )
    if suffix in BINARY_SUFFIXES + MORE_BINARY_SUFFIXES and suffix != ".mat":
        raise Unreadable(f"{path} does not start as a {path.suffix} file does, but with {head[:24]!r}.")
    return None


def _text_format(paths: list[Path], wanted: Sequence[str]) -> tuple[str, Reader]:
    path, head = paths[0], text.head_of(paths[0])
    if re.search(r"(?m)^FoamFile\s*\{", head):
        raise Unreadable(
            f"{path} is one file of an OpenFOAM case. Name the case's folder, "
            f"with --variable {openfoam.variable_of(path)}."
        )
    # A whole table goes by the name "data", so asking for that reads it as a matrix.
    if "data" not in wanted or re.search(
        r"(?im)(?:^|[\s,;\"])data(?:[:\"]|\s*(?:[,;]|$))", head.partition("\n")[0]
    ):
        if probes.MARK.match(head):
            return "OpenFOAM probes", partial(probes.open_probes, path)
        if comsol.MARK.search(head[:4096]):
            return "COMSOL", partial(comsol.open_comsol, path)
        if tecplot.is_tecplot(head):
            return "Tecplot", partial(tecplot.open_tecplot, paths)
        if tables.holds_points(paths, wanted):
            return "a table", partial(tables.open_tables, paths)
    return "text", partial(text.open_text, path)
