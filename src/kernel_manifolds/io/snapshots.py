"""Users' snapshot files, in any format, as an xarray Dataset whose variables have `snapshot` first."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from tqdm import tqdm

from kernel_manifolds.fields.grids import SNAPSHOT, SOURCE, describe_shape
from kernel_manifolds.fields.mesh import BOUNDARIES
from kernel_manifolds.fields.mesh_comparison import meshes_differ
from kernel_manifolds.io.contents import (
    ALWAYS_PLAUSIBLE,
    NOTES,
    RELEASE,
    bytes_of,
    natural_key,
    reading,
    require_plausible,
)
from kernel_manifolds.io.loading import Progress, common_dtype, field_sizes, join, matching
from kernel_manifolds.io.selection import Expected, Run, select, select_runs
from kernel_manifolds.io.sources import RunPath, Source, apart, find_runs, open_each, source_files
from kernel_manifolds.io.times import Times, at_times, parse_times
from kernel_manifolds.machine import require_memory

log = logging.getLogger(__name__)

LISTED_RUNS = 10
Variables = str | Sequence[str] | None


class Header(NamedTuple):
    n_snapshots: int
    n_values: int  # a snapshot's cells, masked ones included
    n_bytes: int  # all the snapshots, in memory
    variables: tuple[str, ...]


def open_snapshots(
    path: Source,
    variable: Variables = None,
    snapshot_dim: str | int | None = None,
    lazy: bool = False,
    run_dim: str | int | None = None,
    times: Times = None,
    patch: Variables = None,
) -> xr.Dataset:
    """Read a solver's results as they lie on disk.

    Parameters
    ----------
    path : str, path or list of them
        A file, a folder such as an OpenFOAM case, or a pattern with ``*``. Numbered files of one step each
        form a series. Several runs are joined one after another.
    variable : str or list of str, optional
        The variables to read. By default, the only field that the file holds, or one that is four times the
        size of every other. Otherwise the error lists the choices.
    snapshot_dim : str or int, optional
        What counts the snapshots: a dimension's name, an axis from 0, or ``"files"`` if each file is one
        snapshot. By default, the axis that the file marks as time, or else the first.
    lazy : bool, default=False
        Give dask arrays, which are read in parts when they are used. This needs the ``large`` extra.
    run_dim : str or int, optional
        The dimension or axis that counts the runs, where one array holds several.
    times : "last", slice or list of float, optional
        Which of each run's snapshots to read: the last, those from one time to another with both included,
        as in ``slice(0.5, None)``, or those at the listed times. By default, all. Snapshots without times
        go by their numbers, from 0.
    patch : str or list of str, optional
        Read the values on these named boundaries, one after another. Their faces are then the mesh.

    Returns
    -------
    Dataset
        Each variable has the shape (snapshot, ...), and masked cells are NaN. The times and the mesh are
        coordinates, which a model keeps if it is fitted on the whole Dataset. With several runs, the
        coordinate ``source_file`` names each snapshot's run, and can be passed to ``fit`` as ``groups``.

    Raises
    ------
    ValueError
        If a file is damaged or ambiguous, a piece or a step is missing, or the mesh changes.

    See Also
    --------
    write_snapshots : Writes fields back, for a viewer.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> from kernel_manifolds import open_snapshots
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for step in 1, 2, 10:
    ...         _ = Path(folder, f"flow_{step}.csv").write_text(f"x,y,p\\n0,0,{step}\\n1,0,5\\n")
    ...     fields = open_snapshots(folder)
    >>> fields["p"].values.tolist()
    [[1.0, 5.0], [2.0, 5.0], [10.0, 5.0]]
    >>> fields["points"].values.tolist()
    [[0.0, 0.0], [1.0, 0.0]]
    """
    # The bars show on a terminal, for a read that takes a while.
    watch = partial(tqdm, desc="Opening", unit="run", delay=2, leave=False, disable=None)
    runs = open_runs(path, variable, snapshot_dim, None, run_dim, watch, times, patch)
    for run in runs[:LISTED_RUNS]:
        log.info("%s", describe(run))
    if len(runs) > 1 and meshes_differ([run.data for run in runs]):
        try:
            header(runs)
        except ValueError as error:
            raise ValueError(f"{error} For a Surrogate, open each run by itself and pass the list.") from None
    options = {"desc": "Reading", "unit": "B", "unit_scale": True, "delay": 2, "leave": False}
    with tqdm(total=header(runs).n_bytes, disable=lazy or None, **options) as bar:
        data = read_runs(runs, lazy, bar.update)
    return data if len(runs) > 1 else data.drop_vars(SOURCE)


def peek(path: Source, variable: Variables = None, snapshot_dim: str | int | None = None) -> Header:
    """What `open_snapshots` would give, from the header where the format has one."""
    return header(open_runs(path, variable, snapshot_dim))


def open_run(
    path: Source,
    variable: Variables = None,
    snapshot_dim: str | int | None = None,
    expected: Expected | None = None,
) -> Run:
    """Choose one run's variables and snapshot axis. `expected` settles what a model already knows."""
    run, *others = open_runs(path, variable, snapshot_dim, expected)
    if others:
        raise ValueError(f"{run.name} and {others[0].name} are separate runs, not one. List each as a file.")
    return run


