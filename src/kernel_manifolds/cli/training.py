"""Handing the runs to each kind of model."""

import logging
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from kernel_manifolds.cli import inputs
from kernel_manifolds.cli.results import warn_of_results, with_results
from kernel_manifolds.fields.grids import SOURCE
from kernel_manifolds.io.run_table import Columns
from kernel_manifolds.pod.sizes import LAZY_AUGMENTING
from kernel_manifolds.study.predictions.arrange import Runs

log = logging.getLogger(__name__)


def work_bytes(model: Any, runs: Sequence[Any]) -> float:
    """The memory that a fit needs beside the snapshots."""
    m = 0 if type(model).__name__ == "POD" else getattr(model, "n_augmenting", "all")
    sizes = getattr(model, "n_components", 1), m
    least = sum(size if isinstance(size, int) else LAZY_AUGMENTING for size in sizes)
    wants_all = not all(isinstance(size, int) for size in sizes) or model._uses_all_modes
    work = inputs.pod_bytes(runs, max(1, least), "Lower -r or -m", wants_all)
    return work + inputs.flattening_bytes(runs) * (model.weights is not None)


def train(
    model: Any,
    method: str,
    data: xr.Dataset,
    lengths: list[int],
    parameters: Columns | None,
    results: Columns,
    forcing: list[pd.DataFrame] | None,
) -> None:
    def simplest(fields: Any) -> Any:
        """One field goes in as a DataArray, so that in Python the model gives one, unless it has a mesh."""
        field = fields[next(iter(fields))]
        return field if len(fields) == 1 and len(field.coords) == len(fields.coords) else fields

    runs = Runs(data, lengths, parameters or {})
    if method == "surrogate":
        rows = runs.rows(whole := runs.share_times())
        if runs.are_series and not whole:
            log.info("The runs' times differ, so time is one more parameter.")
        fields = with_results(rows.fields, results, lengths, list(rows.parameters))
        if isinstance(volumes := model.weights, xr.Dataset):  # a result counts as an average cell does
            mean = next(iter(volumes.values())).mean()
            model.set_params(weights=volumes.assign({name: mean for name in fields if name not in volumes}))
        warn_of_results(dict(runs.parameters))
        model.fit(rows.parameters, simplest(fields), rows.groups)
    elif method == "dynamics":
        # Files of one snapshot each are one run that was saved step by step.
        runs = Runs(data, [len(lengths)], {}) if max(lengths) == 1 and not parameters else runs
        model.fit([simplest(run) for run in runs.split()], parameters, forcing)
    else:
        model.fit(simplest(data), groups=data[SOURCE].values if 1 < len(lengths) < sum(lengths) else None)
