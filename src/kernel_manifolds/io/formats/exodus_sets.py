"""Exodus II's side sets and node sets, as a mesh of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import netCDF4
import numpy as np

from kernel_manifolds.arrays import Indices
from kernel_manifolds.fields.mesh import Mesh, spans
from kernel_manifolds.io.contents import Unreadable
from kernel_manifolds.io.formats.exodus_cells import side_of

# A variable of the file, and the rows of a field that it fills.
Share = tuple[str, Indices | slice]


class Patch(NamedTuple):
    """One file's part of the chosen sets."""

    mesh: Mesh
    nodes: Indices  # each point's place among the file's nodes
    elements: Indices  # each face's element
    sides: Indices  # a number that tells apart the faces of one element
    # For "sset" and "nset": the ending of each set's variables' names, and its faces or points in `mesh`.
    members: dict[str, list[Share]]


def names_in(file: netCDF4.Dataset, variable: str) -> list[str]:
    if variable not in file.variables:
        return []
    rows = np.ma.getdata(file[variable][:])
    return [row.tobytes().split(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _sets(file: netCDF4.Dataset, kind: str) -> list[tuple[str, str]]:
    """Of each side set "ss" or node set "ns": its name, and the one that SEACAS makes of its ID."""
    ids = file[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in file.variables else []
    plain = [f"{'surface' if kind == 'ss' else 'nodelist'}_{number}" for number in ids]
    names = names_in(file, f"{kind}_names") or plain
    return [(name or other, other) for name, other in zip(names, plain or names, strict=True)]


def side_sets_in(file: netCDF4.Dataset) -> list[str]:
    return [name for name, _ in _sets(file, "ss")]


def _find(file: netCDF4.Dataset, patches: Sequence[str]) -> list[tuple[str, int]]:
    """Each one's kind and its place in the file, from 1. A name that both kinds have means the side set."""
    known: dict[str, tuple[str, int]] = {}
    listed = []
    for kind in "ss", "ns":
        for number, (name, other) in enumerate(_sets(file, kind), 1):
            listed.append(other if name in known else name)
            known = {name: (kind, number), other: (kind, number)} | known
    if missing := [name for name in patches if name not in known]:
        choices = f"Pick with --patch: {', '.join(listed)}" if listed else "It has none"
        raise Unreadable(f"{file.filepath()} has no side set or node set {missing[0]!r}. {choices}.")
    return list(dict.fromkeys(known[name] for name in patches))


def _indices(file: netCDF4.Dataset, name: str, size: int) -> Indices:
    """From 0. A set that is empty in this file has no variable."""
    found = np.ma.filled(file[name][:] if name in file.variables else [], 0).astype(np.int64) - 1
    if ((found < 0) | (found >= size)).any():
        raise ValueError(f"{name} has numbers outside 1 to {size}")
    return found


def patch_of(file: netCDF4.Dataset, whole: Mesh, block_sizes: list[int], patches: Sequence[str]) -> Patch:
    """The side sets' faces in the order given, and the nodes of those and of the node sets."""
    nothing = np.empty(0, np.int64)
    elements, sides, loose = nothing, nothing, {}
    members: dict[str, list[Share]] = {"sset": [], "nset": []}
    for rank, (kind, number) in enumerate(_find(file, patches)):
        if kind == "ns":
            loose[f"ns{number}"] = _indices(file, f"node_ns{number}", len(whole.points))
            continue
        own = _indices(file, f"elem_ss{number}", len(whole.types))
        members["sset"].append((f"ss{number}", slice(len(elements), len(elements) + len(own))))
        elements = np.append(elements, own)
        sides = np.append(sides, 8 * rank + _indices(file, f"side_ss{number}", 6))
    types, sizes, entries = _faces(file, whole, block_sizes, elements, sides % 8 + 1)
    nodes = np.unique(np.concatenate([entries, *loose.values()]))
    members["nset"] = [(ending, np.searchsorted(nodes, own)) for ending, own in loose.items()]
    return Patch(
        Mesh(whole.points[nodes], types, sizes, np.searchsorted(nodes, entries)),
        nodes,
        elements,
        sides,
        members,
    )


def _faces(
    file: netCDF4.Dataset, whole: Mesh, block_sizes: list[int], elements: Indices, sides: Indices
) -> tuple[Indices, Indices, Indices]:
    blocks = np.searchsorted(np.cumsum(block_sizes), elements, side="right") + 1
    starts = (np.cumsum(whole.sizes) - whole.sizes)[elements]
    types, sizes, rows = np.empty_like(sides), np.empty_like(sides), np.empty((len(sides), 9), np.int64)
    for block, side in np.unique(np.column_stack([blocks, sides]), axis=0).tolist():
        own = np.flatnonzero((blocks == block) & (sides == side))
        element = str(getattr(file.variables.get(f"connect{block}"), "elem_type", ""))
        cell, places = side_of(element, int(whole.types[elements[own[0]]]), side, whole.points.shape[1])
        types[own], sizes[own] = cell, len(places)
        rows[own, : len(places)] = whole.connectivity[starts[own, None] + places]
    return types, sizes, rows.ravel()[spans(9 * np.arange(len(sides)), sizes)]
