"""Meshes and results in Exodus II, a convention for netCDF files."""

import glob
import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.arrays import Indices, Matrix, Vector, slices
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.mesh import BOUNDARIES, COMPONENT, Cell
from kernel_manifolds.fields.mesh import Mesh as CellMesh
from kernel_manifolds.io.columns import vectors_among
from kernel_manifolds.io.contents import (
    DIRECT,
    MESHED,
    REOPENED,
    SECONDARY,
    Key,
    Unreadable,
    on_demand,
    reading,
    require_files,
    require_plausible,
)
from kernel_manifolds.io.formats.classic_netcdf import check_complete
from kernel_manifolds.io.formats.exodus_cells import AXES, ENDINGS, as_cells
from kernel_manifolds.io.formats.exodus_sets import Share, names_in, patch_of, side_sets_in
from kernel_manifolds.io.steps import ArrayKey, Assembly, Piece
from kernel_manifolds.machine import require_memory
from kernel_manifolds.storage import TURN_BYTES, PathLike, netcdf_file

log = logging.getLogger(__name__)

PIECE = re.compile(r"(?P<stem>.+\.[A-Za-z][\w-]*\.(?P<count>[1-9][0-9]{0,5}))\.(?P<rank>[0-9]+)")
# Read at a time, so that it stays in the cache.
_BLOCK_BYTES = 2**21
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
            "component": list(AXES[: self.points.shape[1]]),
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
    with ExitStack() as stack:
        try:
            file = stack.enter_context(netcdf_file(path))
        except OSError as error:
            raise OSError(f"{path} is cut off, or is not an Exodus II file ({error.strerror}).") from None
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
        axes = AXES[: len(file.dimensions["num_dim"])]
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
        for number, name in enumerate(names_in(file, "ns_names"), start=1)
        if name and f"node_ns{number}" in file.variables
    }
    return Mesh(points, {kind: np.concatenate(cells) for kind, cells in blocks.items()}, node_sets)


def _fields(file: netCDF4.Dataset, listing: str = "name_nod_var") -> dict[str, list[int]]:
    """Each field's name, and the positions of its components among the file's variables."""
    names = names_in(file, listing)
    axes = AXES[: len(file.dimensions["num_dim"])]
    fields = {}
    for index, name in enumerate(names):
        stem = name[:-2]
        parts = [f"{stem}_{axis}" for axis in axes]
        if stem and stem not in names and name in parts and set(parts) <= set(names):
            fields[stem] = [names.index(part) for part in parts]
        else:
            fields[name] = [index]
    return fields


def _with_tensors(fields: dict[str, list[int]], names: list[str]) -> dict[str, list[int]]:
    """Variables such as stress_xx to stress_zx as one, in VTK's order. MOOSE writes xz for zx."""
    numbers = {name: index for index, name in enumerate(names)}
    for stem in [name[:-3] for name in names if name.endswith("_xx") and name[:-3] not in ("", *fields)]:
        for endings in ENDINGS[9], ENDINGS[6], (*ENDINGS[6][:5], "xz"):
            parts = [f"{stem}_{ending}" for ending in endings]
            if set(parts) <= set(fields):
                fields = {name: own for name, own in fields.items() if name not in parts}
                fields[stem] = [numbers[part] for part in parts]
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
    if (filters := variable.filters()) and not any(filters.values()) and variable.get_var_chunk_cache()[0]:
        variable.set_var_chunk_cache(0)  # plain chunks then need no second copy
    values, fill = variable[steps], variable.dtype.type(netCDF4.default_fillvals["f8"])
    return values if values.max(initial=0) < fill else np.where(values == fill, np.nan, values)


def is_exodus(path: Path) -> bool:
    """A processor that got no nodes writes no num_nodes."""
    with netcdf_file(path) as file:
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


class _Source(NamedTuple):
    """How one file holds a field."""

    path: Path
    components: list[list[Share]]  # rows that no variable fills are NaN, which masks them
    n_rows: int
    chosen: Indices | None = None  # the rows on a patch


