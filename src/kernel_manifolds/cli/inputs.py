"""Opening a command's files: saying what was read, and choosing between memory and dask."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from kernel_manifolds import machine
from kernel_manifolds.cli.console import bar, bar_options
from kernel_manifolds.fields.mesh import mesh_of
from kernel_manifolds.fields.mesh_comparison import meshes_differ
from kernel_manifolds.io.formats.zarr_store import is_zarr
from kernel_manifolds.io.loading import common_dtype, matching
from kernel_manifolds.io.run_table import read_run_table
from kernel_manifolds.io.selection import Expected, Run
from kernel_manifolds.io.snapshots import LISTED_RUNS, describe, header, read_runs
from kernel_manifolds.io.snapshots import open_runs as open_source_runs
from kernel_manifolds.io.sources import RunPath, find_runs, open_source, source_files
from kernel_manifolds.io.times import are_iterates, at_times, keeps_last_iterates
from kernel_manifolds.io.writing import OTHER_FORMATS, WRITERS, require_format, written_with

log = logging.getLogger(__name__)

INSTALL_DASK = "pip install 'kernel-manifolds[large]'"
CONNECT_SECONDS = 10


def open_runs(
    files: Sequence[Path],
    variables: Sequence[str],
    snapshot_dim: str | None,
    expected: Expected | None = None,
    run_dim: str | None = None,
    times: str | None = None,
    patches: Sequence[str] = (),
    any_mesh: bool = False,
) -> list[Run]:
    """Read the headers, and check that the runs share a grid, unless they may have `any_mesh`."""

    def watch(sources: list[RunPath]) -> Iterator[RunPath]:
        with bar("Opening", len(sources), unit="file", iterable=sources) as progress:
            yield from progress

    runs = open_source_runs(files, variables, snapshot_dim, expected, run_dim, watch, times, patches)
    if not (any_mesh and meshes_differ([run.data for run in runs])):
        header(runs)
    return runs


def open_mesh(path: Path) -> xr.Dataset:
    """The mesh of a file or a case, whatever fields it holds."""
    if (mesh := mesh_of(open_source(path, ()).contents)) is None:
        raise ValueError(f"{path} holds no mesh. Name a solver's result, or a mesh in one of VTK's formats.")
    return xr.Dataset(coords=mesh.unstructured().coords())


def last_iterates(runs: Sequence[Run], table: Path | None = None) -> list[Run]:
    """A steady solver's result is its last iterate, unless the table of parameters has a row for each."""
    n_snapshots = sum(run.n_snapshots for run in runs)
    may_list_iterates = n_snapshots > len(runs) and are_iterates(runs[0].data)
    if table and may_list_iterates and len(read_run_table(table, runs)) == n_snapshots:
        return list(runs)
    is_cut = keeps_last_iterates([run.data for run in runs], logging.INFO, "--times all keeps the others.")
    return [at_times(run, "last" if is_cut else "all") for run in runs]


def summary(runs: Sequence[Run]) -> str:
    lines = [f"Read {describe(run)}" for run in runs[:LISTED_RUNS]]
    if rest := runs[LISTED_RUNS:]:
        lines.append(f"Read {len(rest)} more runs, with {sum(run.n_snapshots for run in rest)} snapshots.")
    return "\n".join(lines)


def require_separate(output: Path, inputs: Sequence[Path], replaces: bool = False) -> None:
    """Refuse an output that is an input by any name, lies in a Zarr store, or `replaces` its folder."""
    target = Path(os.path.realpath(output))
    places = [place for place in (target, *target.parents) if place.exists()]
    distinct = list({path.resolve(): path for path in inputs}.values())
    named = [path for run in find_runs(distinct) for path in (run if isinstance(run, list) else [run])]
    # An OpenFOAM case is a folder too, but results may go beside its times.
    for path in [*(path for path in named if is_zarr(path)), *source_files(distinct)] if places else ():
        is_replaced = replaces and target.is_dir() and path.resolve().is_relative_to(target)
        if is_replaced or (
            path.exists() and any(place.samefile(path) for place in places[: None if path.is_dir() else 1])
        ):
            raise ValueError(f"Writing {output} would overwrite the input {path}. Choose another -o.")


