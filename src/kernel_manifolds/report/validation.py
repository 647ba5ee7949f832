"""The page and the table that say whether a surrogate can be trusted."""

import csv
import io
import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from kernel_manifolds._version import __version__
from kernel_manifolds.fields.samples import is_time
from kernel_manifolds.labels import number
from kernel_manifolds.plots import validation as figures
from kernel_manifolds.plots.style import house_style
from kernel_manifolds.prediction.validation import Validation
from kernel_manifolds.report.templates import embedded, write_page
from kernel_manifolds.storage import PathLike, atomic_path
from kernel_manifolds.study.claims import as_text

PAGE, TABLE = "report.html", "errors.csv"
# Bars that hold less than this share of the values, where 95% is due, are called too narrow.
_LEAST_COVERAGE = 0.8
# A model whose error is more than this share of the runs' own variation has learnt little of it.
_MOST_UNEXPLAINED = 0.3
_LISTED_RUNS = 500
_HEADINGS = {
    "mean_error": "mean error",
    "largest_error": "largest error",
    "worst_run": "worst run",
    "peak_error": "error of peak",
    "coverage": "within 2 std",
    "estimated_error": "estimate",
    "carrying_error": "carrying",
    "variation": "mean field",
}


def _cell(value: float | str, key: str = "") -> str:
    if isinstance(value, str):
        return value
    return "–" if not math.isfinite(value) else f"{value:.0%}" if key == "coverage" else f"{value:.1e}"


def overview(validation: Validation) -> pd.DataFrame:
    """The summary as text, with a row for each variable. Columns that no variable has are left out."""
    rows = {
        name: {_HEADINGS[key]: _cell(value, key) for key, value in own.items()}
        for name, own in validation.summary().items()
    }
    table = pd.DataFrame.from_dict(rows, "index")
    return table.loc[:, ~table.isin(["–", ""]).all()]


def verdict(validation: Validation) -> str:
    errors = validation.errors
    count = int(errors.notna().any(axis=1).sum())
    if not count:
        return "No run could be held out."
    name = errors.max().idxmax()
    run = str(errors[name].idxmax())
    runs = f"{count} {'held-out' if validation.is_held_out else 'test'} run{'s' * (count != 1)}"
    return (
        f"On {runs}, the largest relative error is {number(errors[name].max(), 2)}: "
        f"that of {name} in {'run ' * run.isdigit()}{run}."
    )


def about_shapes(validation: Validation) -> str:
    """What it costs that the runs' meshes differ, if they do."""
    tuning = validation.model.tuning_
    if tuning.shape_error is None:
        return ""
    text = "The runs' meshes differ, and the mesh is predicted too"
    text += (
        f", with a held-out error of {number(tuning.shape_error, 2)}."
        if math.isfinite(tuning.shape_error)
        else "."
    )
    if tuning.carrying_error is None:
        return f"{text} They share their cells, so no field is interpolated."
    return (
        f"{text} The error of carrying is that of taking a field to the model's mesh and back. "
        "It is part of the other errors. Finer meshes lower it, and more runs do not."
    )


def cautions(validation: Validation) -> Iterator[str]:
    yield from validation.notes
    for name, own in validation.summary().items():
        error, coverage, variation = (float(own[key]) for key in ("mean_error", "coverage", "variation"))
        if error > max(_MOST_UNEXPLAINED * variation, 1e-10) and math.isfinite(variation):
            yield (
                f"The error of {name}, {number(error, 2)}, is not much below that of the training runs' "
                f"mean, {number(variation, 2)}. Add runs, or look for a parameter that is missing."
            )
        # A run's misses rise and fall together, so each run counts as one draw. Allow three standard errors.
        count = max(validation.variables[name]["coverage"].count(), 1)
        if coverage < min(_LEAST_COVERAGE, 0.95 - 3 * math.sqrt(0.95 * 0.05 / count)):
            yield (
                f"The error bars of {name} are too narrow on these runs: "
                f"{coverage:.0%} of the values lie within two standard deviations, where 95% should."
            )


def _picture(figure: Figure) -> dict[str, str | int]:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=200)
    return embedded(buffer.getvalue())


def _parameter(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def _variable(validation: Validation, name: str) -> dict[str, object]:
    with house_style():
        shown: dict[str, object] = {"name": name, "runs": _picture(figures.runs(validation, name))}
        if worst := validation.worst.get(name):
            at = validation.parameters.iloc[worst.run]
            times = {
                str(own.attrs.get("long_name", key)): own.item()
                for key, own in worst.fields.coords.items()
                if is_time(key) and key != "snapshot" and not own.ndim and own.dtype.kind in "fiu"
            }
            place = ", ".join(f"{key} = {_parameter(value)}" for key, value in (dict(at) | times).items())
            shown["worst"] = _picture(figures.worst_field(validation, name)) | {"run": f"{at.name} ({place})"}
    return shown


def _listed_runs(validation: Validation) -> list[dict[str, object]]:
    """In their own order. Of very many, the worst."""
    errors, largest = validation.errors, validation.errors.max().to_numpy()
    worst = errors.rank(ascending=False).min(axis=1).reset_index(drop=True).sort_values().index
    return [
        {
            "name": errors.index[row],
            "parameters": [*map(_parameter, validation.parameters.iloc[row])],
            "errors": [
                (_cell(own), own == most) for own, most in zip(errors.iloc[row], largest, strict=True)
            ],
        }
        for row in sorted(worst[:_LISTED_RUNS])
    ]


def write_validation(validation: Validation, folder: PathLike, title: str) -> None:
    """Write report.html, and errors.csv with a row for each run and variable."""
    errors = validation.errors
    write_page(
        Path(folder, PAGE),
        "validation.html",
        heading=f"Validation of {title}",
        is_held_out=validation.is_held_out,
        is_weighted=validation.model.weights is not None,
        verdict=verdict(validation),
        shapes=about_shapes(validation),
        cautions=list(cautions(validation)),
        overview=overview(validation),
        variables=[_variable(validation, name) for name in errors if errors[name].notna().any()],
        columns=[*validation.parameters, *errors],
        runs=_listed_runs(validation),
        n_runs=len(errors),
        tuning=str(validation.model.tuning_),
        version=__version__,
    )
    with (
        atomic_path(Path(folder, TABLE)) as partial,
        open(partial, "w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["run", "variable", "error"])
        for run, row in errors.iterrows():
            writer.writerows(
                [as_text(str(run)), as_text(str(name)), own] for name, own in row.dropna().items()
            )
