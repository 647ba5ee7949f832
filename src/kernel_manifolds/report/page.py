"""Gather a study's results, and write its page."""

import csv
import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr
import yaml

from kernel_manifolds._version import __version__
from kernel_manifolds.labels import method_name, metric_name
from kernel_manifolds.plots import catalog
from kernel_manifolds.report.answer import CLEAR_GAIN, SLIGHT_GAIN, answer
from kernel_manifolds.report.templates import embedded, main_part, write_page
from kernel_manifolds.storage import PathLike
from kernel_manifolds.study.claims import NOT_COMPUTED, TEST_PREFIX, Claim, basis, read_csv

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "numba", "xarray", "netCDF4", "matplotlib", "snakemake")
_SIZES = {"n_train": "training snapshots", "n_test": "test snapshots", "n_values": "values in each"}
_BASES = {
    "stated": "on settings that the paper states",
    "inferred": "on a setting that we inferred",
    "times": "about our own code's times",
}
_MAIN_FIGURE = "error_vs_latent"


@dataclass(frozen=True)
class Cost:
    """None stands for what was not measured."""

    stage: str
    seconds: float | None
    cpu_seconds: float | None
    memory_mib: float | None


def _cost(stage: str, path: PathLike) -> Cost:
    try:
        with open(path, newline="", encoding="utf-8") as file:
            row = next(csv.DictReader(file, delimiter="\t", restval=""), {})
    except FileNotFoundError:  # results that were copied here, or whose logs were cleaned away
        row = {}

    def measured(column: str) -> float | None:
        try:
            return float(row[column])
        except (KeyError, ValueError):
            return None

    return Cost(stage, measured("s"), measured("cpu_time"), measured("max_rss"))


def _costs(benchmarks: Mapping[str, PathLike]) -> list[Cost]:
    """The stages, longest first."""
    return sorted(
        (_cost(stage, path) for stage, path in benchmarks.items()), key=lambda cost: -(cost.seconds or 0)
    )


