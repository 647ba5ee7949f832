"""Reading snapshot files beside the bare libraries, its growth with their size, and the time of --help.

./run python benchmarks/reading.py [--gigabytes 1] [--series vtu xdmf ...]
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import dask.array
import h5py
import netCDF4
import numpy as np
import psutil
import xarray as xr
from timing import measure, show

from kernel_manifolds.fields.mesh import Grid
from kernel_manifolds.io.snapshots import open_snapshots
from kernel_manifolds.io.writing import write_snapshots

REPEAT = 3
SERIES = ["xdmf", "e", "csv", "raw vtu", "vtu"]


def save(path: Path, n_snapshots: int, n_values: int) -> Path:
    values = np.random.default_rng(0).random((n_snapshots, n_values))
    if path.suffix == ".npy":
        np.save(path, values)
    elif path.suffix == ".nc":
        xr.DataArray(values, dims=("time", "x"), name="u").to_netcdf(path)
    else:
        np.savetxt(path, values, delimiter=",")
    return path


def with_netcdf4(path: Path) -> np.ndarray:
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return file["u"][:]


def cost(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Seconds, and the peak of added memory as a multiple of the file's size."""
    before = psutil.Process().memory_info().rss
    # The result is dropped inside the timing, so that one repeat's array does not count in the next.
    measured = measure(lambda: read(path) is None, REPEAT)
    return measured.seconds, (measured.peak_gib * 2**30 - before) / path.stat().st_size


def beside_bare_libraries(folder: Path, gigabytes: float) -> None:
    peers = {
        ".npy": {"numpy.load": np.load},
        ".nc": {"netCDF4, unmasked": with_netcdf4, "xarray": xr.load_dataset},
    }
    rows = []
    for suffix, readers in peers.items():
        path = save(folder / f"large{suffix}", 1000, int(gigabytes * 1e9 / 8000))
        ours, memory = cost(open_snapshots, path)
        for name, read in readers.items():
            theirs, their_memory = cost(read, path)
            rows.append((suffix, name, ours, theirs, ours / theirs, memory, their_memory))
        path.unlink()
    headers = ("format", "peer", "ours (s)", "peer (s)", "ratio", "our memory / file", "peer's")
    show(
        f"A {gigabytes:g} GB file, from the page cache (targets: ratio ≤ 1.3, memory about 1)", headers, rows
    )


def save_series(folder: Path, kind: str, n_steps: int, n_points: int) -> Path:
    """A field of three components on a line of cells, which is the smallest mesh for its points."""
    mesh = Grid.of_axes([np.arange(float(n_points))]).unstructured()
    step = np.random.default_rng(0).random((n_points, 3))
    values = np.broadcast_to(step, (n_steps, n_points, 3))
    fields = xr.Dataset({"u": (("snapshot", "node", "component"), values)}, mesh.coords())
    (folder := folder / f"{kind} {n_steps} {n_points}").mkdir()
    if kind in ("xdmf", "e"):
        write_snapshots(fields, folder / f"series.{kind}")
        return folder
    write_snapshots(fields[{"snapshot": [0]}], folder / ("first.csv" if kind == "csv" else "first.pvd"))
    first = next(folder.glob("first.csv" if kind == "csv" else "first_steps/*"))
    if kind == "raw vtu":
        writer = vtk("vtkIOXML").vtkXMLUnstructuredGridWriter()
        writer.SetInputData(vtk_step(first))
        writer.SetFileName(str(first))
        writer.SetCompressorTypeToNone()
        writer.EncodeAppendedDataOff()
        writer.Write()
    (folder := folder / "steps").mkdir()
    for index in range(n_steps):
        shutil.copy(first, folder / f"step_{index:06}{first.suffix}")
    return folder


def vtk(module: str) -> Any:
    return import_module(f"vtkmodules.{module}")


def vtk_step(path: Path) -> Any:
    reader = vtk("vtkIOXML").vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def bare_steps(folder: Path, kind: str) -> Iterator[np.ndarray]:
    """Each step by the format's own library, with no checks."""
    if kind == "xdmf":
        with h5py.File(folder / "series.h5") as file:
            # A list, since h5py holds its global lock while an iteration over a group is paused.
            yield from (array[...] for array in list(file["fields/0"].values()))
    elif kind == "e":
        with netCDF4.Dataset(folder / "series.e") as file:
            file.set_auto_mask(False)
            for step in range(len(file["time_whole"])):
                yield np.column_stack([file[f"vals_nod_var{number}"][step] for number in (1, 2, 3)])
    elif kind == "csv":
        yield from (np.loadtxt(path, delimiter=",", skiprows=1)[:, -3:] for path in sorted(folder.iterdir()))
    else:
        for path in sorted(folder.iterdir()):
            yield vtk("util.numpy_support").vtk_to_numpy(vtk_step(path).GetPointData().GetArray("u"))


