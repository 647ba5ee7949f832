"""From the configuration as it is written to cases with every setting filled in."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from kernel_manifolds.methods import METHODS, SWEPT
from kernel_manifolds.study.planning import schema
from kernel_manifolds.study.planning.cases import Case, Settings
from kernel_manifolds.study.planning.studies import is_study, study_faults

PROBLEM_FIELDS = {
    "advdiff": ["u"],
    "hifire": ["heat_flux"],
    "bracket": ["displacement", "velocity", "acceleration"],
    "doublemach": ["pressure"],
}
# A case is a target and a folder, and a field is a folder beside these.
RESERVED_CASES = {
    *("all", "main_text", "logs", "benchmarks", "snapshots", "pod", "model", "states", "figure", "report"),
    *("verification", "sweep", "sweep_latent", "merge_latent"),
}
STUDY_RULES = {"propose_runs", "solve", "fit_study", "validate_study", "explore_study"}
RESERVED_FIELDS = {"figures", "snapshots"}

MOST_STEPS = 10**7

_PATH_KEYS = {"files", "test_files", "mesh", "norma", "parameters"}
_TEXT_KEYS = {"title", "results", "select", "variable", "snapshot_dim", "run_dim", "patch", *_PATH_KEYS}
_WHOLE_KEYS = {"kernel", "features", "grid"}
_EXPONENT_FORM = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


def read_cases(config: Mapping[str, Any], root: Path) -> dict[str, Case]:
    """Check the configuration, and fill in each field's settings. `root` is the Snakefile's folder.

    The cases that run a solver are checked too, but are left to `study_sources`.
    """
    schema.check_size(config)
    given = _with_numbers({key: value for key, value in config.items() if key != "claims"})
    schema.refuse(_not_finite(given, ""))
    schemas = root / "workflow/schemas"
    schema.check(_without_nulls(given), schema.read_yaml(schemas / "config.schema.yaml"))
    if config.get("claims"):
        schema.check({"claims": config["claims"]}, schema.read_yaml(schemas / "claims.schema.yaml"))
    defaults = schema.read_yaml(root / "config/defaults.yaml")
    entries = {name: entry for name, entry in given["cases"].items() if entry is not None}
    cases = {name: _case(name, entry, defaults) for name, entry in entries.items() if not is_study(entry)}
    faults = [
        schema.unknown("select", name, entries, "case") for name in given["select"] if name not in entries
    ]
    reserved = RESERVED_CASES | (STUDY_RULES if len(cases) < len(entries) else set())
    for name, entry in entries.items():
        if name in reserved:
            faults += [f"cases.{name}: the workflow has a rule or folder of this name. Rename the case."]
        if name not in cases:
            faults += study_faults(name, _without_nulls(entry))
    schema.refuse([*faults, *(fault for case in cases.values() for fault in _faults(case))])
    return cases


def study_sources(config: Mapping[str, Any]) -> dict[str, Settings]:
    """The source of each case that runs a solver, from a configuration that has been checked."""
    entries = _with_numbers(_without_nulls(config["cases"]))
    return {name: entry["source"] for name, entry in entries.items() if is_study(entry)}


def _with_numbers(value: Any) -> Any:
    """YAML 1.1 reads 1e-3, without a point, as text."""
    if isinstance(value, Mapping):
        return {key: item if key in _TEXT_KEYS else _with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_numbers(item) for item in value]
    return float(value) if isinstance(value, str) and _EXPONENT_FORM.fullmatch(value) else value


def _not_finite(value: Any, place: str) -> Iterator[str]:
    """A schema's bounds let NaN and infinity through."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _not_finite(item, f"{place}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _not_finite(item, place)
    elif isinstance(value, int | float) and not abs(value) < 1e300:
        yield f"{place[1:]}: a number here is not finite, or is too large."


def _with_home(value: Any, is_path: bool = False) -> Any:
    """Expand `~` in a source's paths."""
    if isinstance(value, dict):
        return {key: _with_home(item, key in _PATH_KEYS) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_home(item, is_path) for item in value]
    return os.path.expanduser(value) if is_path else value


