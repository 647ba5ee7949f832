"""100 POD modes of a 12 GB field, and its encoding, for chunks by time, by space and in tiles.

    python benchmarks/out_of_core.py FOLDER [time|space|tiles|svd_compressed|hapod ...]

Writes a Zarr store into FOLDER once. Under the cells' weights its singular values are known exactly, and
fall a decade in every 25. The peers, dask's `svd_compressed` and pyMOR's HAPOD, read it in chunks of time.
Each run has a process of its own, so that its peak memory is its own.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
import zarr
from threadpoolctl import threadpool_limits
from timing import measure, show

from kernel_manifolds import POD
from kernel_manifolds.arrays import Vector, slices

SHAPE, K = (15_000, 250, 400), 100
EXACT = 10.0 ** (-np.arange(300) / 25)
WEIGHTS = xr.DataArray(np.linspace(0.5, 1.5, SHAPE[1]), dims="y")
# A dask chunk is 120 to 160 MB, and is read from the store's smaller ones.
STORED = (200, 125, 8)
CHUNKS = {"time": (200, 250, 400), "space": (15_000, 125, 8), "tiles": (3000, 125, 40)}


def write_store(path: Path) -> None:
    rng = np.random.default_rng(0)
    left = rng.standard_normal((SHAPE[0], len(EXACT)))
    left = np.linalg.qr(left - left.mean(axis=0))[0] * EXACT
    # Cosines are orthonormal as they come, which spares a large factorisation.
    cells = (rng.permutation(n := SHAPE[1] * SHAPE[2]) + 0.5) * np.pi / n
    right = np.cos(np.outer(1 + np.arange(len(EXACT)), cells)) * np.sqrt(2 / n)
    right /= np.sqrt(WEIGHTS.values).repeat(SHAPE[2])
    partial = path.with_suffix(".partial")
    store = zarr.create_array(
        partial, shape=SHAPE, chunks=STORED, dtype="f8", compressors=None, overwrite=True
    )
    for rows in slices(SHAPE[0], STORED[0]):
        store[rows] = (left[rows] @ right).reshape(-1, *SHAPE[1:])
    partial.rename(path)


def field(path: Path, chunking: str) -> xr.DataArray:
    return xr.DataArray(da.from_zarr(str(path), chunks=CHUNKS[chunking]), dims=("time", "y", "x"))


def weighted_rows(path: Path) -> da.Array:
    """The data is centred already, which spares the peers a pass."""
    return (field(path, "time") * np.sqrt(WEIGHTS)).data.reshape(SHAPE[0], -1)


def svd_compressed(path: Path) -> Vector:
    # `compute` keeps the data out of the memory.
    with threadpool_limits(1):
        _, values, modes = da.linalg.svd_compressed(
            weighted_rows(path), K, n_oversamples=100, compute=True, seed=0
        )
        return dask.compute(values, modes)[0]


def hapod(path: Path) -> Vector:
    from pymor.algorithms.hapod import inc_hapod
    from pymor.core.logger import set_log_levels
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "ERROR"})
    rows = weighted_rows(path)
    chunks = (NumpyVectorSpace.from_numpy(chunk.compute().T) for chunk in rows.blocks.ravel())
    return inc_hapod(rows.numblocks[0], chunks, eps=1e-7 / np.sqrt(SHAPE[0]), omega=0.5)[1][:K]


PEERS = {"svd_compressed": svd_compressed, "hapod": hapod}


def run(name: str, path: Path) -> list[list]:
    model = POD(K, weights=WEIGHTS)
    tasks = {
        f"ours, {name}: fit": lambda: model.fit(field(path, name)).singular_values_,
        # The norms of the latent coordinates are the singular values again.
        f"ours, {name}: encode": lambda: np.linalg.norm(model.transform(field(path, name)).values, axis=0),
    }
    rows = []
    for title, task in ({name: lambda: PEERS[name](path)} if name in PEERS else tasks).items():
        start = time.process_time()
        values, seconds, peak = measure(task)
        rows.append([title, seconds, time.process_time() - start, peak, abs(values - EXACT[:K]).max()])
        print(*rows[-1], file=sys.stderr, flush=True)
    return rows


def main() -> None:
    path, rows = Path(sys.argv[1], "field.zarr"), []
    if not path.exists():
        write_store(path)
    for name in sys.argv[2:] or [*CHUNKS, *PEERS]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows += pool.submit(run, name, path).result()
    headers = ["", "Seconds", "Processor seconds", "Peak GiB", "σ error / σ₁"]
    show(f"{K} modes of {SHAPE[0]} snapshots of {SHAPE[1]} × {SHAPE[2]} cells", headers, rows)


if __name__ == "__main__":
    main()
