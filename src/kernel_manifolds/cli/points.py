"""The parameters that --at and --bounds give, by a model's names for them."""

import math
import os
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from kernel_manifolds.io.run_table import Columns, full_names, read_table

MOST_POINTS = 10**6


def is_table(text: str) -> bool:
    return "=" not in text or os.path.isfile(text)


def column_names(names: Sequence[str] | None, count: int) -> list[str]:
    """As in the model's table. Columns that had no names are x0, x1 and so on."""
    return [f"x{index}" for index in range(count)] if names is None else list(names)


def named_texts(flag: str, texts: Sequence[str], names: Sequence[str] = ()) -> dict[str, str]:
    """Each NAME=VALUE of an option that may be repeated, or hold several with commas between."""
    pairs = []
    for text in texts:
        for item in text.split(",") if text.count("=") > 1 else [text]:
            name, _, value = item.rpartition("=")
            if not name.strip():
                raise ValueError(f"{flag} {item!r} is not a name, = and a value.")
            pairs.append((name.strip(), value.strip()))
    given = [name for name, _ in pairs]
    found = full_names(flag, given, names or given, "parameter" if names else "name")
    return dict(zip(found, (value for _, value in pairs), strict=True))


def numbers(flag: str, name: str, text: str) -> Iterator[float]:
    """Those between the colons."""
    for part in text.split(":"):
        try:
            number = float(part)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"{flag} {name}={text} needs finite numbers with a decimal point.")
        yield number


def ranges(texts: Sequence[str], names: Sequence[str]) -> dict[str, list[float]]:
    """What --bounds gives."""
    limits = {}
    for name, text in named_texts("--bounds", texts, names).items():
        limits[name] = [*numbers("--bounds", name, text)]
        if len(limits[name]) != 2:
            raise ValueError(f"--bounds {name}= takes LOW:HIGH, such as 0.1:5.")
    return limits


def points(
    at: Sequence[str], names: Sequence[str], categories: Collection[str] = (), results: Collection[str] = ()
) -> Columns:
    """The values that --at gives, in the model's order. Ranges give every combination."""
    if not at:
        raise ValueError(
            f"Give the parameters: {' '.join(f'--at {name}=...' for name in names)}, or a table."
        )
    if len(at) == 1 and is_table(at[0]):
        if not os.path.exists(os.path.expanduser(at[0])):
            raise ValueError(f"--at {at[0]} is neither a file, nor a name and a value such as {names[0]}=1.")
        return read_table(at[0], expected=names).matching(names, categories, results)
    given, ranges = named_texts("--at", at, names), {}
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"--at lacks the parameter {missing[0]!r}. The model has {', '.join(names)}.")
    for name in [name for name in given if name not in categories]:
        first, *rest = numbers("--at", name, given[name])
        last, count, *extra = (*rest, 0) if len(rest) == 1 else rest or (first, 1)
        if extra or count < 1 or count % 1:
            raise ValueError(f"--at {name}= takes one number, or FIRST:LAST:COUNT such as 0:5:51.")
        ranges[name] = first, last, int(count)
    shape = [count for *_, count in ranges.values()]
    if (size := math.prod(shape)) > MOST_POINTS:
        raise ValueError(f"--at asks for more than {MOST_POINTS:,} combinations. Lower the counts.")
    columns, repeats = {name: np.full(size, given[name], object) for name in categories}, size
    for name, (first, last, count) in ranges.items():
        repeats //= count
        columns[name] = np.resize(np.linspace(first, last, count).repeat(repeats), size)
    return {name: columns[name] for name in names}
