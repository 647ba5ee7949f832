"""Check a configuration's text, its size and its keys, with messages that name the place."""

import codecs
import json
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

if TYPE_CHECKING:
    from jsonschema import ValidationError

MOST_FAULTS = 10
MOST_BYTES = 2**24
MOST_VALUES = 100_000  # with YAML's aliases written out
MOST_LEVELS = 40

# The compiled loader is ten times faster, where PyYAML has it.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_LARGE = f"has more than {MOST_VALUES:,} values. Name a folder rather than each of its files."
_TOO_DEEP = f"is nested more than {MOST_LEVELS} levels deep, or refers to itself."


def read_yaml(path: Path) -> Any:
    return yaml.load(path.read_text(encoding="utf-8"), _LOADER)


def checked_text(path: Path) -> str:
    """The text of a user's configuration file, if it is sound and of a size that can be loaded."""
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise ValueError(f"{path} is larger than {MOST_BYTES // 2**20} MiB, the limit for a configuration.")
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} of {path} is not UTF-8. Save the file as UTF-8.") from None
    if "\0" in text:
        raise ValueError(f"{path} is not text in UTF-8. Save the file as UTF-8.")
    try:
        loaded = json.loads(text)
    except (ValueError, RecursionError):
        loaded = _checked_yaml(text, path)
    check_size(loaded, str(path))
    if not isinstance(loaded, dict):
        raise ValueError(f"{path} holds no settings. It needs lines such as `select: [hifire]`.")
    return text


def _checked_yaml(text: str, path: Path) -> Any:
    try:
        # The events come one by one, so an oversized file is refused before it is built.
        depth = 0
        for count, event in enumerate(yaml.parse(text, _LOADER)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_LEVELS or count > 3 * MOST_VALUES:
                raise ValueError(f"{path} {_TOO_DEEP if depth > MOST_LEVELS else _TOO_LARGE}")
        for node in _within_limits(yaml.compose(text, _LOADER), str(path)):
            if isinstance(node, yaml.MappingNode):
                _check_keys(node, path)
        try:
            return yaml.load(text, _LOADER)
        except (ValueError, RecursionError) as error:  # such as a date in month 13
            raise yaml.YAMLError(error) from None
    except yaml.MarkedYAMLError as error:
        line = f"Line {error.problem_mark.line + 1} of " if error.problem_mark else ""
        raise ValueError(f"{line}{path} is not valid YAML: {error.problem}.") from None
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}.") from None


def _check_keys(mapping: yaml.MappingNode, path: Path) -> None:
    """YAML's loaders keep the last of two equal keys, and say nothing."""
    seen = set()
    for key, _ in mapping.value:
        if isinstance(key, yaml.ScalarNode) and key.value != "<<":
            if key.value in seen:
                line = key.start_mark.line + 1
                raise ValueError(f"Line {line} of {path} gives {key.value!r} a second time. Join the two.")
            seen.add(key.value)


def check_size(config: Any, name: str = "The configuration") -> None:
    """Raise a ValueError if a configuration that has been loaded is too large or too deep."""
    _within_limits(config, name)


def _within_limits(top: Any, name: str) -> list[Any]:
    """Every value, or every YAML node, level by level."""
    found, level = [top], [top]
    for _ in range(MOST_LEVELS):
        start = len(found)
        for value in level:
            found += _children(value)
            if len(found) > MOST_VALUES:
                raise ValueError(f"{name} {_TOO_LARGE}")
        if not (level := found[start:]):
            return found
    raise ValueError(f"{name} {_TOO_DEEP}")


def _children(value: Any) -> Iterable[Any]:
    if isinstance(value, yaml.MappingNode):
        return (node for pair in value.value for node in pair)
    if isinstance(value, yaml.SequenceNode):
        return value.value
    return value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ()


def check(config: Mapping[str, Any], schema: Mapping[str, Any]) -> None:
    """Raise a ValueError that lists what is wrong, one key a line."""
    from jsonschema import Draft202012Validator

    errors = Draft202012Validator(schema).iter_errors(config)
    refuse(fault for error in errors for fault in _describe(error))


def refuse(faults: Iterable[str]) -> None:
    """Raise a ValueError if there are faults."""
    if lines := list(dict.fromkeys(faults))[:MOST_FAULTS]:
        raise ValueError(
            "\n  ".join(["The configuration is wrong (config/README.md lists its keys):", *lines])
        )


def unknown(place: str, name: object, choices: Iterable[str], kind: str = "key") -> str:
    choices = list(choices)
    close = get_close_matches(str(name), choices, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(choices)}."
    return f"{place}: unknown {kind} {name!r}. {hint}"


def _describe(error: "ValidationError") -> Iterator[str]:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in error.absolute_path)
    place = "".join(steps).lstrip(".") or "top level"
    schema, value = error.schema, error.instance
    if error.validator == "additionalProperties":
        known = schema.get("properties", {})
        yield from (unknown(place, key, known) for key in value if key not in known)
    elif error.validator in ("maxItems", "maxProperties"):
        yield f"{place}: there are {len(value)} entries, and the limit is {error.validator_value}."
    elif error.validator == "required":
        yield from (
            f"{place}: the key {key!r} is missing." for key in error.validator_value if key not in value
        )
    elif error.validator in ("anyOf", "pattern", "minProperties") and "description" in schema:
        yield f"{place}: {_short(value)} is not {schema['description']}."
    else:
        yield f"{place}: {error.message.replace(repr(value), _short(value), 1)}."


def _short(value: Any) -> str:
    return repr(value) if len(repr(value)) < 200 else reprlib.repr(value)
