"""Can a surrogate be trusted? Its errors on test runs, or on its own runs while each was held out."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kernel_manifolds.arrays import Indices, Matrix, dots
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.mesh import COMPONENT, unstructured
from kernel_manifolds.fields.rows import Fields, as_dataset
from kernel_manifolds.fields.samples import counts_time
from kernel_manifolds.pod.inner_product import times_weights
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.prediction.surrogate_parameters import SLACK, Parameters, Table
from kernel_manifolds.prediction.surrogate_variables import clip, weights_within
from kernel_manifolds.prediction.transported import Transported

# Of more held-out runs than this, the worst and an even sample of the others are lifted to whole fields.
_MOST_LIFTED = 200
# A miss below this share of a variable's peak is round-off, as in a component that is always 0.
_ROUND_OFF = 1e-11
_COLUMNS = ["error", "error_bar", "coverage", "true", "predicted", "std"]


class Compared(NamedTuple):
    """One run, with its rows along `snapshot`. `errors` has each variable's, if they are weighted."""

    name: str
    parameters: Table
    true: xr.Dataset
    predicted: xr.Dataset
    std: xr.Dataset
    errors: Mapping[str, float] = {}


class Worst(NamedTuple):
    """A run's place among the runs, and its worst snapshot's `true` and `predicted` values on their mesh."""

    run: int
    fields: xr.Dataset


@dataclass(frozen=True, eq=False)
class Validation:
    """How a surrogate fares on runs that it has not seen.

    Attributes
    ----------
    is_held_out : bool
        Whether the runs are the model's own, each predicted from the others.
    parameters : DataFrame
        A row for each run, by its name.
    training : DataFrame
        The parameters of the model's own runs.
    variables : dict of DataFrame
        For each variable, a row for each run. `error` is ‖predicted − true‖/‖true‖, and `error_bar` is
        ‖std‖/‖true‖. `coverage` is the share of the missed values that lie within two standard deviations.
        `true`, `predicted` and `std` are those of a result, or of a field's largest magnitude.
    worst : dict of Worst
        For each field.
    model : Surrogate
    notes : list of str
        What a reader should know of these runs.
    """

    is_held_out: bool
    parameters: pd.DataFrame
    training: pd.DataFrame
    variables: dict[str, pd.DataFrame]
    worst: dict[str, Worst]
    model: Surrogate
    notes: list[str] = field(default_factory=list)

    @property
    def errors(self) -> pd.DataFrame:
        """The relative errors, with a row for each run and a column for each variable."""
        columns = {name: own["error"].to_numpy() for name, own in self.variables.items()}
        return pd.DataFrame(columns, self.parameters.index)

    def units(self, name: str) -> str:
        fields = self.model.layout_.fields if self.model.layout_ else ()
        known = {str(own.name): own.attrs for own in fields}
        attrs = self.worst[name].fields["true"].attrs if name in self.worst else known.get(name, {})
        return str(attrs.get("units", ""))

    def summary(self) -> dict[str, dict[str, float | str]]:
        """Each variable's figures over all the runs. NaN stands for what is not known."""
        found: dict[str, dict[str, float | str]] = {}
        for name, own in self.variables.items():
            tuning = self.model.tuning_.variables.get(name, self.model.tuning_)
            is_own = name in self.model.tuning_.variables or len(self.model._columns) == 1
            found[name] = {
                "mean_error": own["error"].mean(),
                "largest_error": own["error"].max(),
                "worst_run": str(own["error"].idxmax()) if own["error"].notna().any() else "",
                "peak_error": (own["predicted"] / own["true"].where(own["true"] != 0) - 1).abs().max(),
                "coverage": own["coverage"].mean(),
                "estimated_error": tuning.estimated_error if is_own else math.nan,
                "carrying_error": tuning.carrying_error if tuning.carrying_error is not None else math.nan,
                "variation": _variation(self.model, name),
            }
        return found

    @classmethod
    def held_out(cls, model: Surrogate) -> "Validation":
        """From what the fit recorded, with the errors of `validation_`."""
        model._require_fitted()
        if (errors := model.validation_) is None:
            raise ValueError(
                "This model was saved by an earlier release, which kept no held-out errors. "
                "Give test runs with their parameters, or fit it again."
            )
        space, n_runs = model._space, len(errors)
        groups = _runs_of_rows(model)
        sample = np.linspace(0, n_runs - 1, min(n_runs, _MOST_LIFTED)).astype(int)
        lifted = np.union1d(sample, errors.fillna(-1).to_numpy().argmax(axis=0))
        lifted = np.intersect1d(lifted, groups[_recorded(model)])
        lifted = lifted[errors.notna().any(axis=1).to_numpy()[lifted]]
        runs = (_held_out_run(model, np.flatnonzero(groups == run), errors.iloc[run]) for run in lifted)
        _, variables, worst = _measured(runs)
        index = pd.Index(map(str, errors.index), name="run")
        empty = pd.DataFrame(columns=_COLUMNS, dtype=float)
        variables = {
            name: (variables[name].set_axis(lifted) if name in variables else empty)
            .reindex(range(n_runs))
            .set_axis(index)
            .assign(error=column.to_numpy())
            for name, column in errors.items()
        }
        worst = {name: own._replace(run=int(lifted[own.run])) for name, own in worst.items()}
        table = _table(model, space.runs[np.unique(groups, return_index=True)[1]]).set_axis(index)
        return cls(True, table, table, variables, worst, model, list(_notes_on_fit(model)))

    @classmethod
    def tested(cls, model: Surrogate, runs: Iterable[tuple[str, Table, xr.Dataset]]) -> "Validation":
        """From each test run's name, parameters and fields, with rows along `snapshot` as in the fit.

        A run is compared on its own mesh. It may lack the model's results, which are then not tested.
        """
        return cls.of(model, (_compared(model, *run) for run in runs))

    @classmethod
    def of(cls, model: Surrogate, runs: Iterable[Compared]) -> "Validation":
        """From test runs that are already predicted."""
        named, variables, worst = _measured(runs)
        if not named:
            raise ValueError("There is no test run to validate on.")
        index = pd.Index([name for name, _ in named], name="run")
        variables = {name: own.set_axis(index) for name, own in variables.items()}
        table = _table(model, np.array([_values(model, own)[0] for _, own in named])).set_axis(index)
        training = _table(model, model._space.runs).drop_duplicates()
        notes = list(_notes_on_tests(model, table, training, variables))
        return cls(False, table, training, variables, worst, model, notes)


