"""Files that appear whole or not at all, and the one way into the netCDF and HDF5 libraries.

Those libraries crash if two threads call them at once, and a lock of theirs stays taken if Ctrl-C or a fork
comes at the wrong moment. So a file of theirs is open only within `_turn`, and long work goes in parts.
"""

import errno
import glob
import json
import mmap
import os
import re
import secrets
import shutil
import signal
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any, Literal

import psutil

from kernel_manifolds._version import __version__

if TYPE_CHECKING:
    import h5py
    import netCDF4
    import xarray as xr

PathLike = str | os.PathLike[str]


# A long read opens its file anew after so many bytes, so that Ctrl-C and other threads get their turn.
TURN_BYTES = 2**27
# The hidden paths that this process is writing now.
_WRITING: set[Path] = set()
# Files that a full disk kept netCDF from closing. The garbage collector would try again, out of turn.
_UNCLOSED: list[tuple[Path, "netCDF4.Dataset"]] = []
_THREADS, _IN_TURN = threading.RLock(), threading.Event()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_WRITING.clear)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which replaces `path` only if the block succeeds.

    `~` is expanded, missing folders are made, and what a killed writer of `path` left behind is removed.
    If the disk is full or fails, the OSError names `path` and the cause, whichever library was writing.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file to write.")
    with hidden_beside(target) as partial:
        try:
            yield partial
            os.replace(partial, target)
        except (OSError, RuntimeError) as error:
            if cause := _why_not_written(partial, error):
                reason = f"could not be written ({cause.strerror or cause})"
                raise OSError(cause.errno or errno.EIO, reason, os.fspath(path)) from error
            raise


@contextmanager
def hidden_beside(target: Path) -> Iterator[Path]:
    """A free name for a file or folder. That is removed after the block, or after a kill by the next one."""
    prefix = f".{target.name[:48]}."  # short enough for any file system, even in four-byte characters
    partial = target.with_name(f"{prefix}{os.getpid()}-{secrets.token_hex(4)}.partial")
    target.parent.mkdir(parents=True, exist_ok=True)
    _remove_leftovers(target.parent, prefix)
    _WRITING.add(partial)
    try:
        with _handling([signal.SIGTERM], _end_cleanly, lambda handler: handler == signal.SIG_DFL):
            yield partial
    finally:
        _WRITING.discard(partial)
        _discard(partial)


def _remove(partial: Path) -> None:
    shutil.rmtree(partial, ignore_errors=True)
    with suppress(OSError):
        partial.unlink()


def _discard(partial: Path) -> None:
    """A deleted file keeps its room for as long as it is open, so it is emptied first."""
    for _, file in [entry for entry in _UNCLOSED if entry[0] == partial]:
        with _turn(), suppress(OSError, RuntimeError):
            os.truncate(partial, 0)
            file.close()
            _UNCLOSED.remove((partial, file))
    with suppress(OSError):
        os.truncate(partial, 0)
    _remove(partial)


def _end_cleanly(number: int, _: FrameType | None) -> None:
    for partial in list(_WRITING):
        _remove(partial)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextmanager
def _handling(
    numbers: Sequence[int],
    handler: Callable[[int, FrameType | None], None],
    replaces: Callable[[object], bool],
) -> Iterator[None]:
    """Handle those of the signals whose present handler `replaces` accepts. Only the main thread gets any."""
    with ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if replaces(before := signal.getsignal(number)):
                stack.callback(signal.signal, number, before)
                signal.signal(number, handler)
        yield


def _remove_leftovers(folder: Path, prefix: str) -> None:
    pattern = re.compile(re.escape(prefix) + r"(?:(\d{1,9})-)?[0-9a-f]{8}\.partial")
    for leftover in folder.glob(glob.escape(prefix) + "*.partial"):
        if (match := pattern.fullmatch(leftover.name)) and leftover not in _WRITING:
            writer = int(match[1] or os.getpid())
            with suppress(OSError):
                # A container gives its processes the same numbers at every start, so the age counts too.
                is_old = time.time() - leftover.stat().st_mtime > 3600
                if writer == os.getpid() or is_old or not psutil.pid_exists(writer):
                    _remove(leftover)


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
        to_netcdf(dataset.assign_attrs(provenance(settings)), partial)


