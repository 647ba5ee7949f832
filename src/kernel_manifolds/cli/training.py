"""Handing the runs to each kind of model."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kernel_manifolds.cli import inputs
from kernel_manifolds.cli.results import warn_of_results
from kernel_manifolds.fields.grids import SNAPSHOT, SOURCE
from kernel_manifolds.fields.runs import Runs, run_numbers
from kernel_manifolds.io.run_table import Columns
from kernel_manifolds.pod.sizes import LAZY_AUGMENTING
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.study.predictions.arrange import JoinedRuns, with_results

log = logging.getLogger(__name__)


def work_bytes(model: Any, runs: Sequence[Any]) -> float:
    """The memory that a fit needs beside the snapshots."""
    m = 0 if type(model).__name__ == "POD" else getattr(model, "n_augmenting", "all")
    sizes = getattr(model, "n_components", 1), m
    least = sum(size if isinstance(size, int) else LAZY_AUGMENTING for size in sizes)
    wants_all = not all(isinstance(size, int) for size in sizes) or model._uses_all_modes
    work = inputs.pod_bytes(runs, max(1, least), "Lower -r or -m", wants_all)
    return work + inputs.flattening_bytes(runs) * (model.weights is not None)


def _simplest(fields: xr.Dataset) -> xr.Dataset | xr.DataArray:
    """One field goes in as a DataArray, so that in Python the model gives one, unless it has a mesh."""
    field = fields[next(iter(fields))]
    return field if len(fields) == 1 and len(field.coords) == len(fields.coords) else fields


def train_surrogate(
    model: Surrogate,
    data: xr.Dataset | list[xr.Dataset],
    lengths: list[int],
    parameters: Columns,
    results: Columns,
    names: list[str],
) -> list[str]:
    """Fit, and return the suspect ones of the `names`, which are those of the table's rows.

    Runs on different meshes come as a list.
    """
    joined = data if isinstance(data, xr.Dataset) else _labels(data)
    runs = JoinedRuns(joined, lengths, parameters)
    rows = runs.rows(whole := runs.share_times())
    if runs.are_series and not whole:
        log.info("The runs' times differ, so time is one more parameter.")
    sources = np.array(names) if rows.groups is None else joined[SOURCE].values
    fields: xr.Dataset | xr.DataArray | list[xr.Dataset]
    if isinstance(data, xr.Dataset):
        fields = with_results(rows.fields, results, lengths, list(rows.parameters))
        sources = sources if len(sources) == fields.sizes[SNAPSHOT] else data[SOURCE].values
        fields = _simplest(fields.assign_coords({SOURCE: (SNAPSHOT, sources)}))
    else:
        fields = list(_each_run(data, whole, results, list(rows.parameters)))
    warn_of_results(parameters)
    # The library's warning would name its own argument, and not the flag.
    setting = model.on_suspect
    model.set_params(on_suspect="drop" if setting == "drop" else "ignore")
    model.fit(rows.parameters, fields, rows.groups)
    model.set_params(on_suspect=setting)
    suspect = list(dict.fromkeys(map(str, sources[model.suspect_])))
    if suspect:
        log.warning(
            "These runs disagree with all the others: %s. Check that the solver converged there. %s",
            ", ".join(suspect),
            "They are left out." if setting == "drop" else "--drop-suspect leaves them out.",
        )
    return suspect


def _labels(runs: list[xr.Dataset]) -> xr.Dataset:
    """The runs' times and files, one after another."""
    names = [
        name
        for name, own in runs[0].coords.items()
        if own.dims == (SNAPSHOT,) and all(name in run.coords for run in runs)
    ]
    return xr.concat(
        [xr.Dataset(coords={name: run.variables[name] for name in names}) for run in runs], SNAPSHOT
    )


def _each_run(
    runs: list[xr.Dataset], whole: bool, results: Columns, taken: list[str]
) -> Iterator[xr.Dataset]:
    """Each run's rows, with its share of the results."""
    ends = np.cumsum([0, *(run.sizes[SNAPSHOT] for run in runs)])
    for index, run in enumerate(runs):
        count = run.sizes[SNAPSHOT]
        own = {
            name: column[[index]] if len(column) == len(runs) else column[ends[index] : ends[index + 1]]
            for name, column in results.items()
        }
        fields = with_results(JoinedRuns(run, [count], {}).rows(whole).fields, own, [count], taken)
        fields.encoding = run.encoding
        yield fields


def train(
    model: Any,
    method: str,
    data: xr.Dataset,
    lengths: list[int],
    parameters: Columns | None,
    forcing: list[pd.DataFrame] | None,
) -> None:
    if method == "dynamics":
        # Files of one snapshot each are one run that was saved step by step.
        runs = Runs.cut(data, [len(lengths)] if max(lengths) == 1 and not parameters else lengths)
        model.fit([*map(_simplest, runs)], parameters, forcing)
    else:
        model.fit(_simplest(data), groups=run_numbers(lengths))
