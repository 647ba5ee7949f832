"""Checks of scalar arguments, whose errors name the argument and its value."""

import math
from numbers import Integral, Real
from typing import Any


def is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_word(value: Any, word: str) -> bool:
    """`value == word`, also where the value may be an array."""
    return isinstance(value, str) and value == word


def check_count(name: str, value: Any, least: int = 1) -> int:
    if not is_count(value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_positive(name: str, value: Any, or_zero: bool = False) -> float:
    if not is_number(value) or value < 0 or (value == 0 and not or_zero):
        raise ValueError(f"{name} must be a number {'≥' if or_zero else '>'} 0, not {value!r}.")
    return float(value)


def check_regularization(value: Any) -> None:
    if not is_word(value, "auto") and not (is_number(value) and value >= 0):
        raise ValueError(f'regularization must be a number ≥ 0 or "auto", not {value!r}.')
