"""Which of a study's runs can be used, why the others cannot, and whether more are needed."""

import csv
import hashlib
import logging
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kernel_manifolds.checks import is_refusal
from kernel_manifolds.io.snapshots import open_runs, read_runs
from kernel_manifolds.io.times import are_iterates, at_times
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.storage import PathLike, atomic_path
from kernel_manifolds.study.claims import as_text
from kernel_manifolds.study.planning.studies import Study
from kernel_manifolds.study.solver.design import next_runs
from kernel_manifolds.study.solver.runs import LOG, OUTPUT, Record, run_name

logger = logging.getLogger(__name__)

LEAST_RUNS = 3


@dataclass(frozen=True)
class Outcomes:
    """Results are judged anew each time, so that mending `result` or `variable` brings runs back."""

    study: Study
    records: dict[Path, Record]
    failures: dict[Path, str]

    @classmethod
    def of(cls, study: Study, folders: Iterable[Path]) -> "Outcomes":
        """Raises ValueError if the first round has given nothing, since more runs would be wasted."""
        records = {folder: Record.read(folder) for folder in folders}
        failures, gaps = {}, {}
        for folder, record in records.items():
            try:
                if record.status:
                    raise ValueError(f"The solver ended with status {record.status}.")
                gaps[folder] = _gaps(_result(study, folder), study)
            except (ValueError, FileNotFoundError) as error:
                if not is_refusal(error):
                    raise
                failures[folder] = str(error)
        # NaN marks a masked cell, if other runs have it in the same places.
        counts = Counter(gaps.values())
        for folder, own in gaps.items():
            if own and counts[own] <= len(gaps) / 2:
                failures[folder] = "The result holds NaN where most runs do not."
        for folder, reason in failures.items():
            logger.warning("%s is left out. %s", folder, reason)
        found = cls(study, records, failures)
        if not found.usable and len(records) >= min(study.first, study.most):
            raise found.too_few()
        return found

    @property
    def usable(self) -> list[Path]:
        return [folder for folder in self.records if folder not in self.failures]

    @property
    def results(self) -> list[Path]:
        return [_result(self.study, folder) for folder in self.usable]

    @property
    def can_be_fitted(self) -> bool:
        return len(self.usable) >= LEAST_RUNS

    def too_few(self) -> ValueError:
        message = (
            f"{len(self.usable)} of the {len(self.records)} runs can be used, and a fit needs {LEAST_RUNS}."
        )
        for folder, reason in list(self.failures.items())[:1]:
            message += f" For example: {reason} See {folder / LOG}. To try a run again, remove its folder."
        return ValueError(message)

    def is_accurate(self, model: Surrogate) -> bool:
        """The estimate says nothing of a range that has been widened since the last run."""
        is_explored = any(
            all(
                self.records[folder].ranges[name].low <= low
                and high <= self.records[folder].ranges[name].high
                for name, (low, high, _) in self.study.ranges.items()
            )
            for folder in self.usable
        )
        return is_explored and model.tuning_.estimated_error <= self.study.tolerance

    def next_names(self, model: Surrogate | None) -> list[str]:
        """The next round's runs. There are none once the tolerance or the budget is met."""
        if model is not None and len(self.records) >= self.study.first and self.is_accurate(model):
            return []
        usable, failed = (
            [self.records[own].parameters for own in runs] for runs in (self.usable, self.failures)
        )
        return [run_name(point) for point in next_runs(self.study, usable, failed, model)]

    def summary(self, model: Surrogate) -> str:
        study, error = self.study, model.tuning_.estimated_error
        lines = [f"The model has {len(self.usable)} runs, and {len(self.failures)} failed."]
        lines += [
            f"Its estimated error is {error:.2e}."
            if np.isfinite(error)
            else "They are too few to tell its error."
        ]
        if np.isfinite(error) and (parts := model.tuning_.variables):
            each = ", ".join(f"{name} {own.estimated_error:.2e}" for name, own in parts.items())
            lines += [f"By variable: {each}."]
        if self.is_accurate(model):
            lines += [f"The tolerance of {study.tolerance:g} is met."]
        else:
            missed = f", and the tolerance of {study.tolerance:g} is NOT met" * bool(study.tolerance)
            lines += [f"The budget of {study.most} runs is spent{missed}. Raise runs.most to go on."]
        if others := sum(self.records[folder].command != study.command for folder in self.usable):
            lines += [f"{others} of its runs were made with another command."]
        return " ".join(lines)

    def write_usable(self, path: PathLike) -> None:
        """The table that `kernel-manifolds fit --parameters` reads."""
        results = zip(self.usable, self.results, strict=True)
        self._write(
            path, ["file"], {folder: [os.path.relpath(own, Path(path).parent)] for folder, own in results}
        )

    def write_failed(self, path: PathLike) -> None:
        rows = {
            own: [why, os.path.relpath(own / LOG, Path(path).parent)] for own, why in self.failures.items()
        }
        self._write(path, ["reason", "log"], rows)

    def _write(self, path: PathLike, headings: list[str], rows: dict[Path, list[str]]) -> None:
        names = list(self.study.ranges)
        with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow([*names, *headings])
            for folder, texts in rows.items():
                table.writerow(
                    [*(self.records[folder].parameters[name] for name in names), *map(as_text, texts)]
                )


def _result(study: Study, folder: Path) -> Path:
    return Path(str(folder / OUTPUT) + study.result.removeprefix("{folder}"))


def _gaps(result: Path, study: Study) -> bytes:
    """A digest of the cells that hold NaN, or nothing if there are none. Refuses what cannot be fitted."""
    reading = study.reading
    runs = open_runs(
        result,
        reading.get("variable"),
        reading.get("snapshot_dim"),
        times=reading.get("times"),
        patch=reading.get("patch"),
    )
    if len(runs) > 1:
        raise ValueError(f"{result} holds {len(runs)} runs. Name one file or case in source.result.")
    if "times" not in reading and are_iterates(runs[0].data):
        runs = [at_times(runs[0], "last")]
    masks = b""
    for name, field in read_runs(runs).items():
        is_nan = np.isnan(field.values)
        if np.isinf(field.values).any() or is_nan.all() or (is_nan != is_nan[0]).any():
            raise ValueError(f"{name} is not finite.")
        masks += np.packbits(is_nan[0]).tobytes() if is_nan.any() else b""
    return masks and hashlib.sha256(masks).digest()
