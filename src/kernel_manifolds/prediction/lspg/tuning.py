"""The fit of an `LSPG`: its manifold, its sample, and its error on held-out runs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from sklearn.base import clone

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.checks import is_word
from kernel_manifolds.fields.rows import Rows
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.manifolds.kernel import KernelManifold
from kernel_manifolds.pod.modes import Coordinates, Modes, compute_modes
from kernel_manifolds.prediction.lspg.equations import Equations, Residual
from kernel_manifolds.prediction.lspg.runs import Runs, cases_between, nearest_first, norms, spread
from kernel_manifolds.prediction.lspg.sampling import hyper_reduced
from kernel_manifolds.prediction.lspg.solver import march, settle
from kernel_manifolds.regression.estimates import describe_errors
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import row_sizes

# A manifold that is fitted here gets at most about this many snapshots: each is a term in every step.
_SNAPSHOTS = 1500
# The manifold that solves the added runs has this many more coordinates.
_WIDER = 20
# Added runs and held-out runs each take about this many steps in all, within limits on their number.
_STEPS = 1000
# Below this relative error, the solves that check a sample differ by their own tolerances.
_LEAST_ERROR = 1e-7


@dataclass(frozen=True)
class LSPGTuning:
    """What an `LSPG` chose, and the error to expect. Printing it gives a summary.

    Attributes
    ----------
    n_rows, n_cells : int
        The rows of the sample, and the entries of a snapshot that they read.
    sampling_error : float
        The relative distance between short solves on the sample and on all the rows.
    n_added_runs : int
        The runs that were solved between the training runs, and added to the manifold's snapshots.
    estimated_error : float
        The mean over the snapshots of held-out runs of ‖miss‖/‖snapshot‖. It is infinite if the runs are too
        few, or if a held-out solve broke down.
    held_out : str
        What was held out.
    largest_residual : float
        The largest norm of a step's residual in the held-out solves, or infinity if there were none.
    later_error : None
        As the equations take the steps, stretches of time are not held out.
    """

    n_rows: int
    n_cells: int
    sampling_error: float
    n_added_runs: int
    estimated_error: float
    held_out: str
    largest_residual: float
    later_error = None

    def __str__(self) -> str:
        text = f"Solves {self.n_rows} rows, which read {self.n_cells} entries."
        if self.sampling_error:
            text += f" Sampling moves the solution by {self.sampling_error:.1e}."
        if self.n_added_runs:
            text += f"\nAdded {self.n_added_runs} runs between the training runs to the manifold."
        if math.isinf(self.estimated_error) and self.held_out:
            return f"{text}\nThere is no estimate of the error: {self.held_out}."
        return f"{text}\n{describe_errors(self.estimated_error, None, self.held_out)}"


def is_modal(manifold: Manifold) -> bool:
    """Whether the manifold can be fitted to the modal coordinates of any snapshots."""
    return type(manifold).fit is Manifold.fit


class Trainer:
    """Fits on `runs`, whose snapshots are the rows of `data`."""

    def __init__(self, runs: Runs, data: Rows, equations: Equations) -> None:
        self.runs, self.data, self.equations = runs, data, equations
        self.random = np.random.default_rng(0)
        self.added: list[Matrix] = []

    @cached_property
    def modes(self) -> Modes:
        """The POD that every fit shares."""
        kept = self.runs.thinned(_SNAPSHOTS)
        modes = compute_modes(self.runs.snapshots[kept], None, self.data.offset, self.data.weights)
        return replace(modes, training=replace(modes.training, groups=self.runs.groups[kept]))

    def fitted(self, manifold: Manifold, modes: Modes | None = None) -> Manifold:
        return clone(manifold).fit_modes(modes or self.modes, self.data.schema)

    def encoded(self, manifold: Manifold, which: Indices | slice = slice(None)) -> Matrix:
        is_closest = getattr(manifold, "encoder", "linear") == "closest"
        return np.asarray(manifold._codec.encode(self.runs.snapshots[which], is_closest))

    def own_error(self, manifold: Manifold) -> float:
        """The manifold's held-out error if it knows it, and at least its error on training snapshots."""
        truth = self.runs.read(which := spread(len(self.runs.groups), 50))
        misses = norms(manifold, manifold._codec.decode(self.encoded(manifold, which)) - truth)
        estimate = getattr(getattr(manifold, "tuning_", None), "estimated_error", math.inf)
        seen = float(np.mean(misses / row_sizes(norms(manifold, truth))))
        return max(seen, estimate if math.isfinite(estimate) else 0.0, _LEAST_ERROR)

    def check(self, manifold: Manifold) -> None:
        whole = Residual.whole(manifold, self.equations)
        self.runs.check_solved(whole)
        case = next(cases_between(self.runs, self.encoded(manifold), self.random))
        whole.check_jacobian([case.window(share, 1).point(whole) for share in (0.3, 1.0)])

    def sampled(self, manifold: Manifold, most: float, error: float) -> tuple[Residual, float]:
        cases = cases_between(self.runs, self.encoded(manifold), self.random)
        whole = Residual.whole(manifold, self.equations)
        return hyper_reduced(whole, cases, most, error, self.random)

    def enriched(self, manifold: Manifold) -> Manifold:
        """The manifold, fitted again with runs that a wider one has solved between the training runs.

        A few runs say little of the decoder's slopes across them, and the solves need those. The equations
        can tell: with more coordinates they are solved far better, still without the whole mesh.
        """
        runs, modes = self.runs, self.modes
        r = min(manifold.n_components_ + _WIDER, len(modes.basis) - 1)
        if not (
            hasattr(manifold, "tuning_") and r > manifold.n_components_ and np.ptp(runs.places, axis=0).any()
        ):
            return manifold
        wider = self.fitted(KernelManifold(r))
        before, after = self.own_error(manifold), self.own_error(wider)
        if after > 0.7 * before:
            return manifold
        # The added runs need not be much more exact than the manifold can become.
        residual = self.sampled(wider, math.inf, max(after, before / 5))[0]
        count = int(np.clip(min(_STEPS // runs.lengths.mean(), 3 * len(runs.lengths)), 10, 100))
        for case in islice(cases_between(runs, self.encoded(wider), self.random), count):
            if (path := case.solve(residual)).has_converged.all():
                kept = spread(len(path.latent), min(_SNAPSHOTS // (2 * count), runs.lengths.max()))
                self.added.append(wider._codec.decode(path.latent[kept]))
        if len(self.added) < count:  # a model that fails here and there cannot be trusted elsewhere
            self.added = []
            return manifold
        own = _take(modes.training, spread(len(modes.training.values), _SNAPSHOTS // 2))
        more = modes.project(np.vstack(self.added))
        groups = len(runs.lengths) + np.repeat(np.arange(count), [*map(len, self.added)])
        joined = [
            np.concatenate(pair)
            for pair in zip(_columns(own), _columns(replace(more, groups=groups)), strict=True)
        ]
        self.modes = replace(modes, training=Coordinates(*joined))
        return self.fitted(manifold)

    def refitted(self, manifold: Manifold, held_out: Indices) -> Manifold | None:
        """The manifold with its settings, from a POD without these runs. None if too few modes are left."""
        modes, r = self.modes, manifold.n_components_
        rest = _take(modes.training, np.flatnonzero(~np.isin(np.asarray(modes.training.groups), held_out)))
        offset = "mean" if is_word(manifold.offset, "mean") else None
        # The added runs lie in the span of all the runs, so they must not shape this POD.
        given = rest.values[np.asarray(rest.groups) < len(self.runs.lengths)]
        count = None if manifold._uses_all_modes else r + manifold.n_augmenting_
        inner = compute_modes(given, count, offset)
        if len(inner.basis) < r:
            return None
        settings = {
            "n_components": r,
            "n_augmenting": min(manifold.n_augmenting_, len(inner.basis) - r),
            "cv": "auto",
        }
        settings |= {
            name: getattr(manifold, f"{name}_", "auto") for name in ("kernel", "regularization", "normalize")
        }
        own = clone(manifold).set_params(
            **{key: settings[key] for key in settings.keys() & manifold.get_params()}
        )
        training = replace(inner.project(rest.values), norms=rest.norms, groups=rest.groups)
        origin, basis = modes.offset + inner.offset @ modes.basis, inner.basis @ modes.basis
        return self.fitted(own, Modes(origin, basis, inner.singular_values, training, modes.weights))

    def held_out(self, residual: Residual) -> tuple[float, str, float]:
        """The error of solving held-out runs, what was held out, and the largest residual."""
        runs, manifold = self.runs, residual.manifold
        if not is_modal(manifold):
            return math.inf, f"a {type(manifold).__name__} is not fitted again without a run", math.inf
        if len(runs.lengths) < 4:
            return math.inf, "", math.inf
        has_parameters = bool(np.ptp(runs.places, axis=0).any())
        firsts = np.cumsum(runs.lengths) - runs.lengths
        places = runs.places if has_parameters else self.encoded(manifold, firsts)
        folds = Folds.of(places, are_parameters=has_parameters)
        if folds.is_too_few:
            return math.inf, "", math.inf
        keys = np.unique(
            np.column_stack([np.nonzero(folds.is_scored)[0], folds.labels[folds.is_scored]]), axis=0
        )
        errors, largest = np.full(folds.labels.shape, np.nan), 0.0
        for layer, label in keys[spread(len(keys), int(np.clip(_STEPS // runs.lengths.mean(), 3, 30)))]:
            members = np.flatnonzero(folds.labels[layer] == label)
            if (other := self.refitted(manifold, out := folds.rows[members])) is None:
                return math.inf, "", math.inf
            own = Residual(other, self.equations, residual.rows, residual.weights)
            for member in members[spread(len(members), 30 if runs.is_steady else 3)]:
                errors[layer, member], norm = self._miss(own, folds.rows[member], out)
                largest = max(largest, norm)
        if np.isinf(errors).any():
            return math.inf, "the residual of a held-out run was not finite", math.inf
        folds = replace(folds, is_scored=~np.isnan(errors))
        is_counted = folds.hardest(np.nan_to_num(errors))
        lengths = np.broadcast_to(runs.lengths[folds.rows], errors.shape)
        words = str(replace(folds, kind="runs") if folds.kind == "rows" else folds)
        return float(np.average(errors[is_counted], weights=lengths[is_counted])), words, largest

    def _miss(self, residual: Residual, run: int, held_out: Indices) -> tuple[float, float]:
        """The mean relative error of solving one run, and its largest residual."""
        runs, manifold = self.runs, residual.manifold
        which, parameters = np.flatnonzero(runs.groups == run), runs.parameters[run]
        if runs.is_steady:
            others = np.delete(np.arange(len(runs.lengths)), held_out)
            starts = self.encoded(manifold, others[nearest_first(runs.parameters[others], parameters)])
            path = settle(residual, starts, parameters)
        else:
            path = march(
                residual, self.encoded(manifold, which[:1])[0], (len(which) - 1) * runs.every, parameters
            )
        if np.isnan(path.norms).any():
            return math.inf, math.inf
        truth = runs.read(which[kept := spread(len(which), 100)])
        misses = norms(manifold, manifold._codec.decode(path.latent[kept * runs.every]) - truth)
        return float(np.mean(misses / row_sizes(norms(manifold, truth)))), float(path.norms.max())

    def train(self, manifold: Manifold, most_rows: float | None) -> tuple[Residual, LSPGTuning]:
        """The residual on at most so many rows, or on all of them, and what to expect of it."""
        if most_rows is None:
            residual, distance = Residual.whole(manifold, self.equations), 0.0
        else:
            residual, distance = self.sampled(manifold, most_rows, self.own_error(manifold))
        n_rows, n_cells = len(residual.rows), len(residual.part.cells)
        return residual, LSPGTuning(n_rows, n_cells, distance, len(self.added), *self.held_out(residual))


def _columns(coordinates: Coordinates) -> tuple[np.ndarray, ...]:
    return coordinates.values, coordinates.missed, coordinates.norms, np.asarray(coordinates.groups)


def _take(coordinates: Coordinates, rows: Indices) -> Coordinates:
    return Coordinates(*(column[rows] for column in _columns(coordinates)))
