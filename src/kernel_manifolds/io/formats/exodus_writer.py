"""Writes fields and their mesh as Exodus II."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from kernel_manifolds.arrays import Indices
from kernel_manifolds.fields.mesh import Cell, Grid, Mesh, in_space
from kernel_manifolds.io.formats.exodus_cells import AXES, ENDINGS, VTK_TYPES, as_elements, upright
from kernel_manifolds.io.frames import Frames
from kernel_manifolds.io.steps import ArrayKey, Arrays
from kernel_manifolds.storage import atomic_path, netcdf_file, provenance

log = logging.getLogger(__name__)

# A field, the netCDF variable that takes some of its rows, and those rows.
Target = tuple[ArrayKey, str, Indices | slice]


def write_exodus(frames: Frames, path: Path) -> None:
    """A block for each kind of cell. Each component is a variable, such as name_x or name_xy."""
    given = frames.require_mesh(path)
    mesh = given.unstructured().with_vertices().without_voxels()
    if unknown := set(np.unique(mesh.types).tolist()) - {*VTK_TYPES.values(), Cell.POLYGON}:
        cells = "polyhedra" if Cell.POLYHEDRON in unknown else f"cells of VTK's type {min(unknown)}"
        raise ValueError(
            f"The mesh has {cells}, which are not written as Exodus. Write {path.with_suffix('.pvd')}."
        )
    with atomic_path(path) as hidden:
        start = 0
        for batch in frames.batches():
            with netcdf_file(hidden, "a" if start else "w", format="NETCDF4_CLASSIC") as file:
                if not start:
                    targets = _begin(
                        file, _in_its_space(mesh, isinstance(given, Grid), batch[0][1]), batch[0][1]
                    )
                rows = slice(start, start := start + len(batch))
                file["time_whole"][rows] = [time for time, _ in batch]
                steps = [_scalars(arrays) for _, arrays in batch]
                for key, name, own in targets:
                    file[name][rows] = np.stack([step[key][own] for step in steps])


def _in_its_space(mesh: Mesh, is_grid: bool, arrays: Arrays) -> Mesh:
    """Readers take as many components for a vector as the mesh has dimensions."""
    points, widths = in_space(mesh.points), {values.shape[1:] for values in arrays.values()}
    is_flat = mesh.points.shape[1] < 3 or (is_grid and not points[:, 2].any())
    return replace(mesh, points=points[:, : 2 if is_flat and (3,) not in widths else 3])


def _begin(file: netCDF4.Dataset, mesh: Mesh, arrays: Arrays) -> list[Target]:
    """Everything but the steps."""
    keys = list(_scalars(arrays))
    _warn_of_twins(keys)
    longest = max(32, *(len(name.encode()) for _, name in keys))
    file.setncatts({"api_version": np.float32(8), "version": np.float32(8), "title": "kernel-manifolds"})
    sizes = {"floating_point_word_size": 8, "file_size": 1, "maximum_name_length": longest, "int64_status": 0}
    file.setncatts({name: np.int32(size) for name, size in sizes.items()} | provenance())
    file.createDimension("time_step", None)
    file.createDimension("len_name", longest + 1)
    file.createVariable("time_whole", "f8", ("time_step",))
    return _declare(file, keys, _write_mesh(file, mesh))


def _warn_of_twins(keys: list[ArrayKey]) -> None:
    """SEACAS's readers, and so ParaView, ignore capitals, and make a vector u of u_x and u_y."""
    seen: dict[ArrayKey, str] = {}
    for place, name in keys:
        if (other := seen.setdefault((place, name.lower().removesuffix("_x")), name)) != name:
            log.warning(
                "In Exodus, ParaView takes %r and %r for one field and shows one. Rename one.", other, name
            )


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


def _write_mesh(file: netCDF4.Dataset, mesh: Mesh) -> list[Indices]:
    """Returns the cells of each block."""
    points, blocks = mesh.points, list(mesh.blocks())
    _put(file, "coor_names", ("num_dim", "len_name"), list(AXES[: points.shape[1]]))
    for axis, values in zip(AXES, points.T, strict=False):
        _put(file, f"coord{axis}", ["num_nodes"], values.astype(np.float64))
    _put(file, "eb_status", ["num_el_blk"], np.ones(len(blocks), int))
    _put(file, "eb_prop1", ["num_el_blk"], np.arange(len(blocks)) + 1).setncattr("name", "ID")
    _put(file, "elem_num_map", ["num_elem"], np.concatenate([cells for _, cells, _ in blocks]) + 1)
    for number, (cell, cells, nodes) in enumerate(blocks, 1):
        dims = f"num_el_in_blk{number}", f"num_nod_per_el{number}"
        nodes = upright(points, cell, nodes)
        if cell == Cell.POLYGON:
            _put(file, f"connect{number}", dims[1:], nodes.ravel() + 1).elem_type = "nsided"
            counts = _put(file, f"ebepecnt{number}", dims[:1], np.full(len(cells), nodes.shape[1]))
            counts.setncatts({"entity_type1": "NODE", "entity_type2": "ELEM"})
        else:
            name, nodes = as_elements(cell, nodes)
            _put(file, f"connect{number}", dims, nodes + 1).elem_type = name
    return [cells for _, cells, _ in blocks]


def _declare(file: netCDF4.Dataset, keys: list[ArrayKey], blocks: list[Indices]) -> list[Target]:
    """Create the variables."""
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
        (key, file.createVariable(f"vals_{name}", "f8", ("time_step", dim)).name, rows)
        for key, name, dim, rows in parts
    ]


def _scalars(arrays: Arrays) -> Arrays:
    found: Arrays = {}
    owners: dict[ArrayKey, str] = {}
    for (place, name), values in arrays.items():
        columns = values.reshape(len(values), -1).T
        endings = ENDINGS.get(len(columns), range(len(columns)))
        parts = [f"{name}_{ending}" for ending in endings] if values.ndim > 1 else [name]
        # Readers drop the spaces around a name, and give components their field's name again.
        for part in name, *parts:
            if (other := owners.setdefault((place, part.strip()), name)) != name:
                raise ValueError(f"Exodus would have {part!r} for both {other!r} and {name!r}. Rename one.")
        found |= {(place, part): column for part, column in zip(parts, columns, strict=True)}
    return found
