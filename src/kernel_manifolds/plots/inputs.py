"""What a figure is drawn from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import xarray as xr


@dataclass(frozen=True)
class Inputs:
    """A case's title, its results as {field: {kind: dataset}}, and its snapshots as {run: dataset}."""

    title: str
    fields: Mapping[str, Mapping[str, xr.Dataset]] = field(default_factory=dict)
    runs: Mapping[str, xr.Dataset] = field(default_factory=dict)

    def results(self, kind: str) -> dict[str, xr.Dataset]:
        """One kind of result, for each field that has it."""
        found = {name: kinds[kind] for name, kinds in self.fields.items() if kind in kinds}
        if not found:
            raise ValueError(f"This figure needs a {kind!r} result, and no field of {self.title!r} has one.")
        return found

    def runs_by(self, parameter: str) -> dict[float, xr.Dataset]:
        """The runs, in rising order of the attribute that holds their parameter."""
        if not self.runs or any(parameter not in run.attrs for run in self.runs.values()):
            raise ValueError(f"This figure needs snapshot files that have the attribute {parameter!r}.")
        runs = {float(run.attrs[parameter]): run for run in self.runs.values()}
        return {value: runs[value] for value in sorted(runs)}
