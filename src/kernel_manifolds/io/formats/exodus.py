"""Meshes and results in Exodus II, a convention for netCDF files."""

import glob
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.mesh import COMPONENT, Cell, in_space
from kernel_manifolds.fields.mesh import Mesh as CellMesh
from kernel_manifolds.io.columns import vectors_among
from kernel_manifolds.io.contents import (
    MESHED,
    SECONDARY,
    Key,
    Unreadable,
    on_demand,
    reading,
    require_files,
    require_plausible,
)
from kernel_manifolds.io.formats.classic_netcdf import check_complete
from kernel_manifolds.io.frames import Frames
from kernel_manifolds.io.steps import ArrayKey, Arrays, Assembly, Piece
from kernel_manifolds.machine import require_memory
from kernel_manifolds.storage import PathLike, atomic_path, provenance

log = logging.getLogger(__name__)

_AXES = "xyz"
PIECE = re.compile(r"(?P<stem>.+\.[A-Za-z][\w-]*\.(?P<count>[1-9][0-9]{0,5}))\.(?P<rank>[0-9]+)")
# Element types go by their first three letters and their number of nodes.
_SHAPES = {"SHE": "QUA", "BEA": "BAR", "TRU": "BAR", "EDG": "BAR", "CIR": "SPH"}
_SPELT = {"SPH": "SPHERE", "QUA": "QUAD", "TET": "TETRA", "WED": "WEDGE", "PYR": "PYRAMID"}
_VTK_TYPES = {
    (name, size): cell
    for name, cells in {
        "SPH": {1: 1},
        "BAR": {2: 3, 3: 21},
        "TRI": {3: 5, 6: 22, 7: 34},
        "QUA": {4: 9, 8: 23, 9: 28, 3: 5, 2: 3},
        "TET": {4: 10, 10: 24},
        "HEX": {8: 12, 20: 25, 27: 29},
        "WED": {6: 13, 15: 26, 18: 32},
        "PYR": {5: 14, 13: 27},
    }.items()
    for size, cell in cells.items()
}
# Exodus lists a solid's upright edges before its top ones, and VTK after them.
_HEX20, _WEDGE15 = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15], [*range(9), 12, 13, 14, 9, 10, 11]
_VTK_ORDER = {
    25: _HEX20,
    29: [*_HEX20, 23, 24, 25, 26, 21, 22, 20],
    26: _WEDGE15,
    32: [*_WEDGE15, 15, 16, 17],
}
_CELL_NAMES = {"TET4": "tetrahedra", "HEX8": "hexahedra"}


@dataclass(frozen=True, eq=False)
class Mesh:
    """Indices count from 0.

    Attributes
    ----------
    points : (nodes, dimensions) ndarray
    cells : dict of (elements, corners) ndarrays
        By element type, such as "TET4" or "HEX8". Blocks of one type are joined.
    node_sets : dict of ndarrays
        The node sets that have names.
    """

    points: Matrix
    cells: dict[str, Indices]
    node_sets: dict[str, Indices]

    def coords(self, units: str | None = None) -> dict[str, Any]:
        """Coordinates for fields on (node, component): `points`, and the cells if they are of one type."""
        coords: dict[str, Any] = {
            "component": list(_AXES[: self.points.shape[1]]),
            "points": (("node", "component"), self.points, {"units": units} if units else {}),
        }
        if len(self.cells) == 1:
            [(kind, cells)] = self.cells.items()
            coords[_CELL_NAMES.get(kind, "cells")] = (("element", "corner"), cells)
        return coords


def read_mesh(path: PathLike) -> Mesh:
    with _open(path) as file:
        return _mesh(file, path)


def read_contents(path: PathLike) -> tuple[Vector, list[str]]:
    """The times of a result file, and the names that `read_results` gives its nodal variables."""
    with _open(path) as file:
        return _times(file), list(_fields(file))


