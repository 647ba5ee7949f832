"""XDMF 2 and 3. VTK's reader rounds FEniCS's doubles to single precision, and skips its checkpoints."""

import ast
import logging
import math
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernel_manifolds.fields.mesh import Cell, Grid, Mesh, spans
from kernel_manifolds.io.contents import (
    DIRECT,
    Key,
    Unreadable,
    on_demand,
    pointed_to,
    reading,
    require_files,
    require_plausible,
)
from kernel_manifolds.io.steps import ArrayKey, Piece, Step, as_dataset, count, in_time_order, mesh_difference
from kernel_manifolds.storage import TURN_BYTES, hdf5_file

log = logging.getLogger(__name__)

SUFFIXES = (".xdmf", ".xmf", ".xmf2", ".xmf3", ".xdmf2", ".xdmf3")
DEEPEST, MOST_NODES = 32, 5 * 10**6
# Each topology's name, its number in a mixed one, VTK's type, and its nodes (0 if each cell states them).
TOPOLOGIES = [
    *[("polyvertex", 1, 2, 0), ("polyline", 2, 4, 0), ("polygon", 3, 7, 0), ("triangle", 4, 5, 3)],
    *[("quadrilateral", 5, 9, 4), ("tetrahedron", 6, 10, 4), ("pyramid", 7, 14, 5), ("wedge", 8, 13, 6)],
    *[
        ("hexahedron", 9, 12, 8),
        ("polyhedron", 16, 42, 0),
        ("edge_3", 34, 21, 3),
        ("quadrilateral_9", 35, 28, 9),
    ],
    *[("triangle_6", 36, 22, 6), ("quadrilateral_8", 37, 23, 8), ("tetrahedron_10", 38, 24, 10)],
    *[("pyramid_13", 39, 27, 13), ("wedge_15", 40, 26, 15), ("wedge_18", 41, 32, 18)],
    *[("hexahedron_20", 48, 25, 20), ("hexahedron_24", 49, 33, 24), ("hexahedron_27", 50, 29, 27)],
]
# VTK reads no cell data on a flat grid, and no Matrix on any. Those go as cells, with the shape noted so.
GRID_HINT = "structured_points"
# A Tensor6 is xx, xy, xz, yy, yz, zz. These are their places in VTK's order, which our fields have.
TENSOR6 = [0, 3, 5, 1, 4, 2]
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
}
_OPERATORS[ast.BitOr] = np.append  # JOIN($0; $1) puts one array after the other
SIMPLEST = {(Cell.POLY_VERTEX, 1): Cell.VERTEX, (Cell.POLY_LINE, 2): Cell.LINE}


class _Node(NamedTuple):
    """An element with its includes and references resolved. Equal nodes stand for equal data."""

    tag: str
    attributes: tuple[tuple[str, str], ...]  # with their names in lower case
    text: str
    children: tuple["_Node", ...]

    def get(self, *names: str, default: str = "") -> str:
        found = dict(self.attributes)
        return next((found[name] for name in names if name in found), default)

    def kind(self, default: str = "") -> str:
        """What GridType, TopologyType, ItemType and the like, or a plain Type, say."""
        return self.get(f"{self.tag.lower().removeprefix('data')}type", "type", default=default).lower()

    def all(self, tag: str) -> list["_Node"]:
        return [child for child in self.children if child.tag == tag]

    def one(self, tag: str) -> "_Node":
        if not (found := self.all(tag)):
            raise ValueError(f"a {self.tag} has no {tag}")
        return found[0]


