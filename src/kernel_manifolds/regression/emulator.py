"""A regression with nothing to tune and with error bars, for a few inputs that each have a meaning."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import pinvh

from kernel_manifolds.arrays import Indices, Matrix, Vector, dots
from kernel_manifolds.checks import check_regularization, is_word
from kernel_manifolds.kernels.base import Kernel
from kernel_manifolds.kernels.rbf import RBF
from kernel_manifolds.machine import one_blas_thread_in, require_memory
from kernel_manifolds.regression.axes import Axes, logarithmic_bends
from kernel_manifolds.regression.emulator_search import Objective, least_shift, optimism, search
from kernel_manifolds.regression.error_bars import ErrorBars, Power
from kernel_manifolds.regression.fit import AUTO_CENTERS, EXACT_LIMIT, solve_kernel
from kernel_manifolds.regression.maps import Fit, KernelFit, Normalization
from kernel_manifolds.regression.partitions import Partition, fold_labels, partitions
from kernel_manifolds.regression.solvers import shifted
from kernel_manifolds.regression.tuning.folds import Examples
from kernel_manifolds.regression.tuning.held_out import inverse_of
from kernel_manifolds.regression.tuning.kernel_search import Sample

# Rows for the search among all families, for its finalists, and for the winner.
_SAMPLES = (150, 500, 2000)
# The rows from which each of those samples is worth its time.
_LEAST_ROWS = (0, 150, 2500)
# The last targets are dropped while they are this small beside the held-out error.
_NEGLIGIBLE = 0.01
# A fit that puts more than this share of the held-out variance down to λ is smoothing noise.
_NOISE_SHARE = 0.3
# The share of the rows that is held out for the error bars, where there are too many to hold out each.
_HELD_SHARE = 0.1
# Errors have longer tails than a normal distribution, and a bar that is too short is the worse fault.
# On few rows, the bars are themselves uncertain.
_MARGIN, _MARGIN_ON_FEW = 1.05, 1.25
# The error bars' kernel, where the fit's own is not positive definite.
_STAND_IN, _STAND_IN_SHIFT = RBF("matern_linear", 1.0), 1e-10


@dataclass(frozen=True, eq=False)
class Emulator:
    """f(x) = function(axes(x)), with error bars.

    Attributes
    ----------
    axes : Axes
    function : Fit
        Gives the leading `n_targets` targets. The others are predicted as zero.
    bars : ErrorBars
    kernel, regularization
        The settings in use.
    error : float
        The mean relative ℓ2 error of a held-out row. On a grid, along the hardest input.
    n_folds : int
        The number of folds behind that error.
    row_errors : (M,) ndarray
        The norm of each row's held-out error, or NaN where it was never held out.
    name : str
        The kernel, in a word if it was tuned.
    """

    axes: Axes
    function: Fit
    bars: ErrorBars
    kernel: Kernel
    regularization: float
    error: float
    n_folds: int
    row_errors: Vector
    name: str

    @property
    def n_targets(self) -> int:
        return int(self.function.coefficients.shape[1])

    def __call__(self, inputs: Matrix) -> Matrix:
        return self.function(self.axes(inputs))

    def jacobian(self, inputs: Matrix) -> Matrix:
        """The (n, n_targets, d) derivatives at (n, d) inputs."""
        return self.function.jacobian(self.axes(inputs)) * self.axes.slopes(inputs)[:, None]

    def std(self, inputs: Matrix, basis: Matrix) -> Matrix:
        """The (n, N) standard deviations of targets @ basis. The basis has a row for each target."""
        return self.bars.std(self.axes(inputs), basis[: self.bars.residuals.shape[2]])

    def to_state(self) -> dict[str, Any]:
        """The emulator as what a model file holds."""
        power = self.bars.power
        bars = vars(self.bars) | {"power": [power.kernel, power.centers, power.regularization]}
        return vars(self) | {"axes": vars(self.axes), "bars": bars}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Emulator":
        bars = ErrorBars(**state["bars"] | {"power": Power(*state["bars"]["power"])})
        parts: dict[str, Any] = {"axes": Axes(**state["axes"]), "bars": bars}
        return cls(**state | parts)


class Tuned(NamedTuple):
    """What tuning chose. `metric` is each input's weight in a distance."""

    axes: Axes
    kernel: Kernel
    regularization: float
    metric: Vector
    name: str
    may_denoise: bool
    places: Matrix
    optimism: float = 1.0


class _HeldOut(NamedTuple):
    """h rows that were held out under J partitions: their errors (J, h, m) and squared powers (J, h)."""

    rows: Indices
    partitions: list[Partition]
    residuals: Matrix
    squares: Matrix
    power: Power


