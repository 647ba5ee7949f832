"""Model files, fitted after the field's one POD, and their errors at every point of a few test snapshots."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Matrix
from kernel_manifolds.fields.grids import SNAPSHOT, SOURCE
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.model_file import load
from kernel_manifolds.pod.modes import Modes
from kernel_manifolds.storage import PathLike
from kernel_manifolds.study.metrics import METRICS
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.stages.source import Source, fields_of
from kernel_manifolds.study.sweeps import grids
from kernel_manifolds.study.sweeps.paths import paths_of


def fit_model(data: ModalData, settings: dict[str, Any]) -> Manifold:
    """The estimator of `settings["method"]` at `settings["r"]` and `["m"]`, for fields in their own units."""
    r, m = grids.latent_size(settings["r"], data.n_modes), settings["m"]
    model = paths_of(settings["method"]).estimator(
        r, m if m == "all" else grids.augmenting_size(m, r, data.n_modes)
    )
    offset, basis, singular_values = (
        data.file[name].values for name in ("offset", "basis", "singular_values")
    )
    modes = Modes(offset, basis, singular_values, data.train)
    return model.fit_modes(modes, data.layout())


def pointwise_errors(
    source: Source, data: ModalData, models: Mapping[str, PathLike], settings: dict[str, Any]
) -> xr.Dataset:
    """`pictured` for these model files, with their r and their largest m."""
    sizes = {"m": 0}

    def decode(_: list[int], rows: Matrix) -> dict[str, Matrix]:
        decoded = {}
        for name, path in models.items():
            model = load(path)
            decoded[name] = model.inverse_transform(model.transform(rows))
            sizes.update(r=model.n_components_, m=max(sizes["m"], model.n_augmenting_))
        return decoded

    return pictured(source, data, settings["snapshots"], settings["metric"], decode).assign_attrs(sizes)


def pictured(
    source: Source,
    data: ModalData,
    snapshots: Sequence[int] | str,
    metric: str,
    decode: Callable[[list[int], Matrix], Mapping[str, Matrix]],
) -> xr.Dataset:
    """A few test snapshots, and what each model makes of them.

    `decode(positions, rows)` gives each model's rows, (n, N), by its name. In the result, `state` is on
    (snapshot, ...). `decoded` and `error` are on (manifold, snapshot, ...), where `error` is
    |state − decoded| over the metric's `denominator`, which is on (snapshot) in the field's units. Several
    variables give `state_<name>` and so on. Complex values become their modulus.
    """
    positions = test_positions(snapshots, len(data.test.norms))
    chosen = _joined(list(source.test_snapshots(positions)))
    layout = data.layout()
    rows = np.asarray(layout.flatten(fields_of(chosen)), dtype=np.float64)
    denominators = METRICS[metric](data).denominators[positions, None]
    models = decode(positions, rows)
    reconstructions = [_as_dataset(layout.restore(own)) for own in models.values()]
    differences = [_as_dataset(layout.restore((rows - own) / denominators)) for own in models.values()]

    result = xr.Dataset(coords=chosen.coords, attrs={"metric": metric})
    for field in layout.fields:
        state = chosen[field.name]
        # `restore` has multiplied by the scale, which the metric's denominator is without.
        errors = np.stack([np.abs(part[field.name].values) / field.scale for part in differences])
        suffix = "_" + re.sub(r"\W", "_", str(field.name)) if len(layout.fields) > 1 else ""
        dims = (SNAPSHOT, *field.dims)
        values, decoded = state.values, np.stack([part[field.name].values for part in reconstructions])
        if field.is_complex:
            values, decoded = np.abs(values), np.abs(decoded)
        result[f"state{suffix}"] = (dims, values, {"long_name": str(field.name)} | state.attrs)
        result[f"decoded{suffix}"] = (("manifold", *dims), decoded, result[f"state{suffix}"].attrs)
        result[f"error{suffix}"] = (("manifold", *dims), errors, {"units": "1"})
        result[f"denominator{suffix}"] = (SNAPSHOT, field.scale * denominators[:, 0])
    result = result.drop_vars(SOURCE, errors="ignore")
    return result.assign_coords(manifold=list(models), test_position=(SNAPSHOT, positions)).drop_encoding()


def _as_dataset(fields: xr.DataArray | xr.Dataset) -> xr.Dataset:
    return fields.to_dataset() if isinstance(fields, xr.DataArray) else fields


def test_positions(given: Sequence[int] | str, n_test: int) -> list[int]:
    """The configuration's `states.snapshots`, counted from 0."""
    if isinstance(given, str):
        return sorted({n_test // 4, n_test // 2, n_test - 1})
    if outside := [position for position in given if not -n_test <= position < n_test]:
        raise ValueError(
            f"states.snapshots holds {outside[0]}, but the test snapshots are 0 to {n_test - 1}."
        )
    return [position % n_test for position in given]


def _joined(snapshots: list[xr.Dataset]) -> xr.Dataset:
    """Runs may differ in their labels, so only those that all of them have are kept."""
    shared = set.intersection(*(set(snapshot.coords) for snapshot in snapshots))
    parts = [snapshot.drop_vars(set(snapshot.coords) - shared) for snapshot in snapshots]
    return xr.concat(
        parts, SNAPSHOT, data_vars="minimal", coords="minimal", compat="override", join="override"
    )
