"""100 POD modes of 12 GB of netCDF files, beside dask's `svd_compressed` and pyMOR's HAPOD.

    python benchmarks/out_of_core.py FOLDER

Writes the files into FOLDER once. Their singular values are known exactly, and fall a decade in every 25.
Each method runs in a process of its own, so that its peak memory is its own.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits
from timing import Measured, measure, show

from kernel_manifolds import POD
from kernel_manifolds.arrays import Vector
from kernel_manifolds.storage import write_dataset

N_FILES, PER_FILE, N_VALUES, K = 75, 200, 100_000, 100
EXACT = 10.0 ** (-np.arange(300) / 25)


def write_files(folder: Path) -> list[Path]:
    paths = [folder / f"run{index:02}.nc" for index in range(N_FILES)]
    if not all(path.exists() for path in paths):
        rng = np.random.default_rng(0)
        left = rng.standard_normal((N_FILES * PER_FILE, len(EXACT)))
        left = np.linalg.qr(left - left.mean(axis=0))[0] * EXACT
        right = np.linalg.qr(rng.standard_normal((N_VALUES, len(EXACT))))[0].T
        for path, rows in zip(paths, np.split(left, N_FILES), strict=True):
            write_dataset(xr.Dataset({"u": (("time", "x"), rows @ right)}), path)
    return paths


def lazy(paths: list[Path]) -> xr.DataArray:
    return xr.open_mfdataset(paths, combine="nested", concat_dim="time", mask_and_scale=False).u


def ours(paths: list[Path]) -> Vector:
    return POD(K).fit(lazy(paths)).singular_values_


def svd_compressed(paths: list[Path]) -> Vector:
    """The data is centred already, which spares the peers a pass. `compute` keeps it out of the memory."""
    import dask
    import dask.array as da

    with threadpool_limits(1):
        _, values, modes = da.linalg.svd_compressed(
            lazy(paths).data, K, n_oversamples=100, compute=True, seed=0
        )
        return dask.compute(values, modes)[0]


def hapod(paths: list[Path]) -> Vector:
    from pymor.algorithms.hapod import inc_hapod
    from pymor.core.logger import set_log_levels
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "ERROR"})
    files = (NumpyVectorSpace.from_numpy(xr.load_dataset(path).u.values.T) for path in paths)
    return inc_hapod(len(paths), files, eps=1e-7 / np.sqrt(N_FILES * PER_FILE), omega=0.5)[1][:K]


METHODS = {"ours": ours, "svd_compressed": svd_compressed, "hapod": hapod}


def run(name: str, paths: list[Path]) -> Measured:
    for path in paths:  # so that the first method does not fill the file cache for the others
        path.read_bytes()
    return measure(lambda: METHODS[name](paths))


def main() -> None:
    paths, rows = write_files(Path(sys.argv[1])), []
    for name in sys.argv[2:] or METHODS:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            values, seconds, peak = pool.submit(run, name, paths).result()
        rows.append(
            [name, seconds, seconds / (rows[0][1] if rows else seconds), peak, abs(values - EXACT[:K]).max()]
        )
        print(*rows[-1], file=sys.stderr, flush=True)
    show(
        f"{K} modes of 15000 × {N_VALUES} values", ["", "Seconds", "Ratio", "Peak GiB", "σ error / σ₁"], rows
    )


if __name__ == "__main__":
    main()