@contextmanager
def _turn() -> Iterator[None]:
    """Other threads, xarray's own reads and writes, forks, Ctrl-C and SIGTERM wait until the block ends."""
    from xarray.backends.locks import NETCDFC_LOCK

    _make_forks_wait("netCDF4")
    caught: list[int] = []
    with _THREADS:
        if _IN_TURN.is_set():
            yield
            return
        try:
            with (
                _handling([signal.SIGINT, signal.SIGTERM], lambda number, _: caught.append(number), callable),
                NETCDFC_LOCK,
                ExitStack() as stack,
            ):
                _IN_TURN.set()
                stack.callback(_IN_TURN.clear)
                yield
        finally:
            for number in caught:
                signal.raise_signal(number)


@cache
def _make_forks_wait(library: str) -> None:
    """Once after each library's import. The latest hook runs first, and ours must precede h5py's own."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_THREADS.acquire, after_in_parent=_THREADS.release, after_in_child=_THREADS.release
        )


@contextmanager
def netcdf_file(
    path: PathLike, mode: Literal["r", "w", "a"] = "r", **options: Any
) -> Iterator["netCDF4.Dataset"]:
    """An open netCDF file. The block must not compute lazy arrays, nor open a file through xarray."""
    import netCDF4

    with _turn():
        # An absolute path, since the library would take some relative ones for addresses.
        file = netCDF4.Dataset(os.path.abspath(path), mode, **options)
        try:
            yield file
        finally:
            try:
                file.close()
            except (OSError, RuntimeError):
                _UNCLOSED.append((Path(path), file))
                raise


@contextmanager
def hdf5_file(path: PathLike, mode: Literal["r", "w", "r+"] = "r") -> Iterator["h5py.File"]:
    """The same for a plain HDF5 file."""
    import h5py

    _make_forks_wait("h5py")
    with _turn(), ExitStack() as stack:
        # Writes go through a Python file, since HDF5's own driver cannot close a file on a full disk.
        target = path if mode == "r" else stack.enter_context(open(path, f"{mode[0]}+b"))
        yield stack.enter_context(h5py.File(target, mode))


def to_netcdf(
    dataset: "xr.Dataset",
    path: PathLike,
    mode: Literal["w", "a"] = "w",
    group: str | None = None,
    encoding: Mapping[Hashable, Mapping[str, Any]] | None = None,
    auto_complex: bool = False,
) -> None:
    """As `Dataset.to_netcdf`, within our turn."""
    import xarray as xr

    dataset = dataset.compute()
    with netcdf_file(path, mode, auto_complex=auto_complex) as file:
        store = xr.backends.NetCDF4DataStore(file, group, mode, lock=False)
        dataset.dump_to_store(store, encoding=encoding)


def dataset_in(file: "netCDF4.Dataset", group: str | None = None, **decoding: Any) -> "xr.Dataset":
    """xarray's view of an open file. Its values can be read for as long as that is open."""
    import xarray as xr

    dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file, group or None, "r", lock=False), **decoding)
    dataset.set_close(None)
    return dataset


@contextmanager
def open_apart(path: PathLike, group: str | None = None, **decoding: Any) -> Iterator["xr.Dataset"]:
    """A netCDF file, through a handle that shares nothing with others on it. Use it to read text variables.

    HDF5 shares a file's state among a process's handles. If one reads text and closes while another is open,
    the next opening can crash (HDF5 issue 5359). A file that is mapped into memory counts as another file.
    """
    with ExitStack() as stack:
        image = None
        # Some file systems cannot map. The classic formats need no map, and netCDF reads past its end.
        with open(path, "rb") as raw, suppress(OSError):
            if raw.read(4) == b"\x89HDF":
                image = stack.enter_context(mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ))
        yield dataset_in(stack.enter_context(netcdf_file(path, memory=image)), group, **decoding)
