"""Plain HDF5 files, and MATLAB's v7.3 files, which are HDF5 with the axes reversed."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.samples import is_time
from kernel_manifolds.io.contents import (
    FORTRAN,
    GROWING,
    LABELLED,
    NUMERIC,
    Key,
    Unreadable,
    on_demand,
    reading,
    require_files,
    series_pattern,
    unnamed,
    with_series,
)
from kernel_manifolds.io.formats.conventions import MASKING, PACKING, decoded
from kernel_manifolds.storage import hdf5_file

log = logging.getLogger(__name__)

MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical")
COMPLEX_PARTS = {("real", "imag"), ("re", "im"), ("r", "i")}
TEXT_ATTRIBUTES = ("units", "long_name")
DEEPEST, MOST_NAMES = 64, 20_000


def is_hdf5(path: Path) -> bool:
    """The signature follows a user block of 0, 512, 1024, ... bytes."""
    with path.open("rb") as stream:
        for offset in [0, *(2**power for power in range(9, path.stat().st_size.bit_length()))]:
            stream.seek(offset)
            if stream.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def convention_of(path: Path, wanted: Sequence[str]) -> str:
    """ "netCDF", "VTKHDF", "CGNS", or plain "HDF5"."""
    with hdf5_file(path) as file:
        for group, convention in {"VTKHDF": "VTKHDF", "CGNSLibraryVersion": "CGNS"}.items():
            if group in file and not _holds(file, wanted):
                return convention
        if path.name.endswith((".cas.h5", ".dat.h5")) and "settings" in file and not wanted:
            raise Unreadable(
                f"{path} is Fluent's own format, which is not read. Export EnSight Gold or CGNS."
            )
        marks = ("_Netcdf4Dimid", "_Netcdf4Coordinates")

        def marked(_: str, node: Any) -> bool | None:
            named = _text(node.attrs.get("NAME", "")).startswith("This is a netCDF dimension")
            return named or any(mark in node.attrs for mark in marks) or None

        # netCDF's oldest files carry no mark but the order of creation, which it always tracks.
        ordered = file["/"].id.get_create_plist().get_link_creation_order()
        scales = ordered and any("DIMENSION_LIST" in node.attrs for node in file.values() if node)
        return "netCDF" if "_NCProperties" in file.attrs or scales or file.visititems(marked) else "HDF5"


def holds(path: Path, wanted: Sequence[str]) -> bool:
    """Whether these name the file's own arrays, rather than fields that another file describes."""
    with hdf5_file(path) as file:
        return _holds(file, wanted)


def _holds(file: h5py.File, wanted: Sequence[str]) -> bool:
    return any("*" in name or ("/" in name and isinstance(file.get(name), h5py.Dataset)) for name in wanted)


def _datasets(file: h5py.File, broken: list[str]) -> Iterator[tuple[str, h5py.Dataset]]:
    """Each dataset, also behind links into other files. Those that lead nowhere go in `broken`.

    A step that repeats may be stored as a link, so a further name counts if it has a number in it.
    """
    seen: Counter[object] = Counter()

    def within(group: h5py.Group, prefix: str, above: list[object]) -> Iterator[tuple[str, h5py.Dataset]]:
        if len(above) > DEEPEST:
            raise Unreadable(f"{file.filename} has groups that are nested more than {DEEPEST} deep.")
        for name in sorted(group):
            link, is_numbered = group.get(name, getlink=True), re.search("[0-9]", prefix + name)
            if isinstance(link, h5py.SoftLink) and not is_numbered:
                continue
            if (node := group.get(name)) is None:
                broken.append(link.filename if isinstance(link, h5py.ExternalLink) else prefix + name)
            elif node.id not in above and (is_numbered or node.id not in seen):
                seen[node.id] += 1
                if seen[node.id] > MOST_NAMES:
                    raise Unreadable(f"{file.filename} has links that give {name} over {MOST_NAMES} names.")
                if isinstance(node, h5py.Group):
                    yield from within(node, f"{prefix}{name}/", [*above, node.id])
                elif isinstance(node, h5py.Dataset):
                    yield f"{prefix}{name}", node

    return within(file, "", [file["/"].id])


def _stored_in(node: h5py.Dataset) -> list[Path]:
    """A dataset's file, and those that a virtual or external one has its values in."""
    own = Path(node.file.filename)
    names = [source.file_name for source in node.virtual_sources()] if node.is_virtual else []
    names += [name for name, _, _ in node.external or ()]
    others = [name for name in dict.fromkeys(names) if name != "." and "%" not in name]
    return [
        own,
        *(
            Path(name) if Path(name).exists() and not (own.parent / name).exists() else own.parent / name
            for name in others
        ),
    ]