def require_writable(output: Path, inputs: Sequence[Path], fields: bool = False) -> None:
    """Check an output before the work, rather than after it. It is netCDF, unless it holds `fields`."""
    for path in written_with(output) if fields else [output]:
        require_separate(path, inputs, replaces=path != output)
    if output.is_dir() or (output.exists() and not output.is_file()):
        raise ValueError(
            f"{output} is not a regular file. Name a file to write, such as {output / 'out.nc'}."
        )
    if fields:
        require_format(output)
    elif output.suffix.lower() in (*WRITERS, *OTHER_FORMATS, ".vtk", ".vtu"):
        raise ValueError(f"The output is a netCDF file. Name it {output.with_suffix('.nc')}.")
    folder = next(place for place in output.absolute().parents if place.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{output} cannot be written: {folder} is not a folder that you may write in.")


@contextmanager
def snapshots(
    runs: Sequence[Run], work_bytes: float, lazy: bool, scheduler: str | None
) -> Iterator[xr.Dataset]:
    """The runs' data: in memory if it fits there with `work_bytes` beside it, and otherwise on dask."""
    n_bytes = header(runs).n_bytes
    needed, available = n_bytes + work_bytes, machine.available_memory()
    if not (lazy or scheduler) and needed > available:
        if find_spec("dask") is None:
            machine.require_memory(needed, "This command", f"To read the files in parts: {INSTALL_DASK}")
        lazy = True
        log.info(
            "This would take about %.1f GiB of memory and %.1f GiB is available, so dask reads it in parts.",
            *(needed / machine.GIB, available / machine.GIB),
        )
    if not (lazy or scheduler):
        with bar("Reading", n_bytes, unit="B", unit_scale=True) as progress:
            data = read_runs(runs, progress=progress.update)
        yield data
        return
    data = read_runs(runs, lazy=True)
    with _cluster(scheduler) if scheduler else _local_threads():
        yield data


@contextmanager
def _local_threads() -> Iterator[None]:
    import dask
    from tqdm.dask import TqdmCallback

    # dask would start a thread, and hold a chunk, for each of the host's cores, whatever a container allows.
    threads = dask.config.get("num_workers", None) or machine.usable_cores()
    with dask.config.set(num_workers=threads), TqdmCallback(**bar_options("Pass over the data")):
        yield


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    if find_spec("distributed") is None:
        raise ValueError(f"--scheduler needs dask.distributed: {INSTALL_DASK}")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No dask scheduler answers at {address} ({error}). Give the one that `dask scheduler` prints."
        ) from None
    with client:
        if not (n_workers := len(client.nthreads())):
            log.warning("The scheduler at %s has no workers yet. Waiting for one.", address)
            client.wait_for_workers(n_workers := 1)
        log.info("Running on the dask cluster at %s, with %d workers.", address, n_workers)
        yield


def flattening_bytes(runs: Sequence[Run]) -> int:
    """Masked cells are dropped in a copy. Several variables are scaled in one, and joined in another."""
    size = header(runs)
    return (
        size.n_bytes
        if len(size.variables) == 1
        else 2 * max(size.n_bytes, 8 * size.n_snapshots * size.n_values)
    )


def pod_bytes(runs: Sequence[Run], n_modes: int, way_out: str, wants_all: bool = False) -> float:
    """Working memory of a POD in memory. Refuses one whose `n_modes` would not fit even on dask."""
    size = header(runs)
    is_complex = any(common_dtype(parts).kind == "c" for parts in matching(runs).values())
    short, long = sorted((size.n_snapshots, size.n_values * (1 + is_complex)))

    def needed(count: int) -> float:
        # The modes, the iteration's blocks beside them, and the small factorisation.
        return 8.0 * (3 * min(count, short) * (short + long) + 6 * min(6 * count, short) ** 2)

    task = f"A POD with {min(n_modes, short)} modes of {size.n_snapshots} snapshots × {size.n_values} values"
    machine.require_memory(
        needed(n_modes), task, f"{way_out}, coarsen the grid, or use a machine with more memory."
    )
    return flattening_bytes(runs) + needed(short if wants_all else n_modes)