def open_runs(
    path: Source,
    variable: Variables = None,
    snapshot_dim: str | int | None = None,
    expected: Expected | None = None,
    run_dim: str | int | None = None,
    watch: Callable[[list[RunPath]], Iterable[RunPath]] = iter,
    times: Times = None,
    patch: Variables = None,
) -> list[Run]:
    """Each run among these files, and each place along `run_dim` in them. `watch` may show the progress."""
    wanted = [variable] if isinstance(variable, str) else list(variable or ())
    names = wanted or [str(key) for key in expected or ()]
    axis = snapshot_dim if run_dim is None else 0
    found = [own for run in find_runs(path) for own in apart(run, names, axis, expected)]
    if not found:
        raise ValueError("No file was given.")
    times, patches = parse_times(times), [patch] if isinstance(patch, str) else list(patch or ())
    runs: list[Run] = []
    notes: dict[tuple[int, str], list[str]] = defaultdict(list)
    for files, (name, kind, contents) in zip(watch(found), open_each(found, names, patches), strict=True):
        try:
            with reading(name, kind):
                small = (own for own in contents.variables.values() if own.ndim < 2 or own.size in own.shape)
                _require_plausible(
                    max((own.nbytes for own in (*small, *contents.coords.values())), default=0), name, files
                )
                if run_dim is None:
                    chosen = [select(contents, name, kind, wanted, snapshot_dim, expected)]
                else:
                    chosen = select_runs(contents, name, kind, wanted, snapshot_dim, expected, run_dim)
        finally:
            # A netCDF file reopens when it is read, so thousands of runs do not use up the file handles.
            if RELEASE in contents.encoding:
                contents.encoding[RELEASE]()
        for note in contents.encoding.get(NOTES, ()):
            notes[note].append(name)
        paths = tuple(files) if isinstance(files, list) else (files,)
        runs += [at_times(replace(run, files=paths), times) for run in chosen]
    for (level, text), (name, *others) in notes.items():
        log.log(level, "%s%s: %s.", name, f" and {len(others)} more" * bool(others), text)
    _warn_of_order(runs)
    return runs


def _warn_of_order(runs: Sequence[Run]) -> None:
    """A shell's wildcard puts u_10 before u_2."""
    keys = [natural_key(run.name) for run in runs]
    if all(run.n_snapshots == 1 and key[::2] == keys[0][::2] for run, key in zip(runs, keys, strict=True)):
        for (one, a), (other, b) in pairwise(zip(runs, keys, strict=True)):
            if a > b:
                log.warning(
                    "%s comes before %s, as given. Name their folder to read them by number.",
                    one.name,
                    other.name,
                )
                return


def _require_plausible(n_bytes: int, name: str, files: RunPath | Sequence[Path]) -> None:
    if n_bytes > ALWAYS_PLAUSIBLE:
        require_plausible(n_bytes, name, bytes_of(source_files(files)))


def require_stored(runs: Sequence[Run]) -> None:
    """Refuse files that are far too small for the values that they declare."""
    for files, own in groupby(runs, key=lambda run: run.files):
        sizes = [array.nbytes for run in own for array in run.data.values()]
        _require_plausible(sum(sizes), str(files[0]), files)


def header(runs: Sequence[Run]) -> Header:
    """The size of these runs together. Raises ValueError if their grids differ."""
    parts = matching(runs)
    n_snapshots = sum(run.n_snapshots for run in runs)
    cells = {name: math.prod(field_sizes(found[0]).values()) for name, found in parts.items()}
    row_bytes = sum(cells[name] * common_dtype(found).itemsize for name, found in parts.items())
    return Header(n_snapshots, sum(cells.values()), n_snapshots * row_bytes, tuple(map(str, parts)))


def read_runs(runs: Sequence[Run], lazy: bool = False, progress: Progress = lambda _: None) -> xr.Dataset:
    """The runs one after another, with each snapshot's file in the coordinate `source_file`."""
    if not lazy:
        task = f"Reading {runs[0].name}" + (f" and {len(runs) - 1} more files" if len(runs) > 1 else "")
        require_memory(header(runs).n_bytes, task, "Read it in parts, with lazy=True.")
    require_stored(runs)
    try:
        data = join(runs, lazy, progress)
    finally:
        for run in runs:
            run.close()
    if len(runs) == 1:
        data.encoding = {"source": runs[0].name} | (
            {BOUNDARIES: runs[0].boundaries} if runs[0].boundaries else {}
        )
    names = np.array([run.name for run in runs], dtype=object)
    return data.assign_coords({SOURCE: (SNAPSHOT, names.repeat([run.n_snapshots for run in runs]))})


def describe(run: Run) -> str:
    """What was chosen from a file, in one line."""
    fields = []
    for name in run.data.data_vars:
        variable = run.data.variables[name]
        sizes = field_sizes(variable)
        fields.append(f"{name} {describe_shape(tuple(sizes), tuple(sizes.values()))} {variable.dtype.name}")
    others = f"; not used: {', '.join(run.others[:8])}{', ...' * (len(run.others) > 8)}" if run.others else ""
    others += " (see --variable)" * bool(others)
    count = f"{run.n_snapshots} snapshot{'s' * (run.n_snapshots != 1)}"
    return f"{run.name} ({run.format}): {count} of {', '.join(fields)}; {run.choice}{others}"
