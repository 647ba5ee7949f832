"""The search among RBFs: a grid on a few rows, then a walk downhill on more."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernel_manifolds.arrays import EPS, Indices, Matrix, Vector, dots
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.regression.centers import sketch
from kernel_manifolds.regression.maps import Normalization, normalized
from kernel_manifolds.regression.tuning.folds import Examples, Folds
from kernel_manifolds.regression.tuning.held_out import Residuals, lambda_grid, residual_path, residuals_near
from kernel_manifolds.regression.tuning.length_scales import descend

# From merely continuous to analytic. The paper's other RBFs lie between these.
FAMILIES = ("matern_basic", "matern_linear", "matern_quadratic", "gaussian")
_STARTING_WIDTHS = (-1.0, -0.25, 0.5)
_RANGES = {"width": (-3, 2.5), "tilt": (0, 3), "shift": (-16, 16)}
# The steps of the walks: one on the coarse sample, and two on the fine one.
_SURVEY = {"tilt": 1.0, "width": 0.375}
_LONG = {"shift": 2.0, "width": 0.25, "tilt": 0.5}
_SHORT = {"shift": 0.5, "width": 0.125}
# The share of the error that a step has to gain. A length scale for each input can fit the folds' own
# quirks, and has to gain more.
_LEAST_GAIN, _LEAST_FREE_GAIN = 0.005, 0.2
# Up to this many rows, trials are cheap enough to follow the second best radial function too.
_FEW_ROWS = 500
# With runs, each step in smoothness has to gain this factor. A rough, wide kernel is nearly free of scale,
# so what holds on a thinned sample with a run left out also holds on all the data.
_HANDICAP = 1.1
# The most that a fit may raise the held-out runs' error, for the sake of the rows.
_MOST_HARM = 1.05
# Inputs are rounded to this share of their range.
_GRAIN = 2.0**-32


@dataclass(frozen=True)
class Trial:
    """One candidate of the search.

    Attributes
    ----------
    kernel : Kernel
    normalize : bool
    regularization : float
    n_snapshots : int
        The number of rows that it was judged on.
    error : float
        Its held-out error, over that of predicting zero.
    """

    kernel: Kernel
    normalize: bool
    regularization: float
    n_snapshots: int
    error: float


@dataclass(frozen=True)
class Sample:
    """Some rows, on which candidates are judged: their (n, m) targets and their (n,) floor."""

    folds: Folds
    targets: Matrix
    sketched: Matrix
    floor: Vector

    @classmethod
    def of(cls, examples: Examples, limit: int) -> "Sample":
        folds = examples.folds(limit)
        targets = examples.targets[folds.rows]
        # Errors at round-off are all equally good, and never exactly zero.
        least = (100 * EPS) ** 2 * np.sum(targets**2) / max(1, targets.size) + np.finfo(float).tiny
        floor = np.maximum(np.broadcast_to(examples.floor, len(examples))[folds.rows], least)
        return cls(folds, targets, sketch(targets, 32), floor)

    def __len__(self) -> int:
        return len(self.folds.rows)

    def squares(self, residuals: Matrix) -> Vector:
        return dots(residuals, residuals) + self.floor

    def error(self, residuals: Residuals | None) -> float:
        """The held-out error of a fit to `sketched`, over that of predicting zero."""
        return np.inf if residuals is None else self.blend(*map(self.squares, residuals))

    def blend(self, of_folds: Vector, of_rows: Vector) -> float:
        """The same ratio, from each row's squared errors when its fold, and when it alone, is held out.

        A held-out run lies twice as far from the others as a new run would, and a held-out row far
        closer. The truth is in between, and the more runs there are, the nearer it is to the first.
        Rows cannot vouch for a fit that plainly harms the held-out runs.
        """
        error = self.folds.error(of_folds) / self._zero_error
        if self.folds.blocks is None or error > _MOST_HARM:
            return error
        n_runs = len(self.folds.blocks)
        return (n_runs * error + self.folds.error(of_rows) / self._zero_error) / (n_runs + 1)

    def best_lambda(self, kernel: Kernel, points: Matrix, given: float | None) -> tuple[float, float]:
        """The best λ, or the given one, and its `error`, from one eigendecomposition. `points` is (M, d)."""
        return self.best_on_path(_finite_gram(kernel, points[self.folds.rows]), given)

    def best_on_path(self, gram: Matrix, given: float | None) -> tuple[float, float]:
        """The same, from this sample's (n, n) kernel matrix."""
        lambdas = lambda_grid(gram)
        if given is not None:
            lambdas = np.array([max(given, lambdas[0])])
        errors = np.array([*map(self.error, residual_path(gram, self.sketched, self.folds, lambdas))])
        # Among near ties the largest λ is the safest.
        best = np.flatnonzero(errors <= 1.001 * errors.min())[-1]
        return float(lambdas[best]), float(errors[best])

    @cached_property
    def _zero_error(self) -> float:
        return self.folds.error(self.squares(self.sketched))


