"""What the named columns of a table of points are: coordinates, numbering, times or fields."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernel_manifolds.fields.samples import is_time

_UNITS = r"(?:[mcµu]?m|in|ft|px|pixels?|[mµu]?s)"
_WITH_UNITS = re.compile(
    rf"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]{{2,}}|[^xyzijkXYZ\d])\]|[ /]({_UNITS}(?:/\w+)?))"
)
_WORD = "(?:coord(?:inate)?s?|pos(?:ition)?|location|points?|(?:cell)?cent(?:er|re|roid)s?)"
_COORDINATE = re.compile(rf"([xyz]){_WORD}|{_WORD}([xyz012])")
_NUMBERING = re.compile(r"(?:global)?(?:node|cell|point|element|elem|vertex)(?:number|ids?|no|index|label)")
_ROW_NUMBER = re.compile(
    r"|ids?|index|unnamed0|nodes?|cell|element|structuredcoordinates[012]|celltype|blocknumber"
)
# Each gives a stem and a component, as in U:0, Momentum_x, VelocityX, x-velocity and Velocity[i].
_COMPONENT = [
    (re.compile(r"(?P<stem>.+)[:_](?P<part>[0-8])"), "012345678"),
    (re.compile(r"(?P<stem>.+?)(?:[-_ :.]|(?=[XYZ])|(?<=^[A-Za-z]))(?P<part>[xyzXYZ])"), "xyz"),
    (re.compile(r"(?P<part>[xyzXYZ])[-_ ](?P<stem>.+)"), "xyz"),
    (re.compile(r"(?P<stem>.+)\[(?P<part>[ijk])\]"), "ijk"),
    (re.compile(r"(?P<stem>.+) (?P<part>[uvw])"), "uvw"),
]


def name_and_units(heading: str) -> tuple[str, str]:
    """ "T (K)" is T in K, and "U m/s" is U in m/s."""
    match = _WITH_UNITS.fullmatch(heading.strip())
    return (match[1], (match[2] or match[3] or match[4] or "").strip()) if match else (heading.strip(), "")


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", name_and_units(heading)[0].lower())


class Roles(NamedTuple):
    """Numbers of columns."""

    coordinates: list[int]
    numbering: list[int]
    times: list[int]
    fields: list[int]
    is_certain: bool  # whether a heading says more than x, y or z that the rows are points


def roles_of(headings: Sequence[str]) -> Roles:
    letters = [_letters(heading) for heading in headings]
    spelt = {
        i: match[1] or match[2] for i, name in enumerate(letters) if (match := _COORDINATE.fullmatch(name))
    }
    plain = {i: name for i, name in enumerate(letters) if name in ("x", "y", "z")}
    axes = {"xyz012".index(axis) % 3: index for index, axis in reversed((spelt or plain).items())}
    numbering = [i for i, name in enumerate(letters) if _NUMBERING.fullmatch(name)]
    # T is more often a temperature.
    times = [i for i, name in enumerate(headings) if is_time(name) and not re.match(r"T[sSTt]?\b", name)]
    apart = {
        *spelt,
        *plain,
        *numbering,
        *times,
        *(i for i, name in enumerate(letters) if _ROW_NUMBER.fullmatch(name)),
    }
    fields = [index for index in range(len(headings)) if index not in apart]
    times.sort(key=lambda index: letters[index] not in ("t", "time"))
    return Roles([axes[axis] for axis in sorted(axes)], numbering, times, fields, bool(spelt or numbering))


def vectors_among(names: Collection[str]) -> dict[str, list[str]]:
    """The names that are components of one vector, in order, under that vector's name."""
    vectors: dict[str, list[str]] = {}
    for pattern, order in _COMPONENT:
        found: dict[str, dict[str, str]] = defaultdict(dict)
        for name in names:
            if match := pattern.fullmatch(name):
                found[match["stem"]][match["part"].lower()] = name
        for stem, parts in found.items():
            if len(parts) > 1 and set(parts) == set(order[: len(parts)]) and stem not in (*names, *vectors):
                vectors[stem] = [parts[part] for part in order[: len(parts)]]
    for letters in "UVW", "uvw":
        if {*letters[:2]} <= {*names}:
            present = [letter for letter in letters if letter in names]
            vectors["".join(present)] = present
    return vectors


def as_fields(
    columns: Sequence[tuple[str, NDArray[Any]]], wanted: Collection[str]
) -> tuple[dict[str, NDArray[Any]], dict[str, str]]:
    """The fields in these columns, and their units. A vector's component is one too if it is `wanted`."""
    stems = [name_and_units(heading)[0] for heading, _ in columns]
    arrays, units = {}, {}
    for (heading, values), stem in zip(columns, stems, strict=True):
        name = heading if heading in wanted or stems.count(stem) > 1 else stem
        if name in arrays:
            raise ValueError(f"two of its columns are called {name!r}")
        arrays[name], units[name] = values, name_and_units(heading)[1]
    return with_vectors(arrays, units, wanted), {name: unit for name, unit in units.items() if unit}


def with_vectors(
    arrays: Mapping[str, NDArray[Any]], units: dict[str, str], wanted: Collection[str]
) -> dict[str, NDArray[Any]]:
    asked, fields = {name.lower() for name in wanted}, dict(arrays)
    for stem, parts in vectors_among(arrays).items():
        if len({(units[part], len(arrays[part])) for part in parts}) == 1:
            fields[stem], units[stem] = np.stack([arrays[part] for part in parts], axis=1), units[parts[0]]
            for part in parts:
                if part.lower() not in asked:
                    fields.pop(part, None)
    return fields
