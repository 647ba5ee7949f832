import importlib
import logging
from xml.etree import ElementTree

import numpy as np
import pytest

from kernel_manifolds.io.snapshots import open_snapshots


@pytest.fixture(scope="session")
def vtk():
    """Any of VTK's classes and helpers by name."""
    pytest.importorskip("vtkmodules")
    names = "CommonCore CommonDataModel CommonExecutionModel FiltersCore IOXML IOLegacy IOExodus IOXdmf2"
    modules = [f"vtkmodules.vtk{name}" for name in names.split()] + ["vtkmodules.util.numpy_support"]

    class Classes:
        def __getattr__(self, name):
            found = (getattr(importlib.import_module(module), name, None) for module in modules)
            return next(member for member in found if member is not None)

    return Classes()


@pytest.fixture(scope="session")
def damage():
    """Cut a file off, or spoil one of its bytes, and check that no other numbers come of it in silence.

    `expected` is the whole file's values. A file that ends between two steps may give those before.
    """

    class Warnings(logging.Handler):
        count = 0

        def emit(self, record):
            self.count += record.levelno >= logging.WARNING

    def check(path, place, byte, expected, source=None, variable=None):
        whole = path.read_bytes()
        at = int(place * len(whole))
        path.write_bytes(whole[:at] if byte is None else whole[:at] + byte + whole[at + 1 :])
        logging.getLogger("kernel_manifolds").addHandler(warnings := Warnings())
        try:
            [found] = open_snapshots(source or path, variable).values()
        except ValueError as error:
            assert str(path.parent) in str(error)
        else:
            if not warnings.count:
                rows = found.values.reshape(len(found), -1)
                np.testing.assert_array_equal(rows, expected.reshape(len(expected), -1)[: len(rows)])
        finally:
            logging.getLogger("kernel_manifolds").removeHandler(warnings)
            path.write_bytes(whole)

    return check


@pytest.fixture(scope="session")
def ideal_cell(vtk):
    """The nodes of a cell of this type, at VTK's own parametric coordinates."""

    def nodes(kind):
        (cell := vtk.vtkGenericCell()).SetCellType(kind)
        points = np.reshape(cell.GetRepresentativeCell().GetParametricCoords(), (-1, 3))
        if kind in (14, 27):  # a pyramid's are those of a cube whose top is drawn together
            points[4] = 0.5, 0.5, 1
            points[9:] = (points[: len(points[9:])] + points[4]) / 2
        return points

    return nodes


@pytest.fixture(scope="session")
def last_step(vtk):
    """The times, and the last step, by VTK's readers."""

    def read(path):
        if path.suffix == ".pvd":
            entries = list(ElementTree.parse(path).iter("DataSet"))
            reader, times = (
                vtk.vtkXMLGenericDataObjectReader(),
                [float(entry.get("timestep")) for entry in entries],
            )
            reader.SetFileName(str(path.parent / entries[-1].get("file")))
            reader.Update()
            return times, reader.GetOutputDataObject(0)
        reader = vtk.vtkXdmfReader() if path.suffix == ".xdmf" else vtk.vtkExodusIIReader()
        reader.SetFileName(str(path))
        reader.UpdateInformation()
        times = list(reader.GetOutputInformation(0).Get(vtk.vtkStreamingDemandDrivenPipeline.TIME_STEPS()))
        if path.suffix == ".xdmf":
            reader.UpdateTimeStep(times[-1])
            return times, reader.GetOutputDataObject(0)
        for kind in reader.NODAL, reader.ELEM_BLOCK:
            reader.SetAllArrayStatus(kind, 1)
        reader.UpdateTimeStep(times[-1])
        append, blocks = vtk.vtkAppendFilter(), reader.GetOutput().GetBlock(0)
        for index in range(blocks.GetNumberOfBlocks()):
            append.AddInputData(blocks.GetBlock(index))
        append.Update()
        return times, append.GetOutput()

    return read