class _Part(NamedTuple):
    """One file of a result."""

    path: Path
    times: Vector
    piece: Piece
    n_points: int
    variables: dict[ArrayKey, _Source]


def open_exodus(paths: Sequence[Path], wanted: Sequence[str], patches: Sequence[str] = ()) -> xr.Dataset:
    """Nodal and element variables. Pieces are joined by their global numbers, so shared nodes count once."""
    require_files(files := pieces_of(paths[0]), f"the result in pieces that {paths[0].name} is one of")
    if len(files) > len(paths):
        log.info("%s is one of %d pieces, which are read together.", paths[0], len(files))
    if later := sorted(paths[0].parent.glob(f"{glob.escape(paths[0].name)}-s[0-9]*")):
        log.warning(
            "%s goes on in %s, after a restart or on another mesh. That is left out.", paths[0], later[0].name
        )
    parts = [part for file in files if (part := _part(file.absolute(), wanted, patches, len(files) > 1))]
    first, times = parts[0], parts[0].times
    if not first.variables or not len(times):
        raise Unreadable(
            f"{paths[0]} holds a mesh but no nodal results or others. Name a solver's output file."
        )
    for part in parts:
        if not np.array_equal(part.times, times) or list(part.variables) != list(first.variables):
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
    if not (parts := [part for part in parts if part.n_points]):
        raise Unreadable(f"{paths[0]}: {' and '.join(patches)} has no nodes. Pick another --patch.")
    assembly = Assembly.of([part.piece for part in parts])
    n_axes = assembly.mesh.points.shape[1]
    variables = {}
    for key, source in first.variables.items():
        (place, name), width = key, len(source.components)
        name = f"{name}_cell" if place == "cell" and ("point", name) in first.variables else name
        dims = {SNAPSHOT: len(times), **assembly.mesh.dims("point" if place == "point" else "cell")}
        if 0 in dims.values():  # node sets have no cells
            continue
        if width > 1:
            dims[COMPONENT if width == n_axes else f"{name}_1"] = width
        read = partial(_read, [part.variables[key] for part in parts], assembly, place, len(times))
        values = on_demand(tuple(dims.values()), np.float64, read)
        attrs = {"patch": " ".join(patches)} if patches else {}
        variables[name] = xr.Variable(
            tuple(dims), values, attrs, {SECONDARY: place == "cell", DIRECT: len(parts) == 1, REOPENED: True}
        )
    coords = {"time": (SNAPSHOT, times), COMPONENT: list(AXES[:n_axes])} | assembly.mesh.coords()
    dataset = xr.Dataset(variables, coords)
    dataset.encoding[MESHED] = True
    if not patches:
        dataset.encoding[BOUNDARIES] = partial(_boundaries, [part.path for part in parts])
    return dataset


def _boundaries(paths: Sequence[Path]) -> dict[str, Matrix]:
    """The positions of each side set's nodes."""
    found: dict[str, list[Matrix]] = defaultdict(list)
    for path in paths:
        with reading(path, "Exodus II"), _open(path) as file:
            mesh, block_sizes = _cells(file, _points(file, path))
            for name in side_sets_in(file):
                found[name].append(patch_of(file, mesh, block_sizes, [name]).mesh.points)
    return {name: np.unique(np.concatenate(own), axis=0) for name, own in found.items() if any(map(len, own))}


