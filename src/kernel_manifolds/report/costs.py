"""Each stage's time and memory, from Snakemake's benchmark files."""

import csv
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from kernel_manifolds.storage import PathLike


@dataclass(frozen=True)
class Cost:
    """None stands for what was not measured: Snakemake misses the memory of a very short job."""

    stage: str
    seconds: float | None
    cpu_seconds: float | None
    memory_mib: float | None


def _read(stage: str, path: PathLike) -> Cost:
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


def read_costs(benchmarks: Mapping[str, PathLike]) -> list[Cost]:
    """The stages, longest first."""
    return sorted(
        (_read(stage, path) for stage, path in benchmarks.items()), key=lambda cost: -(cost.seconds or 0)
    )


def benchmark_files(folder: PathLike, cases: Iterable[str]) -> dict[str, Path]:
    """These cases' benchmark files, under labels such as "hifire/heat_flux/pod"."""
    files = [file for case in cases for file in sorted(Path(folder, case).rglob("*.tsv"))]
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}