def read_results(
    path: PathLike, variables: Sequence[str] | None = None, steps: Indices | None = None
) -> xr.Dataset:
    """Nodal variables on (snapshot, node), with the mesh and `time` as coordinates.

    Variables whose names differ by a last _x, _y and _z become one, on (snapshot, node, component).
    `variables` and `steps` (rising, from 0) choose what is read; the default is everything.
    """
    with _open(path) as file:
        mesh, times, stored = _mesh(file, path), _times(file), _fields(file)
        if not stored or not len(times):
            raise ValueError(f"{path} holds a mesh but no nodal results. Name a solver's output file.")
        names = list(stored) if variables is None else list(variables)
        if missing := [name for name in names if name not in stored]:
            raise ValueError(f"{path} has no nodal variable {missing[0]!r}. It has {', '.join(stored)}.")
        steps = np.arange(len(times)) if steps is None else steps
        require_memory(
            8.0 * len(steps) * len(mesh.points) * sum(len(stored[name]) for name in names),
            f"Reading {path}",
            "Choose fewer variables or snapshots.",
        )
        fields = {}
        for name in names:
            values = np.empty((len(steps), len(mesh.points), len(stored[name])))
            for component, index in enumerate(stored[name]):
                values[..., component] = _nodal_values(file, index, steps)
            dims = ("snapshot", "node", "component")
            fields[name] = (dims, values) if len(stored[name]) > 1 else (dims[:2], values[..., 0])
    return xr.Dataset(fields, {"time": ("snapshot", times[steps]), **mesh.coords()})


@contextmanager
def _open(path: PathLike) -> Iterator[netCDF4.Dataset]:
    check_complete(path := Path(path).expanduser())
    try:
        file = netCDF4.Dataset(Path(path).resolve())
    except OSError as error:
        raise OSError(f"{path} is cut off, or is not an Exodus II file ({error.strerror}).") from None
    with file:
        if not {"num_nodes", "num_dim"} <= file.dimensions.keys():
            raise ValueError(f"{path} is netCDF but not Exodus II: it has no num_nodes and num_dim.")
        file.set_auto_chartostring(False)
        fixed = [own for name, own in file.variables.items() if not name.startswith("vals_")]
        counts = [len(dim) for name, dim in file.dimensions.items() if not name.endswith("_global")]
        require_plausible(8 * max(*counts, sum(own.size for own in fixed)), path)
        try:
            yield file
        except (RuntimeError, IndexError) as error:  # how netCDF4 reports bad data and absent variables
            raise OSError(f"{path} is damaged ({error}). Copy or write it again.") from None


def _floats(values: Any) -> Matrix:
    """Values that were never written become NaN."""
    return np.ma.filled(values.astype(np.float64, copy=False), np.nan)


