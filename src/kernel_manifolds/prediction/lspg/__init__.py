"""The user's own equations, solved on a manifold by least-squares Petrov-Galerkin steps."""

import copy
import math
import warnings
from dataclasses import replace
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from kernel_manifolds.arrays import Indices, Matrix, Vector
from kernel_manifolds.checks import check_count, is_count, is_word
from kernel_manifolds.fields.grids import SNAPSHOT
from kernel_manifolds.fields.rows import Fields, Rows
from kernel_manifolds.fields.samples import Samples
from kernel_manifolds.machine import require_memory
from kernel_manifolds.manifolds.base import LATENT, Manifold
from kernel_manifolds.model_file import Model
from kernel_manifolds.model_file.values import Stored
from kernel_manifolds.prediction.dynamics.reading import (
    as_in_fit,
    read_initial,
    read_parameters,
    read_runs,
    require_manifold,
)
from kernel_manifolds.prediction.lspg.equations import Equations, Residual
from kernel_manifolds.prediction.lspg.runs import Runs, nearest_first
from kernel_manifolds.prediction.lspg.solver import Path, march, settle
from kernel_manifolds.prediction.lspg.tuning import LSPGTuning, Trainer, is_modal

# A residual this many times the largest of the held-out runs is reported.
_UNUSUAL = 10


