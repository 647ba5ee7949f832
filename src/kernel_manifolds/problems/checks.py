"""Checks of the arguments that the problems share."""

import math

from kernel_manifolds.checks import check_positive, is_number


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
