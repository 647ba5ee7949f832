"""Checks of scalar arguments, whose errors name the argument and its value, and how to know bad input."""

import dis
import math
from numbers import Integral, Real
from typing import Any


def is_refusal(error: BaseException) -> bool:
    """Whether an error is about the input or the machine, so that its message says all, and is no defect.

    The library refuses bad input with `raise ValueError`. A ValueError from anywhere else, as from NumPy
    for shapes that do not match, is a defect.
    """
    if not isinstance(error, ValueError) or (origin := error.__traceback__) is None:
        return isinstance(error, OSError | MemoryError)
    while origin.tb_next:
        origin = origin.tb_next
    is_ours = origin.tb_frame.f_globals.get("__name__", "").startswith(f"{__package__}.")
    return is_ours and dis.opname[origin.tb_frame.f_code.co_code[origin.tb_lasti]] == "RAISE_VARARGS"


def is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    if is_count(value):
        return abs(int(value)) < 10**308  # larger ones overflow a float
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


def check_finite(name: str, value: float) -> None:
    if not is_number(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")


def count_steps(final_time: float, time_step: float) -> int:
    """The number of steps of `time_step` that end on `final_time`."""
    ratio = check_positive("final_time", final_time) / check_positive("time_step", time_step)
    if not 0 < ratio < 2**53 or not math.isclose(ratio, round(ratio), rel_tol=1e-9):
        raise ValueError(
            f"final_time = {final_time:g} is {ratio:.6g} steps of time_step = {time_step:g}. "
            "Change one of them so that the steps end on the final time."
        )
    return round(ratio)