def _compared(model: Surrogate, name: str, parameters: Table, true: xr.Dataset) -> Compared:
    """Predict a test run, and check that its fields are the model's."""
    is_shape = model._shapes.points is not None
    predicted, std = (
        _labelled(model, own) for own in model.predict(parameters, True, true if is_shape else None)
    )
    untested = [key for key, array in predicted.items() if key not in true and array.dims == (SNAPSHOT,)]
    untested = untested if len(untested) < len(model._columns) else []
    try:
        if is_shape:
            true = _like(true, predicted.drop_vars(untested))
            return Compared(name, parameters, true, predicted, std)
        rows = _rows(model, true.assign({key: predicted.variables[key] for key in untested}))
    except ValueError as error:
        raise ValueError(f"{name} does not fit the model: {error}") from None
    errors, missed = {}, rows - _rows(model, predicted)
    for own in model._columns:
        weights = weights_within(model._weights, own)
        parts = (part[:, own.start : own.stop] for part in (missed, rows))
        errors[own.name] = _ratio(*(math.sqrt(dots(times_weights(p, weights), p).sum()) for p in parts))
    true = _labelled(
        model, model._schema.restore(rows, model._samples(_values(model, parameters)))
    ).drop_vars(untested)
    return Compared(name, parameters, true, predicted, std, errors)


def _like(true: xr.Dataset, predicted: xr.Dataset) -> xr.Dataset:
    """A run on a mesh of its own, in the form of its prediction there."""
    true, variables = unstructured(true), {}
    for name, array in predicted.items():
        if SNAPSHOT in array.dims:
            if name not in true or true[name].shape != array.shape:
                raise ValueError(f"it has no variable {name!r} of the shape {dict(array.sizes)}.")
            if not np.isfinite(true[name].values).all():
                raise ValueError(f"its variable {name!r} is not finite everywhere.")
            variables[name] = array.copy(data=true[name].values)
    return predicted.assign(variables)


def _rows(model: Surrogate, fields: xr.Dataset) -> Matrix:
    layout = model._schema.layout
    if layout is None or model._schema.shape is not None:
        given: Fields = next(iter(fields.values())).values
    else:
        given = fields if layout.attrs is not None else fields[next(iter(fields))]
    rows = np.asarray(model._schema.read(given, owner="Surrogate").values, dtype=np.float64)
    if not np.isfinite(rows).all():
        raise ValueError("it holds NaN or infinity.")
    return rows


