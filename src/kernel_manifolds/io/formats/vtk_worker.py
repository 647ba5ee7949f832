"""Runs VTK's readers in a process of their own, as some of them crash or spin on a damaged file.

This file is run as a script, and imports only NumPy and VTK. Requests and answers are pickled on its
standard input and output. The answers hold arrays, numbers and text, never anything made from a file's bytes
by unpickling.
"""

import hashlib
import os
import pickle
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

READERS = {
    "XML": "vtkIOXML.vtkXMLGenericDataObjectReader",
    "legacy": "vtkIOLegacy.vtkGenericDataObjectReader",
    "VTKHDF": "vtkIOHDF.vtkHDFReader",
    "OpenFOAM": "vtkIOGeometry.vtkOpenFOAMReader",
    "EnSight": "vtkIOEnSight.vtkGenericEnSightReader",
    "CGNS": "vtkIOCGNSReader.vtkCGNSReader",
}
# What one request may use: this much, and so much more for each byte of its files.
SECONDS, SECONDS_PER_BYTE = 8, 2e-6
MEMORY, MEMORY_PER_BYTE = 2**30, 2000
GHOSTS = "vtkGhostType"
# VTK reports some files that are cut off by a warning alone.
SERIOUS = re.compile(
    r"error|fail|unable|cannot|can't|could not|couldn't|unexpected|mismatch|premature|unsupported", re.I
)
# Notes that other programs attach to an array, which say nothing about its values.
HARMLESS = re.compile(r"locate key|information ?key|serializ", re.I)
# The bits of the ghost marks for what is blanked.
HIDDEN = {"point": 2, "cell": 32}

Geometry = dict[str, Any]


