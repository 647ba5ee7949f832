"""Checks of the arguments that the problems share."""

import math
from numbers import Integral, Real


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_finite(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")


def check_positive(name: str, value: float) -> None:
    check_finite(name, value)
    if value <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}.")


def count_steps(final_time: float, time_step: float) -> int:
    """The number of steps of `time_step` that end on `final_time`."""
    check_positive("final_time", final_time)
    check_positive("time_step", time_step)
    ratio = final_time / time_step
    if not math.isfinite(ratio) or not math.isclose(ratio, round(ratio), rel_tol=1e-9):
        raise ValueError(
            f"final_time = {final_time:g} is {ratio:.6g} steps of time_step = {time_step:g}. "
            "Change one of them so that the steps end on the final time."
        )
    return round(ratio)
