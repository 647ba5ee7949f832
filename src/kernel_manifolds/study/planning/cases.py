"""A case: its runs, their split into training and test data, and what each job needs to know of it."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from kernel_manifolds.methods import METHODS
from kernel_manifolds.storage import PathLike

Settings: TypeAlias = dict[str, Any]

SWEEPS = ("augmenting", "regularization", "rbf", "kernels")  # beside "latent"
# The setting that tells one run of a problem from the next.
PARAMETERS = {"advdiff": "alpha", "bracket": "velocity", "doublemach": "angle"}


class Run(NamedTuple):
    name: str
    is_test: bool
    settings: Settings  # a problem's arguments, or the user's `path`, with an `index` along `run_dim`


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
        files, tests = (self._places(self.source.get(key, [])) for key in ("files", "test_files"))
        held_out = set() if tests else _held_out(len(files))
        roles = [index in held_out for index in range(len(files))] + [True] * len(tests)
        return [
            Run(f"file_{index}", is_test, place)
            for index, (place, is_test) in enumerate(zip(files + tests, roles, strict=True))
        ]

    def _places(self, paths: list[Any]) -> list[Settings]:
        """Where each run is. With `run_dim`, only the files can tell how many there are."""
        if "run_dim" not in self.source:
            return [{"path": path} for path in paths]
        from kernel_manifolds.io.snapshots import open_runs

        variable = next((own["variable"] for own in self.fields.values()), self.source.get("variable"))
        snapshot_dim, run_dim = self.source.get("snapshot_dim"), self.source["run_dim"]
        return [
            {"path": path, "index": index}
            for path in paths
            for index in range(len(open_runs(path, variable, snapshot_dim, run_dim=run_dim)))
        ]

    def reading(self, field: str, made: Mapping[str, str] | None = None) -> Settings:
        """The arguments of a field's `Source`. `made` has the files that the workflow makes, by run."""

        def place(run: Run) -> Any:
            if self.problem:
                return (made or {})[run.name]
            return run.settings if "index" in run.settings else run.settings["path"]

        return {
            "train": [place(run) for run in self.runs if not run.is_test],
            "test": [place(run) for run in self.runs if run.is_test],
            "variable": self.fields[field]["variable"],
            "snapshot_dim": "snapshot" if self.problem else self.source.get("snapshot_dim"),
            "run_dim": self.source.get("run_dim"),
        } | {key: self.source[key] for key in ("times", "patch") if key in self.source}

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
        whole = "runs" if "run_dim" in self.source else "files"
        start = "The test data is" if given else f"Whole {whole} are held out for testing:"
        n_train = len(self.runs) - len(tests)
        return f"{start} {', '.join(tests)}. Training has {n_train} of the {len(self.runs)} runs."

    def _label(self, run: Run) -> str:
        if self.problem:
            return f"{PARAMETERS[self.problem]} = {run.settings[PARAMETERS[self.problem]]:g}"
        index = f"[{run.settings['index']}]" if "index" in run.settings else ""
        return Path(outside_paths(run)[0]).name + index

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


def stamps(run: Run) -> list[str]:
    """A hash of the sizes and dates of the files that a run reads, and of those that they point to.

    As parameters, they rerun a job when a file changes. Inputs cannot: Snakemake reads braces in them as
    wildcards, and looks neither inside a Zarr store nor behind a .pvd file.
    """
    paths = outside_paths(run)
    for path in paths:
        if not os.path.exists(path):
            raise FileNotFoundError(f"{path} does not exist. Paths count from {os.getcwd()}.")
    return [_stamp(tuple(paths), os.getcwd())] if paths else []


def file_stamp(path: PathLike) -> tuple[int, int]:
    """One file's size and date."""
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


@cache
def _stamp(paths: tuple[str, ...], folder: str) -> str:
    from kernel_manifolds.io.sources import source_files

    files = source_files([Path(folder, path) for path in paths])
    found = [(file.name, file.exists() and file_stamp(file)) for file in files]
    return hashlib.sha256(ascii(found).encode()).hexdigest()[:16]
