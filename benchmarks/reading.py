"""Reading snapshot files beside the bare libraries, its growth with their size, and the time of --help.

./run python benchmarks/reading.py [--gigabytes 1] [--series vtu xdmf ...]
./run python benchmarks/reading.py --study 50 [--cells 1e6]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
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


def save_foam(path: Path, kind: str, *parts: str | np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    head = f'FoamFile {{ version 2.0; format binary; class {kind}; arch "LSB;label=32;scalar=64"; '
    with path.open("wb") as stream:
        for part in f"{head}object {path.name}; }}\n", *parts:
            stream.write(
                part.encode() if isinstance(part, str) else b"\n%d\n(%b)" % (len(part), part.tobytes())
            )


def save_cube(folder: Path, n: int) -> None:
    """An OpenFOAM mesh of n³ cubes, whose outer faces are one patch."""
    nodes, cells = np.arange((n + 1) ** 3).reshape((n + 1,) * 3), np.arange(n**3).reshape((n,) * 3)
    inner, outer = [], []
    for axes in (2, 1, 0), (1, 0, 2), (0, 2, 1):  # x, y and z in turn come first
        p, c = nodes.transpose(axes), cells.transpose(axes)
        quads = np.stack([p[:, :-1, :-1], p[:, 1:, :-1], p[:, 1:, 1:], p[:, :-1, 1:]], axis=-1)
        inner.append(np.c_[c[:-1].ravel(), c[1:].ravel(), quads[1:-1].reshape(-1, 4)])
        outer += [np.c_[c[i].ravel(), quads[i, ..., :: -1 if i == 0 else 1].reshape(-1, 4)] for i in (0, -1)]
    within, hull = np.concatenate(inner, dtype="i4"), np.concatenate(outer, dtype="i4")
    within = within[np.lexsort((within[:, 1], within[:, 0]))]
    faces = np.r_[within[:, 2:], hull[:, 1:]].ravel()
    save_foam(folder / "points", "vectorField", Grid.of_axes([np.arange(n + 1.0)] * 3).points)
    save_foam(folder / "faces", "faceCompactList", np.arange(0, len(faces) + 1, 4, "i4"), faces)
    save_foam(folder / "owner", "labelList", np.r_[within[:, 0], hull[:, 0]])
    save_foam(folder / "neighbour", "labelList", within[:, 1])
    patch = f"1 (hull {{ type wall; nFaces {len(hull)}; startFace {len(within)}; }})"
    save_foam(folder / "boundary", "polyBoundaryMesh", patch)


def study(folder: Path, n_runs: int, n_cells: float) -> None:
    """The whole command `fit`, beside VTK's reader alone, each in a process of its own."""
    n = round(n_cells ** (1 / 3))
    save_cube(folder / "mesh", n)
    x, speeds = np.linspace(0, 1, 3 * n**3).reshape(-1, 3), np.linspace(1, 3, n_runs)
    cases = [folder / f"run_{number:03}" for number in range(n_runs)]
    for case, speed in zip(cases, speeds, strict=True):
        shutil.copytree(folder / "mesh", case / "constant/polyMesh")
        start = "dimensions [0 1 -1 0 0 0 0]; internalField nonuniform List<vector>"
        end = "; boundaryField { hull { type zeroGradient; } }"
        save_foam(case / "1/U", "volVectorField", start, np.tanh(20 * (x - speed / 4)), end)
    (folder / "runs.csv").write_text("speed\n" + "\n".join(map(str, speeds)))
    bare = """if True:
        import sys
        from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader
        for case in sys.argv[1:]:
            reader = vtkOpenFOAMReader()
            reader.SetFileName(case + "/case.foam")
            reader.SetCreateCellToPoint(False)
            reader.UpdateTimeStep(1)
            assert reader.GetOutput().GetBlock(0).GetCellData().HasArray("U")
    """
    fit = ["fit", "--method", "surrogate", "--parameters", "runs.csv", "-o", "model.nc"]
    commands = {
        "VTK's reader": ["-c", bare],
        "open_snapshots": ["-c", "import sys, kernel_manifolds as km; km.open_snapshots(sys.argv[1:])"],
        "kernel-manifolds fit": ["-m", "kernel_manifolds", *fit],
    }
    costs = {name: command_cost([sys.executable, *words, *cases], folder) for name, words in commands.items()}
    size, peer = n_runs * x.nbytes, costs["VTK's reader"][0]
    show(
        f"{n_runs} binary OpenFOAM runs of {n**3} cells, {size / 1e9:.2f} GB of values, in processor time "
        "(targets for fit: ratio ≤ 1, memory ≤ 1.5)",
        ("task", "seconds", "ratio", "peak memory / values"),
        [(name, seconds, seconds / peer, peak / size) for name, (seconds, peak) in costs.items()],
    )


def command_cost(command: list[str | Path], folder: Path) -> tuple[float, int]:
    """Processor seconds, and the peak of resident bytes, both with those of its own processes."""
    before, peak = sum(os.times()[2:4]), 0
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(own.memory_info().rss for own in (process, *process.children())))
        time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return sum(os.times()[2:4]) - before, peak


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
    parser.add_argument(
        "--study", type=int, metavar="RUNS", help="Time only a fit to this many OpenFOAM runs."
    )
    parser.add_argument("--cells", type=float, default=1e6, help="The cells of each of those runs.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, dask.config.set(num_workers=2):
        if arguments.study:
            study(Path(name), arguments.study, arguments.cells)
            sys.exit()
        if not arguments.series:
            start_up()
            beside_bare_libraries(Path(name), arguments.gigabytes)
            growth(Path(name))
        series(Path(name), arguments.gigabytes, arguments.series or SERIES)
        growth_of_series(Path(name), arguments.series or SERIES)
