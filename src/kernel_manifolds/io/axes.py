"""Which axis counts the snapshots, from the names, attributes and vectors that a file holds."""

import logging
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

from kernel_manifolds.fields.grids import SNAPSHOT, describe_shape
from kernel_manifolds.fields.samples import bare, is_space, is_time
from kernel_manifolds.io.contents import GROWING, LABELLED, NUMERIC, Unreadable

log = logging.getLogger(__name__)

# A bare matrix with this many times more rows than columns may well hold its snapshots in columns.
TALL = 5


def time_dimensions(dataset: xr.Dataset) -> list[Hashable]:
    """The dimensions that the file marks as time, by the strongest kind of mark that it has."""

    def marked(variable: xr.Variable) -> bool:
        attrs = {key: str(value) for key, value in variable.attrs.items()}
        return (
            attrs.get("axis") == "T"
            or attrs.get("standard_name") == "time"
            or " since " in attrs.get("units", "")
        )

    vectors = {name: variable for name, variable in dataset.variables.items() if variable.ndim == 1}
    marks = (
        [dim for dim in dataset.dims if dim == SNAPSHOT],
        [dim for dim in dataset.dims if is_time(dim) or (dim in vectors and marked(vectors[dim]))],
        [variable.dims[0] for name, variable in vectors.items() if is_time(name) or marked(variable)],
        [dim for dim in dataset.dims if dim in dataset.encoding.get("unlimited_dims", ())],
    )
    return list(dict.fromkeys(next((dims for dims in marks if dims), [])))


def named_dimension(dataset: xr.Dataset, name: Hashable, path: object) -> tuple[Hashable, str]:
    """The snapshot dimension of a variable whose dimensions have names, and the reason for the choice."""
    array = dataset.variables[name]
    timed = [dim for dim in time_dimensions(dataset) if dim in array.dims]
    if len(timed) > 1:
        timed = [dim for dim in timed if array.sizes[dim] > 1] or timed[:1]
    if len(timed) == 1:
        return timed[0], "marked as time" if timed[0] != SNAPSHOT else "by its name"
    others = [dim for dim in array.dims if not is_space(dim)]
    if not timed and len(others) == 1:
        return others[0], "the only one that is not space"
    if not timed and not is_space(array.dims[0]):
        if "column" not in dataset.coords:  # columns with names are quantities
            warn_if_tall(path, name, array.shape)
        return array.dims[0], "the first axis, as nothing marks another; --snapshot-dim picks another"
    raise ambiguous_axis(path, name, array.dims, array.shape)


def ambiguous_axis(
    path: object, name: Hashable, dims: Sequence[Hashable], shape: Sequence[int]
) -> Unreadable:
    choices = ", ".join(
        f"--snapshot-dim {dim} ({size} snapshots)" for dim, size in zip(dims, shape, strict=True)
    )
    return Unreadable(
        f"{path} does not tell which axis of {name!r} counts the snapshots. Pick one: {choices}, "
        "or --snapshot-dim files (each file is one snapshot)."
    )


