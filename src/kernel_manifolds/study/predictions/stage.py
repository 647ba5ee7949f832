"""predictions.nc: our models, fitted on a field's training runs and scored on its test runs."""

import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from kernel_manifolds.arrays import Matrix, Vector
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.rows import as_dataset
from kernel_manifolds.fields.samples import Samples
from kernel_manifolds.io.run_table import Columns, read_run_table
from kernel_manifolds.io.snapshots import read_runs
from kernel_manifolds.io.times import are_iterates
from kernel_manifolds.manifolds.kernel import KernelManifold
from kernel_manifolds.methods import METHODS, resolve
from kernel_manifolds.model_file import load
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.prediction.validation import Compared, Validation
from kernel_manifolds.storage import PathLike
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.planning.cases import Settings
from kernel_manifolds.study.predictions.arrange import JoinedRuns, as_runs, with_results
from kernel_manifolds.study.stages.models import pictured, test_positions
from kernel_manifolds.study.stages.source import EVEN, ODD, Source, fields_of

logger = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """What one model makes of the test snapshots."""

    rows: Matrix  # (n_test, N), in the columns and the scale of pod.nc
    given: str  # what it was told of them
    tuning: str = ""
    std: Vector | None = None  # the norm of each snapshot's standard deviation
    validation: Validation | None = None


@dataclass(frozen=True)
class Trial:
    """A field's training and test runs. Those for training are in modal coordinates until they are needed."""

    source: Source
    data: ModalData
    train: JoinedRuns
    test: JoinedRuns
    results: tuple[Columns, Columns]  # for training, and for the test
    test_names: list[str]  # of a table's test rows

    @classmethod
    def of(cls, source: Source, data: ModalData, settings: Settings) -> "Trial":
        train_runs, test_runs = source.runs()
        is_test, given = np.array(settings["is_test"]), settings["parameters"]
        # The table follows the files as they are listed, with the held-out ones in their places.
        waiting = iter(train_runs), iter(test_runs)
        listed = [next(waiting[role]) for role in settings["is_test"]]
        lengths = np.array([run.n_snapshots for run in listed])
        columns: Mapping[str, Any]
        outputs, names = {}, np.array([])
        if "table" in given:
            table = read_run_table(given["table"], listed)
            table.require_distinct(columns := table.parameters(given.get("results", ()), categories=True))
            outputs = table.results(given.get("results", ()))
            folder = os.path.commonpath([os.path.dirname(name) for name in table.rows]) + os.sep
            names = np.array([name.removeprefix(folder) for name in table.rows])
        else:
            columns = given.get("columns") or {name: listed[0].data[name] for name in given["coordinates"]}
        columns = {name: np.asarray(column) for name, column in columns.items()}
        columns = {name: own if own.dtype == object else own.astype(float) for name, own in columns.items()}
        is_by_run = all(len(column) == len(listed) for column in columns.values())

        if is_by_run and not source.times and lengths.max() > 1 and are_iterates(listed[0].data):
            logger.warning("These runs are steady, but their iterates are learnt as time. Set `times: last`.")
        tested = is_test if is_by_run else np.repeat(is_test, lengths)
        if test_runs:
            test_fields, counts = read_runs(test_runs), (lengths[~is_test], lengths[is_test])
            labels = _labels(train_runs)
        elif is_by_run:
            raise ValueError("Predictions need several runs, or a row of parameters for each snapshot.")
        else:
            tested = np.arange(lengths.sum()) % 2 == 1
            test_fields, labels = read_runs(train_runs).isel({SNAPSHOT: ODD}), {}
            counts = np.array([(~tested).sum()]), np.array([tested.sum()])
        modal = xr.Dataset({"q": ((SNAPSHOT, "mode"), data.train.values)}, labels)
        train, test = (
            JoinedRuns(fields, count.tolist(), {name: column[chosen] for name, column in columns.items()})
            for fields, count, chosen in zip((modal, test_fields), counts, (~tested, tested), strict=True)
        )
        known, new = ({name: own[chosen] for name, own in outputs.items()} for chosen in (~tested, tested))
        return cls(source, data, train, test, (known, new), names[tested].tolist() if len(names) else [])

    def training_fields(self) -> xr.Dataset:
        fields = read_runs(self.source.runs()[0])
        return fields if self.source.test else fields.isel({SNAPSHOT: EVEN})

    def flattened(self, fields: Any) -> Matrix:
        fields = fields_of(fields) if isinstance(fields, xr.Dataset) else fields
        return np.asarray(self.data.layout().flatten(fields))

    def lifted(self, coordinates: Matrix) -> Matrix:
        rows = coordinates @ self.data.file["basis"].values
        rows += self.data.file["offset"].values
        return rows

    def numbered(self, runs: JoinedRuns) -> dict[str, np.ndarray]:
        """Each snapshot's parameters, with a category as the number of its word in the alphabet's order."""
        return {
            name: np.searchsorted(np.unique(self.train.parameters[name]), own) if own.dtype == object else own
            for name, own in runs.rows(whole=False).parameters.items()
        }

    @property
    def names(self) -> str:
        return ", ".join(self.train.parameters)