class _Resolver:
    def __init__(self, path: Path) -> None:
        self.documents: dict[Path, Element] = {}
        self.pointed: dict[tuple[Path, str], list[Element]] = {}
        self.resolved: dict[Element, tuple[list[_Node], int]] = {}
        [self.root], _ = self.nodes(self.document(path)[0], path, 0)

    def document(self, path: Path) -> Element:
        if path not in self.documents:
            self.documents[path] = Element("document")
            self.documents[path].append(ElementTree.parse(path).getroot())
        return self.documents[path]

    def nodes(self, element: Element, path: Path, depth: int) -> tuple[list[_Node], int]:
        """What the element stands for, and the number of nodes in that."""
        if depth > DEEPEST:
            raise ValueError(f"its elements are nested more than {DEEPEST} deep, or include themselves")
        if element not in self.resolved:
            tag, text = element.tag.rpartition("}")[2], (element.text or "").strip()
            pointer = element.get("xpointer", "/*") if tag == "include" else element.get("Reference")
            if element.get("href") and tag == "include":
                path = Path(os.path.normpath(path.parent / element.attrib["href"]))
            sources = (
                list(element) if pointer is None else self.find(path, text if pointer == "XML" else pointer)
            )
            parts = [self.nodes(source, path, depth + 1) for source in sources]
            found, size = [node for nodes, _ in parts for node in nodes], 1 + sum(size for _, size in parts)
            if size > MOST_NODES:
                raise ValueError(f"its includes come to more than {MOST_NODES} elements")
            if pointer is None:
                attributes = tuple((key.lower(), value) for key, value in element.items())
                found = [_Node(tag, attributes, text, tuple(found))]
            self.resolved[element] = found, size
        return self.resolved[element]

    def find(self, path: Path, pointer: str) -> list[Element]:
        """The XPath that XDMF's writers use: tags, attributes, positions and self::, or element(/1/2)."""
        if (path, pointer) not in self.pointed:
            found = [self.document(path)]
            steps = re.sub(r"^(?:xpointer|element)\((.*)\)$", r"\1", pointer.strip(), flags=re.S)
            for slashes, tag, tests in re.findall(r"(//?)\s*([\w*]+)((?:\s*\[[^\]]*\])*)", steps):
                tag, tests = ("*", f"[{tag}]") if tag.isdecimal() else (tag, tests)
                parents = [own for node in found for own in (node.iter() if slashes == "//" else [node])]
                found = [own for node in dict.fromkeys(parents) for own in _matching(node, tag, tests)]
            if not found or found == [self.document(path)]:
                raise ValueError(f"it points to {pointer}, which {path.name} does not hold")
            self.pointed[path, pointer] = found
        return self.pointed[path, pointer]


def _matching(parent: Element, tag: str, tests: str) -> list[Element]:
    found = [child for child in parent if tag in ("*", child.tag)]
    for test in re.findall(r"\[\s*([^\]]*?)\s*\]", tests) if found else ():
        if test.isdecimal():
            found = found[int(test) - 1 : int(test)]
        elif pair := re.fullmatch(r"@(\w+)\s*=\s*(?:'([^']*)'|\"([^\"]*)\")", test):
            found = [child for child in found if child.get(pair[1]) == (pair[2] or pair[3])]
        elif re.fullmatch(r"self::\w+(\s+or\s+self::\w+)*", test):
            found = [child for child in found if child.tag in re.findall(r"self::(\w+)", test)]
        else:
            raise ValueError(f"the XPath test [{test}] is not read")
    return found


def files_of(path: Path) -> list[Path]:
    """The file, those that it includes, and its heavy data."""
    with reading(path, "XDMF"):
        return _files(_Resolver(path), path.parent)


def _files(resolver: _Resolver, folder: Path) -> list[Path]:
    items = {node for nodes, _ in resolver.resolved.values() for node in nodes if not node.children}
    stored = [item for item in items if item.get("format").lower() in ("hdf", "binary")]
    return [*resolver.documents, *sorted({file for item in stored for file, _, _ in _where(item, folder)})]


def describing(heavy: Path) -> Path | None:
    """The XDMF file of the same name beside an HDF5 file, if it points to that."""
    beside = (heavy.with_suffix(suffix) for suffix in SUFFIXES)
    return next(
        (file for file in beside if file.is_file() and heavy.name.encode() + b":" in file.read_bytes()), None
    )


def _where(item: _Node, folder: Path) -> list[tuple[Path, str, str]]:
    """The file, the array and the selection of each part. XDMF 3 lists parts as file:array|selection|..."""
    if item.get("format").lower() != "hdf":
        return [(pointed_to(folder, item.text), "", "")]
    words = re.split(r"\|([0-9:\s]+)(?:\||$)", item.text)
    arrays = [word.rpartition(":") for word in words[::2] if word]
    return [
        (pointed_to(folder, name), inside.strip(), selection)
        for (name, _, inside), selection in zip(arrays, [*words[1::2], ""], strict=False)
    ]


