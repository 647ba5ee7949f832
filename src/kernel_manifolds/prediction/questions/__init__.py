"""`Surrogate`'s methods for three questions: what matters, what is best, and what matches some readings."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from kernel_manifolds.fields.rows import Fields
from kernel_manifolds.prediction.questions.calibration import Calibration, find_match
from kernel_manifolds.prediction.questions.optimization import Constraint, Optimum, find_optimum
from kernel_manifolds.prediction.questions.quantities import Box, Of, Quantity
from kernel_manifolds.prediction.questions.sobol import sobol_map, sobol_table
from kernel_manifolds.prediction.surrogate_space import Bounds

if TYPE_CHECKING:
    from kernel_manifolds.prediction.surrogate import Surrogate


def sensitivity(self: "Surrogate", of: Of, bounds: Bounds = None, n_samples: int = 4096) -> pd.DataFrame:
    """Each parameter's share of a quantity's variance: its Sobol indices, with 95% intervals.

    Parameters
    ----------
    of : str or callable
        A result's name, text such as "max(S)" or "mean(U[0])", or a function from a block of predicted
        fields to a number for each row.
    bounds : (d, 2) array or mapping, optional
        As for `suggest`. The parameters vary independently and evenly within them, on a logarithmic axis
        where the runs are spread so.
    n_samples : int, default=4096
        It takes about d + 2 times this many predictions.

    Returns
    -------
    indices : DataFrame
        A row for each parameter. ``first_order`` is its share alone, and ``total_order`` that with all its
        interactions. Each has a ``_low`` and a ``_high``, which cover the sampling, not the model's error.
    """
    box = Box.of(self, bounds)
    return sobol_table(Quantity.of(self, of), box, n_samples)


def sensitivity_map(self: "Surrogate", bounds: Bounds = None, n_samples: int = 256) -> Fields:
    """Each parameter's total Sobol index in every cell.

    Parameters
    ----------
    bounds, n_samples
        As for `sensitivity`.

    Returns
    -------
    shares : (d, ...) array, xarray.DataArray or xarray.Dataset
        Like `predict`'s fields, with a row for each parameter. A cell that never changes has 0.
    """
    return sobol_map(self, Box.of(self, bounds), n_samples)


def optimize(
    self: "Surrogate",
    of: Of,
    maximize: bool = False,
    subject_to: Iterable[tuple[Of, float | None, float | None]] = (),
    bounds: Bounds = None,
) -> Optimum:
    """The parameters at which a quantity is predicted to be least. Confirm them by a run of the solver.

    Parameters
    ----------
    of : str or callable
        As for `sensitivity`. A parameter's name will do too.
    maximize : bool, default=False
        Seek the greatest value instead.
    subject_to : list of (of, low, high), optional
        Quantities that must stay within limits. None leaves an end open.
    bounds : (d, 2) array or mapping, optional
        As for `suggest`. A parameter whose runs and bounds are all whole numbers stays whole.

    Returns
    -------
    optimum : Optimum
        With ``parameters``, ``value``, its error bar ``std``, and a table of the ``constraints``.

    Raises
    ------
    ValueError
        If no parameters meet the constraints.
    """
    box, constraints = Box.of(self, bounds), []
    for own in subject_to:
        if not (isinstance(own, list | tuple) and len(own) == 3):
            raise ValueError(f'subject_to must be a list such as [("max(S)", None, 250)], but holds {own!r}.')
        constraints.append(Constraint.of(Quantity.of(self, own[0]), own[1], own[2]))
    return find_optimum(Quantity.of(self, of), maximize, constraints, box)


def calibrate(
    self: "Surrogate", readings: ArrayLike, cells: ArrayLike, noise: ArrayLike, bounds: Bounds = None
) -> Calibration:
    """The parameters that match some readings, allowing for their noise and for the model's own error.

    It warns if the readings cannot tell the parameters apart, or if no parameters match them.

    Parameters
    ----------
    readings : (k,) array
        In the fields' own units. NaN is a missing one.
    cells : (k,) array of int
        Their flat indices. These count through a field's cells in C order, masked ones included, and
        through a Dataset's variables one after another.
    noise : float or (k,) array
        The standard deviation of each reading's error.
    bounds : (d, 2) array or mapping, optional
        As for `suggest`. Before the readings, all values within them are taken as equally likely.

    Returns
    -------
    calibration : Calibration
        With the best ``parameters``, their ``covariance``, and ``samples`` of the posterior.
    """
    return find_match(self, readings, cells, noise, Box.of(self, bounds))
