"""Surrogates of runs on different meshes: their errors on a solver's studies, and how the time grows.

python benchmarks/shapes.py study FOLDER... --variable DISP --variable STRESS
python benchmarks/shapes.py scaling --runs 50 --nodes 10000 100000

A study's folder has runs.csv and tests.csv, whose first column names the files. shapes_cases.py makes some.
Times are processor seconds.

MMGP (Casenave, Staber and Roynard) is the nearest peer, and is not run here. Its package is on conda-forge
only, and was missing from the mirror at hand. PyPI's `mmgp` is another project.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import Delaunay
from scipy.stats import qmc
from timing import measure, show

from kernel_manifolds import Surrogate, open_snapshots
from kernel_manifolds.fields.mesh import Cell, Mesh


def fitted(table: pd.DataFrame, runs: list[xr.Dataset]) -> tuple[Surrogate, float]:
    start = time.process_time()
    return Surrogate().fit(table, runs), time.process_time() - start


def errors(model: Surrogate, table: pd.DataFrame, runs: list[xr.Dataset]) -> pd.Series:
    """Each variable's mean relative error, at the test runs' own nodes or cells."""
    rows = []
    for row, run in enumerate(runs):
        found = model.predict(table.iloc[[row]], mesh=run)
        misses = {name: found[name].values.ravel() - true.values.ravel() for name, true in run.items()}
        rows.append({name: np.linalg.norm(miss) / np.linalg.norm(run[name]) for name, miss in misses.items()})
    return pd.DataFrame(rows).mean()


def studies(folders: list[Path], variables: list[str], times: str | None) -> None:
    rows = []
    for folder in folders:
        tables = [pd.read_csv(folder / name, index_col=0) for name in ("runs.csv", "tests.csv")]
        runs, tests = ([open_snapshots(folder / f, variables, times=times) for f in t.index] for t in tables)
        model, seconds = fitted(tables[0], runs)
        for name, error in errors(model, tables[1], tests).items():
            own = model.tuning_.variables.get(name, model.tuning_)
            rows.append([folder.name, name, error, own.estimated_error, own.carrying_error, seconds])
    show("Relative errors", ["Study", "Variable", "Test", "Estimate", "Carrying", "Fit, s"], rows)


def cylinder(radius: float, x: float, width: float, n_nodes: float) -> xr.Dataset:
    """Potential flow past a cylinder, on triangles of its own in a box of height 2."""
    step, random = np.sqrt(2 * width / n_nodes), np.random.default_rng(0)
    grid = np.meshgrid(np.linspace(0, width, round(width / step)), np.linspace(-1, 1, round(2 / step)))
    z = grid[0] + 1j * grid[1]
    z[1:-1, 1:-1] += 0.2 * step * np.exp(2j * np.pi * random.random(z[1:-1, 1:-1].shape))
    rim = x + radius * np.exp(2j * np.pi * np.linspace(0, 1, round(2 * np.pi * radius / step), False))
    z = np.concatenate([rim, z[np.abs(z - x) > radius + step / 2]])
    points = np.column_stack([z.real, z.imag])
    cells = Delaunay(points).simplices
    mesh = Mesh.of_blocks(points, [(Cell.TRIANGLE, cells[cells.max(axis=1) >= len(rim)])])
    speed = np.conj(1 - (radius / (z - x)) ** 2)
    fields = {"U": (("node", "component"), np.column_stack([speed.real, speed.imag]))}
    return xr.Dataset(fields | {"p": ("node", 1 - np.abs(speed) ** 2)}, mesh.coords())


def scaling(n_runs: int, sizes: list[int]) -> None:
    design = qmc.scale(qmc.LatinHypercube(3, rng=0).random(n_runs + 3), [0.2, 1.2, 3], [0.4, 1.8, 4])
    table, rows = pd.DataFrame(design, columns=["radius", "x", "width"]), []
    for size in sizes:
        runs = [cylinder(*row, size) for row in design]
        (model, seconds), _, peak = measure(lambda runs=runs: fitted(table[:n_runs], runs[:n_runs]))
        start = time.process_time()
        error = errors(model, table[n_runs:], runs[n_runs:])["p"]
        rows.append([size, seconds, (time.process_time() - start) / 3, peak, error])
    show(f"{n_runs} runs", ["Nodes", "Fit, s", "Prediction on a mesh, s", "Peak, GiB", "Error of p"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["study", "scaling"])
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--variable", action="append")
    parser.add_argument("--times")
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--nodes", type=int, nargs="+", default=[10_000, 100_000])
    arguments = parser.parse_args()
    if arguments.part == "study":
        studies(arguments.folders, arguments.variable, arguments.times)
    else:
        scaling(arguments.runs, arguments.nodes)