def _values(item: _Node, folder: Path, part: Any = ()) -> NDArray[Any]:
    shape, parts = [int(size) for size in item.get("dimensions").split()], item.all("DataItem")
    if item.kind("uniform") == "uniform" and len(parts) == 1:
        return _values(parts[0], folder, part)
    if item.kind() == "hyperslab":
        slab = _values(parts[0], folder).astype(int).reshape(3, -1).T
        values = _values(parts[1], folder, tuple(slice(a, a + step * n, step) for a, step, n in slab))
        if values.size != slab[:, 2].prod():
            raise ValueError(f"a hyperslab reaches beyond {parts[1].text[:80]}")
        return values.reshape(shape) if shape and values.size == math.prod(shape) else values
    if item.kind() == "function":
        formula = item.get("function").lower().replace("$", "_").replace(";", "|").strip()
        return _evaluated(
            ast.parse(formula[:1000], mode="eval").body, [_values(own, folder) for own in parts]
        )[part]
    if item.kind("uniform") != "uniform":
        raise NotImplementedError(f"a DataItem of type {item.kind()} is not read")
    number = item.get("numbertype", "datatype", default="float").lower()
    if (form := item.get("format", default="xml").lower()) == "xml":
        if "_" in item.text:
            raise ValueError("a DataItem holds something other than numbers")
        return np.array(item.text.split(), np.float64).reshape(shape or -1)[part]
    sources = _where(item, folder)
    if form == "binary":
        file = sources[0][0]
        code = {"float": "f", "double": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}[number]
        width = 1 if "char" in number else item.get("precision", default="4")
        dtype = np.dtype(f"{'>' if item.get('endian').lower() == 'big' else '<'}{code}{width}")
        with reading(file, "XDMF's binary data"):
            values = np.memmap(file, dtype, "r", int(item.get("seek", default="0")), tuple(shape))
            return np.array(values[part], dtype.newbyteorder("="))
    if len(sources) == 1 and not sources[0][2]:
        values = _heavy_values(*sources[0], part)
    else:
        values = np.concatenate([_heavy_values(*source).ravel() for source in sources]).reshape(shape or -1)[
            part
        ]
    values = values.reshape(shape) if shape and values.size == math.prod(shape) else values
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _heavy_values(file: Path, inside: str, selection: str, part: tuple[slice, ...] = ()) -> NDArray[Any]:
    """A selection is start:stride:count:shape, or only the shape of the whole array."""
    with reading(file, "HDF5"), hdf5_file(file) as heavy:
        if (array := heavy.get(inside)) is None:
            raise Unreadable(
                f"{file} lacks the array {inside}, so a step is missing. The run may have been stopped."
            )
        require_plausible(array.nbytes, file)
        if ":" not in selection:
            return array[part]
        start, stride, counts, *_ = ([int(word) for word in own.split()] for own in selection.split(":"))
        slab = tuple(slice(a, a + step * n, step) for a, step, n in zip(start, stride, counts, strict=True))
        if len(slab) != array.ndim or (values := array[slab]).shape != tuple(counts):
            raise Unreadable(
                f"{file}: the part {selection} does not lie within {inside}, of shape {array.shape}."
            )
        return values


def _evaluated(node: ast.expr, arrays: list[NDArray[Any]]) -> Any:
    """A Function's arithmetic, in which _0 is the first array. Nothing is run as Python."""
    match node:
        case ast.Name(name) if name[1:].isdecimal():
            return arrays[int(name[1:])].astype(np.float64)
        case ast.Constant(int() | float() as number):
            return np.float64(number)
        case ast.UnaryOp(ast.USub(), operand):
            return -_evaluated(operand, arrays)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](*(np.ravel(_evaluated(own, arrays)) for own in (left, right)))
        case ast.Call(ast.Name("join"), arguments):
            return np.column_stack(
                np.broadcast_arrays(*(np.ravel(_evaluated(own, arrays)) for own in arguments))
            )
        case ast.Call(ast.Name("abs" | "sqrt" | "sin" | "cos" | "exp" | "log" as name), [argument]):
            return getattr(np, name)(_evaluated(argument, arrays))
    raise NotImplementedError(f"the function {ast.unparse(node)} is not read. Pick another --variable")


