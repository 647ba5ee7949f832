"""A fitted estimator as one netCDF file of arrays and JSON. docs/model-file.md describes the format."""

import hashlib
import json
import os
from typing import Any

import numpy as np
import xarray as xr

from kernel_manifolds.machine import require_memory
from kernel_manifolds.manifolds.alternating_qm import AlternatingQM
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.codec import Codec
from kernel_manifolds.manifolds.feature_manifold import FeatureManifold
from kernel_manifolds.manifolds.greedy_qm import GreedyQM
from kernel_manifolds.manifolds.kernel_manifold import KernelManifold
from kernel_manifolds.manifolds.layout import Layout
from kernel_manifolds.manifolds.model_values import pack, unpack
from kernel_manifolds.manifolds.pod import POD
from kernel_manifolds.storage import PathLike, atomic_path, provenance

FORMAT = "kernel-manifolds model"
FORMAT_VERSION = 1

_ESTIMATORS = {cls.__name__: cls for cls in (POD, KernelManifold, FeatureManifold, AlternatingQM, GreedyQM)}


def save(model: Manifold, path: PathLike) -> None:
    codec, name = model._fitted_codec(), type(model).__name__
    if _ESTIMATORS.get(name) is not type(model):
        raise ValueError(f"This model cannot be saved: {name} is your own class, and a file holds no code.")
    arrays: dict[str, Any] = {}
    parameters = model.get_params(deep=False)
    for key, flat in (("offset", codec.offset), ("weights", codec.weights)):
        # Labelled settings are kept in the flat form that the fit used.
        if isinstance(parameters[key], xr.DataArray | xr.Dataset):
            parameters[key] = flat
    state = {"correction": codec.correction, "weights": codec.weights, **model._details}
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "estimator": name,
        "parameters": json.dumps(pack(parameters, "parameter", arrays)),
        "state": json.dumps(pack(state, "state", arrays)),
        **provenance(),
    }
    variables = {
        "offset": ("value", codec.offset),
        "basis": (("latent", "value"), codec.modes[: codec.r]),
        "augmenting_basis": (("augmenting", "value"), codec.modes[codec.r :]),
        "singular_values": ("mode", model.singular_values_),
        **{key: ([f"{key}_{axis}" for axis in range(array.ndim)], array) for key, array in arrays.items()},
    }
    dataset = xr.Dataset(variables, attrs=attrs)
    layout = None if model.layout_ is None else model.layout_.to_dataset()
    dataset.attrs |= {"has_layout": int(layout is not None), "checksum": _checksum(dataset)}
    with atomic_path(path) as partial:
        dataset.to_netcdf(
            partial, engine="netcdf4", encoding={key: {"_FillValue": None} for key in variables}
        )
        if layout is not None:
            layout.to_netcdf(partial, mode="a", group="layout", engine="netcdf4", encoding=_checked(layout))


def load(path: PathLike) -> Manifold:
    """Open a model that `save` wrote. Nothing in the file is unpickled or evaluated."""
    if not os.path.isfile(path):
        raise FileNotFoundError(f"There is no model file {os.fspath(path)!r}.")
    # An absolute path, since the netCDF library would take some relative ones for addresses.
    source = os.path.abspath(path)
    damaged = f"{path} is damaged, cut off or not a model file"
    try:
        opened = xr.open_dataset(source, engine="netcdf4", decode_cf=False)
    except (OSError, RuntimeError, AttributeError, ValueError) as error:
        raise ValueError(f"{damaged}: {error}") from None
    with opened:
        if str(opened.attrs.get("format")) != FORMAT:
            raise ValueError(f"{path} is not a kernel-manifolds model file.")
        if str(version := opened.attrs.get("format_version")) != str(FORMAT_VERSION):
            raise ValueError(
                f"{path} has model format {version}, and this release reads format {FORMAT_VERSION}. "
                "It is from a newer release: upgrade kernel-manifolds."
            )
        require_memory(2 * opened.nbytes, f"The model {path}", "Open it on a larger machine.")
        try:
            return _restore(opened.load(), source)
        except (OSError, RuntimeError, LookupError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"{damaged}: {error}") from None


def _restore(dataset: xr.Dataset, source: str) -> Manifold:
    if dataset.attrs["checksum"] != _checksum(dataset):
        raise ValueError("its content does not match its checksum.")
    arrays = {str(key): variable.values for key, variable in dataset.variables.items()}
    model = _ESTIMATORS[dataset.attrs["estimator"]](**unpack(json.loads(dataset.attrs["parameters"]), arrays))
    state = unpack(json.loads(dataset.attrs["state"]), arrays)
    modes = np.concatenate([arrays["basis"], arrays["augmenting_basis"]])
    codec = Codec(
        arrays["offset"], modes, len(arrays["basis"]), state.pop("correction"), state.pop("weights")
    )
    layout = None
    if dataset.attrs["has_layout"]:
        layout = Layout.from_dataset(xr.load_dataset(source, group="layout", engine="netcdf4"))
    model._adopt(codec, layout, arrays["singular_values"], state)
    return model


def _checksum(dataset: xr.Dataset) -> str:
    digest = hashlib.sha256()
    for key in ("estimator", "parameters", "state"):
        digest.update(dataset.attrs[key].encode())
    for name in sorted(map(str, dataset.variables)):
        values = dataset[name].values
        digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).ravel().data)
    return digest.hexdigest()


def _checked(layout: xr.Dataset) -> dict[Any, dict[str, Any]]:
    """HDF5's own checksums, for the layout's numbers."""
    numeric = {key: v for key, v in layout.variables.items() if v.dtype.kind in "iuf" and v.ndim and v.size}
    return {key: variable.encoding | {"fletcher32": True} for key, variable in numeric.items()}