def _labelled(model: Surrogate, fields: Fields) -> xr.Dataset:
    """A prediction as a Dataset whose variables have the names that `validation_` gives them."""
    found = as_dataset(fields, model.layout_)
    return (
        found if isinstance(fields, xr.Dataset) else found.rename({next(iter(found)): model._columns[0].name})
    )


def _values(model: Surrogate, parameters: Table) -> Matrix:
    return Parameters.of(parameters).matching(model._space.names, model._space.categories)


def _runs_of_rows(model: Surrogate) -> Indices:
    """Each training row's place in `validation_`."""
    assert model._space.groups is not None
    return np.unique(model._space.groups, return_inverse=True)[1]


def _recorded(model: Surrogate) -> Indices:
    """The training rows that were held out, which are the same for all variables."""
    assert model._variables[0].held_out is not None
    return model._variables[0].held_out.rows


def _held_out_run(model: Surrogate, rows: Indices, errors: pd.Series) -> Compared:
    """The run of these training rows. Transport holds it out only where the fit did, since that is slow."""
    places = np.flatnonzero(np.isin(_recorded(model), rows))
    values = model._space.runs[_recorded(model)[places]]
    inputs, matrices = model._space.inputs(values), np.zeros((3, len(places), model._schema.n_columns))
    unknown = errors.index[errors.isna()]
    if isinstance(model._fields, Transported) and not len(unknown):
        matrices[:] = model._fields.predict(inputs), *model._fields.without(inputs).predict(inputs, True)
    for own, columns in zip(model._variables, model._columns, strict=True):
        if len(own.offset) and own.held_out:
            true, predicted, std = own.held_out.compared(own.regressor, own.basis, places, inputs)
            matrices[..., columns.start : columns.stop] = true + own.offset, predicted + own.offset, std
    if model._limits is not None:
        for matrix in matrices[:2]:
            clip(matrix, model._limits, model._columns)
    fields = [model._schema.restore(matrix, model._samples(values)) for matrix in matrices]
    fields = [_labelled(model, own).drop_vars(unknown) for own in model._shapes.on_own_mesh(fields, inputs)]
    return Compared(str(errors.name), values, fields[0], fields[1], fields[2], errors.to_dict())


def _measured(
    runs: Iterable[Compared],
) -> tuple[list[tuple[str, Table]], dict[str, pd.DataFrame], dict[str, Worst]]:
    """Each run's name and parameters, each variable's table, and each field's worst snapshot."""
    named: list[tuple[str, Table]] = []
    tables: dict[str, dict[int, list[float]]] = {}
    worst: dict[str, Worst] = {}
    for index, run in enumerate(runs):
        named.append((run.name, run.parameters))
        for name in [str(key) for key, array in run.true.items() if SNAPSHOT in array.dims]:
            table = tables.setdefault(name, {})
            table[index] = row = _measures(run.true[name], run.predicted[name], run.std[name])
            row[0] = run.errors.get(name, row[0])
            if run.true[name].ndim > 1 and (name not in worst or not row[0] <= table[worst[name].run][0]):
                worst[name] = Worst(index, _worst_snapshot(run, name))
    frames = {
        name: pd.DataFrame.from_dict(table, "index", float, _COLUMNS).reindex(range(len(named)))
        for name, table in tables.items()
    }
    return named, frames, worst


def _measures(true: xr.DataArray, predicted: xr.DataArray, std: xr.DataArray) -> list[float]:
    """One run's row of `Validation.variables`."""
    size, misses, bars = _norm(true.values), np.abs(predicted.values - true.values), np.abs(std.values)
    is_missed = (misses > _ROUND_OFF * np.nanmax(np.abs(true.values))) & np.isfinite(bars)
    coverage = float(np.mean(misses[is_missed] <= 2 * bars[is_missed])) if is_missed.any() else math.nan
    if true.ndim == 1 and true.dtype.kind != "c":
        row = int(misses.argmax())
        values = [float(part[row]) for part in (true, predicted, std)]
    else:
        actual, expected, spread = (_magnitudes(part) for part in (true, predicted, std))
        values = [np.nanmax(actual), np.nanmax(expected), spread.flat[np.nanargmax(expected)]]
    bar = _ratio(_norm(bars), size) if np.isfinite(bars).any() else math.nan
    return [_ratio(_norm(misses), size), bar, coverage, *values]


