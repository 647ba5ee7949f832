"""Registration beside scikit-image's optical flow, and what transport gains on two problems with shocks.

python benchmarks/transport.py pairs
python benchmarks/transport.py burgers
python benchmarks/transport.py surrogate --snapshots results/doublemach/snapshots
python benchmarks/transport.py manifold --snapshots results/doublemach/snapshots

The last two need the workflow's double Mach runs, and `pairs` adds two pairs from them if they are there.
Times are processor seconds. `--keep DIR` keeps the model files.
"""

import argparse
import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage
from skimage.registration import optical_flow_ilk, optical_flow_tvl1
from timing import measure, show

from kernel_manifolds import Surrogate, TransportManifold
from kernel_manifolds.problems import inflow_burgers
from kernel_manifolds.transport import registration, warps
from kernel_manifolds.transport.grid import Grid

ANGLES = (5, 15, 25, 35, 45)
FLOWS = {
    "TV-L1": [partial(optical_flow_tvl1, attachment=pull) for pull in (15, 60)],
    "iLK": [partial(optical_flow_ilk, radius=radius) for radius in (7, 30)],
}


def timed(task: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return task(), time.process_time() - start


def relative_l1(found: Any, true: Any) -> float:
    """The paper's error: the largest ℓ1 error of a snapshot, over the largest ℓ1 norm."""
    errors = [(np.abs(a - b).sum(), np.abs(b).sum(dtype=float)) for a, b in zip(found, true, strict=True)]
    return float(np.divide(*np.max(errors, axis=0)))


def bow_shock(place: float, shape: tuple[int, int] = (150, 600)) -> Any:
    """A curved front that grows stronger as it moves, behind a straight one."""
    y, x = np.meshgrid(np.linspace(0, 1, shape[0]), np.linspace(0, 4, shape[1]), indexing="ij")
    bow = np.tanh((1 - np.hypot((x - 0.3 - place) / place, y / (0.4 + 0.2 * place))) / 0.02)
    return 2.1 + place * (1 + bow) + np.tanh((0.6 + 2 * place + 0.3 * y - x) / 0.01) * 2


def register(first: Any, second: Any) -> tuple[Grid, Any]:
    grid, scales = Grid.of([np.arange(n) for n in first.shape]), np.array([np.ptp([first, second])])
    fronts = (registration.find_fronts(grid, image[None, None], scales) for image in (first, second))
    return grid, registration.register(grid, *fronts)


def our_middle(first: Any, second: Any) -> tuple[Any, float]:
    (grid, half), seconds = timed(lambda: register(first, second))
    moved = warps.move(grid, first[None, None], registration.one_way(grid, half) / 2)
    moved += warps.move(grid, second[None, None], registration.one_way(grid, -half) / 2)
    return moved.reshape(first.shape) / 2, seconds


def their_middle(flow: Callable[..., Any], on_fronts: bool, first: Any, second: Any) -> tuple[Any, float]:
    """Each image goes half-way along the flow to the other. The time is that of one of the two flows."""
    pictures = np.array([first, second])
    if on_fronts:
        pictures = np.sqrt([ndimage.gaussian_gradient_magnitude(picture, 2) for picture in pictures])
    pictures = (pictures - pictures.min()) / np.ptp(pictures)
    cells, middle = np.indices(first.shape), np.zeros(first.shape)
    for image, pair in (first, pictures), (second, pictures[::-1]):
        shifts, seconds = timed(partial(flow, *pair))
        sources = cells
        for _ in range(10):
            shift = np.array([ndimage.map_coordinates(s, sources, order=1, mode="nearest") for s in shifts])
            sources = cells - shift / 2
        middle += ndimage.map_coordinates(image, sources, order=3, mode="nearest") / 2
    return middle, seconds


def triples(folder: Path) -> Iterator[tuple[str, Any]]:
    yield "bow shock", [bow_shock(place) for place in (1.0, 1.1, 1.2)]
    if (folder / "test_angle_30.nc").exists():
        runs = [pressure(folder, angle) for angle in (25, 30, 35)]
        yield "double Mach, 25° to 35°", [run[-1].values for run in runs]
        yield "double Mach, t = 0.20 to 0.22", runs[0][800:881:40].values


def pairs(options: argparse.Namespace) -> None:
    our_middle(bow_shock(1.0, (20, 40)), bow_shock(1.1, (20, 40)))  # compiles
    rows = []
    for name, (first, middle, second) in triples(options.snapshots):
        rows.append([name, "plain mean", relative_l1([(first + second) / 2], [middle]), None])
        found, seconds = min((our_middle(first, second) for _ in range(3)), key=lambda result: result[1])
        rows.append([name, "ours", relative_l1([found], [middle]), seconds])
        for peer, flows in FLOWS.items():
            # The peer gets the best of its settings, on values or on fronts, judged by the answer itself.
            tries = [their_middle(*way, first, second) for way in itertools.product(flows, (False, True))]
            rows.append([name, peer, *min((relative_l1([found], [middle]), cost) for found, cost in tries)])
    show("The field half-way between two of 600 × 150 cells", ["pair", "method", "ℓ1 error", "s"], rows)
    rows = []
    for shape in (75, 300), (150, 600), (300, 1200), (600, 2400):
        seconds = timed(partial(register, bow_shock(1.0, shape), bow_shock(1.2, shape)))[1]
        rows.append([np.prod(shape), seconds, 1e6 * seconds / np.prod(shape)])
    show("Registration as the grid grows", ["cells", "s", "µs for each cell"], rows)


def as_rows(runs: list[xr.DataArray]) -> xr.DataArray:
    return xr.concat([run.swap_dims(snapshot="time") for run in runs], "snapshot")


def burgers(options: argparse.Namespace) -> None:
    train = list(itertools.product(np.linspace(4.25, 5.5, 3), np.linspace(0.015, 0.03, 3)))
    test = [(4.56, 0.019), (4.75, 0.020), (5.19, 0.026)]
    known, true = (
        as_rows([inflow_burgers.simulate(*mu, cells=1000, time_step=0.05).u for mu in points])
        for points in (train, test)
    )
    rows = []
    for transport in False, "auto":
        model, seconds = timed(partial(Surrogate(transport=transport).fit, train, known))
        found, std = model.predict(test, return_std=True)
        errors, bars, sizes = (
            np.linalg.norm(a, axis=(1, 2)) for a in (found.values - true.values, std, true)
        )
        rows.append([transport, np.mean(errors / sizes), np.median(bars / errors), seconds])
    show("Inflow Burgers from 3 × 3 runs", ["transport", "mean ℓ2 error", "‖std‖/‖error‖", "fit, s"], rows)


def pressure(folder: Path, angle: int) -> xr.DataArray:
    return xr.open_dataset(folder / f"{'train' if angle in ANGLES else 'test'}_angle_{angle}.nc").pressure


def double_mach(options: argparse.Namespace) -> None:
    runs = [pressure(options.snapshots, angle) for angle in ANGLES]
    true = pressure(options.snapshots, 30)
    if options.part == "surrogate":
        model, fields = Surrogate(), as_rows([run.compute() for run in runs])
        fit = partial(model.fit, {"angle": ANGLES}, fields)
    else:
        model, fields = TransportManifold(5), xr.concat([run.compute() for run in runs], "snapshot")
        fit = partial(model.fit, fields, groups=np.repeat(ANGLES, len(true)))
    measured, seconds = timed(partial(measure, fit))
    print(model.tuning_, flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        model.save(path := Path(options.keep or scratch) / f"{options.part}.nc")
        megabytes = path.stat().st_size / 1e6
    name = f"Double Mach, {type(model).__name__}"
    show(f"{name}: the fit", ["s", "peak GiB", "file, MB"], [[seconds, measured.peak_gib, megabytes]])
    del fields, fit
    if options.part == "surrogate":
        found, use = timed(lambda: model.predict({"angle": [30]})[0])
    else:
        true = true[:: options.every].load()
        found, use = timed(lambda: model.inverse_transform(model.transform(true)))
    row = [relative_l1(found.values, true.values), use / len(true)]
    show(f"{name}: {len(true)} snapshots at 30°", ["ℓ1 error", "s for each snapshot"], [row])


if __name__ == "__main__":
    parts = {"pairs": pairs, "burgers": burgers, "surrogate": double_mach, "manifold": double_mach}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--snapshots", type=Path, default=Path("results/doublemach/snapshots"))
    parser.add_argument("--every", type=int, default=1, help="encode only every nth test snapshot")
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
