"""A fitted estimator as one netCDF file of arrays and JSON. docs/model-file.md describes the format."""

import errno
import functools
import hashlib
import json
import math
import os
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator

from kernel_manifolds.checks import is_count
from kernel_manifolds.fields.layout import Layout
from kernel_manifolds.kernels import FeatureMap, Kernel
from kernel_manifolds.kernels.spec import with_settings
from kernel_manifolds.machine import require_memory
from kernel_manifolds.model_file.values import Stored, estimator_name, pack, restored, unpack
from kernel_manifolds.model_file.versions import FORMAT_VERSION
from kernel_manifolds.storage import PathLike, atomic_path, netcdf_file, open_apart, provenance, to_netcdf

FORMAT = "kernel-manifolds model"
# `save` does not compress, so these leave ample room for a file that another tool has compressed.
_FREE_BYTES = 2**26
_MOST_COMPRESSION = 100
_DAMAGE = (
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
    AssertionError,
)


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

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as in every scikit-learn estimator.

        A name such as ``kernel__epsilon`` reaches into a kernel or feature map. The model then gets a new
        one, and the object that you passed stays as it was. The fitted state changes at the next `fit`.

        Parameters
        ----------
        **params
            The constructor's arguments by name, and nested ones as ``<argument>__<name>``.

        Returns
        -------
        self
        """
        current, nested = self.get_params(deep=False) | params, dict[str, dict[str, Any]]()
        for key in list(params):
            name, _, inner = key.partition("__")
            if inner and name in current and not hasattr(current[name], "set_params"):
                nested.setdefault(name, {})[inner] = params.pop(key)
        for name, changes in nested.items():
            if not isinstance(current[name], Kernel | FeatureMap):
                raise ValueError(
                    f"Invalid parameter {name}__{next(iter(changes))}: {name} is {current[name]!r:.60}, "
                    'which has no parameters. Set a kernel or feature map first, such as RBF("gaussian").'
                )
            params[name] = with_settings(current[name], changes)
        return super().set_params(**params)

    def _stored_parameters(self) -> dict[str, Any]:
        parameters = self.get_params(deep=False)
        # A splitter is code, and given rows belong to the training data, which the file does not hold.
        return parameters if is_count(parameters.get("cv", 0)) else parameters | {"cv": "auto"}

    def _stored(self) -> Stored:
        raise NotImplementedError

    def _restore(self, stored: Stored) -> None:
        raise NotImplementedError

    @classmethod
    def load(cls, path: PathLike, equations: Callable[..., object] | None = None) -> Self:
        """Open a model file, as `kernel_manifolds.load` does, and check that it holds this class.

        Parameters
        ----------
        path : str or path
            A file that `save` wrote.
        equations : callable, optional
            For an `LSPG`: the equations that it was fitted with.

        Returns
        -------
        model
        """
        if not isinstance(model := load(path, equations), cls):
            raise ValueError(f"{path} holds a {type(model).__name__}, not a {cls.__name__}.")
        return model

    def save(self, path: PathLike) -> None:
        """Write the fitted model to one netCDF file, which `load` opens.

        The file appears whole or not at all, so a failed write leaves an older file of that name as it was.

        Parameters
        ----------
        path : str or path
            The file to write. ``~`` stands for the home folder, and missing folders are made.

        Raises
        ------
        ValueError
            If the model holds your own function, kernel or class: the file holds data, and no code.
        OSError
            If the file cannot be written. The message names the cause, such as a full disk.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> from kernel_manifolds import POD, load
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     POD(2).fit(np.eye(4)).save(f"{folder}/model.nc")
        ...     load(f"{folder}/model.nc").basis_.shape
        (2, 4)
        """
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
            to_netcdf(dataset, partial, encoding={key: {"_FillValue": None} for key in variables})
            for group, layout in layouts.items():
                to_netcdf(layout, partial, "a", group, _checked(layout))


def load(path: PathLike, equations: Callable[..., object] | None = None) -> Any:
    """Open a model that `save` wrote, with this release or an earlier one.

    The file holds arrays and JSON. Nothing in it is unpickled or evaluated.

    Parameters
    ----------
    path : str or path
        The model file. ``~`` stands for the home folder.
    equations : callable, optional
        For an `LSPG`: the equations that it was fitted with, since a file holds no code.

    Returns
    -------
    model
        A fitted estimator of the class that was saved. It has the same parameters and fitted attributes,
        and makes the same checks of the data that it is given.

    Raises
    ------
    ValueError
        If the file is damaged, cut off, not a model file, or from a newer release.
    OSError
        If the file is missing, may not be read, or is locked by a program that is writing it.
    MemoryError
        If the model does not fit in the memory that is available.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from kernel_manifolds import POD, load
    >>> snapshots = np.random.default_rng(0).normal(size=(10, 6))
    >>> model = POD(2).fit(snapshots)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/model.nc")
    ...     again = load(f"{folder}/model.nc")
    >>> np.array_equal(again.transform(snapshots), model.transform(snapshots))
    True
    """
    # An absolute path, since the netCDF library would take some relative ones for addresses.
    source = os.path.abspath(os.path.expanduser(path))
    if not os.path.isfile(source):
        raise FileNotFoundError(f"There is no model file {os.fspath(path)!r}.")
    try:
        with netcdf_file(source) as file:
            kind, version = (str(getattr(file, key, None)) for key in ("format", "format_version"))
            declared = _declared_bytes(file)
    except _DAMAGE as error:
        raise _why_unreadable(path, source, error) from None
    if kind != FORMAT:
        raise ValueError(f"{path} is not a kernel-manifolds model file.")
    if version not in map(str, range(1, FORMAT_VERSION + 1)):
        raise ValueError(
            f"{path} has model format {version}, and this release reads up to format {FORMAT_VERSION}. "
            "It is from a newer release: upgrade kernel-manifolds."
        )
    if declared > max(_FREE_BYTES, _MOST_COMPRESSION * (size := os.path.getsize(source))):
        raise ValueError(
            f"{path} is damaged: it declares arrays of {declared:.3g} bytes, but the file has {size}. "
            f"The limit is {_MOST_COMPRESSION} times the file's size."
        )
    require_memory(2 * declared, f"The model {path}", "Open it on a larger machine.")
    try:
        with open_apart(source, decode_cf=False) as dataset:
            dataset.load()
        model = _restore(dataset, source, int(version))
    except _DAMAGE as error:
        raise _why_unreadable(path, source, error) from None
    if equations is not None:
        if not hasattr(model, "equations"):
            raise ValueError(f"{path} holds a {type(model).__name__}, which takes no equations.")
        model.equations = equations
    return model


def _declared_bytes(group: Any) -> int:
    """What reading every variable would take, from the headers alone."""
    sizes = (
        math.prod(map(int, variable.shape)) * getattr(variable.datatype, "itemsize", 64)
        for variable in group.variables.values()
    )
    return sum(sizes) + sum(map(_declared_bytes, group.groups.values()))


def _why_unreadable(path: PathLike, source: str, error: Exception) -> Exception:
    """netCDF has one "HDF error" for everything, so ask the system before calling the file damaged."""
    try:
        with open(source, "rb") as file:
            if os.name == "posix":
                import fcntl

                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            while file.read(2**20) and file.tell() < _FREE_BYTES:
                pass
    except BlockingIOError:
        reason = "is locked by a program that has it open for writing. Close it there, or load a copy"
        return BlockingIOError(errno.EAGAIN, reason, os.fspath(path))
    except OSError as cause:
        if cause.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            reason = "is on a file system without locks. Set HDF5_USE_FILE_LOCKING=FALSE to open it"
            return OSError(cause.errno, reason, os.fspath(path))
        return OSError(cause.errno, f"could not be read ({cause.strerror})", os.fspath(path))
    return ValueError(f"{path} is damaged, cut off or not a model file: {error}")


def _restore(dataset: xr.Dataset, source: str, version: int) -> Any:
    if dataset.attrs["checksum"] != _checksum(dataset):
        raise ValueError("its content does not match its checksum.")

    @functools.cache
    def open_layout(group: str) -> Layout:
        with open_apart(source, group) as stored:
            return Layout.from_dataset(stored.load())

    arrays = {str(key): variable.values for key, variable in dataset.variables.items()}
    parameters, state = (
        unpack(json.loads(dataset.attrs[key]), arrays, open_layout, version)
        for key in ("parameters", "state")
    )
    own = {
        key: (dataset[key].dims, arrays[key])
        for key in arrays
        if not key.startswith(("parameter_", "state_"))
    }
    stored = Stored(own, state, open_layout("layout") if dataset.attrs["has_layout"] else None)
    return restored(dataset.attrs["estimator"], parameters, stored, version)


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
