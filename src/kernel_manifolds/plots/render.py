"""Open a figure's files, draw it, and save it. Needs no display, GPU or LaTeX."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from kernel_manifolds.plots import catalog
from kernel_manifolds.plots.style import house_style, label_powers
from kernel_manifolds.storage import PathLike, atomic_path


@dataclass(frozen=True)
class Inputs:
    """A case's title, its results as {field: {kind: dataset}}, and its snapshots as {run: dataset}."""

    title: str
    fields: Mapping[str, Mapping[str, xr.Dataset]] = field(default_factory=dict)
    runs: Mapping[str, xr.Dataset] = field(default_factory=dict)
    is_of_files: bool = False  # a user's own case, and not one of the paper's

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


def draw(problem: str | None, name: str, inputs: Inputs) -> Figure:
    """Draw one figure of the catalog."""
    module = import_module(catalog.figure(problem, name).module)
    with house_style():
        figure = getattr(module, name)(replace(inputs, is_of_files=problem is None))
    label_powers(figure)
    return figure


def render(
    problem: str | None,
    name: str,
    title: str,
    fields: Mapping[str, Mapping[str, PathLike]],
    runs: Mapping[str, PathLike],
    outputs: Iterable[PathLike],
) -> None:
    """Draw a figure from {field: {kind: path}} and {run: path}, and write each output whole or not at all."""
    needs = catalog.figure(problem, name).needs
    with ExitStack() as stack:

        def opened(path: PathLike) -> xr.Dataset:
            try:
                dataset = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
            except (ValueError, OverflowError):  # units such as "months since 1900" give no dates
                dataset = xr.open_dataset(path, engine="netcdf4", decode_times=False)
            return stack.enter_context(dataset)

        results = {
            key: {kind: opened(path) for kind, path in paths.items() if kind in needs}
            for key, paths in fields.items()
        }
        snapshots = {run: opened(path) for run, path in runs.items()} if "snapshots" in needs else {}
        figure = draw(problem, name, Inputs(title, results, snapshots))
    save(figure, outputs)


def save(figure: Figure, outputs: Iterable[PathLike]) -> None:
    with house_style(), ExitStack() as stack:
        for output in outputs:
            suffix = Path(output).suffix.lstrip(".").lower()
            # Without its date, a PDF of the same results is the same file.
            metadata = {"CreationDate": None} if suffix == "pdf" else None
            figure.savefig(stack.enter_context(atomic_path(output)), format=suffix, metadata=metadata)
            # The layout is the slow part, and one serves every format.
            figure.set_layout_engine(None)
