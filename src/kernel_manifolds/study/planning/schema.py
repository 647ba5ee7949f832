"""Check a configuration against a JSON schema, with messages that name the key."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

MOST_FAULTS = 10


def read_yaml(path: Path) -> Any:
    # The compiled loader is ten times faster, where PyYAML has it.
    return yaml.load(path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def check(config: Mapping[str, Any], schema: Mapping[str, Any]) -> None:
    """Raise a ValueError that lists what is wrong, one key a line."""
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


def _describe(error: ValidationError) -> Iterator[str]:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in error.absolute_path)
    place = "".join(steps).lstrip(".") or "top level"
    schema, value = error.schema, error.instance
    if error.validator == "additionalProperties":
        known = schema.get("properties", {})
        yield from (unknown(place, key, known) for key in value if key not in known)
    elif error.validator == "required":
        yield from (
            f"{place}: the key {key!r} is missing." for key in error.validator_value if key not in value
        )
    elif error.validator in ("anyOf", "pattern", "minProperties") and "description" in schema:
        yield f"{place}: {value!r} is not {schema['description']}."
    else:
        yield f"{place}: {error.message}."