def _norm(values: np.ndarray) -> float:
    return math.sqrt(np.nansum(np.square(np.abs(values), dtype=np.float64)))


def _ratio(miss: float, size: float) -> float:
    return miss / size if size else math.inf if miss else 0.0


def _magnitudes(array: xr.DataArray) -> np.ndarray:
    """The length of a vector or a tensor at each place."""
    own = (COMPONENT, f"{array.name}_1", f"{array.name}_2")
    axes = tuple(axis for axis, dim in enumerate(array.dims) if dim in own)
    return np.sqrt(np.square(np.abs(array.values), dtype=np.float64).sum(axis=axes))


def _worst_snapshot(run: Compared, name: str) -> xr.Dataset:
    pair = xr.Dataset({"true": run.true.variables[name], "predicted": run.predicted.variables[name]})
    pair = pair.assign_coords(run.predicted.coords)
    dims: list[Hashable] = [dim for dim in pair["true"].dims if counts_time(pair, dim)]
    # A probe's signal has no other dimension than time, and is shown whole.
    dims = dims if len(dims) < pair["true"].ndim else [SNAPSHOT]
    squares = abs(pair["predicted"] - pair["true"]) ** 2
    totals = squares.sum([dim for dim in squares.dims if dim not in dims])
    places = np.unravel_index(int(totals.values.argmax()), totals.shape)
    return pair.isel(dict(zip(totals.dims, places, strict=True))).copy(deep=True)


def _table(model: Surrogate, values: Matrix) -> pd.DataFrame:
    """The parameters that tell runs apart, which the time within them does not."""
    space = model._space
    table = pd.DataFrame(dict(zip(space.labels, space.columns(values), strict=True)))
    return table if space.time is None else table.drop(columns=space.labels[space.time])


def _variation(model: Surrogate, name: str) -> float:
    """The mean relative error of taking the training runs' mean for each of them."""
    for own, columns in zip(model._variables, model._columns, strict=False):
        if columns.name == name and own.held_out is not None:
            return float(np.mean(np.linalg.norm(own.held_out.coordinates, axis=1) / own.regressor.bars.norms))
    return math.nan


def _listed(names: Iterable[object]) -> str:
    words = [*map(str, names)]
    return ", ".join(words[:5]) + (f" and {len(words) - 5} more" if len(words) > 5 else "")


def _notes_on_fit(model: Surrogate) -> Iterator[str]:
    errors = model.validation_
    assert errors is not None
    if math.isinf(model.tuning_.estimated_error):
        yield "The runs are too few for their held-out errors to say much about new ones. Give test runs."
    if len(model.suspect_) and model.on_suspect != "drop":
        runs = np.unique(_runs_of_rows(model)[model.suspect_])
        yield f"These runs disagree with all the others, and spoil the model: {_listed(errors.index[runs])}."
    if (count := int(errors.notna().all(axis=1).sum())) < len(errors):
        yield f"Only {count} of the {len(errors)} runs were held out in every variable."
    pairs = zip(model._variables, model._columns, strict=True)
    if moved := [columns.name for own, columns in pairs if not len(own.offset)]:
        yield f"Transport keeps only key snapshots of {_listed(moved)}, so its true fields here are rebuilt."


def _notes_on_tests(
    model: Surrogate, tests: pd.DataFrame, training: pd.DataFrame, tested: Iterable[str]
) -> Iterator[str]:
    numbers, words = tests.select_dtypes("number").columns, tests.select_dtypes(exclude="number").columns
    known, low, high = training[numbers], training[numbers].min(), training[numbers].max()
    seen = [
        name
        for name, row in tests.iterrows()
        if (
            np.isclose(known, row[numbers].to_numpy(float), SLACK, 0).all(axis=1)
            & (training[words] == row[words]).all(axis=1)
        ).any()
    ]
    if seen:
        yield f"These runs have the parameters of a training run, so they are no test: {_listed(seen)}."
    slack = SLACK * (high - low)
    if (is_outside := ((tests[numbers] < low - slack) | (tests[numbers] > high + slack)).any(axis=1)).any():
        yield f"These runs lie outside the training range: {_listed(tests.index[is_outside])}."
    results = [str(own.name) for own in model.layout_.fields if not own.shape] if model.layout_ else []
    if absent := [name for name in results if name not in tested]:
        yield f"The test runs' table has no column for {_listed(absent)}, so that is not tested."