def vectors_of(dataset: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The real vectors of a file without dimension names. MATLAB stores them as rows or columns."""
    return {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in NUMERIC[:3] and variable.size in variable.shape
    }


def unnamed_axis(dataset: xr.Dataset, name: Hashable, path: object) -> tuple[int, str]:
    """The snapshot axis of an array without dimension names, and the reason for the choice."""
    array, vectors = dataset.variables[name], vectors_of(dataset)
    shape = array.shape
    if array.encoding.get(LABELLED) in array.dims:
        return array.dims.index(array.encoding[LABELLED]), "labelled as time"
    # "T" is as often a temperature or the final time, so a lower-case name goes first.
    for time in sorted((key for key in vectors if is_time(key) and key != name), key=lambda key: key == "T"):
        axes = [axis for axis, size in enumerate(shape) if size == vectors[time].size > 1]
        if len(axes) == 1:
            return axes[0], f"as long as {time!r}"
        if axes:
            raise ambiguous_axis(path, name, axes, [shape[axis] for axis in axes])
    if array.encoding.get(GROWING) in array.dims:
        return array.dims.index(array.encoding[GROWING]), "the one that can grow"
    spatial = {bare(key): vector.size for key, vector in vectors.items() if is_space(key)}
    # A lone y beside a matrix is more often a label for each of its rows.
    lengths = set(spatial.values()) if set(spatial) != {"y"} else set()
    others = [axis for axis, size in enumerate(shape) if size not in lengths]
    if lengths and len(others) == 1:
        return others[0], "the only one that is not space"
    if others and shape[0] in lengths:
        raise ambiguous_axis(path, name, others, [shape[axis] for axis in others])
    warn_if_tall(path, name, shape)
    return 0, "rows, as nothing marks another axis; --snapshot-dim picks another"


def warn_if_tall(path: object, name: Hashable, shape: Sequence[int]) -> None:
    if len(shape) == 2 and shape[0] >= TALL * shape[1] and shape[0] >= 50:
        log.warning(
            "%s: %r is read as %d snapshots of %d values, a row each. If its columns are the snapshots, add "
            "--snapshot-dim 1. If the rows are, --snapshot-dim 0 silences this.",
            *(path, name, *shape),
        )


def name_axes(
    dataset: xr.Dataset, axes: Mapping[Hashable, int | None], path: object
) -> tuple[xr.Dataset, str]:
    """Name the chosen arrays' axes after vectors of matching length. Also returns the snapshot dimension."""
    vectors = {key: vector for key, vector in vectors_of(dataset).items() if key not in axes}
    counts = {1 if axis is None else dataset.variables[name].shape[axis] for name, axis in axes.items()}
    if len(counts) > 1:
        shapes = ", ".join(f"{name!r} {dataset.variables[name].shape}" for name in axes)
        raise Unreadable(f"{path}: the variables differ in their number of snapshots: {shapes}.")
    times = sorted((key for key in vectors if is_time(key) and vectors[key].size in counts), key="T".__eq__)
    snapshot_dim = str(times[0]).rpartition("/")[2] if times else SNAPSHOT
    coords = {snapshot_dim: vectors[times[0]]} if times else {}
    # Axes of one length share a name across variables, so that a field and a vector field share their nodes.
    shared: dict[tuple[int, int], str] = {}
    variables = {}
    for name, snapshot_axis in axes.items():
        variable, seen = dataset.variables[name], Counter[int]()
        lengths = [size for axis, size in enumerate(variable.shape) if axis != snapshot_axis]
        dims = []
        for size in lengths:
            if (size, seen[size]) not in shared:
                spatial = [key for key in vectors if is_space(key) and vectors[key].size == size]
                # On a square grid, nothing says which axis is x.
                label = str(spatial[0]).rpartition("/")[2] if len(spatial) == lengths.count(size) == 1 else ""
                if label and label not in coords:
                    coords[label] = vectors[spatial[0]]
                else:
                    label = f"dim_{len(shared) + 1}"
                shared[size, seen[size]] = label
            dims.append(shared[size, seen[size]])
            seen[size] += 1
        if snapshot_axis is not None:
            dims.insert(snapshot_axis, snapshot_dim)
        renamed = dict(zip(variable.dims, dims, strict=True))
        variables[name] = variable = variable.copy(deep=False)
        chunks = variable.encoding.get("preferred_chunks", {})
        variable.encoding = variable.encoding | {
            "preferred_chunks": {renamed[d]: n for d, n in chunks.items() if d in renamed}
        }
        variable.dims = tuple(dims)
    labels = {dim: (dim, vector.values.ravel(), vector.attrs) for dim, vector in coords.items()}
    return xr.Dataset(variables, labels), snapshot_dim


def describe(dataset: xr.Dataset, name: Hashable, named: bool) -> str:
    variable = dataset.variables[name]
    return f"{name} {describe_shape(variable.dims, variable.shape) if named else variable.shape}"
