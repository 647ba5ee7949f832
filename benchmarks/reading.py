"""Reading snapshot files beside the bare libraries, its growth with their size, and the time of --help.

./run python benchmarks/reading.py [--gigabytes 1]
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
import psutil
import xarray as xr
from timing import measure, show

from kernel_manifolds.io.snapshots import open_snapshots

REPEAT = 3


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
    gigabytes = parser.parse_args().gigabytes
    start_up()
    with tempfile.TemporaryDirectory() as folder:
        beside_bare_libraries(Path(folder), gigabytes)
        growth(Path(folder))
