"""Calling VTK's readers in their own process, and turning what they give into pieces of a mesh."""

import atexit
import os
import pickle
import queue
import secrets
import signal
import subprocess
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from kernel_manifolds.fields.mesh import Cell, Grid, Mesh, spans
from kernel_manifolds.io.contents import STEPS_AT_ONCE, Unreadable, bytes_of, reading, require_plausible
from kernel_manifolds.io.formats import vtk_worker
from kernel_manifolds.io.steps import ArrayKey, Piece, Step, count, in_time_order


def require_vtk(task: str) -> None:
    if find_spec("vtkmodules") is None:
        raise Unreadable(f"{task} needs VTK. Install it with: pip install 'kernel-manifolds[vtk]'")


class _Process:
    """A worker, started when it is first needed and again after any failure."""

    def __init__(self) -> None:
        self.child: Any = None

    def stop(self) -> int:
        child, self.child = self.child, None
        if child is None:
            return 0
        child.kill()
        for pipe in child.stdin, child.stdout:
            with suppress(OSError):
                pipe.close()
        return child.wait()

    def ask(self, request: dict[str, Any]) -> Any:
        require_vtk(f"Reading {request['path']}")
        if self.child is None or self.child.poll() is not None:
            self.stop()
            self._start()
        try:
            pickle.dump(request, self.child.stdin)
            self.child.stdin.flush()
            status, answer = pickle.load(self.child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            if -self.stop() == getattr(signal, "SIGPROF", None):
                raise ValueError("VTK's reader did not come to an end") from None
            raise ValueError(
                "VTK's reader crashed, or asked for far more memory than the file holds"
            ) from None
        except BaseException:  # an interrupt would leave half an answer in the pipe
            self.stop()
            raise
        if status != "done":
            self.stop()
        if status == "absent":
            raise Unreadable(
                f"Reading {request['path']} needs a part of VTK that this build lacks ({answer}). "
                "Install Kitware's package vtk, or save the file in another format."
            )
        if status == "failed":
            raise ValueError(answer)
        return answer

    def _start(self) -> None:
        settings = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        self.child = subprocess.Popen(
            [sys.executable, "-P", vtk_worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={"VTK_SMP_MAX_THREADS": "4"} | os.environ | settings,
        )
        with suppress(
            ImportError, AttributeError, OSError
        ):  # Linux moves large arrays faster in a wider pipe
            import fcntl

            fcntl.fcntl(self.child.stdout, fcntl.F_SETPIPE_SZ, 2**20)


class _Workers:
    """One is enough unless several threads read at once, so the last one used is the first to be asked."""

    def __init__(self) -> None:
        self.forget()
        atexit.register(self.stop)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.forget)

    def forget(self) -> None:
        self.all = [_Process() for _ in range(STEPS_AT_ONCE)]
        self.idle = queue.LifoQueue[_Process]()
        for process in self.all:
            self.idle.put(process)

    def stop(self) -> None:
        for process in self.all:
            process.stop()

    def ask(self, request: dict[str, Any]) -> Any:
        process = self.idle.get()
        try:
            return process.ask(request)
        finally:
            self.idle.put(process)


_WORKERS = _Workers()
# The meshes that open runs use, so that those of a study hold one copy between them.
_MESHES = WeakValueDictionary[tuple[str, int], Mesh | Grid]()


class File(NamedTuple):
    """What a reader of VTK's opens."""

    kind: str  # a key of vtk_worker.READERS
    path: Path  # absolute
    n_bytes: int  # with the files that it points to
    options: dict[str, str] = {}  # noqa: RUF012


@dataclass
class Session:
    """The reading of one run. It remembers the first mesh of each part, so that this is sent only once."""

    name: str = field(default_factory=lambda: secrets.token_hex(8))
    known: dict[int, str] = field(default_factory=dict)

    def _ask(self, file: File, **request: Any) -> Any:
        about = {"session": self.name, "kind": file.kind, "path": str(file.path), "n_bytes": file.n_bytes}
        return _WORKERS.ask(about | file.options | request)

    def times(self, file: File) -> list[float]:
        return self._ask(file, task="times")

    def read(
        self, files: Sequence[File], time: float | None, keys: Collection[ArrayKey] | None
    ) -> list[Piece]:
        """The pieces of these files at one time, with these arrays or else all."""
        pieces = []
        for part, file in enumerate(files):
            request = {"time": time, "keys": keys, "part": part, "known": self.known.get(part)}
            digest, meshes, arrays = self._ask(file, task="read", **request)
            self.known.setdefault(part, digest)
            for leaf, (geometry, own) in enumerate(zip(meshes or [None] * len(arrays), arrays, strict=True)):
                mesh = None if geometry is None else _MESHES.setdefault((digest, leaf), _mesh(geometry, file))
                pieces.append(Piece(mesh, own, _ghosts(geometry or {})))
        return _without_ghosts(pieces)


def steps_of(path: Path, kind: str, files: Sequence[Path]) -> tuple[list[Step], list[Piece]]:
    """The steps of a format that tells its own times, and the first one's pieces."""
    session, file = Session(), File(kind, path.absolute(), bytes_of(files))
    times = session.times(file)
    steps = [Step(f"{path} at t = {time:g}", time, partial(session.read, [file], time)) for time in times]
    steps = in_time_order(steps or [Step(str(path), None, partial(session.read, [file], None))], path)
    with reading(steps[0].label, kind):
        return steps, session.read([file], steps[0].time, None)


def _ghosts(geometry: vtk_worker.Geometry) -> dict[str, Any]:
    """Where VTK's first ghost bit marks a copy of another piece's point or cell."""
    marks = {place: geometry.get(f"{place} ghosts") for place in ("point", "cell")}
    return {place: (mark.astype(int) & 1) > 0 for place, mark in marks.items() if mark is not None}


def _without_ghosts(pieces: list[Piece]) -> list[Piece]:
    """Number the points and cells so that copies count once. A grid in one piece stays whole."""
    meshes = [piece.mesh for piece in pieces if piece.mesh is not None]
    numbers: list[dict[str, Any]] = [{} for _ in pieces]
    is_whole = len(meshes) < len(pieces) or (len(meshes) == 1 and isinstance(meshes[0], Grid))
    for place in () if is_whole else ("point", "cell"):
        if not any(np.any(piece.numbers.get(place)) for piece in pieces):
            continue
        counts = [count(mesh, place) for mesh in meshes]
        is_copy = np.concatenate(
            [p.numbers.get(place, np.zeros(n, bool)) for p, n in zip(pieces, counts, strict=True)]
        )
        own = np.arange(len(is_copy))
        if place == "cell":
            own[is_copy] = -1
        else:
            _, spot = np.unique(np.concatenate([mesh.points for mesh in meshes]), axis=0, return_inverse=True)
            owner = np.empty(spot.max() + 1, int)
            owner[spot[is_copy]] = own[is_copy]
            owner[spot[~is_copy]] = own[~is_copy]
            own[is_copy] = owner[spot[is_copy]]
        for found, part in zip(numbers, np.split(own, np.cumsum(counts)[:-1]), strict=True):
            found[place] = part
    return [piece._replace(numbers=found) for piece, found in zip(pieces, numbers, strict=True)]


def _mesh(geometry: vtk_worker.Geometry, file: File) -> Mesh | Grid:
    if "X" in geometry:
        return Grid.of_axes([geometry[axis] for axis in "XYZ"])
    if "extent" in geometry:
        ranges = geometry["extent"].reshape(3, 2)
        shape = (ranges[:, 1] - ranges[:, 0] + 1).tolist()
        if "points" in geometry:
            return Grid.of_points(shape, geometry["points"])
        require_plausible(shape[0] * shape[1] * shape[2], file.path, file.n_bytes)
        axes = [
            np.arange(low, high + 1) * step
            for (low, high), step in zip(ranges, geometry["spacing"], strict=True)
        ]
        if np.array_equal(geometry["direction"], np.eye(3)):
            return Grid.of_axes([axis + start for axis, start in zip(axes, geometry["origin"], strict=True)])
        return Grid.of_points(shape, Grid.of_axes(axes).points @ geometry["direction"].T + geometry["origin"])
    if "Cells" in geometry:
        sizes, entries = (
            np.diff(geometry["Cells offsets"]).astype(np.int64),
            geometry["Cells"].astype(np.int64),
        )
        mesh = Mesh(geometry["points"], geometry["types"], sizes, entries)
        return _with_faces(mesh, geometry) if (mesh.types == Cell.POLYHEDRON).any() else mesh
    by_size = {
        "Verts": {1: Cell.VERTEX, 0: Cell.POLY_VERTEX},
        "Lines": {2: Cell.LINE, 0: Cell.POLY_LINE},
        "Polys": {3: Cell.TRIANGLE, 4: Cell.QUAD, 0: Cell.POLYGON},
        "Strips": {0: Cell.STRIP},
    }
    parts = []
    for name, kinds in by_size.items():
        if name in geometry:
            sizes = np.diff(geometry[f"{name} offsets"]).astype(np.int64)
            types = np.array([kinds.get(size, kinds[0]) for size in range(6)], np.uint8)[sizes.clip(0, 5)]
            parts.append((types, sizes, geometry[name].astype(np.int64)))
    return Mesh(geometry["points"], *map(np.concatenate, zip(*parts, strict=True)))


def _with_faces(mesh: Mesh, geometry: vtk_worker.Geometry) -> Mesh:
    """Put each polyhedron's faces in place of its list of nodes."""
    if "PolyhedronFaces" not in geometry:
        raise ValueError("its polyhedra have no faces, or VTK is older than 9.4")
    faces, offsets = geometry["PolyhedronFaceLocations"], geometry["PolyhedronFaces offsets"].astype(np.int64)
    first_face = geometry["PolyhedronFaceLocations offsets"].astype(np.int64)
    is_polyhedron, n_faces, n_nodes = (
        mesh.types == Cell.POLYHEDRON,
        np.diff(first_face),
        np.diff(offsets)[faces],
    )
    before = np.concatenate([[0], np.cumsum(n_nodes + 1)])
    sizes = np.where(is_polyhedron, 1 + np.diff(before[first_face]), mesh.sizes)
    starts, entries = np.cumsum(sizes) - sizes, np.empty(sizes.sum(), np.int64)
    entries[np.repeat(~is_polyhedron, sizes)] = mesh.connectivity[np.repeat(~is_polyhedron, mesh.sizes)]
    entries[starts[is_polyhedron]] = n_faces[is_polyhedron]
    at = np.repeat(starts + 1 - before[first_face[:-1]], n_faces) + before[:-1]
    entries[at] = n_nodes
    entries[spans(at + 1, n_nodes)] = geometry["PolyhedronFaces"][spans(offsets[faces], n_nodes)]
    return Mesh(mesh.points, mesh.types, sizes, entries)