def _names(file: netCDF4.Dataset, variable: str) -> list[str]:
    if variable not in file.variables:
        return []
    rows = np.ma.getdata(file[variable][:])
    return [row.tobytes().split(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _times(file: netCDF4.Dataset) -> Vector:
    """The times of the finished steps. SEACAS notes the last, and leaves zeros in one that it began."""
    times = _floats(file["time_whole"][:]) if "time_whole" in file.variables else np.empty(0)
    if "last_written_time" not in file.ncattrs() or not len(times):
        return times
    last = np.asarray(file.last_written_time)
    is_single = 4 in (file["time_whole"].dtype.itemsize, last.itemsize)
    limit = float(last) + is_single * 2e-7 * abs(float(last))
    # The time of an unfinished step is later than that, or is itself still zero.
    is_written = (times != 0) | (last == 0) | (np.arange(len(times)) == 0)
    n_steps = np.flatnonzero((times <= limit) & is_written).max(initial=-1) + 1
    return times[:n_steps]


def _points(file: netCDF4.Dataset, path: PathLike) -> Matrix:
    if "coord" in file.variables:  # the older layout
        points = _floats(file["coord"][:]).T.copy()
    else:
        axes = _AXES[: len(file.dimensions["num_dim"])]
        points = np.column_stack([_floats(file[f"coord{axis}"][:]) for axis in axes])
    if not np.isfinite(points).all():
        raise ValueError(f"{path} has nodes whose coordinates are missing or not finite. Mesh it again.")
    return points


def _mesh(file: netCDF4.Dataset, path: PathLike) -> Mesh:
    points = _points(file, path)

    def nodes(variable: str) -> Indices:
        indices = np.ma.filled(file[variable][:], 0).astype(np.int64) - 1
        if ((indices < 0) | (indices >= len(points))).any():
            raise ValueError(f"{path} is damaged: {variable} names nodes outside 1 to {len(points)}.")
        return indices

    blocks: dict[str, list[Indices]] = {}
    for name, block in file.variables.items():
        if name.startswith("connect") and block.ndim == 2:
            # Writers spell one type as TET, TETRA, tetra4 and so on.
            kind = f"{str(getattr(block, 'elem_type', ''))[:3].upper()}{block.shape[1]}"
            blocks.setdefault(kind, []).append(nodes(name))
    node_sets = {
        name: nodes(f"node_ns{number}")
        for number, name in enumerate(_names(file, "ns_names"), start=1)
        if name and f"node_ns{number}" in file.variables
    }
    return Mesh(points, {kind: np.concatenate(cells) for kind, cells in blocks.items()}, node_sets)


def _fields(file: netCDF4.Dataset, listing: str = "name_nod_var") -> dict[str, list[int]]:
    """Each field's name, and the positions of its components among the file's variables."""
    names = _names(file, listing)
    axes = _AXES[: len(file.dimensions["num_dim"])]
    fields = {}
    for index, name in enumerate(names):
        stem = name[:-2]
        parts = [f"{stem}_{axis}" for axis in axes]
        if stem and stem not in names and name in parts and set(parts) <= set(names):
            fields[stem] = [names.index(part) for part in parts]
        else:
            fields[name] = [index]
    return fields


def _nodal_values(file: netCDF4.Dataset, index: int, steps: Indices) -> Matrix:
    if "vals_nod_var" in file.variables:  # the older layout
        return _floats(file["vals_nod_var"][steps, index])
    return _steps_of(file[f"vals_nod_var{index + 1}"], steps)


def _steps_of(variable: Any, steps: Indices) -> Matrix:
    """As `_floats`, but without the masked array, which takes as long as the reading."""
    if not len(steps):
        return np.empty((0, variable.shape[-1]))
    if variable.dtype.kind != "f" or variable.ncattrs():
        return _floats(variable[steps])
    variable.set_auto_mask(False)
    values, fill = variable[steps], variable.dtype.type(netCDF4.default_fillvals["f8"])
    return values if values.max(initial=0) < fill else np.where(values == fill, np.nan, values)


def is_exodus(path: Path) -> bool:
    """A processor that got no nodes writes no num_nodes."""
    with netCDF4.Dataset(path.absolute()) as file:
        return "num_dim" in file.dimensions and bool(
            {"num_nodes", "num_nodes_global"} & file.dimensions.keys()
        )


def pieces_of(path: Path) -> list[Path]:
    """All the pieces of the result that this is a piece of, by its name: out.e.4.0 to out.e.4.3."""
    if not (piece := PIECE.fullmatch(path.name)):
        return [path]
    width = len(piece["rank"]) if len(piece["rank"]) == len(piece["count"]) else 1
    padded = [path.with_name(f"{piece['stem']}.{rank:0{width}}") for rank in range(int(piece["count"]))]
    plain = [path.with_name(f"{piece['stem']}.{rank}") for rank in range(int(piece["count"]))]
    return plain if plain[0].exists() else padded


class _Part(NamedTuple):
    """One file of a result."""

    path: Path
    times: Vector
    piece: Piece
    # For each place and field, the positions of its components among that place's variables.
    variables: dict[ArrayKey, list[int]]
    block_sizes: list[int]


def open_exodus(paths: Sequence[Path], wanted: Sequence[str]) -> xr.Dataset:
    """Nodal and element variables. Pieces are joined by their global numbers, so shared nodes count once."""
    require_files(files := pieces_of(paths[0]), f"the result in pieces that {paths[0].name} is one of")
    if len(files) > len(paths):
        log.info("%s is one of %d pieces, which are read together.", paths[0], len(files))
    if later := sorted(paths[0].parent.glob(f"{glob.escape(paths[0].name)}-s[0-9]*")):
        log.warning(
            "%s goes on in %s, after a restart or on another mesh. That is left out.", paths[0], later[0].name
        )
    parts = [part for file in files if (part := _part(file.absolute(), wanted, len(files) > 1))]
    first, times = parts[0], parts[0].times
    if not first.variables or not len(times):
        raise Unreadable(
            f"{paths[0]} holds a mesh but no nodal results or others. Name a solver's output file."
        )
    for part in parts:
        if not np.array_equal(part.times, times) or part.variables != first.variables:
            raise Unreadable(
                f"{part.path} has {len(part.times)} steps, and {first.path} has {len(times)}, but pieces "
                "need the same times and variables. A step is missing, or they are of different runs."
            )
    if (back := np.flatnonzero(np.diff(times) <= 0)).size:
        log.warning(
            "%s: the times do not rise at step %d, t = %g. Steps keep the file's order.",
            paths[0],
            back[0] + 1,
            times[back[0] + 1],
        )
    assembly = Assembly.of([part.piece for part in parts])
    n_axes = assembly.mesh.points.shape[1]
    variables, lock = {}, _netcdf_lock(first.path)
    for key, indices in first.variables.items():
        place, name = key
        name = f"{name}_cell" if place == "cell" and ("point", name) in first.variables else name
        dims = {SNAPSHOT: len(times), **assembly.mesh.dims("point" if place == "point" else "cell")}
        if len(indices) > 1:
            dims[COMPONENT if len(indices) == n_axes else f"{name}_1"] = len(indices)
        sources = [(part.path, part.block_sizes) for part in parts]
        read = partial(_read, sources, lock, assembly, place, indices, len(times))
        values = on_demand(tuple(dims.values()), np.float64, read)
        variables[name] = xr.Variable(tuple(dims), values, encoding={SECONDARY: place == "cell"})
    coords = {"time": (SNAPSHOT, times), COMPONENT: list(_AXES[:n_axes])} | assembly.mesh.coords()
    dataset = xr.Dataset(variables, coords)
    dataset.encoding[MESHED] = True
    return dataset


def _part(path: Path, wanted: Sequence[str], is_piece: bool) -> _Part | None:
    check_complete(path)
    with reading(path, "Exodus II"), netCDF4.Dataset(path) as file:
        if "num_nodes" not in file.dimensions:
            return None
    with reading(path, "Exodus II"), _open(path) as file:
        mesh, block_sizes = _cells(file, _points(file, path))
        numbers = {}
        if is_piece:
            if "node_num_map" not in file.variables:
                raise Unreadable(
                    f"{path} has no node_num_map, so its pieces cannot be joined. Join them with epu."
                )
            maps = {"point": "node_num_map", "cell": "elem_num_map"}
            numbers = {
                place: np.ma.getdata(file[name][:]) for place, name in maps.items() if name in file.variables
            }
        if unfinished := len(file.dimensions.get("time_step", ())) - len(_times(file)):
            log.warning("%s: left out %d unfinished steps at its end.", path, unfinished)
        variables: dict[ArrayKey, list[int]] = {}
        for place, listing in ("point", "name_nod_var"), ("cell", "name_elem_var"):
            names = _names(file, listing)
            found = _fields(file, listing)
            # A component such as disp_z can be asked for too, and so can a vector that is spelt otherwise.
            others = {name: [index] for index, name in enumerate(names)}
            others |= {stem: list(map(names.index, own)) for stem, own in vectors_among(names).items()}
            found |= {name: own for name, own in others.items() if name in wanted and name not in found}
            variables |= {(place, name): own for name, own in found.items()}
        return _Part(path, _times(file), Piece(mesh, {}, numbers), variables, block_sizes)


def _cells(file: netCDF4.Dataset, points: Matrix) -> tuple[CellMesh, list[int]]:
    """The blocks one after another, and each one's size. Cells that VTK lacks keep only their nodes."""
    parts, block_sizes = [CellMesh(points)], []
    for number in range(1, len(file.dimensions.get("num_el_blk", ())) + 1):
        block_sizes.append(size := len(file.dimensions.get(f"num_el_in_blk{number}", ())))
        if f"connect{number}" not in file.variables:  # an empty block, or one of polyhedra
            parts.append(CellMesh.of_blocks(points, [(0, np.empty((size, 0), np.int64))]))
            continue
        block = file[f"connect{number}"]
        nodes = np.ma.filled(block[:], 0).astype(np.int64) - 1
        if block.ndim == 1:
            sizes = np.ma.getdata(file[f"ebepecnt{number}"][:]).astype(np.int64)
            parts.append(CellMesh(points, np.full(size, Cell.POLYGON, np.uint8), sizes, nodes))
            continue
        name = str(getattr(block, "elem_type", ""))[:3].upper()
        cell = _VTK_TYPES.get((_SHAPES.get(name, name), nodes.shape[1]), Cell.POLY_VERTEX)
        parts.append(CellMesh.of_blocks(points, [(cell, nodes[:, _VTK_ORDER.get(cell, slice(None))])]))
    joined = (
        np.concatenate([getattr(part, key) for part in parts]) for key in ("types", "sizes", "connectivity")
    )
    return CellMesh(points, *joined), block_sizes


def _netcdf_lock(path: Path) -> AbstractContextManager[Any]:
    """The netCDF library crashes if two threads use it at once, so we take turns with xarray's own calls."""
    with netCDF4.Dataset(path) as file:
        return xr.backends.NetCDF4DataStore(file).lock


def _read(
    sources: list[tuple[Path, list[int]]],
    lock: AbstractContextManager[Any],
    assembly: Assembly,
    place: str,
    indices: list[int],
    n_steps: int,
    key: Key,
) -> NDArray[Any]:
    steps = np.arange(n_steps)[key[0]]
    rows, arrays = np.atleast_1d(steps), []
    for path, block_sizes in sources:
        with reading(path, "Exodus II"), lock, netCDF4.Dataset(path) as file:
            if place == "point":
                columns = [_nodal_values(file, index, rows) for index in indices]
            else:
                columns = [_element_values(file, index, rows, block_sizes) for index in indices]
        # Components stay apart in memory, and are interleaved only when they are put in place.
        own = np.stack(columns, axis=1).swapaxes(1, 2) if len(columns) > 1 else columns[0]
        arrays.append(own.astype(np.float64, copy=False).swapaxes(0, 1))
    values = assembly.join(place, arrays).swapaxes(0, 1)
    return values[(slice(None) if steps.ndim else 0, *key[1:])]


def _element_values(file: netCDF4.Dataset, index: int, steps: Indices, block_sizes: list[int]) -> Matrix:
    """NaN in the blocks that lack the variable, which masks them."""
    values, start = np.full((len(steps), sum(block_sizes)), np.nan), 0
    for number, size in enumerate(block_sizes, 1):
        if (name := f"vals_elem_var{index + 1}eb{number}") in file.variables:
            values[:, start : start + size] = _steps_of(file[name], steps)
        start += size
    return values


def write_exodus(frames: Frames, path: Path) -> None:
    """A block for each kind of cell. A vector's components are name_x, name_y and name_z."""
    mesh = frames.require_mesh(path).unstructured().with_vertices().without_voxels()
    if unknown := set(np.unique(mesh.types).tolist()) - {*_VTK_TYPES.values(), Cell.POLYGON}:
        cells = "polyhedra" if Cell.POLYHEDRON in unknown else f"cells of VTK's type {min(unknown)}"
        raise ValueError(
            f"The mesh has {cells}, which are not written as Exodus. Write {path.with_suffix('.pvd')}."
        )
    steps = ((time, _scalars(arrays)) for time, arrays in frames.steps())
    first = next(steps)
    longest = max(32, *(len(name.encode()) for _, name in first[1]))
    with (
        atomic_path(path) as partial_path,
        netCDF4.Dataset(partial_path, "w", format="NETCDF4_CLASSIC") as file,
    ):
        file.setncatts({"api_version": np.float32(8), "version": np.float32(8), "title": "kernel-manifolds"})
        sizes = {
            "floating_point_word_size": 8,
            "file_size": 1,
            "maximum_name_length": longest,
            "int64_status": 0,
        }
        file.setncatts({name: np.int32(size) for name, size in sizes.items()} | provenance())
        file.createDimension("time_step", None)
        file.createDimension("len_name", longest + 1)
        times = file.createVariable("time_whole", "f8", ("time_step",))
        targets = _declare(file, list(first[1]), _write_mesh(file, mesh))
        for index, (time, arrays) in enumerate(chain([first], steps)):
            times[index] = time
            for key, variable, rows in targets:
                variable[index] = arrays[key][rows]


def _put(file: netCDF4.Dataset, name: str, dims: Sequence[str], values: Any) -> Any:
    """Write an array, and those of its dimensions that are new."""
    values = np.asarray(values)
    if values.dtype.kind == "U":
        values = np.char.encode(values).astype(f"S{len(file.dimensions['len_name'])}")[:, None].view("S1")
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in file.dimensions:
            file.createDimension(dim, size)
    variable = file.createVariable(name, {"f": "f8", "S": "S1"}.get(values.dtype.kind, "i4"), tuple(dims))
    variable[:] = values
    return variable


def _write_mesh(file: netCDF4.Dataset, mesh: CellMesh) -> list[Indices]:
    """Returns the cells of each block."""
    points, blocks = in_space(mesh.points)[:, : max(2, mesh.points.shape[1])], list(mesh.blocks())
    _put(file, "coor_names", ("num_dim", "len_name"), list(_AXES[: points.shape[1]]))
    for axis, values in zip(_AXES, points.T, strict=False):
        _put(file, f"coord{axis}", ["num_nodes"], values.astype(np.float64))
    _put(file, "eb_status", ["num_el_blk"], np.ones(len(blocks), int))
    _put(file, "eb_prop1", ["num_el_blk"], np.arange(len(blocks)) + 1).setncattr("name", "ID")
    _put(file, "elem_num_map", ["num_elem"], np.concatenate([cells for _, cells, _ in blocks]) + 1)
    for number, (cell, cells, nodes) in enumerate(blocks, 1):
        dims = f"num_el_in_blk{number}", f"num_nod_per_el{number}"
        if cell == Cell.POLYGON:
            _put(file, f"connect{number}", dims[1:], nodes.ravel() + 1).elem_type = "nsided"
            counts = _put(file, f"ebepecnt{number}", dims[:1], np.full(len(cells), nodes.shape[1]))
            counts.setncatts({"entity_type1": "NODE", "entity_type2": "ELEM"})
        else:
            name, size = next(key for key, own in _VTK_TYPES.items() if own == cell)
            connect = _put(
                file, f"connect{number}", dims, nodes[:, np.argsort(_VTK_ORDER.get(cell, range(size)))] + 1
            )
            connect.elem_type = f"{_SPELT.get(name, name)}{size if size > 1 else ''}"
    return [cells for _, cells, _ in blocks]


def _declare(
    file: netCDF4.Dataset, keys: list[ArrayKey], blocks: list[Indices]
) -> list[tuple[ArrayKey, Any, Any]]:
    """Create the variables. Returns each one's field, itself, and the field's rows that go into it."""
    nodal, elemental = ([key for key in keys if key[0] == place] for place in ("point", "cell"))
    for word, own in ("nod", nodal), ("elem", elemental):
        if own:
            _put(file, f"name_{word}_var", (f"num_{word}_var", "len_name"), [name for _, name in own])
    if elemental:
        _put(
            file, "elem_var_tab", ("num_el_blk", "num_elem_var"), np.ones((len(blocks), len(elemental)), int)
        )
    parts: list[Any] = [(key, f"nod_var{i}", "num_nodes", slice(None)) for i, key in enumerate(nodal, 1)]
    for number, cells in enumerate(blocks, 1):
        parts += [
            (key, f"elem_var{i}eb{number}", f"num_el_in_blk{number}", cells)
            for i, key in enumerate(elemental, 1)
        ]
    return [
        (key, file.createVariable(f"vals_{name}", "f8", ("time_step", dim)), rows)
        for key, name, dim, rows in parts
    ]


def _scalars(arrays: Arrays) -> Arrays:
    found = {}
    for (place, name), values in arrays.items():
        if values.ndim == 1:
            found[place, name] = values
        for index, column in enumerate(values.T if values.ndim > 1 else ()):
            found[place, f"{name}_{_AXES[index] if values.shape[1] <= 3 else index}"] = column
    return found
