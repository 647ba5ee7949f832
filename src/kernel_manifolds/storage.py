"""Files that appear whole or not at all, and safe reading of them."""

import errno
import glob
import json
import mmap
import os
import re
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from kernel_manifolds._version import __version__

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]


# The hidden paths that this process is writing now.
_WRITING: set[Path] = set()


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which replaces `path` only if the block succeeds.

    `~` is expanded, missing folders are made, and what a killed writer of `path` left behind is removed.
    If the disk is full or fails, the OSError names `path` and the cause, whichever library was writing.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file to write.")
    prefix = f".{target.name[:48]}."  # short enough for any file system, even in four-byte characters
    partial = target.with_name(f"{prefix}{os.getpid()}-{secrets.token_hex(4)}.partial")
    target.parent.mkdir(parents=True, exist_ok=True)
    _remove_leftovers(target.parent, prefix)
    _WRITING.add(partial)
    try:
        yield partial
        os.replace(partial, target)
    except (OSError, RuntimeError) as error:
        if cause := _why_not_written(partial, error):
            reason = f"could not be written ({cause.strerror or cause})"
            raise OSError(cause.errno or errno.EIO, reason, os.fspath(path)) from error
        raise
    finally:
        _WRITING.discard(partial)
        with suppress(OSError):
            partial.unlink()


def _remove_leftovers(folder: Path, prefix: str) -> None:
    pattern = re.compile(re.escape(prefix) + r"(?:(\d{1,9})-)?[0-9a-f]{8}\.partial")
    for leftover in folder.glob(glob.escape(prefix) + "*.partial"):
        if (match := pattern.fullmatch(leftover.name)) and leftover not in _WRITING:
            writer = int(match[1] or os.getpid())
            with suppress(OSError):
                # A container gives its processes the same numbers at every start, so the age counts too.
                is_old = time.time() - leftover.stat().st_mtime > 3600
                if writer == os.getpid() or is_old or not psutil.pid_exists(writer):
                    leftover.unlink()


def _why_not_written(partial: Path, error: Exception) -> OSError | None:
    """The system's own reason, or None if the error is not about writing.

    netCDF calls a full disk "HDF error" or "Permission denied", so one more write finds out what is wrong.
    """
    named = getattr(error, "filename", None)
    if isinstance(named, str | bytes | os.PathLike) and partial.name not in os.fsdecode(named):
        return None
    try:
        with open(partial, "ab") as file:
            file.write(bytes(2**20))
    except OSError as cause:
        return cause
    if isinstance(error, OSError):
        return error if named or error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else None
    return OSError(str(error)) if "HDF error" in str(error) else None


def provenance(settings: Mapping[str, Any] | None = None) -> dict[str, str]:
    """The attributes that every file records: the package's version, and its settings as JSON."""
    attrs = {"kernel_manifolds_version": __version__}
    if settings is not None:
        attrs["settings"] = json.dumps(settings, default=str, ensure_ascii=False)
    return attrs


def compressed(chunk: Sequence[int]) -> dict[str, Any]:
    """netCDF's options for a variable that is compressed without loss, in chunks of this shape.

    zlib is the one codec that every reader has, and its fastest level packs fields nearly as well as any.
    """
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": tuple(chunk)}


def write_dataset(dataset: "xr.Dataset", path: PathLike, settings: Mapping[str, Any] | None = None) -> None:
    """Write a netCDF file, with its provenance."""
    with atomic_path(path) as partial:
        dataset.assign_attrs(provenance(settings)).to_netcdf(partial, engine="netcdf4")


@contextmanager
def open_apart(path: PathLike, group: str | None = None, **decoding: Any) -> Iterator["xr.Dataset"]:
    """A netCDF file, through a handle that shares nothing with others on it. Use it to read text variables.

    HDF5 shares a file's state among a process's handles. If one reads text and closes while another is open,
    the next opening can crash (HDF5 issue 5359). A file that is mapped into memory counts as another file.
    """
    import netCDF4
    import xarray as xr

    with ExitStack() as stack:
        image = None
        # Some file systems cannot map. The classic formats need no map, and netCDF reads past its end.
        with open(path, "rb") as raw, suppress(OSError):
            if raw.read(4) == b"\x89HDF":
                image = stack.enter_context(mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ))
        file = stack.enter_context(netCDF4.Dataset(os.path.abspath(path), memory=image))
        yield xr.open_dataset(xr.backends.NetCDF4DataStore(file, group=group or None), **decoding)
