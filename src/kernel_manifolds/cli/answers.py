"""What a command prints: sentences, or with --json one object."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass

import click

from kernel_manifolds.cli.console import printable


@dataclass(frozen=True)
class Answer:
    """With --json, standard output holds the object alone, and the sentences go to standard error."""

    as_json: bool

    def say(self, text: str) -> None:
        click.echo(printable(text), err=self.as_json)

    def give(self, numbers: Mapping[str, object]) -> None:
        if self.as_json:
            click.echo(json.dumps(_plain(numbers), allow_nan=False))


def _plain(value: object) -> object:
    """JSON has no NaN, no infinity and no arrays of NumPy's."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value
