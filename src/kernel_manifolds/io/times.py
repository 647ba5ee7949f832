"""Choosing some of a run's snapshots by their times."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices, Vector
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.samples import Labelled, time_name
from kernel_manifolds.io.selection import Run

log = logging.getLogger(__name__)

Times: TypeAlias = str | float | slice | Sequence[float] | None
# The attributes of times that only count a steady solver's iterations.
ITERATES = {"long_name": "iteration"}


def are_iterates(fields: xr.Dataset | xr.DataArray) -> bool:
    name = time_name(fields)
    return name is not None and fields[name].attrs.get("long_name") == ITERATES["long_name"]


def keeps_last_iterates(runs: Sequence[object], level: int, way_out: str) -> bool:
    """Whether these are steady runs with several iterates, of which only the last is a result. Says so."""
    steady = [run for run in runs if isinstance(run, Labelled) and are_iterates(run)]
    if len(steady) < len(runs) or all(run.sizes[SNAPSHOT] == 1 for run in steady):
        return False
    log.log(level, "These runs are steady, so only the last iterate of each is used. %s", way_out)
    return True


def last_snapshot(fields: Labelled) -> Labelled:
    return fields.isel({SNAPSHOT: _rows(fields[time_name(fields)].values.astype(float), "last", "")})


def parse_times(times: Times) -> str | slice | list[float]:
    """ "last", "all", a slice or a list. Text such as "2:5" or "1,2" stands for the last two."""
    if times is None or (isinstance(times, str) and times in ("last", "all")):
        return times or "all"
    try:
        if isinstance(times, str) and ":" in times:
            times = slice(*(float(word) if word.strip() else None for word in times.split(":")))
        if not isinstance(times, slice):
            listed = np.array(times.split(",") if isinstance(times, str) else times, float, ndmin=1)
            if listed.ndim == 1 and len(listed):
                return listed.tolist()
        elif times.step is None:
            return slice(*(None if end is None else float(end) for end in (times.start, times.stop)))
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"times is {times!r}. Give last, all, a range FIRST:LAST without a step, or a list such as 1,2.5."
    )


def at_times(run: Run, times: Times) -> Run:
    """The run's snapshots at these times, in its own order. Without times, they are numbered from 0."""
    if (wanted := parse_times(times)) == "all":
        return run
    name = time_name(run.data)
    own = np.arange(float(run.n_snapshots)) if name is None else run.data[name].values.astype(float)
    rows = _rows(own, wanted, f"{run.name}{' has no times, so its snapshots are numbered. It' * (not name)}")
    if len(rows) == run.n_snapshots:
        return run
    # The files' readers take a slice directly, but read all that lies between the members of a list.
    steps = set(np.diff(rows).tolist()) or {1}
    key = slice(int(rows[0]), int(rows[-1]) + 1, steps.pop()) if len(steps) == 1 else rows
    label = "number" if name is None else "iteration" if are_iterates(run.data) else "t ="
    span = " to ".join(dict.fromkeys(f"{time:g}" for time in own[rows[[0, -1]]]))
    return replace(
        run,
        data=run.data.isel({SNAPSHOT: key}),
        choice=f"{label} {span}, of its {run.n_snapshots} snapshots",
    )


def _rows(own: Vector, wanted: str | slice | list[float], name: str) -> Indices:
    if isinstance(wanted, str):
        return np.argsort(np.nan_to_num(own, nan=-np.inf), kind="stable")[-1:]
    # Times were rounded to single precision or to a few digits, but never by a good part of a step.
    slack = min(1e-6 * np.nanmax(np.abs(own)), 0.1 * np.nanmin(np.diff(np.unique(own)), initial=np.inf))
    if isinstance(wanted, slice):
        first = -np.inf if wanted.start is None else wanted.start
        ranges = [(first, np.inf if wanted.stop is None else wanted.stop)]
    else:
        ranges = [(time, time) for time in wanted]
    is_chosen = np.zeros(len(own), bool)
    for first, last in ranges:
        if not (is_within := (own >= first - slack) & (own <= last + slack)).any():
            asked = f"at {first:.12g}" if first == last else f"from {first:.12g} to {last:.12g}"
            listed = [f"{time:.7g}" if abs(time) < 1e6 else f"{time:.12g}" for time in own]
            listed = listed if len(listed) <= 8 else [*listed[:4], "...", *listed[-3:]]
            raise ValueError(f"{name} has no snapshot {asked}, only at {', '.join(listed)}.")
        is_chosen |= is_within
    return np.flatnonzero(is_chosen)
