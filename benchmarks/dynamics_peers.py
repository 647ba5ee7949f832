"""opinf's and PyDMD's models, as candidates for a search. Each turns latent runs into a forecast."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import ezyrb
import numpy as np
import opinf
import pydmd
from dynamics_cases import Run
from scipy.interpolate import RBFInterpolator

from kernel_manifolds.arrays import Matrix

Forecast = Callable[[Run], Matrix]
Candidates = Iterator[tuple[str, Callable[[list[Run]], Forecast]]]


def opinf_candidates(example: Run) -> Candidates:
    """Linear and quadratic steps, with operators that are affine in the parameters or interpolated."""
    kinds = ["fixed"] if example.parameters is None else ["fixed", "affine", "interpolated"]
    penalties = [1e-8, 1e-6, 1e-4, 1e-2, 1e-1, 1.0, 10.0, 100.0]
    for kind, terms, lam in product(kinds, ["A", "cA"], penalties):
        if terms == "cA" or kind == "fixed":
            yield f"{kind} {terms}, λ = {lam:g}", partial(_fit_opinf, kind, terms, lam, 0.0)
    for kind, lam, lam_h in product(kinds, [1e-8, 1e-2], penalties):
        yield f"{kind} cAH, λ = {lam:g} and {lam_h:g}", partial(_fit_opinf, kind, "cAH", lam, lam_h)


def _fit_opinf(kind: str, terms: str, lam: float, lam_h: float, runs: list[Run]) -> Forecast:
    solver, states = opinf.lstsq.L2Solver(lam), [run.states.T for run in runs]
    if "H" in terms:
        r, n_affine = len(states[0]), 1 + len(runs[0].parameters) if kind == "affine" else 1
        counts = [n_affine * (1 + r), r * (r + 1) // 2, int(runs[0].inputs is not None)]
        solver = opinf.lstsq.TikhonovSolver(np.repeat([lam, lam_h, lam], counts), method="normal")
    before, after = [run[:, :-1] for run in states], [run[:, 1:] for run in states]
    if kind == "fixed":
        # The solver is implicit, so the input at a step's end drives it.
        inputs = None if runs[0].inputs is None else np.hstack([run.inputs[1:] for run in runs])
        model = opinf.models.DiscreteModel(terms + ("" if inputs is None else "B"), solver)
        model.fit(np.hstack(before), np.hstack(after), inputs)
        return lambda run: (
            model.predict(run.states[0], len(run.states), None if inputs is None else run.inputs[1:]).T
        )

    points = np.array([run.parameters for run in runs])
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    if kind == "affine":
        affine = partial(np.append, 1.0), 1 + len(low)
        operators = [
            opinf.operators.AffineConstantOperator(*affine),
            opinf.operators.AffineLinearOperator(*affine),
        ]
        quadratic = [opinf.operators.QuadraticOperator()] if "H" in terms else []
        model = opinf.models.ParametricDiscreteModel(operators + quadratic, solver)
    else:
        model = opinf.models.InterpDiscreteModel(terms, solver, None if len(low) == 1 else _Spline)

    def scaled(point: Any) -> Any:
        return ((point - low) / span)[0 if len(low) == 1 and kind != "affine" else slice(None)]

    model.fit([scaled(point) for point in points], before, after)
    return lambda run: model.predict(scaled(run.parameters), run.states[0], len(run.states)).T


class _Spline(RBFInterpolator):
    """Smoother than opinf's default for several parameters, which is piecewise linear."""

    def __call__(self, point: Any) -> Any:
        return super().__call__(np.atleast_2d(point))[0]


def pydmd_candidates(example: Run) -> Candidates:
    """DMD with control for inputs. Otherwise each run's DMD with time delays, interpolated between runs."""
    if example.inputs is not None:
        for rank in range(2, example.states.shape[1] + 1):
            yield f"DMDc, rank {rank}", partial(_fit_controlled, rank)
        return
    for delays, rank in product([1, 2, 4, 8, 16], [-1, 1 - 1e-8]):
        if delays * example.states.shape[1] <= 80:
            yield f"{delays} delays, rank {rank}", partial(_fit_dmd, delays, rank)


def _fit_controlled(rank: int, runs: list[Run]) -> Forecast:
    [seen] = runs
    model = pydmd.DMDc(svd_rank=rank, svd_rank_omega=-1).fit(seen.states.T, seen.inputs[None, 1:])
    # `reconstructed_data` takes only as many steps as it was fitted on.
    matrix = (model.basis @ model.operator.as_numpy_array @ model.basis.T).real

    def forecast(run: Run) -> Matrix:
        states = [run.states[0]]
        for value in run.inputs[1:]:
            states.append(matrix @ states[-1] + model.B[:, 0] * value)
        return np.array(states)

    return forecast


class _AlreadyReduced:
    def fit(self, states: Matrix) -> "_AlreadyReduced":
        return self

    reduce = expand = staticmethod(np.asarray)


def _fit_dmd(delays: int, rank: float, runs: list[Run]) -> Forecast:
    models = [
        pydmd.HankelDMD(svd_rank=rank, d=delays, opt=True, exact=True, reconstruction_method="first")
        for _ in runs
    ]
    if runs[0].parameters is None:
        [model], [seen] = models, runs
        model.fit(seen.states.T)

        def extend(run: Run) -> Matrix:
            first = int(np.linalg.norm(seen.states - run.states[0], axis=1).argmin())
            model.dmd_time["tend"] = first + len(run.states) - 1
            return model.reconstructed_data.real.T[first:]

        return extend

    points = np.array([run.parameters for run in runs])
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    parametric = pydmd.ParametricDMD(models, _AlreadyReduced(), ezyrb.RBF("quintic"))
    parametric.fit(np.array([run.states.T for run in runs]), (points - low) / span)
    # `reconstructed_data` would fit the same spline anew for every time and every query.
    spline = RBFInterpolator(
        (points - low) / span, parametric.forecasted_modal_coefficients.real, kernel="quintic"
    )
    return lambda run: spline([(run.parameters - low) / span])[0].T