@dataclass(frozen=True)
class Candidate:
    """A point of the search.

    Attributes
    ----------
    name : str
        The radial function.
    width : float
        log₁₀ of ε times the spread of the inputs.
    tilt : float
        Each input is scaled to its range to this power: 0 normalises, and 1 leaves the inputs as they are.
    scales : tuple of float
        Further factors on each input's ε.
    shift : float
        log₁₀ of λ over the λ that suits this kernel on the coarse sample.
    """

    name: str = ""
    width: float = 0.0
    tilt: float = 1.0
    scales: tuple[float, ...] = (1.0,)
    shift: float = 0.0


class Search(ABC):
    """Judges candidates on two samples, and records each trial.

    On the coarse sample, one eigendecomposition gives every λ. On the fine one, a trial is one Cholesky
    factorisation. Its λ is measured from the best on the coarse sample, and so follows a change of kernel.
    """

    def __init__(self, coarse: Sample, fine: Sample, given: float | None, fixed: set[str]) -> None:
        self.trials: list[Trial] = []
        self._coarse, self._fine, self._given = coarse, fine, given
        self._fixed = fixed if given is None else fixed | {"shift"}
        self._judged: dict[tuple[Candidate, bool], Trial] = {}

    @abstractmethod
    def run(self) -> Trial:
        """The best trial on the fine sample."""

    @abstractmethod
    def _gram(self, candidate: Candidate, rows: Indices) -> Matrix: ...

    @abstractmethod
    def _settings(self, candidate: Candidate) -> tuple[Kernel, bool]: ...

    def _trial(self, candidate: Candidate, is_fine: bool = True) -> Trial:
        if (candidate, is_fine) not in self._judged:
            lam, error = self._on_fine(candidate) if is_fine else self._on_coarse(candidate)
            size = len(self._fine if is_fine else self._coarse)
            self.trials.append(Trial(*self._settings(candidate), float(lam), size, float(error)))
            self._judged[candidate, is_fine] = self.trials[-1]
        return self._judged[candidate, is_fine]

    def _error(self, candidate: Candidate, is_fine: bool = True) -> float:
        return self._trial(candidate, is_fine).error

    def _coarse_lambda(self, candidate: Candidate) -> float:
        return self._trial(replace(candidate, shift=0.0), is_fine=False).regularization

    def _on_coarse(self, candidate: Candidate) -> tuple[float, float]:
        sample = self._coarse
        given = None if self._given is None else self._given / sample.folds.thinning(len(self._fine))
        return sample.best_on_path(self._gram(candidate, sample.folds.rows), given)

    def _on_fine(self, candidate: Candidate) -> tuple[float, float]:
        sample, lam = self._fine, self._given
        if lam is None:
            lam = self._coarse_lambda(candidate) * self._coarse.folds.thinning(len(sample))
        gram = self._gram(candidate, sample.folds.rows)
        lam, residuals = residuals_near(gram, sample.sketched, sample.folds, lam * 10**candidate.shift)
        return lam, sample.error(residuals)

    def _walk(self, start: Candidate, steps: dict[str, float], is_fine: bool = True) -> Candidate:
        """Go along each axis in turn for as long as the error falls."""
        best = start
        for axis in (axis for axis in steps if axis not in self._fixed):
            (low, high), origin = _RANGES[axis], best
            for step in (-steps[axis], steps[axis]):
                while low <= (value := getattr(best, axis) + step) <= high:
                    moved = replace(best, **{axis: value})
                    if is_fine and moved.width < best.width and "shift" not in self._fixed:
                        # A wider kernel needs a smaller λ, even where the coarse sample cannot tell.
                        rise = np.log10(self._coarse_lambda(moved) / self._coarse_lambda(best))
                        moved = replace(moved, shift=moved.shift - max(0.0, rise - 2 * step))
                    if not self._error(moved, is_fine) < (1 - _LEAST_GAIN) * self._error(best, is_fine):
                        break
                    best = moved
                if best is not origin:
                    break
        return best


class LambdaSearch(Search):
    """The search for a given kernel's λ, on (M, d) inputs."""

    def __init__(self, coarse: Sample, fine: Sample, inputs: Matrix, kernel: Kernel, normalize: bool) -> None:
        super().__init__(coarse, fine, None, {"width", "tilt"})
        self._kernel, self._normalize = kernel, normalize
        self._points = normalized(inputs, Normalization.of(inputs) if normalize else None)
        self._grams: dict[bytes, Matrix] = {}

    def run(self) -> Trial:
        return self._trial(self._walk(self._walk(Candidate(), _LONG), _SHORT))

    def _gram(self, candidate: Candidate, rows: Indices) -> Matrix:
        if (key := rows.tobytes()) not in self._grams:
            self._grams[key] = _finite_gram(self._kernel, self._points[rows])
        return self._grams[key]

    def _settings(self, candidate: Candidate) -> tuple[Kernel, bool]:
        return self._kernel, self._normalize


