"""A field's training and test snapshots, read from its runs' files."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.layout import Labelled, Layout
from kernel_manifolds.fields.mesh import mesh_of
from kernel_manifolds.io.selection import Run
from kernel_manifolds.io.snapshots import describe, header, open_runs, read_runs

logger = logging.getLogger(__name__)


# A file or folder, the files of a series, or the `path` and `index` of one of the runs along `run_dim`.
RunPath = str | list[str] | dict[str, Any]

LARGE_RUN = 2**26  # bytes. Above this, dask reads a few snapshots sooner than all of them can be read
EVERY, EVEN, ODD = slice(None), slice(0, None, 2), slice(1, None, 2)


class Snapshots(NamedTuple):
    layout: Layout
    train: Any  # an (M, N) SnapshotMatrix
    test: Any
    groups: Indices | None  # each training snapshot's run, if that tells anything


@dataclass(frozen=True)
class Source:
    """Without test runs, the snapshots at even positions train and those at odd positions test."""

    train: Sequence[RunPath]
    test: Sequence[RunPath] = ()
    variable: str | list[str] | None = None
    snapshot_dim: str | int | None = None
    run_dim: str | int | None = None
    times: str | list[float] | None = None
    patch: str | list[str] | None = None

    def runs(self) -> tuple[list[Run], list[Run]]:
        """The training runs and the test runs, opened but not read."""
        runs = self._open([*self.train, *self.test])
        return runs[: len(self.train)], runs[len(self.train) :]

    def _open(self, paths: Sequence[RunPath]) -> list[Run]:
        """These runs' headers. A file is opened once, however many runs it holds."""
        opened: dict[str, list[Run]] = {}
        runs = []
        for place in paths:
            path, index = (place["path"], place["index"]) if isinstance(place, dict) else (place, 0)
            if repr(path) not in opened:
                opened[repr(path)] = open_runs(
                    path,
                    self.variable,
                    self.snapshot_dim,
                    run_dim=self.run_dim,
                    times=self.times,
                    patch=self.patch,
                )
            runs.append(opened[repr(path)][index])
        return runs

    def read(self, lazy: bool = False) -> Snapshots:
        """The snapshot matrices, in the files' own precision. Each run is read straight into its place."""
        runs = self._open([*self.train, *self.test])
        for run in runs:
            logger.info("%s", describe(run))
        header(runs)  # checks that the test runs have the same grid and units
        training_runs, training = runs[: len(self.train)], EVERY if self.test else EVEN
        groups = np.repeat(np.arange(len(training_runs)), [run.n_snapshots for run in training_runs])[
            training
        ]
        fields = fields_of(read_runs(training_runs, lazy))
        layout = Layout.of(fields.isel({SNAPSHOT: training}))
        rows = layout.matrix(layout.cells(fields))
        del fields
        test = rows[ODD]
        if self.test:
            test = layout.matrix(layout.cells(fields_of(read_runs(runs[len(self.train) :], lazy))))
        return Snapshots(layout, rows[training], test, groups if 1 < len(set(groups)) < len(groups) else None)

    def test_snapshots(self, positions: Sequence[int]) -> Iterator[xr.Dataset]:
        """The snapshots at these positions of the test set, in a dataset for each run that they are from."""
        paths, part = (self.test, EVERY) if self.test else (self.train, ODD)
        runs = self._open(paths)
        places = [(run, index) for run, own in enumerate(runs) for index in range(own.n_snapshots)][part]
        for number, found in groupby((places[position] for position in positions), lambda place: place[0]):
            chosen = [runs[number]]
            lazy = header(chosen).n_bytes > LARGE_RUN and find_spec("dask") is not None
            yield read_runs(chosen, lazy).isel({SNAPSHOT: [index for _, index in found]}).load()


def fields_of(run: xr.Dataset) -> Labelled:
    """What a model is fitted on: the one variable that has snapshots, or else the dataset."""
    arrays = [array for array in run.values() if SNAPSHOT in array.dims]
    # A variable alone would lose the coordinates of a mesh, such as its cells.
    loses_mesh = mesh_of(run) is not None and len(arrays[0].coords) != len(run.coords)
    return arrays[0] if len(arrays) == 1 and not loses_mesh else run