def files_of(path: Path) -> list[Path]:
    if not is_hdf5(path):
        return [path]
    with reading(path, "HDF5"), hdf5_file(path) as file:
        broken: list[str] = []
        files = [own for _, node in _datasets(file, broken) for own in _stored_in(node)]
    return list(dict.fromkeys([path, *files, *(path.parent / name for name in broken)]))


def open_hdf5(path: Path, matlab: bool = False) -> xr.Dataset:
    variables, order = {}, -1 if matlab else 1
    broken: list[str] = []
    with hdf5_file(path) as file:
        for index, (name, node) in enumerate(_datasets(file, broken)):
            dtype = np.dtype(np.complex128) if node.dtype.names in COMPLEX_PARTS else node.dtype
            is_number = _text(node.attrs.get("MATLAB_class", "")).startswith(MATLAB_NUMBERS)
            if (
                not node.shape
                or dtype.kind not in NUMERIC
                or (matlab and (name.startswith("#") or not is_number))
            ):
                continue
            # HDF5 fills a virtual dataset with zeros where a source is absent.
            sources = _stored_in(node)[1:]
            values = on_demand(
                node.shape[::order], dtype, partial(_read, path.absolute(), name, matlab, sources)
            )
            dims = [f"array {index}, axis {axis}" for axis in range(node.ndim)]
            attrs = {key: _text(node.attrs[key]) for key in TEXT_ATTRIBUTES if key in node.attrs}
            attrs |= {
                key: np.squeeze(node.attrs[key])[()] for key in (*MASKING, *PACKING[:2]) if key in node.attrs
            }
            chunks = dict(zip(dims, (node.chunks or (1,) * node.ndim)[::order], strict=True))
            encoding = {FORTRAN: matlab, "preferred_chunks": chunks} | ({} if matlab else _marks(node, dims))
            variables[name.replace("/", ".") if matlab else name] = decoded(
                xr.Variable(dims, values, attrs, encoding)
            )
    if broken:
        log.warning("%s links to %s, which is missing, so those arrays are left out.", path, broken[0])
    dataset = unnamed({}, {})
    dataset.update(_as_fenics(variables, path))
    return with_series(dataset)


def _as_fenics(variables: dict[str, xr.Variable], path: Path) -> dict[str, xr.Variable]:
    """DOLFINx names an array after its time, with 0_25 for 0.25."""
    if any(re.fullmatch(r"VisualisationVector/[0-9]+", name) for name in variables):
        log.warning("%s: only its .xdmf file tells which function and time each array is. Name that.", path)
    renamed = {
        re.sub(r"^(Function/.+/-?[0-9]+)_(?=[0-9][-+e0-9]*$)", r"\1.", name): v
        for name, v in variables.items()
    }
    is_fenics = any(name.startswith(("Function/", "VisualisationVector/")) for name in renamed)
    mesh = {
        series_pattern(name)
        for name in renamed
        if is_fenics and re.match(r"Mesh/.*(topology|geometry)$", name)
    }
    return {name: variable for name, variable in renamed.items() if series_pattern(name) not in mesh}


def _marks(node: h5py.Dataset, dims: list[str]) -> dict[str, str]:
    """The one axis that is labelled as time, and the one that can grow."""
    labelled = []
    if "DIMENSION_LABELS" in node.attrs or "DIMENSION_LIST" in node.attrs:
        for dim, axis in zip(dims, node.dims, strict=True):
            names = [axis.label, *(name for key, scale in axis.items() for name in (key, scale.name))]
            labelled += [dim] * any(map(is_time, names))
    growing = [dim for dim, most in zip(dims, node.maxshape, strict=True) if most is None]
    return {mark: found[0] for mark, found in ((LABELLED, labelled), (GROWING, growing)) if len(found) == 1}


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if isinstance(value, np.ndarray) and value.size else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read(path: Path, name: str, reverse: bool, sources: list[Path], key: Key) -> NDArray[Any]:
    require_files(sources, path)
    with hdf5_file(path) as file:
        values = np.asarray(file[name][key[::-1] if reverse else key])
    if values.dtype.names:
        real, imaginary = values.dtype.names
        values = values[real] + np.complex128(1j) * values[imaginary]
    return values.T if reverse else values