def _mesh(topology: _Node, geometry: _Node, folder: Path) -> Mesh | Grid:
    kind, layout = topology.kind(), geometry.kind("xyz")
    arrays = [_values(item, folder) for item in geometry.all("DataItem")]
    shape = [int(size) for size in topology.get("dimensions", "numberofelements").split()][::-1]
    if layout.startswith("origin"):  # which lists z first
        require_plausible(math.prod(shape), folder, 0)
        origin, spacing = (array.ravel()[::-1] for array in arrays)
        return Grid.of_axes(
            [a + step * np.arange(n) for a, step, n in zip(origin, spacing, shape, strict=False)]
        )
    if layout.startswith("vx"):
        return Grid.of_axes([array.ravel() for array in arrays])
    points = (
        np.column_stack([a.ravel() for a in arrays]) if "_" in layout else arrays[0].reshape(-1, len(layout))
    )
    for hint in topology.all("Information"):
        if hint.get("name") == GRID_HINT:
            return Grid.of_points([int(size) for size in hint.get("value").split()], points)
    if kind.endswith("smesh"):
        return Grid.of_points(shape, points)
    if kind == "polyvertex" and not topology.all("DataItem"):
        return Mesh(points).with_vertices()
    entries = _values(topology.one("DataItem"), folder).astype(np.int64)
    if kind == "mixed":
        return _mixed(points, entries.ravel())
    # Cells of an order that VTK has no fixed type for keep their nodes, as a set of points.
    short = {re.sub(r"(?<=^...)[a-z]+", "", row[0]): row for row in TOPOLOGIES}  # such as tri_6
    _, _, cell, size = (short | {row[0]: row for row in TOPOLOGIES}).get(
        kind.replace("quad_", "qua_"), TOPOLOGIES[0]
    )
    size = (
        size
        or int(topology.get("nodesperelement", default="0"))
        or entries.size // math.prod(shape or entries.shape[:1])
    )
    cells = entries.reshape(-1, size) - int(topology.get("baseoffset", default="0"))
    if order := topology.get("order").split():
        cells = cells[:, list(map(int, order))]
    return Mesh.of_blocks(points, [(SIMPLEST.get((cell, size), cell), cells)])  # type: ignore[arg-type]


def _mixed(points: NDArray[Any], entries: NDArray[Any]) -> Mesh:
    known, stream = {number: (cell, size) for _, number, cell, size in TOPOLOGIES}, entries.tolist()
    cells, at = [], 0
    while at < len(stream):
        if stream[at] not in known:
            raise ValueError(f"its mixed topology has the unknown cell type {stream[at]}")
        (cell, size), at = known[stream[at]], at + 1
        if cell == Cell.POLYHEDRON:
            size = 1
            for _ in range(stream[at]):
                size += 1 + max(0, stream[at + size])
        elif not size:
            size, at = max(0, stream[at]), at + 1
        cells.append((SIMPLEST.get((cell, size), cell), at, size))  # type: ignore[arg-type]
        at += size
    types, starts, sizes = np.array(cells, np.int64).T
    if at > len(stream):
        raise ValueError("its mixed topology ends within a cell")
    return Mesh(points, types.astype(np.uint8), sizes, entries[spans(starts, sizes)])


def _place(attribute: _Node) -> str | None:
    if attribute.get("itemtype") == "FiniteElementFunction":
        family, degree = attribute.get("elementfamily"), attribute.get("elementdegree")
        return (
            "cell" if degree == "0" else "point" if (family, degree) in (("CG", "1"), ("Q", "1")) else "dof"
        )
    return {"node": "point", "cell": "cell"}.get(attribute.get("center", default="node").lower())


