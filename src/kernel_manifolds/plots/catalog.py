"""Which figures there are, what each one reads, and its caption. Imports no matplotlib."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    """One figure. The function of the same name in `module` draws it from an `Inputs`."""

    module: str
    needs: tuple[str, ...]
    caption: str
    appendix: bool = False  # one of the costly searches for settings, which the main text does without
    ours: bool = False  # not in the paper


def _entry(module: str, needs: str, caption: str, *, appendix: bool = False, ours: bool = False) -> Entry:
    return Entry(f"{__package__}.{module}", (needs,), caption, appendix, ours)


_ERROR_ROWS = (
    "The rows below it give each method's error at every point, over the denominator of the error metric."
)

_EVERY_CASE = {
    "singular_values": _entry(
        "sweeps",
        "pod",
        "Singular values of the centred training snapshots, over the largest. "
        "The slower they fall, the more modes a linear basis needs.",
    ),
    "error_vs_augmenting": _entry(
        "sweeps",
        "augmenting",
        "Test error as augmenting modes m are added, at fixed latent dimensions r. "
        "POD has no such modes, so its line is level.",
    ),
    "error_vs_latent": _entry(
        "sweeps",
        "latent",
        "Test error, and the time of one fit after the POD, as the latent dimension r grows. "
        "Kernel auto is ours, not the paper's: it picks its settings from the training data alone.",
    ),
    "states": _entry(
        "states",
        "states",
        f"Test snapshots in the top row. {_ERROR_ROWS} The errors in a column share one logarithmic scale.",
    ),
    "error_vs_rbf": _entry(
        "sweeps",
        "rbf",
        "Test error of Kernel RBF over the regularisation λ, with a curve for each radial function and a "
        "panel for each shape parameter ε. A curve far above POD leaves its panel.",
        appendix=True,
    ),
    "error_vs_regularization": _entry(
        "sweeps",
        "regularization",
        "Test error of each method over the regularisation λ, with a panel for each latent dimension r. "
        "A curve far above POD leaves its panel.",
        appendix=True,
    ),
    "error_vs_kernel": _entry(
        "sweeps",
        "kernels",
        "Ours, not in the paper: do sums, products and high-order polynomial kernels help? Each kernel's "
        "λ is chosen from the training data. The right panel divides each error by POD's at the same r.",
        appendix=True,
        ours=True,
    ),
}

# A problem's own figures. They come first, but one that replaces a general figure takes its place.
_BY_PROBLEM = {
    "advdiff": {
        "profiles": _entry(
            "advdiff",
            "snapshots",
            "The solution on the line x = 0.75, early, midway and at the end. "
            "The lower row enlarges the layer at y = 1, which thins as the diffusion α falls.",
        ),
    },
    "hifire": {
        "examples": _entry(
            "hifire",
            "snapshots",
            "Scaled heat flux on a flared cone, for three pairs of angle of attack μ₁ and transition "
            "point μ₂. The cone's outline is only for display: the model has no radius.",
        ),
        "states": _entry(
            "hifire",
            "states",
            "A test snapshot on the flared cone, and each method's error at every point over the "
            "snapshot's norm. The errors share one colour scale.",
        ),
    },
    "bracket": {
        "geometry": _entry(
            "bracket",
            "snapshots",
            "The bracket's mesh, and a sketch of the start: the wall is clamped, and the plate's "
            "free edge has the upward velocity μ.",
        ),
        "examples": _entry(
            "bracket",
            "snapshots",
            "Magnitude of the displacement at the last time, for a slow, a middle and a fast start. "
            "The mesh is moved by five times the displacement. Each run has its own colour scale.",
        ),
        "states": _entry(
            "bracket",
            "states",
            f"Magnitude of each field in the test run, in the top row. {_ERROR_ROWS} The errors in a column "
            "share one colour scale, and the mesh is moved by five times the displacement.",
        ),
    },
    "doublemach": {
        "geometry": _entry(
            "doublemach",
            "snapshots",
            "A Mach 10 shock meets a wedge of angle α. The computational domain is turned so that "
            "the wedge's face is its lower edge.",
        ),
        "baseline": _entry("doublemach", "snapshots", "Pressure at the end of the test run."),
        "examples": _entry(
            "doublemach",
            "snapshots",
            "Pressure at the start, for the smallest and largest training angles and for the test angle.",
        ),
    },
}


_OF_FILES = {
    "reconstruction": _entry(
        "states",
        "states",
        "A test snapshot and each method's reconstruction of it, on one colour scale. The errors at every "
        "point, in the field's units, share a logarithmic scale.",
    ),
    "states": _entry(
        "states",
        "states",
        "Test snapshots in the top row. The rows below it give each method's error at every point, in the "
        "field's units. The errors in a column share one logarithmic scale.",
    ),
}


# The figures of the target `predictions`, which are not among a case's own.
PREDICTIONS = {
    "prediction_fields": _entry(
        "predictions",
        "predictions",
        "Ours, not in the paper. A test snapshot and what each model makes of it, on one colour scale. The "
        "errors at every point, in the field's units, share a logarithmic scale. The "
        "paper's method is given the snapshot itself, and the surrogate only its parameters.",
        ours=True,
    ),
    "prediction_errors": _entry(
        "predictions",
        "predictions",
        "Ours, not in the paper. On the left, each model's error over the test snapshots. On the right, the "
        "surrogate's error against the norm of its own standard deviation. Its bar holds below the line.",
        ours=True,
    ),
}


def _figures(problem: str | None) -> dict[str, Entry]:
    own = _BY_PROBLEM.get(problem, {}) if problem else _OF_FILES
    return {name: entry for name, entry in own.items() if name not in _EVERY_CASE} | _EVERY_CASE | own


def names(problem: str | None) -> list[str]:
    """The figures of a built-in problem, or of anyone's data for None, in reading order."""
    return list(_figures(problem))


def figure(problem: str | None, name: str) -> Entry:
    """Look up one figure."""
    figures = _figures(problem) | PREDICTIONS
    if name not in figures:
        raise ValueError(f"There is no figure {name!r} for this case. Choose from {', '.join(figures)}.")
    return figures[name]