def _part(path: Path, wanted: Sequence[str], patches: Sequence[str], is_piece: bool) -> _Part | None:
    check_complete(path)
    if is_piece:
        with reading(path, "Exodus II"), netcdf_file(path) as file:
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
        ends = np.cumsum([0, *block_sizes]).tolist()
        blocks: list[Share] = [(f"eb{number}", slice(*own)) for number, own in enumerate(pairwise(ends), 1)]
        # For each kind of variable: its place, its shares, its number of rows, and those on the patch.
        kinds: dict[str, tuple[str, list[Share], int, Indices | None]] = {
            "nod": ("point", [("", slice(None))], len(mesh.points), None),
            "elem": ("cell", blocks, len(mesh.types), None),
        }
        if patches:
            patch = patch_of(file, mesh, block_sizes, patches)
            kinds = {
                "nod": (*kinds["nod"][:3], patch.nodes),
                "elem": (*kinds["elem"][:3], patch.elements),
                "nset": ("point", patch.members["nset"], len(patch.nodes), None),
                "sset": ("cell", patch.members["sset"], len(patch.elements), None),
            }
            mesh = patch.mesh
            numbers = {
                place: own[patch.nodes if place == "point" else patch.elements]
                for place, own in numbers.items()
            }
            if "cell" in numbers:  # by set, then by element and side, however the mesh was cut
                numbers["cell"] = (
                    (patch.sides // 8 << 48) + 8 * numbers["cell"].astype(np.int64) + patch.sides % 8
                )
        variables = {}
        for kind, (place, shares, n_rows, chosen) in kinds.items():
            for name, indices in _variables(file, f"name_{kind}_var", wanted).items() if shares else ():
                components = [
                    [(f"vals_{kind}_var{i + 1}{end}", rows) for end, rows in shares] for i in indices
                ]
                name = f"{name}_{kind}" if (place, name) in variables else name
                variables[place, name] = _Source(path, components, n_rows, chosen)
        return _Part(path, _times(file), Piece(mesh, {}, numbers), len(mesh.points), variables)


def _variables(file: netCDF4.Dataset, listing: str, wanted: Sequence[str]) -> dict[str, list[int]]:
    """As `_fields`. A component such as disp_z can be asked for too, and a vector that is spelt otherwise."""
    names = names_in(file, listing)
    found = _with_tensors(_fields(file, listing), names)
    others = {name: [index] for index, name in enumerate(names)}
    others |= {stem: list(map(names.index, own)) for stem, own in vectors_among(names).items()}
    return found | {name: own for name, own in others.items() if name in wanted and name not in found}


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
        parts.append(CellMesh.of_blocks(points, [as_cells(str(getattr(block, "elem_type", "")), nodes)]))
    joined = (
        np.concatenate([getattr(part, key) for part in parts]) for key in ("types", "sizes", "connectivity")
    )
    return CellMesh(points, *joined), block_sizes


def _read(sources: list[_Source], assembly: Assembly, place: str, n_steps: int, key: Key) -> NDArray[Any]:
    steps = np.arange(n_steps)[key[0]]
    arrays = [_values(source, np.atleast_1d(steps)).swapaxes(0, 1) for source in sources]
    values = assembly.join(place, arrays).swapaxes(0, 1)
    return values[(slice(None) if steps.ndim else 0, *key[1:])]


def _values(source: _Source, steps: Indices) -> NDArray[np.float64]:
    """(steps, rows) or (steps, rows, components), read in blocks straight into their place."""
    chosen, width = source.chosen, len(source.components)
    values = np.empty((len(steps), source.n_rows if chosen is None else len(chosen), width))
    in_block, in_turn = (
        max(1, size // max(1, 8 * source.n_rows * width)) for size in (_BLOCK_BYTES, TURN_BYTES)
    )
    for turn in slices(len(steps), in_turn):
        with reading(source.path, "Exodus II"), netcdf_file(source.path) as file:
            own, target = steps[turn], values[turn]
            for block, (index, shares) in product(slices(len(own), in_block), enumerate(source.components)):
                found = _component(file, shares, own[block], source.n_rows)
                target[block, :, index] = found if chosen is None else found[:, chosen]
    return values if width > 1 else values[..., 0]


def _component(file: netCDF4.Dataset, shares: list[Share], steps: Indices, n_rows: int) -> Matrix:
    if (name := shares[0][0]).startswith("vals_nod_var"):
        return _nodal_values(file, int(name.removeprefix("vals_nod_var")) - 1, steps)
    values = np.full((len(steps), n_rows), np.nan)
    for name, rows in shares:
        if name in file.variables:
            values[:, rows] = _steps_of(file[name], steps)
    return values
