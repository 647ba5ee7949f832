"""Which dimensions of labelled data count its snapshots, and the labels that they carry."""

import logging
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from kernel_manifolds.fields.grids import SNAPSHOT, describe_shape

logger = logging.getLogger(__name__)

TIME = "time"
Labelled = xr.DataArray | xr.Dataset
Dims = tuple[Hashable, ...]
Variables = dict[Hashable, xr.Variable]

# The attribute of latent coordinates that lists the training data's labels which do not hold for them.
STALE = "stale_labels"

_TIME_NAMES = re.compile(
    r"t|tt|ts|t_?(star|span|vec|vals|eval|grid|coordinate)|n?times?(_?(steps?|stamps?|counter|whole|s|ms|sec))?"
    r"|valid_time|snapshots?|steps?|frames?|samples?|iter(ations?)?|dates?|datetime|zeit|temps|tiempo|tempo"
)
SPACE = re.compile(
    r"n?([xyz])\1?(_?(star|grid|coordinate|coords?))?|lat(itude)?|lon(gitude)?|depth|height|lev(el)?|theta"
    r"|nodes?|cells?|elements?|points?|dofs?|space|component"
)
PLACE_NAMES = re.compile(
    r"[ijk]|rows?|col(umn)?s?|stations?|sensors?|probes?|channels?|pixels?|vertex|faces?"
)
RUN_NAMES = re.compile(r"(ens(emble)?_?)?(members?(_id)?)?|reali[sz]ations?|runs?|number|trajector(y|ies)")
# Names of space that are as often a parameter's.
_PARAMETERS = {"theta", "depth", "height", "level"}


def bare(name: Hashable) -> str:
    """The name without its group, struct, unit or capitals: "run/Time (s)" -> "time"."""
    text = re.sub(r"\s*(\(.*\)|\[.*\]|/\s*[mµn]?s)\s*$", "", str(name).strip())
    return re.split(r"[/.]", text)[-1].lower().replace("-", "_").replace(" ", "_")


def is_time(name: Hashable) -> bool:
    return _TIME_NAMES.fullmatch(bare(name)) is not None


def is_space(name: Hashable) -> bool:
    return SPACE.fullmatch(bare(name)) is not None


def is_surely_space(name: Hashable) -> bool:
    return is_space(name) and bare(name) not in _PARAMETERS


def time_name(fields: Labelled) -> Hashable | None:
    """The coordinate that holds the snapshots' times."""
    names = [
        name
        for name, coord in fields.coords.items()
        if coord.dims == (SNAPSHOT,) and coord.dtype.kind in "fiu" and is_time(name)
    ]
    return min(names, key=lambda name: (name != TIME, name == SNAPSHOT), default=None)


def largest_variable(data: Labelled) -> xr.DataArray:
    """The variable that stands for the data. A mesh may be larger than a field, so time comes first."""
    arrays = [data] if isinstance(data, xr.DataArray) else list(data.values())
    if not any(array.ndim for array in arrays):
        raise ValueError("The data has no dimension of snapshots.")
    timed = [array for array in arrays if array.ndim > 1 and any(counts_time(data, d) for d in array.dims)]
    return max(timed or arrays, key=lambda array: (SNAPSHOT in array.dims, array.size, array.ndim))


def counts_time(data: Labelled, dim: Hashable) -> bool:
    """Whether the dimension's name, or a coordinate along it, marks it as time."""
    return is_time(dim) or any(
        is_time(name)
        or (name == dim and coord.dtype.kind in "mM")
        or str(coord.attrs.get("axis")) == "T"
        or str(coord.attrs.get("standard_name")) == "time"
        or " since " in str(coord.attrs.get("units") if name == dim and not is_space(dim) else "")
        for name, coord in data.coords.variables.items()
        if coord.dims == (dim,)
    )


