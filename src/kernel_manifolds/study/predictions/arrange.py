"""From runs and their parameters to a surrogate's rows, and from its predictions back to snapshots."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from kernel_manifolds.arrays import Indices, Vector
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.runs import Runs, run_numbers
from kernel_manifolds.fields.samples import TIME, counts_time, time_name
from kernel_manifolds.io.columns import name_and_units
from kernel_manifolds.io.run_table import Columns

# Times count as the same within this share of a step, as they are after a text file or single precision.
_SAME_TIME = 1e-3


class Rows(NamedTuple):
    """The arguments of `Surrogate.fit`."""

    parameters: dict[str, Vector]
    fields: xr.Dataset
    groups: Indices | None


@dataclass(frozen=True)
class JoinedRuns:
    """Runs whose snapshots follow one another along `snapshot`.

    `parameters` has a value for each run, or else for each snapshot.
    """

    fields: xr.Dataset
    lengths: Sequence[int]
    parameters: Mapping[str, Vector]

    @property
    def are_series(self) -> bool:
        """Whether a run's snapshots share their parameters, and so differ by their time."""
        return all(len(column) < sum(self.lengths) for column in self.parameters.values())

    def split(self) -> list[xr.Dataset]:
        return Runs.cut(self.fields, self.lengths)

    def times(self) -> Vector:
        """Each snapshot's time, or its number within its run."""
        if (name := time_name(self.fields)) is not None:
            return self.fields[name].values.astype(float)
        return np.concatenate([np.arange(float(count)) for count in self.lengths])

    def share_times(self, *others: "JoinedRuns") -> bool:
        """Whether all these runs have the same times, so that a whole run can be one row."""
        if not self.are_series or len({count for runs in (self, *others) for count in runs.lengths}) > 1:
            return False
        times = np.concatenate([runs.times() for runs in (self, *others)]).reshape(-1, self.lengths[0])
        steps = np.abs(np.gradient(times[0]))
        return bool((np.abs(times - times[0]) <= _SAME_TIME * steps + 1e-7 * np.abs(times[0])).all())

    def rows(self, whole: bool) -> Rows:
        """A row for each run if `whole`. Otherwise one for each snapshot, with any time as a parameter."""
        parameters, time = dict(self.parameters), time_name(self.fields)
        labels = [name for name, coord in self.fields.coords.items() if SNAPSHOT in coord.dims]
        fields = self.fields.drop_vars(labels)
        if whole:
            count, dim = self.lengths[0], TIME if time in (None, SNAPSHOT) else time
            if dim in fields.dims:
                raise ValueError(
                    f"The runs have a dimension {dim!r} beside their snapshots. Use --snapshot-dim."
                )
            runs = {
                name: (
                    (SNAPSHOT, dim, *array.dims[1:]),
                    array.data.reshape(-1, count, *array.shape[1:]),
                    array.attrs,
                )
                for name, array in fields.items()
            }
            times = {} if time is None else {dim: (dim, self.times()[:count], self.fields[time].attrs)}
            return Rows(parameters, xr.Dataset(runs, {**fields.coords, **times}, fields.attrs), None)
        if self.are_series:
            if TIME in parameters:
                raise ValueError(f"The runs' times become the parameter {TIME!r}. Rename that column.")
            parameters = {name: np.repeat(column, self.lengths) for name, column in parameters.items()}
            parameters[TIME] = self.times()
        return Rows(parameters, fields, run_numbers(self.lengths))


def with_results(fields: xr.Dataset, results: Columns, lengths: list[int], taken: list[str]) -> xr.Dataset:
    """Each result as a variable with no dimension but the rows'. A run's result holds at all its times."""
    for heading, values in results.items():
        name, units = name_and_units(heading)
        if name in (*fields.variables, *fields.dims, *taken):
            raise ValueError(
                f"The result {name!r} has the name of a field or a coordinate. Rename the column."
            )
        rows = values if len(values) == fields.sizes[SNAPSHOT] else np.repeat(values, lengths)
        fields = fields.assign({name: (SNAPSHOT, rows, {"units": units} if units else {})})
    return fields


def time_dimension(predicted: xr.Dataset) -> Hashable | None:
    """That of a surrogate whose rows are whole runs."""
    return next((dim for dim in predicted.dims if dim != SNAPSHOT and counts_time(predicted, dim)), None)


def as_runs(predicted: xr.Dataset) -> list[xr.Dataset]:
    """A surrogate's rows along `snapshot` as series of snapshots: one, unless each row is a whole run."""
    if (time := time_dimension(predicted)) is None:
        return [predicted]
    rows = (predicted.isel({SNAPSHOT: index}) for index in range(predicted.sizes[SNAPSHOT]))
    return [row.drop_vars(SNAPSHOT, errors="ignore").swap_dims({time: SNAPSHOT}) for row in rows]