def _field(attribute: _Node, mesh: Mesh | Grid, folder: Path) -> NDArray[Any]:
    place, items = _place(attribute), attribute.all("DataItem")
    if attribute.get("itemtype") != "FiniteElementFunction":
        values = _values(attribute.one("DataItem"), folder)
        rows = count(mesh, place)
        # The points or cells come first, and then the components. Writers often leave a vector's type out.
        is_flat_vector = values.ndim == 1 and attribute.kind("scalar") != "scalar" and not values.size % rows
        if rows not in np.cumprod(values.shape) and not is_flat_vector:
            raise ValueError(f"{attribute.get('name')!r} has shape {values.shape}, on {rows} {place}s")
        values = values.reshape(rows, -1)
        is_symmetric = attribute.kind() == "tensor6" and values.shape[1] == 6
        return values[:, np.argsort(TENSOR6)] if is_symmetric else values
    # A FEniCS checkpoint: each cell's degrees of freedom, one component after another, and their values.
    dofs, values = _values(items[0], folder).ravel().astype(np.int64), _values(items[1], folder).ravel()
    if place == "dof":  # in the order of the cells, which does not depend on the solver's numbering
        return values[dofs[np.sort(np.unique(dofs, return_index=True)[1])]]
    cells = mesh.unstructured().connectivity.reshape(count(mesh, "cell"), -1)
    if place == "cell":
        return values[dofs].reshape(len(cells), -1)
    if cells.shape[1] > 4 or attribute.get("elementcell") == "quadrilateral":  # numbered as a tensor product
        cells = cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]]]
    local = values[dofs].reshape(len(cells), -1, cells.shape[1]).swapaxes(1, 2)
    at_points = np.full((len(mesh.points), local.shape[2]), np.nan)
    at_points[cells] = local
    return at_points


class _Leaf(NamedTuple):
    """A uniform grid."""

    time: float | None
    track: int  # numbers its temporal collection, from 1
    moment: int  # its place in that
    shape: tuple[_Node, _Node]  # topology and geometry
    attributes: dict[ArrayKey, _Node]


def _leaves(
    grid: _Node, folder: Path, tracks: list[None], at: tuple[float | None, int, int]
) -> Iterator[_Leaf]:
    times: list[float] = []
    for node in grid.all("Time"):
        items = node.all("DataItem")
        times = _values(items[0], folder).ravel().tolist() if items else [float(node.get("value"))]
        if node.kind() == "hyperslab":
            times = [times[0] + times[1] * index for index in range(len(grid.all("Grid")))]
    if grid.get("collectiontype").lower() == "temporal":
        tracks.append(None)
        track = len(tracks)
        if len(times) > len(grid.all("Grid")):
            raise ValueError(
                f"it lists {len(times)} times for {len(grid.all('Grid'))} steps, so a step is missing"
            )
        for moment, child in enumerate(grid.all("Grid")):
            yield from _leaves(
                child, folder, tracks, (times[moment] if moment < len(times) else None, track, moment)
            )
        return
    at = (times[0], *at[1:]) if len(times) == 1 else at
    for child in grid.all("Grid"):
        yield from _leaves(child, folder, tracks, at)
    keyed = {(place, node.get("name")): node for node in grid.all("Attribute") if (place := _place(node))}
    if keyed or (at[1] and grid.all("Topology")):
        yield _Leaf(*at, (grid.one("Topology"), grid.one("Geometry")), keyed)