@one_blas_thread_in("numpy")
def fit_emulator(
    examples: Examples, kernel: Kernel | str = "auto", regularization: float | str = "auto"
) -> Emulator:
    """Tune whichever of the settings are "auto", and fit. The targets must be centred.

    A given kernel sees each input mapped linearly to [−½, ½].
    """
    return solve_emulator(examples, tune_emulator(examples, kernel, regularization))


def check_settings(kernel: Any, regularization: Any) -> None:
    check_regularization(regularization)
    if not (isinstance(kernel, Kernel) or is_word(kernel, "auto")):
        raise ValueError(f'kernel must be "auto" or a kernel such as RBF("gaussian", 2.0), not {kernel!r}.')


def tune_emulator(
    examples: Examples,
    kernel: Kernel | str,
    regularization: float | str,
    may_bend: bool = True,
    places: Matrix | None = None,
) -> Tuned:
    """Choose the settings. `places` in [0, 1] says how the rows were sampled, if the inputs do not."""
    check_settings(kernel, regularization)
    inputs, n_rows = examples.inputs, len(examples)
    box = Normalization.of(inputs)
    axes = Axes(box.low, box.span, np.zeros(inputs.shape[1]))
    unit = _unit(inputs, axes)
    places = unit if places is None else places
    given = None if isinstance(regularization, str) else float(regularization)
    sizes = [size for size, least in zip(_SAMPLES, _LEAST_ROWS, strict=False) if n_rows > least]
    samples = [Sample.of(replace(examples, signatures=unit), size) for size in sizes]
    thinning = samples[-1].folds.thinning(n_rows)
    if not isinstance(kernel, str):
        lam = samples[-1].best_lambda(kernel, unit - 0.5, None)[0] * thinning if given is None else given
        return Tuned(axes, kernel, lam, np.ones(inputs.shape[1]), repr(kernel), given is None, places)

    logarithms = logarithmic_bends(box.low, inputs.max(axis=0)).astype(np.float32).astype(np.float64)
    labels = fold_labels(places, examples.groups)
    objectives = [Objective(unit, places, labels, sample, given) for sample in samples]
    best = search(objectives, logarithms if may_bend else None)
    # On many rows a few settings cannot please the held-out ones by chance.
    factor = optimism(objectives[0], best, logarithms if may_bend else None) if len(objectives) == 1 else 1.0
    least = least_shift(min(n_rows, EXACT_LIMIT)) * best.size
    lam = max(best.regularization * thinning, least) if given is None else given
    return Tuned(
        replace(axes, bends=best.bends),
        best.kernel,
        lam,
        best.epsilon,
        best.name,
        given is None,
        places,
        factor,
    )


def _unit(inputs: Matrix, axes: Axes) -> Matrix:
    """Inputs in [0, 1], rounded so that they are the same in any units and the search takes one path."""
    return np.round((inputs - axes.low) / axes.span * 2.0**34) / 2.0**34


def solve_emulator(examples: Examples, tuned: Tuned) -> Emulator:
    """Fit with these settings, and learn the error bars and the targets worth keeping from held-out rows."""
    points, targets, lam = tuned.axes(examples.inputs), examples.targets, tuned.regularization
    is_exact = len(points) <= EXACT_LIMIT
    held = (_hold_out_each if is_exact else _hold_out_some)(points, examples, tuned)
    weights = np.array([partition.weights for partition in held.partitions])
    # The hardest partition, judged where it interpolates.
    sizes = np.linalg.norm(held.residuals, axis=2)
    hardest = int(np.argmax([np.average(size, weights=w**2) for size, w in zip(sizes, weights, strict=True)]))
    residuals = held.residuals[hardest]
    is_smoothing = np.mean(held.power.regularization / held.squares[hardest]) > _NOISE_SHARE
    count, n_described = _target_counts(
        targets[held.rows], residuals, bool(is_smoothing) and tuned.may_denoise
    )
    held.residuals[:, :, count:] = targets[held.rows, count:]

    n_centers = len(points) if is_exact else AUTO_CENTERS
    function = solve_kernel(tuned.kernel, points, targets[:, :count], lam, None, n_centers)
    factors = (
        (_MARGIN if len(points) > _SAMPLES[0] else _MARGIN_ON_FEW) * tuned.optimism / np.sqrt(held.squares)
    )
    standardized = held.residuals[:, :, :n_described] * factors[:, :, None]
    moves = np.array([partition.inputs for partition in held.partitions], dtype=np.float64)
    bars = ErrorBars(
        held.power,
        points[held.rows],
        standardized,
        weights,
        row_sizes(examples)[held.rows],
        moves,
        tuned.metric,
    )
    errors = np.full(len(points), np.nan)
    errors[held.rows] = np.sqrt(
        dots(residuals, residuals) + np.broadcast_to(examples.floor, len(points))[held.rows]
    )
    error = tuned.optimism * np.average(
        (errors / row_sizes(examples))[held.rows], weights=weights[hardest] ** 4
    )
    n_folds = sum(map(len, held.partitions[hardest].folds))
    return Emulator(tuned.axes, function, bars, tuned.kernel, lam, float(error), n_folds, errors, tuned.name)


