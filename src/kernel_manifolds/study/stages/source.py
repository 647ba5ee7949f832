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
from kernel_manifolds.io.selection import Run
from kernel_manifolds.io.snapshots import describe, header, open_run, read_runs

logger = logging.getLogger(__name__)


# A file or folder, or the files of a VTK series.
RunPath = str | list[str]

EVERY, EVEN, ODD = slice(None), slice(0, None, 2), slice(1, None, 2)


class Snapshots(NamedTuple):
    layout: Layout
    train: Any  # (M, N) ndarray or dask array
    test: Any
    groups: Indices | None  # each training snapshot's run, if that tells anything


@dataclass(frozen=True)
class Source:
    """Without test runs, the snapshots at even positions train and those at odd positions test."""

    train: Sequence[RunPath]
    test: Sequence[RunPath] = ()
    variable: str | list[str] | None = None
    snapshot_dim: str | int | None = None

    def _open(self, path: RunPath) -> Run:
        return open_run(path, self.variable, self.snapshot_dim)

    def read(self, lazy: bool = False) -> Snapshots:
        """The snapshot matrices, in the files' own precision. Each run is read straight into its place."""
        runs = [self._open(path) for path in [*self.train, *self.test]]
        for run in runs:
            logger.info("%s", describe(run))
        header(runs)  # checks that the test runs have the same grid and units
        training_runs, training = runs[: len(self.train)], EVERY if self.test else EVEN
        groups = np.repeat(np.arange(len(training_runs)), [run.n_snapshots for run in training_runs])[
            training
        ]
        fields = fields_of(read_runs(training_runs, lazy))
        layout = Layout.of(fields.isel({SNAPSHOT: training}))
        rows = layout.flatten(fields)
        del fields
        test = layout.flatten(fields_of(read_runs(runs[len(self.train) :], lazy))) if self.test else rows[ODD]
        return Snapshots(layout, rows[training], test, groups if 1 < len(set(groups)) < len(groups) else None)

    def test_snapshots(self, positions: Sequence[int]) -> Iterator[xr.Dataset]:
        """The snapshots at these positions of the test set, in a dataset for each run that they are from."""
        paths, part = (self.test, EVERY) if self.test else (self.train, ODD)
        counts = [self._open(path).n_snapshots for path in paths]
        lazy = find_spec("dask") is not None
        places = [(run, index) for run, count in enumerate(counts) for index in range(count)][part]
        for number, found in groupby((places[position] for position in positions), lambda place: place[0]):
            run = self._open(paths[number])
            yield read_runs([run], lazy).isel({SNAPSHOT: [index for _, index in found]}).load()


def fields_of(run: xr.Dataset) -> Labelled:
    """What a model is fitted on: the one variable that has snapshots, or else the dataset."""
    arrays = [array for array in run.values() if SNAPSHOT in array.dims]
    return arrays[0] if len(arrays) == 1 else run