def benchmark_files(folder: PathLike, cases: Iterable[str]) -> dict[str, Path]:
    """These cases' benchmark files, under labels such as "hifire/heat_flux/pod"."""
    files = [file for case in cases for file in sorted(Path(folder, case).rglob("*.tsv"))]
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def _versions() -> dict[str, str]:
    versions = {"kernel-manifolds": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions | {"system": f"{platform.system()} {platform.machine()}"}


def _verdicts(
    verification: PathLike | None, claims: Sequence[Claim], cases: Sequence[Mapping[str, Any]]
) -> dict[str, list[dict[str, Any]]]:
    """Each case's rows of the table, with what each rests on and the figure that shows it."""
    known = {(claim["case"], claim["claim"]): claim for claim in claims}
    figures = {
        (case["name"], kind): figure
        for case in cases
        for figure in reversed(case["figures"])
        for kind in figure["entry"].needs
    }
    by_case: dict[str, list[dict[str, Any]]] = {}
    for row in read_csv(verification) if verification is not None else []:
        statement, found, test = row["claim"].rpartition(TEST_PREFIX)
        statement, test = (statement, test) if found else (test, "")
        claim = known.get((row["case"], statement), {})
        shown = {
            "statement": statement,
            "test": test,
            "outcome": "not computed" if row["ours"].startswith(NOT_COMPUTED) else row["verdict"],
            "basis": basis(claim),
            "figure": figures.get((row["case"], claim.get("result"))),
        }
        by_case.setdefault(row["case"], []).append(row | shown)
    return by_case


def _field(name: str, paths: Mapping[str, PathLike]) -> dict[str, Any]:
    field: dict[str, Any] = {"name": name, "answer": None, "split": "", "sizes": ""}
    if "latent" in paths:
        with xr.open_dataset(paths["latent"], engine="netcdf4", decode_timedelta=False) as latent:
            field["answer"] = answer(latent)
    if "pod" in paths:
        with xr.open_dataset(paths["pod"], engine="netcdf4", decode_times=False) as pod:
            field["split"] = str(pod.attrs.get("split", "")).rstrip(".")
            field["sizes"] = ", ".join(
                f"{int(pod.attrs[key]):,} {words}" for key, words in _SIZES.items() if key in pod.attrs
            )
    return field


def _predictions(name: str, path: PathLike, validation: PathLike | None) -> dict[str, Any]:
    with xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as result:
        table = result[["test_error", "seconds", "given", "tuning"]].reset_coords(drop=True).to_dataframe()
        error, std = (result[f"snapshot_{part}"].sel(manifold="surrogate") for part in ("error", "std"))
        return {
            "name": name,
            "metric": metric_name(result.attrs["metric"]),
            "rows": [row | {"name": method_name(str(key))} for key, row in table.to_dict("index").items()],
            # A run's start may be the same for all parameters, and then both are round-off.
            "n_covered": int((error <= 2 * std + 1e-12).sum()),
            "n_test": error.size,
            "validation": validation and main_part(validation),
        }


def _figure(case: Mapping[str, Any], name: str, path: PathLike) -> dict[str, Any]:
    png = Path(path).read_bytes()
    if not png.startswith(b"\x89PNG"):
        raise ValueError(f"{path} is not a PNG file. Delete it, and run again to redraw it.")
    return {
        "name": name,
        "label": f"{case['name']}/{name}",
        "anchor": f"figure-{case['name']}-{name}",
        "entry": catalog.figure(case.get("problem"), name),
        **embedded(png),
    }


def _case(case: Mapping[str, Any]) -> dict[str, Any]:
    problem, figures = case.get("problem"), case.get("figures", {})
    # Through JSON, which turns tuples and paths into what YAML can print.
    settings = json.loads(json.dumps(case.get("settings", {}), default=str))
    order = [*catalog.names(problem), *catalog.PREDICTIONS]
    drawn = [_figure(case, name, figures[name]) for name in sorted(figures, key=order.index)]
    return {
        "name": case["name"],
        "problem": problem,
        "title": case.get("title") or case["name"],
        "fields": [_field(name, paths) for name, paths in case.get("fields", {}).items()],
        "figures": [figure for figure in drawn if figure["name"] not in catalog.PREDICTIONS],
        "predictions": [
            _predictions(name, path, case.get("validations", {}).get(name))
            for name, path in case.get("predictions", {}).items()
        ],
        "prediction_figures": [figure for figure in drawn if figure["name"] in catalog.PREDICTIONS],
        "main_figure": next((figure for figure in drawn if figure["name"] == _MAIN_FIGURE), None),
        "settings": yaml.safe_dump(
            settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        ),
    }


def write_report(
    path: PathLike,
    cases: Sequence[Mapping[str, Any]],
    verification: PathLike | None = None,
    benchmarks: Mapping[str, PathLike] | None = None,
    claims: Sequence[Claim] = (),
) -> None:
    """Write the page, with its figures inside it.

    Parameters
    ----------
    cases : list of dict
        Each has `name`, `title`, `problem`, `settings`, `figures` as {name: PNG path}, and `fields` as
        {field: {kind: path}}. It may have `predictions` and their `validations`, each as {field: path}.
    verification : path, optional
        The table of verdicts. A case that is not in it opens with whether a kernel manifold helps.
    benchmarks : dict, optional
        The benchmark file of each stage.
    claims : list of dict
        The claims behind the verdicts, which say what each rests on and which result it is about.
    """
    shown = [_case(case) for case in cases]
    write_page(
        path,
        "page.html",
        cases=shown,
        claims=_verdicts(verification, claims, shown),
        bases=_BASES,
        clear_gain=CLEAR_GAIN,
        slight_gain=SLIGHT_GAIN,
        costs=_costs(benchmarks or {}),
        versions=_versions(),
    )
