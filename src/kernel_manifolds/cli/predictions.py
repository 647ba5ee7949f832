"""A surrogate's fields and results at new parameters."""

import logging
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from kernel_manifolds.cli.points import column_names, points
from kernel_manifolds.cli.series import Series, block_rows
from kernel_manifolds.cli.summaries import LISTED_ROWS, describe_row
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.rows import as_dataset
from kernel_manifolds.model_file import load
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.study.predictions.arrange import as_runs, time_dimension

log = logging.getLogger(__name__)


def load_surrogate(path: Path) -> Surrogate:
    if not isinstance(model := load(path), Surrogate):
        raise ValueError(f"{path} is a {type(model).__name__} model. Fit with --method surrogate.")
    return model


def parameter_names(model: Surrogate) -> list[str]:
    return column_names(getattr(model, "feature_names_in_", None), model.n_features_in_)


def result_names(model: Surrogate) -> list[str]:
    """The variables that are one number for each row."""
    fields = model.layout_.fields if model.layout_ else ()
    return [str(field.name) for field in fields if not field.shape and field.name is not None]


class Predictions:
    """Predicts as its files are written, and keeps of each block only the results and the sizes."""

    def __init__(
        self, model: Surrogate, at: Sequence[str], with_std: bool, mesh: xr.Dataset | None = None
    ) -> None:
        self.model, self.with_std, self.mesh = model, with_std, mesh
        results = result_names(model)
        self.columns = points(at, parameter_names(model), model.categories_, results)
        self.n_rows = len(next(iter(self.columns.values())))
        self.results = {name: np.empty((2, self.n_rows)) for name in results}
        self.squares: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
        self.warned: set[str] = set()
        self.first = self._block(slice(0, 1))
        self.are_runs = time_dimension(self.first) is not None
        self.n_files = self.n_rows if self.are_runs else 1

    def __iter__(self) -> Iterator[Series]:
        """One series of all rows, unless each row is a whole run."""
        blocks = chain([self.first], map(self._block, block_rows(self.first, self.n_rows)))
        if not self.are_runs:
            own = {_unspaced(name): column for name, column in self.columns.items()}
            labels = {
                name: (SNAPSHOT, own[name], coord.attrs)
                for name, coord in self.first.coords.items()
                if name in own and coord.dims == (SNAPSHOT,)
            }
            yield Series(blocks, xr.Dataset(coords=labels), self.n_rows)
            return
        for run in chain.from_iterable(map(as_runs, blocks)):
            count = run.sizes[SNAPSHOT]
            run = run.assign(
                {name: array.expand_dims({SNAPSHOT: count}) for name, array in run.items() if not array.ndim}
            )
            times = {name: coord.variable for name, coord in run.coords.items() if SNAPSHOT in coord.dims}
            yield Series(iter([run]), xr.Dataset(coords=times), count)

    def _block(self, rows: slice) -> xr.Dataset:
        table = pd.DataFrame({name: column[rows] for name, column in self.columns.items()})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            predicted = self.model.predict(
                table if hasattr(self.model, "feature_names_in_") else table.to_numpy(),
                return_std=True,
                mesh=self.mesh,
            )
        self._warn_once([str(warning.message) for warning in caught], rows)
        fields, std = (as_dataset(part, self.model.layout_) for part in predicted)
        for name in [str(name) for name, array in fields.items() if SNAPSHOT in array.dims]:
            self.squares[name] += [np.nansum(np.abs(part[name].values) ** 2) for part in (fields, std)]
            if name in self.results:
                self.results[name][:, rows] = fields[name].values, std[name].values
            if self.with_std:
                if (own := f"{name}_std") in fields.variables or own in fields.dims:
                    raise ValueError(
                        f"--std would write the error bar of {name} over the model's own {own}. "
                        "Rename that and fit again, or leave --std out."
                    )
                fields[own] = std[name].assign_attrs(long_name=f"standard deviation of {name}")
        return fields.rename({name: _unspaced(name) for name in self.columns if name in fields.coords})

    def _warn_once(self, messages: list[str], rows: slice) -> None:
        """Every block might give the same warning, with other numbers."""
        for message in messages:
            if (kind := re.sub(r"[-+]?\d[\d.e+-]*", "", message)) not in self.warned:
                self.warned.add(kind)
                place = (
                    f"Row {rows.stop}"
                    if rows.stop == rows.start + 1
                    else f"Rows {rows.start + 1} to {rows.stop}"
                )
                log.warning("%s%s", f"{place}, and perhaps later ones: " * (self.n_rows > 1), message)

    def errors(self) -> dict[str, float]:
        return {name: math.sqrt(spread / (size or math.inf)) for name, (size, spread) in self.squares.items()}

    def as_json(self) -> dict[str, object]:
        return {
            "parameters": self.columns,
            "results": {name: {"value": value, "std": std} for name, (value, std) in self.results.items()},
            "estimated_error": self.errors(),
        }

    def lines(self) -> Iterator[str]:
        for name, error in self.errors().items():
            yield f"Estimated relative error of {name}: {error:.2g}"
        units = {name: self.first[name].attrs.get("units", "") for name in self.results}
        for row in range(min(self.n_rows, LISTED_ROWS)) if self.results else ():
            values = (
                f"{name} = {value[row]:.6g} ± {std[row]:.2g} {units[name]}".strip()
                for name, (value, std) in self.results.items()
            )
            yield f"At {describe_row(self.columns, row)}: {', '.join(values)}"
        if self.results and self.n_rows > LISTED_ROWS:
            yield f"--json gives the other {self.n_rows - LISTED_ROWS} rows' results too."


def _unspaced(name: str) -> str:
    """In netCDF, a coordinate's name holds no space."""
    return "_".join(name.split())