def _without_nulls(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value


def _merge(base: Settings, changes: Settings, depth: int = 0) -> Settings:
    """Change `base` key by key. Null removes a method, a sweep or the states, and no plain setting."""
    merged = dict(base)
    for key, change in changes.items():
        if key in base and base[key] is None:
            continue
        if isinstance(change, dict) and isinstance(base.get(key), dict) and key not in _WHOLE_KEYS:
            merged[key] = _merge(base[key], change, depth + 1)
        elif change is not None or _is_removable(key, base.get(key), depth):
            merged[key] = change
    return merged


def _is_removable(key: str, value: Any, depth: int) -> bool:
    if not isinstance(value, dict):
        return key in ("forecast", "sensors", "transport")
    if depth == 0:
        return key in ("states", "predictions")
    return depth == 1 or key not in {*_WHOLE_KEYS, "grids", "kernels"}


def _case(name: str, entry: Settings, defaults: Settings) -> Case:
    source = _with_home(_without_nulls(entry["source"]))
    problem = source.get("problem")
    shared = _merge(defaults, {key: entry[key] for key in defaults if key in entry})
    listed = entry.get("fields") or {field: {} for field in PROBLEM_FIELDS.get(problem, ["field"])}
    fields = {}
    for field, changes in listed.items():
        if changes is not None:
            variable = field if problem else source.get("variable")
            settings = {"variable": variable} | _without_nulls(_merge(shared, changes))
            for method, own in settings["methods"].items():
                settings["methods"][method] = own | dict(SWEPT.get(own.get("type"), {})) | own
            fields[field] = settings
    return Case(name, entry.get("title") or name, source, fields)


def _faults(case: Case) -> Iterator[str]:
    """What the schema cannot see, because it takes more than one key."""
    place = f"cases.{case.name}"
    if case.problem:
        for name, count in Counter(run.name for run in case.runs).items():
            if count > 1:
                yield f"{place}.source: the run {name} is listed twice."
        for run in case.runs:
            if run.settings.get("final_time", 0.02) > MOST_STEPS * run.settings.get("time_step", 1e-5):
                yield f"{place}.source: {run.name} has over {MOST_STEPS:,} steps. Raise its time_step."
    if not case.fields:
        yield f"{place}.fields: every field is null. Keep one, or set the case to null."
    for field, settings in case.fields.items():
        if field in RESERVED_FIELDS:
            yield f"{place}.fields.{field}: the workflow has a folder of this name. Rename the field."
        if case.problem:
            made = case.source.get("settings", {}).get("fields", PROBLEM_FIELDS[case.problem])
            variable = settings["variable"]
            for name in set([variable] if isinstance(variable, str) else variable) - set(made):
                yield schema.unknown(f"{place}.fields.{field}", name, made, "variable")
        yield from _method_faults(place, settings)


def _method_faults(place: str, settings: Settings) -> Iterator[str]:
    methods, sweeps = settings["methods"], settings["sweeps"]
    if methods.get("pod", {}).get("type") != "pod":
        yield f"{place}.methods.pod: every method is compared with POD, so it has to stay."
    for name, method in methods.items():
        if "type" not in method:
            yield f"{place}.methods.{name}: a method of your own needs a `type`: {', '.join(SWEPT)}."
            continue
        if method["type"] not in SWEPT:
            yield schema.unknown(f"{place}.methods.{name}.type", method["type"], SWEPT, "type")
            continue
        known = ["type", "r", *SWEPT[method["type"]]]
        known += ["m"] if METHODS[method["type"]].fixed_m is None else []
        yield from (
            schema.unknown(f"{place}.methods.{name}", key, known) for key in method if key not in known
        )
    grids = sweeps.get("regularization", {}).get("grids", {})
    # The standard methods may be named here even where the case has left them out.
    known = list({*methods, "kernel_rbf", "kernel_qm", "alternating_qm", "greedy_qm"})
    for key, names in [
        ("sweeps.regularization.grids", grids),
        ("states.methods", settings.get("states", {}).get("methods", [])),
    ]:
        yield from (
            schema.unknown(f"{place}.{key}", name, known, "method") for name in names if name not in known
        )
    ranges = {f"regularization.grids.{name}": grid for name, grid in grids.items()}
    for key, grid in (ranges | {"rbf.grid": sweeps.get("rbf", {}).get("grid")}).items():
        if isinstance(grid, dict) and grid["from"] > grid["to"]:
            yield f"{place}.sweeps.{key}: `from` is above `to`."
