"""A case: its runs, their split into training and test data, and what each job needs to know of it."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from kernel_manifolds.methods import METHODS

Settings: TypeAlias = dict[str, Any]

# The setting that tells one run of a problem from the next.
PARAMETERS = {"advdiff": "alpha", "bracket": "velocity", "doublemach": "angle"}


class Run(NamedTuple):
    name: str
    is_test: bool
    settings: Settings  # a problem's arguments, or the `path` of the user's file


@dataclass(frozen=True, eq=False)
class Case:
    """An entry of the configuration. `fields` holds each field's settings, with the defaults filled in."""

    name: str
    title: str
    source: Settings
    fields: dict[str, Settings]

    @property
    def problem(self) -> str | None:
        return self.source.get("problem")

    @cached_property
    def runs(self) -> list[Run]:
        if self.problem is None:
            return self._file_runs()
        shared = self.source.get("settings", {})
        if self.problem not in PARAMETERS:
            return [Run("all", False, shared)]
        key = PARAMETERS[self.problem]
        return [
            Run(f"{role}_{key}_{own[key]:g}", role == "test", shared | own)
            for role in ("train", "test")
            for own in self.source.get(role, [])
        ]

    def _file_runs(self) -> list[Run]:
        files, tests = self.source["files"], self.source.get("test_files", [])
        held_out = set() if tests else _held_out(len(files))
        roles = [index in held_out for index in range(len(files))] + [True] * len(tests)
        return [
            Run(f"file_{index}", is_test, {"path": path})
            for index, (path, is_test) in enumerate(zip(files + tests, roles, strict=True))
        ]

    def run(self, name: str) -> Run:
        for run in self.runs:
            if run.name == name:
                return run
        raise ValueError(f"{self.name} has no run {name!r}, only {', '.join(run.name for run in self.runs)}.")

    @property
    def is_interleaved(self) -> bool:
        return not any(run.is_test for run in self.runs)

    @property
    def split(self) -> str:
        """The split, as a sentence."""
        if self.is_interleaved:
            return (
                "Snapshots are interleaved: those at even positions train, and those at odd positions test."
            )
        tests = [self._label(run) for run in self.runs if run.is_test]
        given = self.problem or "test_files" in self.source
        start = "The test data is" if given else "Whole files are held out for testing:"
        n_train = len(self.runs) - len(tests)
        return f"{start} {', '.join(tests)}. Training has {n_train} of the {len(self.runs)} runs."

    def _label(self, run: Run) -> str:
        if self.problem:
            return f"{PARAMETERS[self.problem]} = {run.settings[PARAMETERS[self.problem]]:g}"
        return Path(outside_paths(run)[0]).name

    def sweep_settings(self, field: str, kind: str) -> Settings:
        """All that one sweep depends on, and nothing else, so that other changes do not rerun it."""
        methods, sweep = self.fields[field]["methods"], dict(self.fields[field]["sweeps"][kind])
        # A method that picks its own kernel has nothing to show in a sweep of settings.
        fixed = {name: method for name, method in methods.items() if method.get("kernel") != "auto"}
        if kind == "augmenting":
            with_m = {
                name: method for name, method in fixed.items() if METHODS[method["type"]].fixed_m != "all"
            }
            sweep["methods"] = {name: _without(method, "r", "m") for name, method in with_m.items()}
        elif kind == "regularization":
            sweep["methods"] = {
                name: _without(own, "r", "m", "regularization") for name, own in fixed.items()
            }
            sweep["grids"] = {name: grid for name, grid in sweep["grids"].items() if name in fixed}
        elif kind == "rbf":
            sweep.setdefault("normalize", methods.get("kernel_rbf", {}).get("normalize", True) is True)
        elif kind == "kernels" and "kernel_rbf" in fixed:
            sweep["kernels"] = {"the case's RBF": fixed["kernel_rbf"]["kernel"]} | sweep["kernels"]
        return sweep | {"metric": self.fields[field]["metric"]}

    def latent_settings(self, field: str, name: str) -> Settings:
        settings = self.fields[field]
        method, sweep = settings["methods"][name], settings["sweeps"]["latent"]
        grids = [method.get("r", sweep["r"])]
        if name == "pod":
            # POD is the yardstick at every r that any method has.
            grids += [other.get("r", sweep["r"]) for other in settings["methods"].values()]
        return {
            "name": name,
            "method": _without(method, "r", "m"),
            "r_grids": [grid for index, grid in enumerate(grids) if grid not in grids[:index]],
            "m": _m_of(method, sweep),
            "metric": settings["metric"],
        }

    def model_settings(self, field: str, name: str) -> Settings:
        method, model = self.fields[field]["methods"][name], self.fields[field]["model"]
        return {"method": _without(method, "r", "m"), "r": model["r"], "m": _m_of(method, model)}


def _m_of(method: Settings, sizes: Settings) -> int | str:
    fixed = METHODS[method["type"]].fixed_m
    return (sizes | method)["m"] if fixed is None else fixed


def _without(settings: Settings, *keys: str) -> Settings:
    return {key: value for key, value in settings.items() if key not in keys}


def _held_out(n_files: int) -> set[int]:
    """About a fifth of the files, from the interior: in a parameter study the ends would be extrapolation."""
    if n_files < 2:
        return set()
    count = max(1, round(n_files / 5))
    return {(2 * index + 1) * n_files // (2 * count) for index in range(count)}


def outside_paths(run: Run) -> list[str]:
    """The files that a run reads and that the workflow does not make."""
    given = run.settings.get("path") or run.settings.get("norma") or run.settings.get("mesh") or []
    return [given] if isinstance(given, str) else given


def stamps(run: Run) -> list[tuple[int, int, int]]:
    """Count, size and date of the files under each outside path.

    As parameters, they rerun a job when a file changes. Inputs cannot: Snakemake reads braces in them as
    wildcards, and does not look inside a Zarr store.
    """
    found = []
    for path in outside_paths(run):
        if not os.path.exists(path):
            raise FileNotFoundError(f"{path} does not exist. Paths count from {os.getcwd()}.")
        files = [file for file in Path(path).rglob("*") if file.is_file()] if os.path.isdir(path) else [path]
        stats = [os.stat(file) for file in files]
        found.append(
            (len(stats), sum(s.st_size for s in stats), max((s.st_mtime_ns for s in stats), default=0))
        )
    return found