class Worker:
    def __init__(self) -> None:
        self.vtk("vtkCommonDataModel.vtkDataSet")
        self.to_numpy = import_module("vtkmodules.util.numpy_support").vtk_to_numpy
        self.session, self.readers = "", dict[str, Any]()
        self.meshes: dict[int, tuple[list[Geometry], str]] = {}

    def vtk(self, name: str) -> Any:
        module, _, member = name.partition(".")
        if not hasattr(found := import_module(f"vtkmodules.{module}"), member):
            raise ImportError(member)
        return getattr(found, member)

    def answer(self, request: dict[str, Any]) -> Any:
        """The times of a file, or else the pieces of one step."""
        if request["session"] != self.session:
            self.session, self.readers, self.meshes = request["session"], {}, {}
        messages = self.vtk("vtkCommonCore.vtkStringOutputWindow")()
        messages.SetInstance(messages)
        reader = self.reader(request)
        _raise_reported(messages.GetOutput())
        if request["task"] == "times":
            key = self.vtk("vtkCommonExecutionModel.vtkStreamingDemandDrivenPipeline").TIME_STEPS()
            return list(reader.GetOutputInformation(0).Get(key) or ())
        _select(reader, request)
        done = (
            reader.GetExecutive().Update()
            if request["time"] is None
            else reader.UpdateTimeStep(request["time"])
        )
        _raise_reported(messages.GetOutput())
        if not done or reader.GetErrorCode():
            raise ValueError("VTK's reader gave up")
        leaves = list(_leaves(reader.GetOutputDataObject(0)))
        meshes = [self.geometry(leaf) for leaf in leaves]
        digest = self.digest(request["part"], meshes)
        arrays = [dict(self.arrays(leaf, request["keys"])) for leaf in leaves]
        return digest, None if digest == request["known"] else meshes, arrays

    def reader(self, request: dict[str, Any]) -> Any:
        """Readers of several steps are kept, with what they know of the mesh."""
        kind, path = request["kind"], request["path"]
        if path in self.readers:
            return self.readers[path]
        reader = self.vtk(f"vtkIOXML.{request['reader']}" if request.get("reader") else READERS[kind])()
        (reader.SetCaseFileName if kind == "EnSight" else reader.SetFileName)(path)
        if request.get("ending"):  # if a file ends within a number, the reader makes up the rest
            with open(path, encoding="latin-1") as file:
                reader.SetInputString(file.read() + request["ending"])
            reader.ReadFromInputStringOn()
        if kind == "legacy":
            for arrays in "Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields":
                getattr(reader, f"SetReadAll{arrays}")(True)
        reader.UpdateInformation()
        if kind == "CGNS":
            reader.EnableAllBases()
            reader.EnableAllPointArrays()
            reader.EnableAllCellArrays()
        if kind not in ("XML", "legacy", "OpenFOAM"):
            self.readers[path] = reader
        return reader

    def geometry(self, data: Any) -> Geometry:
        found: Geometry = {}
        for place, arrays in ("point", data.GetPointData()), ("cell", data.GetCellData()):
            if (ghosts := arrays.GetArray(GHOSTS)) is not None:
                found[f"{place} ghosts"] = self.to_numpy(ghosts)
        if data.IsA("vtkImageData"):
            turn = data.GetDirectionMatrix()
            return found | {
                "extent": np.array(data.GetExtent()),
                "origin": np.array(data.GetOrigin()),
                "spacing": np.array(data.GetSpacing()),
                "direction": np.array([[turn.GetElement(i, j) for j in range(3)] for i in range(3)]),
            }
        if data.IsA("vtkRectilinearGrid"):
            return found | {axis: self.to_numpy(getattr(data, f"Get{axis}Coordinates")()) for axis in "XYZ"}
        found["points"] = self.to_numpy(data.GetPoints().GetData())
        if data.IsA("vtkStructuredGrid"):
            return found | {"extent": np.array(data.GetExtent())}
        lists = ["Verts", "Lines", "Polys", "Strips"] if data.IsA("vtkPolyData") else []
        if not lists and data.GetNumberOfCells():
            lists = ["Cells", "PolyhedronFaces", "PolyhedronFaceLocations"]
            try:
                found["types"] = self.to_numpy(data.GetCellTypes())
            except TypeError:  # before VTK 9.6
                found["types"] = self.to_numpy(data.GetCellTypesArray())
        for name in lists:
            cells = getattr(data, f"Get{name}", lambda: None)()
            if cells is not None and cells.GetNumberOfCells():
                found[f"{name} offsets"] = self.to_numpy(cells.GetOffsetsArray())
                found[name] = self.to_numpy(cells.GetConnectivityArray())
        return found

    def digest(self, part: int, meshes: list[Geometry]) -> str:
        """Names a mesh, so that it need not be sent again. Comparing with the last is faster than hashing."""
        last, digest = self.meshes.get(part, ([], ""))
        if len(last) != len(meshes) or not all(
            a.keys() == b.keys() and all(np.array_equal(a[key], b[key]) for key in a)
            for a, b in zip(last, meshes, strict=True)
        ):
            # Copies, since a reader may fill the same arrays again.
            last = [{key: np.array(values, order="C") for key, values in mesh.items()} for mesh in meshes]
            hashed = hashlib.sha256()
            for key, values in (item for mesh in last for item in mesh.items()):
                hashed.update(f"{key}{values.shape}".encode())
                hashed.update(values.data)
            self.meshes[part] = last, digest = last, hashed.hexdigest()
        return digest

    def arrays(self, data: Any, keys: Any) -> Iterator[tuple[tuple[str, str], Any]]:
        for place, arrays in ("point", data.GetPointData()), ("cell", data.GetCellData()):
            is_hidden = self.hidden(data, place)
            for array in map(arrays.GetArray, range(arrays.GetNumberOfArrays())):
                name = array.GetName() if array is not None and not array.IsA("vtkBitArray") else None
                name = name.decode("latin-1") if isinstance(name, bytes) else name
                if name and name != GHOSTS and (keys is None or (place, name) in keys):
                    values = self.to_numpy(array)
                    if is_hidden is not None and len(values) == len(is_hidden):
                        values = np.where(is_hidden, np.nan, values.T).T
                    yield (place, name), values

    def hidden(self, data: Any, place: str) -> np.ndarray | None:
        """What is blanked, if anything is. A grid's cell is hidden with any of its corners."""
        marks = (data.GetPointData() if place == "point" else data.GetCellData()).GetArray(GHOSTS)
        found = np.False_ if marks is None else (self.to_numpy(marks).astype(int) & HIDDEN[place]) > 0
        if (
            place == "cell"
            and hasattr(data, "GetExtent")
            and (corners := self.hidden(data, "point")) is not None
        ):
            corners = corners.reshape(np.diff(data.GetExtent())[::-2] + 1)
            window = [min(2, size) for size in corners.shape]
            found = found | sliding_window_view(corners, window).any(axis=(3, 4, 5)).ravel()
        return np.asarray(found) if found.any() else None