class KernelSearch(Search):
    """The search for an RBF on (M, d) inputs. λ (for the fine sample) and `normalize` may be given."""

    def __init__(
        self, coarse: Sample, fine: Sample, inputs: Matrix, lam: float | None, normalize: bool | None
    ) -> None:
        super().__init__(coarse, fine, lam, {"tilt"} if inputs.shape[1] == 1 else set())
        self._normalize = normalize
        unit = Normalization.of(inputs)
        self._span = unit.span
        self._points = _rounded(normalized(inputs, unit))
        self._relative_span = (unit.span / unit.span.max()).astype(np.float32).astype(np.float64)

    def run(self) -> Trial:
        leaders = []
        for name in FAMILIES:
            starts = [Candidate(name, width, 0.0 if self._normalize else 1.0) for width in _STARTING_WIDTHS]
            start = min(starts, key=lambda candidate: self._error(candidate, is_fine=False))
            leaders.append(self._walk(start, _SURVEY, is_fine=False))
        if self._fine.folds.blocks is not None:
            # Thinned runs can look like noise, so a rough interpolant gets its chance on more rows too.
            shift = 0.0 if "shift" in self._fixed else -4.0
            leaders += [Candidate(FAMILIES[0], width, 0.0, shift=shift) for width in (-0.25, 0.875)]
        leaders = sorted(leaders, key=self._error)[: 2 if len(self._fine) <= _FEW_ROWS else 1]
        best = min((self._walk(leader, _LONG) for leader in leaders), key=self._error)
        # More rows suit a smoother kernel than the coarse sample could show.
        for name in FAMILIES[FAMILIES.index(best.name) + 1 :] if len(self._fine) > len(self._coarse) else ():
            smoother = replace(best, name=name, width=max(best.width, -0.5) + 0.25)
            smoother = self._walk(smoother, {"shift": _LONG["shift"]})
            if not self._error(smoother) < self._error(best):
                break
            best = self._walk(smoother, _LONG)
        if len(self._span) > 1:
            freed = self._with_free_scales(best)
            best = freed if self._error(freed) < (1 - _LEAST_FREE_GAIN) * self._error(best) else best
        return self._trial(self._walk(best, _SHORT))

    def _error(self, candidate: Candidate, is_fine: bool = True) -> float:
        handicap = 1 if self._fine.folds.blocks is None else _HANDICAP ** FAMILIES.index(candidate.name)
        return handicap * super()._error(candidate, is_fine)

    def _with_free_scales(self, candidate: Candidate) -> Candidate:
        sample, start = self._coarse, self._epsilon(candidate)
        unit = np.abs(sample.sketched).max(initial=0) or 1.0
        floor = np.maximum(sample.floor / unit**2, _GRAIN**2).astype(np.float32).astype(np.float64)
        data = self._points[sample.folds.rows], _rounded(sample.sketched / unit), floor, sample.folds
        epsilon = descend(candidate.name, start, self._coarse_lambda(candidate), *data)
        return replace(candidate, scales=tuple(epsilon / start))

    def _epsilon(self, candidate: Candidate) -> Vector:
        """One shape parameter for each coordinate of the normalised points."""
        weights = self._relative_span**candidate.tilt
        spread = np.linalg.norm(self._points.std(axis=0) * weights) or 1.0
        return 10**candidate.width / spread * weights * np.array(candidate.scales)

    def _gram(self, candidate: Candidate, rows: Indices) -> Matrix:
        points = self._points[rows] * self._epsilon(candidate)
        return RBF(candidate.name, 1.0)(points, points)

    def _settings(self, candidate: Candidate) -> tuple[Kernel, bool]:
        normalize = candidate.tilt < 0.5 if self._normalize is None else self._normalize
        epsilon = self._epsilon(candidate)
        if not normalize:
            epsilon = epsilon / (self._relative_span * self._span.max())
        is_uniform = np.ptp(epsilon) <= 1e-12 * epsilon[0]
        return RBF(candidate.name, epsilon[0] if is_uniform else epsilon), normalize


def _finite_gram(kernel: Kernel, points: Matrix) -> Matrix:
    gram = kernel(points, points)
    if not np.isfinite(gram.sum()):
        raise ValueError(f"{kernel!r} is not finite on this data. Use normalize=True, or a lower degree.")
    return gram


def _rounded(values: Matrix) -> Matrix:
    """Values up to 1, made the same in any units to the last bit. Near round-off, so is the choice then."""
    return np.round(values / _GRAIN) * _GRAIN