class LSPG(Model):
    """A reduced-order model that solves your own equations on a manifold, on a sample of their rows.

    Each time step, or each steady solve, finds the coordinates q with the least Σᵢ wᵢ Rᵢ(decode(q))², by
    damped Gauss-Newton iterations. This is least-squares Petrov-Galerkin projection. The fit chooses the rows
    i and their weights w, so that a step's cost does not grow with the mesh.

    Parameters
    ----------
    manifold : estimator
        Such as `KernelManifold(10)` or `POD(30)`. If it is fitted, it is used as it is. If not, a copy is
        fitted for this use, with runs that the equations add between yours where that helps.
    equations : callable
        `equations(rows)` gives a part of your solver's discrete residual, which has a row for each entry of
        a snapshot. The part has `cells`, the flat indices of the entries that those rows read, and
        `residual(state, previous, parameters, step)`, which gives the rows' values from the values at
        `cells`. Step 1 leads from the initial state to the next. In a steady problem, `previous` and `step`
        are None. An optional `jacobian`, with the same arguments, gives the (rows, cells) derivatives with
        respect to `state`, dense or sparse. Without it, differences take r more residuals.
    n_rows : "auto", "all" or int, default="auto"
        The most rows to sample. The sample grows until it solves like all the rows.

    Attributes
    ----------
    manifold_ : estimator
        The fitted manifold.
    rows_, weights_ : ndarray
        The sampled rows, as flat indices in rising order, and their positive weights.
    tuning_ : LSPGTuning
        The sample's size, and the error of solving held-out runs. Print it.
    n_parameters_ : int
        The number d of parameters.
    parameter_names_ : list of str, or None
        Their names, if they came in a dict, a DataFrame or a Dataset. The residual gets them in this order.
    n_features_in_ : int
        The number N of values in a snapshot.

    See Also
    --------
    Dynamics : Learns the step from the runs alone.

    Examples
    --------
    >>> import numpy as np
    >>> from kernel_manifolds import LSPG, POD
    >>> x = np.linspace(0, 1, 400)
    >>> class Decay:  # du/dt = −μ x u, by backward Euler
    ...     def __init__(self, rows):
    ...         self.cells = rows
    ...     def residual(self, state, previous, parameters, step):
    ...         return state - previous + 0.1 * parameters[0] * x[self.cells] * state
    >>> def run(mu):
    ...     return (1 + 0.1 * mu * x) ** -np.arange(21.0)[:, None]
    >>> model = LSPG(POD(5), Decay).fit([run(mu) for mu in (1, 2, 3)], [1, 2, 3])
    >>> len(model.rows_) < 100, bool(np.abs(model.predict(np.ones(400), 20, [2.5]) - run(2.5)).max() < 1e-3)
    (True, True)
    """

    _residual: Residual | None

    def __init__(self, manifold: Manifold, equations: Equations | None, n_rows: int | str = "auto") -> None:
        self.manifold = manifold
        self.equations = equations
        self.n_rows = n_rows

    def fit(self, runs: Fields, parameters: ArrayLike | None = None, every: int = 1) -> Self:
        """Check the equations, fit the manifold if need be, choose the rows, and estimate the error.

        Parameters
        ----------
        runs : (P, T, N) or (T, N) array, labelled fields, or a list of runs
            Each run starts at step 0. For a steady problem, (P, N): a solution for each row of parameters.
        parameters : (P, d) array, dict of columns, DataFrame or Dataset, optional
            The values that stay fixed during each run.
        every : int
            The number of the solver's steps from one snapshot to the next.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If a part returns the wrong shape, if its Jacobian disagrees with its residual, or if its rows
            differ from the same rows of the whole residual.
        """
        require_manifold(self.manifold)
        equations, most = self._required_equations(), self._most_rows()
        manifold, is_fitted = self.manifold, self.manifold.__sklearn_is_fitted__()
        pieces = read_runs(runs)
        data = pieces if len(pieces) > 1 or len(getattr(pieces[0], "shape", ())) > 2 else pieces[0]
        if not (is_fitted or is_modal(manifold)):
            manifold, is_fitted = clone(manifold).fit(data), True
        if is_fitted:
            manifold = copy.copy(manifold)
            rows = manifold._schema.read(data, owner="LSPG")
            offset = "mean" if is_word(getattr(manifold, "offset", "mean"), "mean") else manifold.offset_
            rows = replace(rows, offset=offset, weights=manifold._codec.weights)
        else:
            rows = Rows.of(data, None, manifold.offset, manifold.weights)
        count = len(rows.values)
        if len(pieces) > 1:
            lengths = np.ones(count, int) if rows.groups is None else np.bincount(rows.groups)
        else:
            lengths = np.ones(count, int) if _has_rows(parameters, count) else np.array([count])
        if lengths.min() < 2 and (lengths.max() > 1 or count < 2):
            raise ValueError("Each run needs at least 2 snapshots, or a steady problem 2 runs of one.")
        table = read_parameters(parameters, len(lengths))
        training = Runs(rows.values, lengths, table.values, check_count("every", every))
        trainer = Trainer(training, rows, equations)
        manifold = manifold if is_fitted else trainer.fitted(manifold)
        if most is not None and most < manifold.n_components_:
            raise ValueError(f"n_rows = {most} cannot fix {manifold.n_components_} coordinates. Raise it.")
        trainer.check(manifold)
        residual, tuning = trainer.train(manifold if is_fitted else trainer.enriched(manifold), most)
        if tuning.sampling_error > trainer.own_error(residual.manifold):
            warnings.warn(
                f"On {tuning.n_rows} rows the solution is {tuning.sampling_error:.1e} from that on all the "
                "rows, which is more than the manifold's own error. Raise n_rows.",
                stacklevel=3,
            )
        starts = trainer.encoded(residual.manifold) if training.is_steady else None
        self._adopt(
            residual.manifold, residual.rows, residual.weights, tuning, table.values, table.names, starts
        )
        self._residual = residual
        return self

    def _most_rows(self) -> float | None:
        if is_word(self.n_rows, "all"):
            return None
        if not (is_word(self.n_rows, "auto") or (is_count(self.n_rows) and int(self.n_rows) > 0)):
            raise ValueError(f'n_rows must be "auto", "all" or a positive whole number, not {self.n_rows!r}.')
        return math.inf if isinstance(self.n_rows, str) else self.n_rows

    def _required_equations(self) -> Equations:
        if self.equations is None:
            raise ValueError(
                "This LSPG has no equations. A file holds no code: use load(path, equations=...)."
            )
        if not callable(self.equations):
            raise ValueError(f"equations must be a function from rows to a Part, not {self.equations!r:.60}.")
        return self.equations

    def _adopt(
        self,
        manifold: Manifold,
        rows: Indices,
        weights: Vector,
        tuning: LSPGTuning,
        parameters: Matrix,
        names: list[str] | None,
        starts: Matrix | None,
    ) -> None:
        self.manifold_, self.rows_, self.weights_, self.tuning_ = manifold, rows, weights, tuning
        self._parameters, self.parameter_names_, self._starts = parameters, names, starts
        self.n_parameters_ = parameters.shape[1]
        self.n_features_in_, self.layout_ = manifold.n_features_in_, manifold.layout_
        self._residual = None

    def _require_fit(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This LSPG is not fitted yet. Call fit first.")

    def _sample(self) -> Residual:
        self._require_fit()
        if self._residual is None or self._residual.equations is not self.equations:
            self._residual = Residual(self.manifold_, self._required_equations(), self.rows_, self.weights_)
        return self._residual

    def _one_row(self, parameters: ArrayLike | None) -> Vector:
        return as_in_fit(
            read_parameters(parameters, 1), self.parameter_names_, self.n_parameters_, "parameters"
        )[0]

    def predict(
        self,
        initial: Fields,
        n_steps: int,
        parameters: ArrayLike | None = None,
        latent: bool = False,
        return_residuals: bool = False,
    ) -> Fields:
        """Take time steps from one state.

        Parameters
        ----------
        initial : (N,) array, DataArray or Dataset
            One snapshot. With `latent=True`, its (r,) latent coordinates will do too.
        n_steps : int
            How many of the solver's steps to take.
        parameters : (d,) array or dict, optional
            Needed if the fit had parameters.
        latent : bool
            Return the latent coordinates, at a cost that does not grow with N.
        return_residuals : bool
            Also return the (n_steps + 1,) norms of the steps' residuals, as the sample estimates them.

        Returns
        -------
        (n_steps + 1, N) or (n_steps + 1, r) ndarray, or labelled fields if `initial` is labelled
            The first row is the initial state as the manifold represents it. From a step whose residual is
            not finite, the rows are NaN.

        Warns
        -----
        UserWarning
            If a step does not converge, or its residual is not finite or is far above those of the held-out
            runs. The message names the step.
        """
        residual, n_steps = self._sample(), check_count("n_steps", n_steps, least=0)
        if self._starts is not None:
            raise ValueError("This LSPG was fitted on a steady problem. Call solve(parameters).")
        start = read_initial(self.manifold_, initial, latent)[0]
        if start.size != self.manifold_.n_components_:
            raise ValueError("initial must be one snapshot.")
        width = start.size if latent else self.n_features_in_
        require_memory(8.0 * n_steps * (width + start.size), f"A run of {n_steps} steps", "Take fewer.")
        path = march(residual, np.asarray(start, float).ravel(), n_steps, self._one_row(parameters))
        self._warn(path, "Step {}", " The steps before it are kept.")
        samples = None
        if isinstance(start, xr.DataArray):
            samples = Samples(
                (SNAPSHOT if self.layout_ is None else self.layout_.snapshot_dim,), (n_steps + 1,)
            )
        result = self._result(path.latent, samples, latent)
        return (result, path.norms) if return_residuals else result

    def solve(self, parameters: ArrayLike, latent: bool = False, return_residuals: bool = False) -> Fields:
        """Solve a steady problem, from the training solution with the nearest parameters.

        Parameters
        ----------
        parameters : (d,) or (n, d) array, dict, DataFrame or Dataset
            One case, or a row for each of several.
        latent : bool
            Return the latent coordinates, at a cost that does not grow with N.
        return_residuals : bool
            Also return the norm of each residual, as the sample estimates it.

        Returns
        -------
        (N,) or (n, N) ndarray, or labelled fields after a fit on those
            NaN where the residual is not finite.

        Warns
        -----
        UserWarning
            As `predict` does.
        """
        residual = self._sample()
        if self._starts is None:
            raise ValueError(
                "This LSPG was fitted on runs in time. Call predict(initial, n_steps, parameters)."
            )
        shape = _leading_shape(parameters, self.n_parameters_)
        table = read_parameters(parameters, math.prod(shape))
        paths = [
            settle(residual, self._starts[nearest_first(self._parameters, row)], row)
            for row in as_in_fit(table, self.parameter_names_, self.n_parameters_, "parameters")
        ]
        path = Path(*map(np.concatenate, zip(*paths, strict=True)))
        self._warn(path, "The steady solve for row {}" if shape else "The steady solve", "")
        samples = None
        if self.layout_ is not None and self.manifold_._schema.shape is None:
            samples = Samples((self.layout_.snapshot_dim,) * len(shape), shape)
        result = self._result(path.latent, samples, latent)
        result = result if shape or samples else result[0]
        return (result, path.norms.reshape(shape)[()]) if return_residuals else result

    def _result(self, states: Matrix, samples: Samples | None, latent: bool) -> Fields:
        if latent:
            return states if samples is None else samples.label(states, LATENT, name="q")
        is_lost = np.isnan(states).any(axis=1)
        rows = self.manifold_._codec.decode(np.nan_to_num(states))
        rows[is_lost] = np.nan
        return self.manifold_._schema.restore(rows, samples)

    def _warn(self, path: Path, name: str, kept: str) -> None:
        is_lost, usual = np.isnan(path.norms), self.tuning_.largest_residual
        troubles = {
            "did not converge{}. Its best iterate stands.": ~path.has_converged & ~is_lost,
            f"has a residual over {_UNUSUAL} times the largest of the held-out runs{{}}. The manifold may "
            "not hold this solution.": path.norms > _UNUSUAL * usual,
            f"has a residual or Jacobian that is not finite{{}}, and gives NaN.{kept}": is_lost,
        }
        for text, is_troubled in troubles.items():
            if count := int(is_troubled.sum()):
                others = f" (the first of {count})" if count > 1 else ""
                warnings.warn(f"{name.format(is_troubled.argmax())} {text.format(others)}", stacklevel=3)

    def _stored_parameters(self) -> dict[str, object]:
        # The fitted manifold is in the state, and the equations are code.
        return {"manifold": None, "equations": None, "n_rows": self.n_rows}

    def _stored(self) -> Stored:
        self._require_fit()
        state = {
            "manifold": self.manifold_,
            "was_fitted": self.manifold.__sklearn_is_fitted__(),
            "tuning": self.tuning_,
            "parameters": self._parameters,
            "names": self.parameter_names_,
            "starts": self._starts,
        }
        return Stored({"rows": ("row", self.rows_), "weights": ("row", self.weights_)}, state, None)

    def _restore(self, stored: Stored) -> None:
        state, manifold = stored.state, stored.state["manifold"]
        self.manifold = copy.copy(manifold) if state["was_fitted"] else clone(manifold)
        rows, weights = (stored.arrays[name][1] for name in ("rows", "weights"))
        self._adopt(
            manifold, rows, weights, *(state[key] for key in ("tuning", "parameters", "names", "starts"))
        )


def _leading_shape(parameters: ArrayLike | None, width: int) -> tuple[int, ...]:
    """() for the `width` parameters of one case, and (n,) for a table of n cases."""
    if (items := getattr(parameters, "items", None)) and getattr(parameters, "ndim", 2) > 1:
        return max((np.shape(column)[:1] for _, column in items()), default=())
    shape = np.shape(parameters)  # type: ignore[arg-type]
    return shape[:1] if len(shape) > 1 or (width == 1 and shape > (1,)) else ()


def _has_rows(parameters: ArrayLike | None, count: int) -> bool:
    return _leading_shape(parameters, 1) == (count,)