def _select(reader: Any, request: dict[str, Any]) -> None:
    """Leave out the arrays that nobody asked for, in the readers that honour that."""
    if request["keys"] is not None and request["kind"] == "XML":
        for place in "Point", "Cell":
            for index in range(getattr(reader, f"GetNumberOf{place}Arrays")()):
                name = getattr(reader, f"Get{place}ArrayName")(index)
                is_used = (
                    name == GHOSTS or isinstance(name, bytes) or (place.lower(), name) in request["keys"]
                )
                getattr(reader, f"Set{place}ArrayStatus")(name, is_used)


def _leaves(data: Any) -> Iterator[Any]:
    if data is not None and data.IsA("vtkCompositeDataSet"):
        cursor = data.NewIterator()
        cursor.InitTraversal()
        while not cursor.IsDoneWithTraversal():
            yield from _leaves(cursor.GetCurrentDataObject())
            cursor.GoToNextItem()
    elif data is not None and not data.IsA("vtkDataSet"):
        raise ValueError(f"it holds a {data.GetClassName()}, which has no points and cells")
    elif data is not None and data.GetNumberOfPoints():
        yield data


def _raise_reported(output: str | bytes) -> None:
    text = output.decode(errors="replace") if isinstance(output, bytes) else output
    for kind, message in re.findall(r"(ERROR|Warning): In [^\n]*\n(.*?)(?=\n\n|\Z)", text, re.S):
        message = " ".join(re.sub(r"vtk\w+ ?\((0x)?[0-9a-fA-F]+\):?", "", message).split())
        message = re.sub(r"^Algorithm returned failure.*", "VTK's reader gave up", message)
        if kind == "ERROR" or (SERIOUS.search(message) and not HARMLESS.search(message)):
            raise ValueError(message[:400])


def _limit(n_bytes: int, most: int | None) -> None:
    with suppress(ImportError, AttributeError, ValueError):  # not on every system
        signal.setitimer(signal.ITIMER_PROF, SECONDS + SECONDS_PER_BYTE * n_bytes)
        import resource

        allowed = MEMORY + MEMORY_PER_BYTE * n_bytes
        hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
        resource.setrlimit(resource.RLIMIT_DATA, (min(allowed, most or allowed), hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # some readers print
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    most = None
    with suppress(ImportError):
        import resource

        most = max(0, resource.getrlimit(resource.RLIMIT_DATA)[0])
    worker, largest = None, 0
    while True:
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)
        try:
            worker = worker or Worker()
            # What is kept from a session's larger files still takes up memory.
            largest = max(request["n_bytes"], largest if request["session"] == worker.session else 0)
            _limit(largest, most)
            answer = "done", worker.answer(request)
        except ImportError as error:
            answer = "absent", str(error)
        except Exception as error:
            answer = "failed", str(error) or "it declares more than its size could hold"
        pickle.dump(answer, answers, protocol=5)
        answers.flush()
        del answer


if __name__ == "__main__":
    main()
