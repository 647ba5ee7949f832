"""All that a page knows of a model, as the record `Contents` of script/data.js."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.explore import sources
from kernel_manifolds.explore.geometry import Geometry
from kernel_manifolds.explore.packing import Record, packed
from kernel_manifolds.explore.regressions import NotInPage
from kernel_manifolds.explore.sources import Source
from kernel_manifolds.fields.field import Field
from kernel_manifolds.fields.samples import counts_time
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.prediction.surrogate import Surrogate

# The browser holds each of the modes' values in eight bytes.
MOST_VALUES = 30_000_000
# Rounding the modes changes a field by about this share of its range.
_ROUNDING = 1e-5
_COMPONENTS = {2: "x y", 3: "x y z", 6: "xx yy zz xy yz xz", 9: "xx xy xz yx yy yz zx zy zz"}


class Shown(NamedTuple):
    """A variable, its geometry unless it is a result, and its (times, components, places) columns or −1."""

    field: Field
    geometry: Geometry | None
    components: list[str]
    columns: Indices

    def arranged(self, values: Vector) -> Matrix:
        return np.append(values * self.field.scale, np.nan)[self.columns]


def contents(
    model: Surrogate | Manifold, names: Sequence[str], latent: Matrix | None
) -> tuple[Record, list[str]]:
    """The record, and what the reader should know of its limits."""
    notes: list[str] = []
    sliders, (fields, labels) = sources.sliders_of(model, latent, notes), _fields(model)
    known = [str(own.name or "field") for own in fields]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"The model has no variable {unknown[0]!r}. It has: {', '.join(known)}.")
    time = _time_dimension(fields, labels)
    chosen = [i for i, own in enumerate(fields) if not names or known[i] in names or set(own.dims) <= {time}]
    geometries: dict[Hashable, Geometry] = {}
    shown = {index: _shown(fields[index], labels, time, geometries) for index in chosen}

    levels = None
    try:
        found = sources.evaluated(model, sliders, notes)
    except NotInPage as part:
        # Each has its error bars too, and neither compresses as well as a mode does.
        levels = sources.stored_levels(sliders, MOST_VALUES // (4 * model._schema.n_columns))
        found = sources.stored(model, levels)
        notes.append(
            f"A page cannot evaluate {part}, so this one holds {math.prod(map(len, levels))} stored "
            "predictions, and the sliders step from one to the next."
        )

    def size(stride: int) -> int:
        return sum((len(found[i].basis) + 1) * own.columns[::stride].size for i, own in shown.items())

    n_times = max(len(own.columns) for own in shown.values())
    if not (stride := next((n for n in range(1, max(2, n_times)) if size(n) <= MOST_VALUES), 0)):
        raise ValueError(
            f"The model is too large for a page: what can be seen of its modes has {size(1):,} values, and "
            f"a page holds {MOST_VALUES:,}. Show fewer variables with --variable, or fit on a patch."
        )
    if stride > 1:
        notes.append(f"Only one in {stride} of the {n_times} times is shown, to keep the page small.")
    if any(len(own.axes) == 3 and len(own.triangles) for own in geometries.values()):
        notes.append("Of a solid, the page holds only the surface.")

    limits, shape, drawn = getattr(model, "_limits", None), _shape(model), list(geometries.values())
    variables = [
        {"name": known[i], "units": _units(own.field.attrs), "components": own.components}
        | {"geometry": own.geometry and drawn.index(own.geometry)}
        | {"limits": [_finite(end) for end in ((-np.inf, np.inf) if limits is None else limits[i])]}
        | _modes(found[i], own._replace(columns=own.columns[::stride]).arranged)
        for i, own in shown.items()
    ]
    record = sliders.describe(levels) | {
        "times": None if time is None else _times(labels, time, n_times, stride),
        "variables": variables,
        "geometries": [_geometry(own, shape) for own in drawn],
        "colours": [packed(colormaps[name](np.arange(256), bytes=True)) for name in ("viridis", "magma")],
    }
    return record, notes


def _fields(model: Surrogate | Manifold) -> tuple[Sequence[Field], xr.Dataset]:
    if layout := model.layout_:
        return layout.fields, xr.Dataset(layout.static, layout.coords)
    shape = model._schema.shape or (model._schema.n_columns,)
    return [Field.of(xr.DataArray(np.empty(shape)).squeeze(), ())], xr.Dataset()


def _time_dimension(fields: Sequence[Field], labels: xr.Dataset) -> Hashable | None:
    """The time within whole runs. A model of nothing but curves in time draws those as lines."""
    dims = (dim for own in fields if len(own.dims) > 1 for dim in own.dims)
    return next((dim for dim in dims if counts_time(labels, dim)), None)


def _times(labels: xr.Dataset, time: Hashable, count: int, stride: int) -> Record:
    own = labels[time] if time in labels.coords else xr.DataArray(np.arange(count))
    words = [f"{value:.6g}" if own.dtype.kind == "f" else str(value) for value in own.values[::stride]]
    return {"name": str(time), "units": _units(own.attrs), "words": words}


def _units(attrs: dict[Hashable, object]) -> str:
    return "" if (units := str(attrs.get("units", ""))) == "1" else units


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _shown(field: Field, labels: xr.Dataset, time: Hashable, geometries: dict[Hashable, Geometry]) -> Shown:
    """Fields with the same dimensions and mask share one of the `geometries`, to which this adds."""
    first = np.where(field.mask, -1, (np.cumsum(~field.mask).reshape(field.shape) - 1) * field.parts)
    columns = xr.DataArray(first, dims=field.dims)
    columns = columns.assign_coords({dim: labels[dim].variable for dim in field.dims if dim in labels.coords})
    geometry, dims, is_kept = None, tuple[Hashable, ...](), (columns >= 0).any({time} & set(field.dims))
    if is_kept.ndim:
        geometry = Geometry.of(is_kept, labels)
        dims, key = geometry.dims, (geometry.dims, geometry.places.tobytes(), geometry.owners.tobytes())
        geometry = geometries.setdefault(key, geometry)
    others = [dim for dim in field.dims if dim not in (time, *dims)]
    width = math.prod(columns.sizes[dim] for dim in others)
    words = _COMPONENTS.get(width, "").split() or [str(index) if others else "" for index in range(width)]
    if len(others) == 1 and others[0] in labels.coords and labels[others[0]].dtype.kind in "OUf":
        words = [str(word) for word in labels[others[0]].values]
    ordered = columns.transpose(time, *others, *dims, missing_dims="ignore").values
    ordered = ordered.reshape(columns.sizes.get(time, 1), width, -1)[
        ..., geometry.places if geometry else [0]
    ]
    if field.is_complex:
        ordered = np.concatenate([ordered, np.where(ordered < 0, -1, ordered + 1)], axis=1)
        words = [f"{word} {part}".strip() for part in ("real", "imaginary") for word in words]
    return Shown(field, geometry, words, ordered)


def _modes(source: Source, arranged: Callable[[Vector], Matrix]) -> Record:
    """The record `Modes`. Each mode keeps only the digits that its weights can bring into view."""
    offset, samples = arranged(source.offset), source.samples
    basis = np.array([arranged(mode) for mode in source.basis]).reshape(len(source.basis), *offset.shape)
    if offset.shape[-1] == 1 or not np.isfinite(offset).any():
        return source.weights | {"offset": packed(offset), "basis": packed(basis)}
    basis, count = np.nan_to_num(basis, copy=False), samples.shape[1]
    typical = offset + np.tensordot(samples[:: max(1, len(samples) // 8)], basis[:count], 1)
    ranges = np.nan_to_num(np.fmax.reduce(typical, axis=-1) - np.fmin.reduce(typical, axis=-1))
    # One for each time and component. A component that is zero but for noise needs no digits.
    errors = _ROUNDING * np.maximum(ranges.min(axis=0), 1e-3 * (ranges.max() or np.nanmax(np.abs(typical))))
    sizes = np.zeros(len(basis))
    sizes[:count] = np.abs(samples).max(axis=0) * math.sqrt(np.count_nonzero(samples, axis=1).max())
    # An error bar needs a few digits of every mode, however small its weight.
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.fmin(errors / sizes[:, None, None], np.abs(basis).max(axis=-1) / 512)
    return source.weights | {"offset": packed(offset, errors / 10), "basis": packed(basis, steps)}


def _shape(model: Surrogate | Manifold) -> Source | None:
    """The source of the mesh's points, if they move."""
    if not isinstance(model, Surrogate) or model._shapes.points is None:
        return None
    return sources.variable_source(model._shapes.points, model._space.inputs(model._space.runs), False)


def _geometry(geometry: Geometry, shape: Source | None) -> Record:
    points = geometry.mesh.points.ravel().astype(float)
    if shape is None or len(shape.offset) != len(points):
        shape = Source({}, points, np.empty((0, len(points))), np.empty((1, 0)))
    has_faces = geometry.place == "cell" and len(geometry.triangles) > 0
    return {
        "names": geometry.names,
        "axes": geometry.axes,
        "place": geometry.place,
        "numbers": packed(geometry.places, 1),
        "triangles": packed(geometry.triangles.T, 1),
        "positions": _modes(shape, lambda mode: geometry.positions(mode)[None]),
        "faces": {
            "owners": packed(geometry.owners, 1),
            "corners": _modes(shape, lambda mode: geometry.corners(mode)[None]),
        }
        if has_faces
        else None,
    }
