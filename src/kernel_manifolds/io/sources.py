"""Which reader opens a path. A file's first bytes decide, as its suffix often does not."""

import errno
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from xml.etree import ElementTree

import xarray as xr

from kernel_manifolds.io.contents import Unreadable, natural_key, reading, series_pattern
from kernel_manifolds.io.formats import vtk
from kernel_manifolds.io.formats.classic_netcdf import check_complete
from kernel_manifolds.io.formats.zarr_store import is_zarr, open_zarr
from kernel_manifolds.storage import PathLike

# One run: a file, a Zarr store, or a folder or list of VTK files.
Source = PathLike | Sequence[PathLike]

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
# In a folder, files of the first of these kinds that it has are the runs.
BINARY_SUFFIXES = (".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".npy", ".npz", ".mat", ".e", ".exo", ".zarr")
FOLDER_SUFFIXES = (
    (".pvd",),
    vtk.SUFFIXES + vtk.UNSUPPORTED_SUFFIXES,
    BINARY_SUFFIXES,
    (".csv", ".tsv"),
    (".dat",),
    (".txt",),
)


def find_runs(paths: Sequence[PathLike]) -> list[Path | list[Path]]:
    """The runs among these paths. Folders are opened, and VTK files that differ by a number form a series."""
    runs: dict[object, Path | list[Path]] = {}
    for path in (file for given in paths for file in _files(Path(given).expanduser())):
        if path.suffix.lower() in FOLDER_SUFFIXES[1]:
            series = runs.setdefault((path.parent, series_pattern(path.name)), [])
            assert isinstance(series, list)
            series.append(path)
        elif runs.setdefault(path.resolve(), path) is not path:
            raise ValueError(f"{path} is given twice. Name each run once.")
    return [sorted(run, key=natural_key) if isinstance(run, list) else run for run in runs.values()]


def source_files(source: Source) -> list[Path]:
    """Every file that reading this source opens, or that it points to. No values are read."""
    paths = [source] if isinstance(source, str | os.PathLike) else list(source)
    found = []
    for run in find_runs(paths):
        for path in run if isinstance(run, list) else [run]:
            found += sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
            if path.suffix.lower() == ".pvd":
                with reading(path, "VTK"):
                    found += [
                        path.parent / step.attrib["file"] for step in ElementTree.parse(path).iter("DataSet")
                    ]
    return found


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if not path.is_dir() or is_zarr(path):
        return [path]
    entries = sorted((entry for entry in path.iterdir() if not entry.name.startswith(".")), key=natural_key)
    for suffixes in FOLDER_SUFFIXES:
        if found := [entry for entry in entries if entry.suffix.lower() in suffixes]:
            return found
    raise ValueError(
        f"The folder {path} holds no snapshot files with a known suffix. Name the files themselves."
    )


def open_source(source: Source, wanted: Sequence[str]) -> tuple[str, str, xr.Dataset]:
    """The run's name for messages, its format, and everything that it holds."""
    paths = [source] if isinstance(source, str | os.PathLike) else list(source)
    runs = find_runs(paths)
    if len(runs) != 1:
        raise ValueError(
            f"{', '.join(map(str, paths[:3]))} holds {len(runs)} runs, not one. List each as a file."
        )
    if isinstance(run := runs[0], list):
        name = str(run[0].with_name(series_pattern(run[0].name)) if len(run) > 1 else run[0])
        with reading(name, "VTK"):
            return name, "VTK", vtk.open_vtk(run)
    with reading(run, "a file of snapshots"):
        kind, reader = _reader(run, wanted)
    with reading(run, kind):
        return str(run), kind, reader()


def _reader(path: Path, wanted: Sequence[str]) -> tuple[str, Callable[[], xr.Dataset]]:
    # Each reader is imported when its format turns up, as some of their libraries are slow to load.
    if path.is_dir():
        return "Zarr", lambda: open_zarr(path)
    if not path.is_file():
        raise Unreadable(f"{path} is not a regular file. Save the data to a file first.")
    with path.open("rb") as stream:
        head = stream.read(1024)
    if not head:
        raise Unreadable(f"{path} is empty.")
    if path.suffix.lower() == ".pvd":
        return "VTK", lambda: vtk.open_pvd(path)
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        from kernel_manifolds.io.formats.npy import open_npy, open_npz

        return ("NPZ", lambda: open_npz(path)) if head[:2] == b"PK" else ("NPY", lambda: open_npy(path))
    if HDF5_MAGIC in (head[:8], head[512:520]):
        from kernel_manifolds.io.formats.hdf5 import is_netcdf, open_hdf5

        if head.startswith(b"MATLAB") or not is_netcdf(path):
            matlab = head.startswith(b"MATLAB")
            return "MATLAB v7.3" if matlab else "HDF5", lambda: open_hdf5(path, matlab)
    if head.startswith((HDF5_MAGIC, b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        from kernel_manifolds.io.formats.exodus import open_exodus
        from kernel_manifolds.io.formats.netcdf import dimension_names, open_netcdf

        check_complete(path)
        if {"num_nodes", "num_dim"} <= dimension_names(path):
            return "Exodus II", lambda: open_exodus(path, wanted)
        return "netCDF", lambda: open_netcdf(path, wanted)
    if (head[126:128] in (b"IM", b"MI") and b"\0" in head[:136]) or (
        path.suffix.lower() == ".mat" and b"\0" in head
    ):
        from kernel_manifolds.io.formats.matlab import open_matlab

        return "MATLAB", lambda: open_matlab(path)
    if re.match(rb"\x80[\x02-\x05]", head):
        raise Unreadable(f"{path} is a pickle, which is never loaded. Save the array with numpy.save.")
    if path.suffix.lower() in BINARY_SUFFIXES and path.suffix.lower() != ".mat":
        raise Unreadable(f"{path} does not start as a {path.suffix} file does, but with {head[:24]!r}.")
    from kernel_manifolds.io.formats.text import open_text

    return "text", lambda: open_text(path)
