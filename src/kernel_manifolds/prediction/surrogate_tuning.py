"""What a surrogate chose and how far it missed held-out runs, for people to read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.kernels.warped import logarithmic_strengths
from kernel_manifolds.prediction.surrogate_data import TrainingData
from kernel_manifolds.prediction.surrogate_variables import VariableFit
from kernel_manifolds.prediction.transported import Verdict
from kernel_manifolds.regression.estimates import Errors, describe_errors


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
    carrying_error : float or None
        If the runs were remeshed, the mean relative error of carrying a run to the common mesh and back.
        `estimated_error` includes it.
    shape_error : float or None
        If the runs' meshes differ, the held-out error of the points, relative to their spread in space.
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
    carrying_error: float | None = None
    shape_error: float | None = None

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
        lines += [self.transport_reason, errors]
        if self.carrying_error is not None and np.isfinite(self.estimated_error):
            lines.append(
                f"That includes {self.carrying_error:.2e} for carrying the runs to one mesh and back."
            )
        if self.shape_error is not None and np.isfinite(self.shape_error):
            lines.append(
                f"The mesh's points are predicted too, with a relative error of {self.shape_error:.2e}."
            )
        return "\n".join(lines)


def _axis(strength: float, logarithmic: float) -> str:
    if abs(strength) < 0.5:
        return "about linear" if strength else "linear"
    if 0.7 < strength / (logarithmic or np.inf) < 1.4:
        return "about logarithmic"
    return f"stretched {np.exp(abs(strength)):.2g} times at the {'lower' if strength > 0 else 'upper'} end"


def summarize(
    data: TrainingData, fits: list[VariableFit], transport: Verdict, shape_error: float | None
) -> tuple[SurrogateTuning, pd.DataFrame]:
    """The record of a fit, and each run's held-out errors.

    Where transport is used, its errors count. Those of carrying the runs to one mesh add in squares.
    """
    names, carrying = [own.name for own in data.columns], data.shapes.errors if data.shapes else {}
    norms = np.transpose([own.examples.norms for own in fits])
    carried = norms * np.transpose([carrying.get(name, np.zeros(len(norms))) for name in names])
    missed = np.transpose([own.errors.of_rows(len(norms)) for own in fits])
    parts = [SurrogateTuning.of(own, data.space.input_labels) for own in fits]
    errors = together([own.errors for own in fits])
    whole = replace(parts[0], estimated_error=errors.estimated_error, later_error=errors.later_error)
    moved = partial(replace, transport=True, held_out="runs in turn", later_error=None)
    for index, error in transport.errors.items():
        missed[:, index] = transport.row_errors[index] * norms[:, index]
        parts[index] = moved(parts[index], estimated_error=error)
        whole = moved(whole, estimated_error=transport.error)

    def with_carrying(tuning: SurrogateTuning, columns: slice) -> SurrogateTuning:
        lost, sizes = (np.linalg.norm(part[:, columns], axis=1) for part in (carried, norms))
        error = float(np.mean(lost / np.where(sizes > 0, sizes, np.inf)))
        return replace(
            tuning, carrying_error=error, estimated_error=math.hypot(tuning.estimated_error, error)
        )

    if carrying:
        whole = with_carrying(whole, slice(None))
        parts = [with_carrying(own, slice(index, index + 1)) for index, own in enumerate(parts)]
    variables = dict(zip(names, parts, strict=True)) if len(parts) > 1 else {}
    whole = replace(whole, transport_reason=transport.reason, variables=variables, shape_error=shape_error)
    return whole, validation_table(np.hypot(missed, carried), norms, data.runs, data.labels, names)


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