def row_sizes(examples: Examples) -> Vector:
    """What each row's error is relative to. A row that is zero, or nearly, must not decide a mean."""
    norms = np.linalg.norm(examples.targets, axis=1) if examples.norms is None else examples.norms
    return np.maximum(norms, 0.01 * norms.mean() + np.finfo(float).tiny)


def _hold_out_each(points: Matrix, examples: Examples, tuned: Tuned) -> _HeldOut:
    require_memory(32 * len(points) ** 2, f"A kernel fit on {len(points)} rows", "Use fewer rows.")
    parts = partitions(tuned.places, fold_labels(tuned.places, examples.groups))
    gram = tuned.kernel(points, points)
    least = least_shift(len(gram)) * gram.diagonal().min()
    power = Power(tuned.kernel, points, max(tuned.regularization, least))
    try:
        inverse = doubts = inverse_of(gram, power.regularization)
    except LinAlgError:
        inverse = pinvh(shifted(gram, power.regularization), check_finite=False)
        power = Power(_STAND_IN, points, _STAND_IN_SHIFT)
        doubts = inverse_of(_STAND_IN(points, points), _STAND_IN_SHIFT)
    weights = inverse @ examples.targets
    residuals, squares = np.empty((len(parts), *weights.shape)), np.empty((len(parts), len(points)))
    for index, part in enumerate(parts):
        blocks = part.inverse_blocks(inverse)
        residuals[index] = part.times(blocks, weights)
        squares[index] = part.diagonal(blocks if doubts is inverse else part.inverse_blocks(doubts))
    return _HeldOut(
        np.arange(len(points)), parts, residuals, np.maximum(squares, power.regularization), power
    )


def _hold_out_some(points: Matrix, examples: Examples, tuned: Tuned) -> _HeldOut:
    """For a fit on centres: fit once more without some folds, and take the errors there."""
    rng, targets, lam = np.random.default_rng(0), examples.targets, tuned.regularization
    # One fit has to serve, so it holds out values of the input that has the fewest.
    labels = min(fold_labels(tuned.places, examples.groups).T, key=lambda column: len(np.unique(column)))
    names = np.unique(labels)
    names = names[1:-1] if names[0] >= 0 else names
    is_held = np.isin(labels, rng.permutation(names)[: int(_HELD_SHARE * len(names)) + 1])
    held = rng.permutation(np.flatnonzero(is_held))[:AUTO_CENTERS]
    others = rng.permutation(np.flatnonzero(~is_held))[: 8 * AUTO_CENTERS]
    function = solve_kernel(
        tuned.kernel, points[others], targets[others], lam, None, min(AUTO_CENTERS, len(others))
    )
    power = Power(_STAND_IN, points[others[:AUTO_CENTERS]], _STAND_IN_SHIFT)
    if isinstance(function, KernelFit):
        least = least_shift(AUTO_CENTERS) * tuned.kernel.diagonal(function.centers).max()
        power = Power(tuned.kernel, function.centers, max(lam, least))
    parts = partitions(tuned.places[held], np.tile(labels[held, None], tuned.places.shape[1]))
    parts[0].weights[:] = 1.0
    residuals = targets[held] - function(points[held])
    return _HeldOut(held, parts, residuals[None], power.squares(points[held])[None], power)


def _target_counts(targets: Matrix, residuals: Matrix, is_smoothing: bool) -> tuple[int, int]:
    """How many leading targets to predict, and how many matter to the error bars."""
    # Column m holds the norm of what each row loses if only m targets are kept.
    tails = np.zeros((len(targets), targets.shape[1] + 1))
    tails[:, :-1] = np.cumsum(targets[:, ::-1] ** 2, axis=1)[:, ::-1]
    typical = np.quantile(np.linalg.norm(residuals, axis=1), 0.25)
    needed = int(np.argmax(np.sqrt(tails).mean(axis=0) <= _NEGLIGIBLE * typical))
    if not is_smoothing:
        return needed, needed
    # Noise fills the last targets, and predicting them only passes it on.
    tails[:, 1:] += np.cumsum(residuals**2, axis=1)
    return min(needed, int(np.sqrt(tails).mean(axis=0).argmin())), needed