def processor_cost(task: Callable[[], object]) -> tuple[float, float, float]:
    """Processor seconds, the peak of added bytes, and seconds by the clock. VTK's processes count too."""

    def used() -> tuple[float, float]:
        children = psutil.Process().children()
        seconds = time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)
        return seconds, sum(child.memory_info().rss for child in children)

    before, start = psutil.Process().memory_info().rss, used()[0]
    measured = measure(lambda: task() is None)
    end, of_children = used()
    return end - start, measured.peak_gib * 2**30 - before + of_children, measured.seconds


def series(folder: Path, gigabytes: float, kinds: list[str]) -> None:
    rows, n_points = [], 200_000
    for kind in kinds:
        # Text is so slow to parse that a tenth as much shows the same.
        n_steps = max(2, round(gigabytes * 1e9 / (24 * n_points) / (10 if kind == "csv" else 1)))
        path, shape = save_series(folder, kind, n_steps, n_points), np.dtype((float, (n_points, 3)))
        open_snapshots(save_series(folder, kind, 2, 10))  # loads the libraries, as the peer's are
        costs = []
        for _ in range(2):
            read_bare = partial(np.fromiter, bare_steps(path, kind), shape, n_steps)
            costs.append([processor_cost(partial(open_snapshots, path)), processor_cost(read_bare)])
        (ours, memory, our_wait), (theirs, _, their_wait) = np.min(costs, axis=0)
        streamed = processor_cost(lambda path=path: open_snapshots(path, lazy=True)["u"].sum().compute())[1]
        size = n_steps * shape.itemsize
        rows.append(
            (
                kind,
                size / 1e9,
                ours,
                theirs,
                ours / theirs,
                our_wait / their_wait,
                memory / size,
                streamed / 1e6,
            )
        )
        shutil.rmtree(path)
    headers = (
        "series",
        "GB",
        "ours (s)",
        "bare (s)",
        "ratio",
        "by the clock",
        "memory / values",
        "MB when streamed",
    )
    show("A series of steps, in processor time (targets: ratio and memory ≤ 1.3)", headers, rows)


def growth_of_series(folder: Path, kinds: list[str]) -> None:
    rows = []
    for kind in kinds:
        paths = [save_series(folder, kind, n_steps, 1000) for n_steps in (3, 100, 1000)]
        _, short, long = (processor_cost(partial(open_snapshots, path))[0] for path in paths)
        rows.append((kind, short, long / short))
    show("100 steps, and ten times as many (target: at most 12)", ("series", "seconds", "10 × steps"), rows)


def growth(folder: Path) -> None:
    rows = []
    for suffix, (m, n) in {".npy": (500, 10_000), ".nc": (500, 10_000), ".csv": (200, 500)}.items():
        times = []
        for shape in (m, n), (10 * m, n), (m, 10 * n):
            path = save(folder / f"growth{suffix}", *shape)
            times.append(cost(open_snapshots, path)[0])
            path.unlink()
        rows.append((suffix, f"{m} × {n}", times[0], times[1] / times[0], times[2] / times[0]))
    headers = ("format", "size", "seconds", "10 × snapshots", "10 × values")
    show("Growth of the reading time (target: about 10 at most)", headers, rows)


def start_up() -> None:
    commands = {
        "kernel-manifolds --help": ["-m", "kernel_manifolds", "--help"],
        "python -c pass": ["-c", "pass"],
    }
    run = partial(subprocess.run, check=True, capture_output=True)
    rows = [
        (name, measure(partial(run, [sys.executable, *words]), 5).seconds) for name, words in commands.items()
    ]
    show("Start-up (target: under 0.5 s)", ("command", "seconds"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=1.0)
    parser.add_argument("--series", nargs="+", choices=SERIES, help="Time only these kinds of series.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, dask.config.set(num_workers=2):
        if not arguments.series:
            start_up()
            beside_bare_libraries(Path(name), arguments.gigabytes)
            growth(Path(name))
        series(Path(name), arguments.gigabytes, arguments.series or SERIES)
        growth_of_series(Path(name), arguments.series or SERIES)
