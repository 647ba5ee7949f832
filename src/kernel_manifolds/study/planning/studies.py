"""A case whose runs the workflow makes with the user's solver."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from string import Formatter
from typing import NamedTuple

from kernel_manifolds.study.planning import schema
from kernel_manifolds.study.planning.cases import Settings

# What a command may name beside the parameters.
PLACEHOLDERS = ("folder", "threads", "python")
# A table of runs takes these for its rows' labels.
_LABELS = ("run", "file", "files", "filename", "file_name", "path", "reason", "log")
_READING = ("variable", "snapshot_dim", "times", "patch")


class Range(NamedTuple):
    low: float
    high: float
    scale: str = "linear"


@dataclass(frozen=True)
class Study:
    """`first` runs, then `batch` at a time, until `tolerance` is met or there are `most`."""

    command: str
    result: str
    ranges: dict[str, Range]
    first: int
    batch: int
    most: int
    tolerance: float
    reading: Settings

    @classmethod
    def of(cls, source: Settings) -> "Study":
        ranges = {name: Range(*given) for name, given in source["ranges"].items()}
        runs = source["runs"]
        return cls(
            source["command"],
            source.get("result", "{folder}"),
            ranges,
            int(runs.get("first", 4 * len(ranges))),
            int(runs.get("batch", 4)),
            int(runs["most"]),
            source.get("tolerance", 0),
            {key: source[key] for key in _READING if key in source},
        )

    def faults(self, place: str) -> Iterator[str]:
        """What the schema cannot see."""
        for name, (low, high, scale) in self.ranges.items():
            if name in PLACEHOLDERS or name.lower() in _LABELS:
                yield f"{place}.ranges.{name}: this name has another meaning. Rename the parameter."
            if low >= high:
                yield f"{place}.ranges.{name}: the lower end comes first. A fixed value goes in the command."
            if scale == "log" and low <= 0:
                yield f"{place}.ranges.{name}: a logarithmic range must be above 0."
        advice = "Write a brace of the shell's own twice, as in ${{HOME}}."
        try:
            fields = [own for _, *own in Formatter().parse(self.command) if own[0] is not None]
        except ValueError:
            yield f"{place}.command: a brace has no partner. {advice}"
            return
        known = [*self.ranges, *PLACEHOLDERS]
        for field, spec, conversion in fields:
            if field not in known:
                yield f"{schema.unknown(f'{place}.command', field, known, 'placeholder')} {advice}"
            elif spec or conversion:
                yield f"{place}.command: write {{{field}}} without a format. Values arrive whole and quoted."
        for name in [*self.ranges, "folder"]:
            if name not in (field for field, *_ in fields):
                yield f"{place}.command: it lacks {{{name}}}, so the solver would never learn of it."


def is_study(entry: Settings) -> bool:
    return entry["source"].get("command") is not None


def study_faults(name: str, entry: Mapping[str, Settings]) -> Iterator[str]:
    yield from Study.of(entry["source"]).faults(f"cases.{name}.source")
    for key in entry:
        if key not in ("source", "title"):
            yield f"cases.{name}.{key}: a case that runs a solver takes only `source` and `title`."