def open_xdmf(path: Path, wanted: Sequence[str]) -> xr.Dataset:
    require_files(_files(resolver := _Resolver(path), path.parent), path)
    folder, tracks = path.absolute().parent, list[None]()
    domains = resolver.root.all("Domain")
    leaves = [leaf for domain in domains for leaf in _leaves(domain, folder, tracks, (None, 0, 0))]
    # For each variable and each of its steps, the grids that are that step's pieces.
    found: dict[ArrayKey, dict[tuple[float | None, int], list[_Leaf]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for leaf in leaves:
        for key in leaf.attributes:
            own = found[key][leaf.time, leaf.moment if leaf.time is None else 0]
            if any(other.track == leaf.track and other.moment != leaf.moment for other in own[-1:]):
                raise Unreadable(
                    f"{path} has two datasets of {key[1]!r} for one time, t = {leaf.time:g}. Remove one."
                )
            own.append(leaf)
    if not found:
        raise Unreadable(
            f"{path} holds a mesh but no values on its nodes or cells. Name a solver's output file."
        )
    asked = [
        key for key in found if {key[1].lower(), f"{key[1].lower()}_cell"} & {name.lower() for name in wanted}
    ]
    keys = asked or [key for key in found if len(found[key]) > 1] or list(found)
    moments = found[keys[0]]
    if len({frozenset((when, len(own)) for when, own in found[key].items()) for key in keys}) > 1:
        listed = ", ".join(f"{key[1]} ({len(found[key])} steps)" for key in keys)
        raise Unreadable(f"{path} holds variables at different times: {listed}. Pick with --variable.")
    used = {leaf.track for own in moments.values() for leaf in own} - {0}
    if skipped := {leaf.time for leaf in leaves if leaf.track in used} - {time for time, _ in moments}:
        log.warning(
            "%s: %r is missing at %d of the times, such as t = %s.",
            path,
            keys[0][1],
            len(skipped),
            skipped.pop(),
        )

    meshes = _Meshes(folder, [leaf.shape for leaf in next(iter(moments.values()))])
    steps = [
        Step(
            f"{path} at t = {when[0]}",
            when[0],
            partial(_read, meshes, {key: found[key][when] for key in keys}),
        )
        for when in moments
    ]
    steps = in_time_order(steps, path)
    dataset = as_dataset(steps, steps[0].read(keys), wanted, "XDMF")
    order = list(moments) if any(time is None for time, _ in moments) else sorted(moments)
    arrays = {key[1]: _plain_arrays([found[key][when] for when in order], key, folder) for key in keys}
    if all(arrays.values()) and set(arrays) == set(dataset):
        for name, plain in arrays.items():
            general = dataset.variables[name]
            values = on_demand(general.shape, general.dtype, partial(_read_plain, plain, general))
            dataset[name] = xr.Variable(general.dims, values, general.attrs, {DIRECT: True})
    return dataset


def _plain_arrays(steps: list[list[_Leaf]], key: ArrayKey, folder: Path) -> list[tuple[Path, str, str]]:
    """Each step's file, array and dimensions, if all are whole HDF5 arrays on one mesh. Else nothing."""
    arrays = []
    for leaf, *others in steps:
        attribute = leaf.attributes[key]
        item, is_plain = (
            attribute.one("DataItem"),
            not attribute.get("itemtype") and attribute.kind() != "tensor6",
        )
        is_whole = item.get("format").lower() == "hdf" and not item.children and "|" not in item.text
        if others or leaf.shape != steps[0][0].shape or not (is_plain and is_whole):
            return []
        arrays.append((*_where(item, folder)[0][:2], item.get("dimensions")))
    return arrays if len({dimensions for _, _, dimensions in arrays}) == 1 else []


def _read_plain(arrays: list[tuple[Path, str, str]], general: xr.Variable, key: Key) -> NDArray[Any]:
    """Whole steps go straight into their place, which halves the time. Anything odd is left to `general`."""
    if not isinstance(key[0], slice) or np.broadcast_to(0, general.shape)[key].shape[1:] != general.shape[1:]:
        return general[key].values
    steps, shape = range(len(arrays))[key[0]], tuple(map(int, arrays[0][2].split()))
    values, odd = np.empty((len(steps), *general.shape[1:]), general.dtype), []
    in_turn = max(1, TURN_BYTES * len(values) // max(1, values.nbytes))
    for (file, _), rows in groupby(range(len(steps)), lambda row: (arrays[steps[row]][0], row // in_turn)):
        with reading(file, "HDF5"), hdf5_file(file) as heavy:
            for row in rows:
                array = heavy.get(arrays[steps[row]][1])
                if getattr(array, "shape", None) == shape and array.size == values[row].size:
                    array.read_direct(values[row].reshape(shape))
                else:
                    odd.append(row)
    for row in odd:
        values[row] = general[steps[row]].values
    return values


class _Meshes:
    """The first step's meshes, which most files name again at every step."""

    def __init__(self, folder: Path, shapes: list[tuple[_Node, _Node]]) -> None:
        self.folder, self.known = folder, {shape: _mesh(*shape, folder) for shape in shapes}

    def __getitem__(self, shape: tuple[_Node, _Node]) -> Mesh | Grid:
        return self.known.get(shape) or _mesh(*shape, self.folder)


def _read(meshes: _Meshes, leaves: dict[ArrayKey, list[_Leaf]], keys: Collection[ArrayKey]) -> list[Piece]:
    pieces, (first, *_) = [], keys
    for index, leaf in enumerate(leaves[first]):
        mesh, arrays = meshes[leaf.shape], {}
        for key in keys:
            own = leaves[key][index]
            if own.shape != leaf.shape and mesh_difference(mesh, meshes[own.shape]):
                raise Unreadable(
                    f"{first[1]!r} and {key[1]!r} lie on different meshes. Pick one with --variable."
                )
            arrays[key] = _field(own.attributes[key], mesh, meshes.folder)
        pieces.append(Piece(mesh, arrays))
    return pieces
