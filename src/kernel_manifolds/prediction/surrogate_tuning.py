"""What a surrogate chose and how far it missed held-out runs, for people to read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.kernels.warped import logarithmic_strengths
from kernel_manifolds.prediction.surrogate_variables import VariableFit
from kernel_manifolds.regression.regressor import Errors, describe_errors


@dataclass(frozen=True)
class SurrogateTuning:
    """What a `Surrogate` chose. With several variables, the settings are those of the first.

    Attributes
    ----------
    kernel : str
    regularization : float
    n_modes : int
    scales : dict
        Each parameter's inverse length scale, over its range. The field varies most along the largest.
    axes : dict
        Each parameter's axis, in words.
    estimated_error : float
        The mean over the held-out rows of ‖miss‖/‖row‖. It is infinite if the runs are too few to tell.
    held_out : str
    transport : bool
        Whether fronts are moved.
    transport_reason : str
    later_error : float or None
        The same error for held-out stretches of time, if the rows follow one another in time.
    n_directions : int or None
        If the kernel's axes were rotated, the number of directions along which the field mainly varies.
    variables : dict
        The same record for each variable, if there are several.
    """

    kernel: str
    regularization: float
    n_modes: int
    scales: dict[str, float]
    axes: dict[str, str]
    estimated_error: float
    held_out: str
    transport: bool = False
    transport_reason: str = ""
    later_error: float | None = None
    n_directions: int | None = None
    variables: dict[str, "SurrogateTuning"] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: VariableFit, labels: list[str]) -> "SurrogateTuning":
        """`labels` names the regression's inputs."""
        choice, errors, inputs = fit.choice, fit.errors, fit.examples.inputs
        box = choice.unwrapped()[1]
        assert box and box.warp
        scales, rotation = choice.scales, box.warp.rotation
        logarithms = logarithmic_strengths(inputs.min(axis=0), inputs.max(axis=0))
        return cls(
            choice.name,
            choice.regularization,
            fit.variable.regressor.n_targets,
            dict(
                zip(
                    labels,
                    (scales if rotation is None else np.linalg.norm(rotation * scales, axis=1)).tolist(),
                    strict=True,
                )
            ),
            dict(zip(labels, map(_axis, box.warp.strengths, logarithms), strict=True)),
            errors.estimated_error,
            str(errors.folds),
            later_error=errors.later_error,
            n_directions=None if rotation is None else int(np.sum(scales > 0.1 * scales.max())),
        )

    def _choice(self) -> str:
        return f"{self.kernel}, λ = {self.regularization:.2g} and {self.n_modes} modes"

    def __str__(self) -> str:
        if self.transport:
            lines = []
        elif self.variables:
            lines = ["Chose a regression for each variable."]
            for name, own in self.variables.items():
                error = f", with a held-out error of {own.estimated_error:.2e}"
                lines.append(f"  {name}: {own._choice()}{error if np.isfinite(own.estimated_error) else ''}")
        else:
            lines = [f"Chose {self._choice()}."]
            lines += [f"  {name}: {self.axes[name]}, ε = {scale:.2g}" for name, scale in self.scales.items()]
            if self.n_directions:
                lines.append(
                    f"The axes are rotated. Directions in which the field mainly varies: {self.n_directions}."
                )
        errors = describe_errors(self.estimated_error, self.later_error, self.held_out)
        return "\n".join([*lines, self.transport_reason, errors])


def _axis(strength: float, logarithmic: float) -> str:
    if abs(strength) < 0.5:
        return "about linear" if strength else "linear"
    if 0.7 < strength / (logarithmic or np.inf) < 1.4:
        return "about logarithmic"
    return f"stretched {np.exp(abs(strength)):.2g} times at the {'lower' if strength > 0 else 'upper'} end"


def together(parts: list[Errors]) -> Errors:
    """The errors of whole rows, from those of their variables on the same folds."""
    held_out, norms = (
        np.linalg.norm([getattr(own, name) for own in parts], axis=0) for name in ("held_out", "norms")
    )
    laters = [own.later for own in parts if own.later is not None]
    return Errors(parts[0].folds, held_out, np.linalg.norm(laters, axis=0) if laters else None, norms)


def validation_table(
    errors: Matrix, norms: Matrix, runs: Indices, labels: Sequence[object], names: list[str]
) -> pd.DataFrame:
    """Each run's relative error in each variable, from the (M, V) norms of its rows' errors and values."""
    missed, whole = (
        pd.DataFrame(part**2, columns=names).groupby(runs).sum(min_count=1)
        for part in (errors, np.where(np.isnan(errors), np.nan, norms))
    )
    return np.sqrt(missed / whole).set_axis(pd.Index([labels[run] for run in missed.index], name="run"))
