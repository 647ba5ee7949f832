"""Files that appear whole or not at all."""

import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kernel_manifolds._version import __version__

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which replaces `path` only if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file to write.")
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def provenance(settings: Mapping[str, Any] | None = None) -> dict[str, str]:
    """The attributes that every file records: the package's version, and its settings as JSON."""
    attrs = {"kernel_manifolds_version": __version__}
    if settings is not None:
        attrs["settings"] = json.dumps(settings, default=str, ensure_ascii=False)
    return attrs


def write_dataset(dataset: "xr.Dataset", path: PathLike, settings: Mapping[str, Any] | None = None) -> None:
    """Write a netCDF file, with its provenance."""
    with atomic_path(path) as partial:
        dataset.assign_attrs(provenance(settings)).to_netcdf(partial, engine="netcdf4")