def _labels(runs: list[Any]) -> dict[Any, Any]:
    """The runs' times, without reading their fields."""
    shared = set.intersection(*(set(run.data.coords) for run in runs))
    return {
        name: (SNAPSHOT, np.concatenate([run.data[name].values for run in runs]))
        for name in shared
        if all(run.data[name].dims == (SNAPSHOT,) for run in runs)
    }


def _fit_surrogate(trial: Trial, on_fields: bool, may_transport: bool, whole: bool) -> Surrogate:
    train = replace(trial.train, fields=trial.training_fields()) if on_fields else trial.train
    parameters, fields, groups = train.rows(whole)
    fields = with_results(fields, trial.results[0], list(train.lengths), list(parameters))
    return Surrogate(transport="auto" if may_transport else False).fit(parameters, fields, groups)


def _surrogate(trial: Trial, on_fields: bool) -> Outcome:
    """The modes are orthonormal, so only transport needs the fields, and not pod.nc's coordinates."""
    whole = trial.train.share_times(trial.test)
    model = _fit_surrogate(trial, on_fields, on_fields, whole)
    predicted, bars = model.predict(trial.test.rows(whole).parameters, return_std=True)
    names = [name for name, array in predicted.items() if array.dims == (SNAPSHOT,) and trial.results[0]]

    def as_rows(fields: xr.Dataset) -> Matrix:
        runs = as_runs(fields.drop_vars(names))
        parts = [trial.flattened(run) if on_fields else run["q"].values for run in runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    values, std = as_rows(predicted), as_rows(bars)
    outcome = Outcome(
        values if on_fields else trial.lifted(values), trial.names, str(model.tuning_), _norms(std)
    )
    if not trial.test_names:
        return outcome
    results = [xr.Dataset({name: part.variables[name] for name in names}) for part in (predicted, bars)]
    runs = _compared(trial, whole, outcome.rows, std if on_fields else None, results)
    return outcome._replace(validation=Validation.of(model, runs))


def _compared(
    trial: Trial, whole: bool, rows: Matrix, std: Matrix | None, results: list[xr.Dataset]
) -> Iterator[Compared]:
    """Each of the table's test rows. The error bars of modal coordinates do not give those of the cells."""
    layout, test = trial.data.layout(), trial.test
    counts = test.lengths if len(trial.test_names) == len(test.lengths) else [1] * len(rows)
    parameters, ends = test.rows(whole).parameters, np.cumsum([0, *counts])
    for index, name in enumerate(trial.test_names):
        own, row = slice(*ends[index : index + 2]), slice(index, index + 1)
        fitted, given = row if whole else own, test.fields.isel({SNAPSHOT: own})
        parts = (
            trial.flattened(given),
            rows[own],
            np.full_like(rows[own], np.nan) if std is None else std[own],
        )
        fields = [as_dataset(layout.restore(part, Samples.of(given, (SNAPSHOT,))), layout) for part in parts]
        known = {heading: column[row] for heading, column in trial.results[1].items()}
        fields[0] = with_results(fields[0], known, [counts[index]], [])
        for place, result in enumerate(results, 1):
            for key, array in result.items():
                fields[place][key] = SNAPSHOT, np.resize(array.values[fitted], counts[index])
        at = {key: column[fitted] for key, column in parameters.items()}
        yield Compared(name, at, fields[0], fields[1], fields[2])


def _nearest(trial: Trial) -> Outcome:
    """The yardstick of any prediction. Distances are in ranks, which no unit or logarithm changes."""
    known, new = (trial.numbered(runs) for runs in (trial.train, trial.test))

    def ranks(parameters: Mapping[str, Vector]) -> Matrix:
        levels = {name: np.unique(column) for name, column in known.items()}
        return np.column_stack(
            [np.interp(parameters[name], own, np.linspace(0, 1, len(own))) for name, own in levels.items()]
        )

    _, closest = KDTree(ranks(known)).query(ranks(new))
    return Outcome(trial.lifted(trial.data.train.values[closest]), trial.names)


def _forecast(trial: Trial, r: int) -> Outcome:
    if not trial.train.are_series:
        raise ValueError(
            "A forecast needs runs in time, with one row of parameters for each. Remove `forecast`."
        )
    train, test = trial.train, trial.test
    if words := [name for name, column in train.parameters.items() if column.dtype == object]:
        raise ValueError(f"A forecast takes no category, such as {words[0]!r}. Remove `forecast`.")
    model = resolve(METHODS["dynamics"].path)(KernelManifold(min(r, trial.data.n_modes)))
    model.fit([run["q"] for run in train.split()], dict(train.parameters))
    steps = [np.diff(runs.times()[: runs.lengths[0]]).mean() for runs in (train, test)]
    if not math.isclose(steps[0], steps[1], rel_tol=1e-3):
        raise ValueError(
            f"The time step is {steps[0]:g} in training and {steps[1]:g} in the test. Remove `forecast`."
        )
    starts = trial.data.test.values[np.cumsum(test.lengths) - test.lengths]
    runs = [
        np.asarray(model.predict(start, count - 1, parameters))
        for start, count, parameters in zip(
            starts, test.lengths, np.column_stack(list(test.parameters.values())), strict=True
        )
    ]
    return Outcome(
        trial.lifted(np.concatenate(runs)), f"the first snapshot and {trial.names}", str(model.tuning_)
    )


def _manifold(trial: Trial, kind: str, r: int, given: str) -> Outcome:
    model = resolve(METHODS[kind].path)(r)
    model.fit(fields_of(trial.training_fields()), groups=trial.data.train.groups)
    decoded = model.inverse_transform(model.transform(fields_of(trial.test.fields)))
    return Outcome(trial.flattened(decoded), given, str(model.tuning_))


def _reference(trial: Trial, path: PathLike) -> Outcome:
    model: Any = load(path)
    rows = model.inverse_transform(model.transform(trial.flattened(trial.test.fields)))
    return Outcome(rows, f"the snapshot, as {model.n_components_} numbers")


def _models(
    trial: Trial, settings: Settings, references: Mapping[str, PathLike]
) -> Iterator[tuple[str, Callable[[], Outcome]]]:
    for name, path in references.items():
        yield name, partial(_reference, trial, path)
    yield "nearest", partial(_nearest, trial)
    yield "surrogate", partial(_surrogate, trial, settings["on_fields"])
    if r := settings.get("forecast"):
        yield "dynamics", partial(_forecast, trial, r)
    if r := settings.get("sensors"):
        yield "sensors", partial(_manifold, trial, "sensors", r, f"{r} cells' values")
    if r := settings.get("transport"):
        yield "transport", partial(_manifold, trial, "transport", r, f"the snapshot, as {r} numbers")


def _norms(rows: Matrix, order: int = 2, less: Matrix | None = None) -> Vector:
    """Of each row, or of its difference from that of `less`, without a second array of that size."""
    others = np.zeros(len(rows)) if less is None else less
    return np.array(
        [np.linalg.norm(np.subtract(a, b, dtype=float), order) for a, b in zip(rows, others, strict=True)]
    )


def _test_error(metric: str, rows: Matrix, true: Matrix) -> float:
    order = 1 if metric == "relative_l1" else 2
    errors, sizes = _norms(rows, order, less=true), _norms(true, order)
    if metric == "mean_relative_l2":
        return float(np.mean(errors / sizes))
    over_snapshots = np.max if metric == "relative_l1" else np.linalg.norm
    return float(over_snapshots(errors) / over_snapshots(sizes))


def predictions(
    source: Source, data: ModalData, references: Mapping[str, PathLike], settings: Settings
) -> tuple[xr.Dataset, Validation | None]:
    """Each model's errors on the test snapshots, and one of those snapshots as states.nc would have it.

    A case with a table of parameters also gets the surrogate's validation.

    Parameters
    ----------
    references : dict
        The model files of the paper's methods to compare with. They are given each test snapshot to encode.
    settings : dict
        From `predictions.settings`.
    """
    trial = Trial.of(source, data, settings)
    n_test = len(data.test.norms)
    shown = test_positions(settings["snapshots"], n_test)[-1:]
    typical_norm = np.sqrt(np.mean(data.test.norms**2))
    scores, pictures, validation = [], {}, None
    for name, run in _models(trial, settings, references):
        start = time.perf_counter()
        outcome = run()
        seconds, true = time.perf_counter() - start, trial.flattened(trial.test.fields)
        std = np.full(n_test, np.nan) if outcome.std is None else outcome.std
        score = {
            "test_error": _test_error(settings["metric"], outcome.rows, true),
            "snapshot_error": ("test", _norms(outcome.rows, less=true) / typical_norm),
            "snapshot_std": ("test", std / typical_norm),
            "seconds": seconds,
            "given": outcome.given,
            "tuning": outcome.tuning,
        }
        logger.info(
            "%s: test error %.3g after %.1f s. %s", name, score["test_error"], seconds, outcome.tuning
        )
        scores.append(xr.Dataset(score).expand_dims(manifold=[name]))
        pictures[name] = outcome.rows[shown].astype(float)
        validation = outcome.validation or validation
        del outcome, true

    result = pictured(source, data, shown, settings["metric"], lambda *_: pictures)
    at = trial.numbered(trial.test)
    result["test_parameters"] = (("test", "parameter"), np.column_stack(list(at.values())))
    result["test_run"] = ("test", np.repeat(np.arange(len(trial.test.lengths)), trial.test.lengths))
    result = result.assign_coords(parameter=list(at)).assign_attrs(in_time=int(trial.test.are_series))
    return result.assign(xr.concat(scores, "manifold").drop_vars("manifold").data_vars), validation


def surrogate_of_fields(source: Source, data: ModalData, settings: Settings) -> Surrogate:
    """The surrogate of the training runs as a user would fit it, with the fields' labels and mesh."""
    trial = Trial.of(source, data, settings)
    return _fit_surrogate(trial, True, settings["on_fields"], trial.train.share_times())
