"""One module for each format, to read it and to write it."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name == "find_runs":
        return import_module("kernel_manifolds.io.sources").find_runs
    raise AttributeError(name)