def snapshot_dimensions(data: Labelled, named: Any = None) -> Dims:
    """The dimensions that count snapshots: those named, else "snapshot", else by their names and order."""
    if named is not None:
        dims = tuple(named) if isinstance(named, list | tuple) else (named,)
        if any(dim not in data.dims for dim in dims) or len(set(dims)) < len(dims):
            raise ValueError(f"snapshot_dim is {named!r}, but the data's dimensions are {list(data.dims)}.")
        return dims
    if SNAPSHOT in data.dims:
        return (SNAPSHOT,)
    array = largest_variable(data)
    first, timed = array.dims[0], [dim for dim in array.dims if counts_time(data, dim)]
    if first in timed:
        return (first,)
    if timed and (is_surely_space(first) or PLACE_NAMES.fullmatch(bare(first))):
        return (timed[0],)
    others = [dim for dim in array.dims if not is_space(dim)]
    if timed and RUN_NAMES.fullmatch(bare(first)):
        dims = (first, timed[0])
    elif is_surely_space(first) and len(others) == 1:
        dims = (others[0],)
    elif timed or is_surely_space(first):
        dims = (first,)
    else:
        return (first,)
    logger.warning(
        "Taking the snapshots of %s along %s. Pass snapshot_dim to fit to confirm or change that.",
        *(describe_shape(array.dims, array.shape), " and ".join(map(repr, dims))),
    )
    return dims


def split_coordinates(data: Labelled, names: Sequence[Hashable]) -> tuple[Variables, dict[Hashable, Dims]]:
    """These coordinates as plain variables, and the names of the levels of each MultiIndex among them."""
    indexes = {name: data.get_index(name) for name in names if name in data.dims}
    stacked = {
        name: tuple(index.names) for name, index in indexes.items() if isinstance(index, pd.MultiIndex)
    }
    variables = data.coords.variables
    return {name: variables[name].to_base_variable() for name in names if name not in stacked}, stacked


def restacked(data: Any, stacked: Mapping[Hashable, Dims]) -> Any:
    """Rebuild each MultiIndex. `set_index` would sort its levels, and `unstack` would then flip the grid."""
    for dim, names in stacked.items():
        codes, levels = zip(*(pd.factorize(data[name].values) for name in names), strict=True)
        index = xr.Coordinates.from_pandas_multiindex(pd.MultiIndex(levels, codes, names=names), dim)
        attrs = {name: data[name].attrs for name in names}
        data = data.drop_vars(names).assign_coords(index)
        for name in names:
            data[name].attrs.update(attrs[name])
    return data


@dataclass(frozen=True, eq=False)
class Samples:
    """The labels of a matrix's rows, which run through `dims` in C order. No dimension means one row."""

    dims: Dims
    shape: tuple[int, ...]
    coords: Variables = field(default_factory=dict)  # those along `dims`, and scalars
    stacked: dict[Hashable, Dims] = field(default_factory=dict)
    stale: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Labelled, dims: Dims, stale: Sequence[str] = ()) -> "Samples":
        names = [name for name, coord in data.coords.variables.items() if set(coord.dims) <= set(dims)]
        shape = tuple(data.sizes[dim] for dim in dims)
        return cls(dims, shape, *split_coordinates(data, names), tuple(stale))

    @classmethod
    def split(cls, array: xr.DataArray, dim: Hashable) -> tuple[Any, "Samples"]:
        """Undo `label`: the (n, k) values, and their rows' labels. `dim` is the last if none has its name."""
        if not array.ndim:
            raise ValueError(f"Expected an array with a dimension {dim!r}, not a single number.")
        array = array.transpose(..., dim, missing_dims="ignore")
        samples = cls.of(array, array.dims[:-1], str(array.attrs.get(STALE, "")).splitlines())
        return array.data.reshape(samples.size, array.shape[-1]), samples

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def label(self, values: Any, *dims: Hashable, name: Hashable = None) -> xr.DataArray:
        """(n, ...) values as a DataArray with these labels. `dims` names the axes after the first."""
        values = values.reshape((*self.shape, *values.shape[1:]))
        coords = {key: coord for key, coord in self.coords.items() if key not in dims}
        attrs = {STALE: "\n".join(self.stale)} if self.stale and dims else {}
        return restacked(xr.DataArray(values, coords, (*self.dims, *dims), name, attrs), self.stacked)
