"""Gather a study's results, and write its page."""

import base64
import json
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
import yaml

from kernel_manifolds._version import __version__
from kernel_manifolds.plots import catalog
from kernel_manifolds.report.answer import CLEAR_GAIN, SLIGHT_GAIN, answer
from kernel_manifolds.report.costs import read_costs
from kernel_manifolds.storage import PathLike, atomic_path
from kernel_manifolds.study.claims import NOT_COMPUTED, TEST_PREFIX, read_csv

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "numba", "xarray", "netCDF4", "matplotlib", "snakemake")
_SIZES = {"n_train": "training snapshots", "n_test": "test snapshots", "n_values": "values in each"}
_OUTCOMES = ("reproduced", "differs", "not computed")


def _versions() -> dict[str, str]:
    versions = {"kernel-manifolds": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions | {"system": f"{platform.system()} {platform.machine()}"}


def _claims(verification: PathLike | None) -> dict[str, list[dict[str, str]]]:
    by_case: dict[str, list[dict[str, str]]] = {}
    for row in read_csv(verification) if verification is not None else []:
        statement, found, test = row["claim"].rpartition(TEST_PREFIX)
        outcome = "not computed" if row["ours"].startswith(NOT_COMPUTED) else row["verdict"]
        shown = {"statement": statement if found else test, "test": test if found else "", "outcome": outcome}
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


def _figure(problem: str | None, name: str, path: PathLike) -> dict[str, Any]:
    png = Path(path).read_bytes()
    if not png.startswith(b"\x89PNG"):
        raise ValueError(f"{path} is not a PNG file. Delete it, and run again to redraw it.")
    return {
        "name": name,
        "entry": catalog.figure(problem, name),
        "png": base64.b64encode(png).decode(),
        "width": int.from_bytes(png[16:20], "big"),  # the first field of a PNG's header
    }


def _case(case: Mapping[str, Any]) -> dict[str, Any]:
    problem, figures = case.get("problem"), case.get("figures", {})
    # Through JSON, which turns tuples and paths into what YAML can print.
    settings = json.loads(json.dumps(case.get("settings", {}), default=str))
    order = catalog.names(problem)
    drawn = [_figure(problem, name, path) for name, path in figures.items()]
    return {
        "name": case["name"],
        "title": case.get("title") or case["name"],
        "fields": [_field(name, paths) for name, paths in case.get("fields", {}).items()],
        "figures": sorted(drawn, key=lambda figure: order.index(figure["name"])),
        "settings": yaml.safe_dump(
            settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        ),
    }


def write_report(
    path: PathLike,
    cases: Sequence[Mapping[str, Any]],
    verification: PathLike | None = None,
    benchmarks: Mapping[str, PathLike] | None = None,
) -> None:
    """Write the page, with its figures inside it.

    Parameters
    ----------
    cases : list of dict
        Each has `name`, `title`, `problem`, `settings`, `figures` as {name: PNG path}, and `fields` as
        {field: {kind: path}}.
    verification : path, optional
        The table of verdicts. A case that is not in it opens with whether a kernel manifold helps.
    benchmarks : dict, optional
        Snakemake's benchmark file of each stage.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        cases=[_case(case) for case in cases],
        claims=_claims(verification),
        outcomes=_OUTCOMES,
        clear_gain=CLEAR_GAIN,
        slight_gain=SLIGHT_GAIN,
        costs=read_costs(benchmarks or {}),
        versions=_versions(),
    )
    with atomic_path(path) as partial:
        # A file's name that is not UTF-8 reaches us as lone surrogates.
        partial.write_text(page, encoding="utf-8", errors="replace")
