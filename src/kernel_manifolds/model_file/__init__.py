"""A fitted estimator as one netCDF file of arrays and JSON. docs/model-file.md describes the format."""

import functools
import hashlib
import json
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator

from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.machine import require_memory
from kernel_manifolds.methods import ESTIMATORS, resolve
from kernel_manifolds.model_file.values import Stored, estimator_name, pack, unpack
from kernel_manifolds.storage import PathLike, atomic_path, provenance

FORMAT = "kernel-manifolds model"
FORMAT_VERSION = 2
# Format 2 only adds to format 1, so one reader serves both.
_READABLE = ("1", "2")


def _whole_or_nothing(fit: Callable[..., Any]) -> Callable[..., Any]:
    """A fit that is refused or interrupted puts back the attributes that the model had."""

    @functools.wraps(fit)
    def guarded(self: Any, *arguments: Any, **options: Any) -> Any:
        before = dict(vars(self))
        try:
            return fit(self, *arguments, **options)
        except BaseException:
            vars(self).clear()
            vars(self).update(before)
            raise

    return guarded


class Model(BaseEstimator):
    """An estimator that goes into a model file. A subclass supplies `_stored` and `_restore`."""

    layout_: Layout | None

    def __init_subclass__(cls, **options: Any) -> None:
        if "fit" in vars(cls):
            cls.fit = _whole_or_nothing(vars(cls)["fit"])
        super().__init_subclass__(**options)

    def __sklearn_is_fitted__(self) -> bool:
        return "layout_" in self.__dict__

    def _stored_parameters(self) -> dict[str, Any]:
        return self.get_params(deep=False)

    def _stored(self) -> Stored:
        raise NotImplementedError

    def _restore(self, stored: Stored) -> None:
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write the model to one netCDF file, which `load` opens."""
        stored = self._stored()
        parts: dict[str, Any] = {} if stored.layout is None else {"layout": stored.layout}
        attrs = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "estimator": estimator_name(self),
            "parameters": json.dumps(pack(self._stored_parameters(), "parameter", parts)),
            "state": json.dumps(pack(stored.state, "state", parts)),
            **provenance(),
        }
        layouts = {key: part.to_dataset() for key, part in parts.items() if isinstance(part, Layout)}
        variables = stored.arrays | {
            key: ([f"{key}_{axis}" for axis in range(part.ndim)], part)
            for key, part in parts.items()
            if key not in layouts
        }
        dataset = xr.Dataset(variables, attrs=attrs)
        dataset.attrs |= {"has_layout": int(stored.layout is not None), "checksum": _checksum(dataset)}
        with atomic_path(path) as partial:
            dataset.to_netcdf(
                partial, engine="netcdf4", encoding={key: {"_FillValue": None} for key in variables}
            )
            for group, layout in layouts.items():
                layout.to_netcdf(partial, mode="a", group=group, engine="netcdf4", encoding=_checked(layout))


def load(path: PathLike) -> Any:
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
        if str(version := opened.attrs.get("format_version")) not in _READABLE:
            raise ValueError(
                f"{path} has model format {version}, and this release reads up to format {FORMAT_VERSION}. "
                "It is from a newer release: upgrade kernel-manifolds."
            )
        require_memory(2 * opened.nbytes, f"The model {path}", "Open it on a larger machine.")
        try:
            return _restore(opened.load(), source)
        except (OSError, RuntimeError, LookupError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"{damaged}: {error}") from None


def _restore(dataset: xr.Dataset, source: str) -> Any:
    if dataset.attrs["checksum"] != _checksum(dataset):
        raise ValueError("its content does not match its checksum.")

    @functools.cache
    def open_layout(group: str) -> Layout:
        return Layout.from_dataset(xr.load_dataset(source, group=group, engine="netcdf4"))

    arrays = {str(key): variable.values for key, variable in dataset.variables.items()}
    parameters, state = (
        unpack(json.loads(dataset.attrs[key]), arrays, open_layout) for key in ("parameters", "state")
    )
    own = {
        key: (dataset[key].dims, arrays[key])
        for key in arrays
        if not key.startswith(("parameter_", "state_"))
    }
    model = resolve(ESTIMATORS[dataset.attrs["estimator"]])(**parameters)
    model._restore(Stored(own, state, open_layout("layout") if dataset.attrs["has_layout"] else None))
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
