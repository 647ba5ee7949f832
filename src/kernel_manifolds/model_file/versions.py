"""What each version of the model file holds. A released version's part of this module never changes.

A fitted part is stored as a record: a name, and the fields that are listed here. So renaming a class or
adding an attribute cannot change the format. tests/model_file checks that each record still fits its class.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kernel_manifolds.kernels.warped import Warp, Warped
from kernel_manifolds.methods import resolve
from kernel_manifolds.regression.maps import Normalization

FORMAT_VERSION = 3


class Record(NamedTuple):
    """The class as "module.Class" within this package, and its fields by the version that added them."""

    path: str
    fields: dict[int, str]

    def fields_in(self, version: int) -> list[str]:
        return [name for since, names in self.fields.items() if since <= version for name in names.split()]


RECORDS = {
    "normalization": Record("regression.maps.Normalization", {1: "low span", 3: "warp"}),
    "warp": Record("kernels.warped.Warp", {3: "strengths rotation"}),
    "feature_correction": Record("regression.maps.FeatureFit", {1: "features coefficients normalization"}),
    "kernel_correction": Record(
        "regression.maps.KernelFit", {1: "kernel centers coefficients normalization", 3: "trust_radius"}
    ),
    "coverage": Record("regression.coverage.Coverage", {1: "points blocks"}),
    "trial": Record("regression.choice.Trial", {1: "kernel normalize regularization n_snapshots error"}),
    "tuning": Record(
        "manifolds.kernel.Tuning",
        {
            1: "kernel normalize regularization n_augmenting estimated_error pod_error held_out trials",
            3: "later_error",
        },
    ),
    "power": Record("regression.error_bars.Power", {3: "kernel centers regularization"}),
    "error_bars": Record(
        "regression.error_bars.ErrorBars", {3: "power points residuals trust norms moves metric"}
    ),
    "regressor": Record("regression.regressor.KernelRegressor", {3: "function kernel regularization bars"}),
    "parameter_space": Record(
        "prediction.surrogate_space.ParameterSpace", {3: "names bounds categories whole time runs groups"}
    ),
    "variable": Record("prediction.surrogate_variables.Variable", {3: "regressor offset basis held_out"}),
    "held_out_rows": Record("prediction.held_out_rows.HeldOutRows", {3: "rows coordinates misses"}),
    "surrogate_tuning": Record(
        "prediction.surrogate_tuning.SurrogateTuning",
        {
            3: "kernel regularization n_modes scales axes estimated_error held_out transport "
            "transport_reason later_error n_directions variables carrying_error shape_error"
        },
    ),
    "transport_grid": Record("transport.grid.Grid", {3: "positions extent periodic"}),
    "transport_rule": Record("transport.runs.Rule", {3: "degree curved"}),
    "transport_design": Record(
        "prediction.transported_runs.Design", {3: "time low span is_log points members labels"}
    ),
    "transport_bars": Record("prediction.transported.Bars", {3: "points times rates time_error grain"}),
    "transport_tuning": Record(
        "manifolds.transport.TransportTuning", {3: "n_keys n_warps n_used periodic estimated_error held_out"}
    ),
    "lspg_tuning": Record(
        "prediction.lspg.tuning.LSPGTuning",
        {3: "n_rows n_cells sampling_error n_added_runs estimated_error held_out largest_residual"},
    ),
    "clock": Record("prediction.dynamics.clock.Clock", {3: "name attrs step start"}),
    "region": Record("prediction.dynamics.region.Region", {3: "landmarks reach"}),
    "embedding": Record("prediction.dynamics.features.Embedding", {3: "mean axes deviations divisors"}),
    "step_settings": Record(
        "prediction.dynamics.features.Settings",
        {3: "form delays degree warps timing whitening window length parameter_weight input_weight"},
    ),
    "step_features": Record(
        "prediction.dynamics.features.Features",
        {3: "settings state_scale input_scale parameter_map exponents centers embedding"},
    ),
    "forecaster": Record(
        "prediction.dynamics.forecaster.Forecaster",
        {
            3: "features coefficients region parameter_bounds input_bounds longest_run error horizon "
            "largest_residual memoryless"
        },
    ),
    "dynamics_tuning": Record(
        "prediction.dynamics.training.Tuning",
        {
            3: "form settings regularization estimated_error manifold_error errors held_out n_trials "
            "later_error"
        },
    ),
    "sensor_tuning": Record(
        "manifolds.sensors_fit.SensorTuning",
        {3: "model placed estimated_error linear_error n_folds held_out later_error"},
    ),
    "training_readings": Record(
        "manifolds.sensors_readings.TrainingReadings", {3: "windows noise labels is_scored largest_distance"}
    ),
}

State = dict[str, Any]


def record(kind: str, /, **fields: object) -> Any:
    return resolve(RECORDS[kind].path)(**fields)


def _surrogate_from_2(state: State, arrays: State) -> State:
    """Format 2 has one regression for all the variables, no limits, and no table of runs."""
    old, bounds = state["emulator"], arrays["bounds"]
    axes, function, (kernel, centers, lam) = old["axes"], old["function"], old["bars"]["power"]
    box = Normalization(axes["low"], axes["span"], Warp(axes["bends"]))
    bars = record(
        "error_bars",
        **old["bars"] | {"power": record("power", kernel=kernel, centers=centers, regularization=lam)},
    )
    regressor = record(
        "regressor",
        function=replace(function, normalization=box),
        kernel=Warped(old["kernel"], axes["bends"]) if axes["bends"].any() else old["kernel"],
        regularization=old["regularization"],
        bars=bars,
    )
    runs = box.low + box.span * Warp(axes["bends"]).unwarped(bars.points + 0.5)
    space = {
        "names": state["names"],
        "bounds": bounds,
        "categories": [None] * len(bounds),
        "whole": [],
        "time": None,
    }
    offset, basis = arrays.get("offset", np.zeros(0)), arrays.get("basis", np.zeros((0, 0)))
    return {
        "space": record("parameter_space", **space, runs=runs, groups=None),
        "variables": [record("variable", regressor=regressor, offset=offset, basis=basis, held_out=None)],
        "transport": state.get("transport") and _transported_from_2(state["transport"]),
        "shape": None,
        "schema": state["schema"],
        "weights": state["weights"],
        "limits": None,
        "tuning": record("surrogate_tuning", **state["tuning"]),
        "suspect": np.zeros(0, int),
        "validation": None,
    }


def _atlas_from_2(state: State) -> State:
    return state | {"grid": record("transport_grid", **state["grid"])}


def _transported_from_2(state: State) -> State:
    return state | {
        "atlas": _atlas_from_2(state["atlas"]),
        "design": record("transport_design", **state["design"]),
        "rule": record("transport_rule", **state["rule"]),
        "bars": record("transport_bars", **state["bars"]),
        "lattice": None,
    }


def _transport_manifold_from_2(state: State, arrays: State) -> State:
    chart = state["chart"] | {"atlas": _atlas_from_2(state["chart"]["atlas"])}
    return state | {"chart": chart, "tuning": record("transport_tuning", **state["tuning"]), "lattice": None}


def _sensors_from_2(state: State, arrays: State) -> State:
    held_out = f"{state['tuning']['n_folds']} folds in turn"
    return state | {"tuning": record("sensor_tuning", **state["tuning"], held_out=held_out)}


def _dynamics_from_2(state: State, arrays: State) -> State:
    """Format 2 has no delays. It maps each parameter μ, or log(μ + shift), to [−1, 1]."""
    old, tuning = state["forecaster"], state["tuning"]
    features, shifts = old["features"], tuning["settings"]["shifts"]
    low, span, strengths, stretch = np.zeros((4, len(shifts)))
    for i, (middle, half) in enumerate(features["parameter_scale"].T):
        if shifts[i] is None:
            low[i], span[i], stretch[i] = middle - 0.5, 1.0, 1 / half
        else:  # A warp leaves the logarithm just below its range, so the range is made far wider.
            wide = half + 15
            low[i], span[i] = np.exp(middle - wide) - shifts[i], 2 * np.exp(middle) * np.sinh(wide)
            strengths[i], stretch[i] = 2 * wide, 2 * wide / half
    kept = "form", "degree", "timing", "whitening", "window", "length", "parameter_weight", "input_weight"
    settings = record(
        "step_settings", **{key: tuning["settings"][key] for key in kept}, warps=strengths.tolist()
    )
    parts = {
        "features": record(
            "step_features",
            **{key: features[key] for key in ("state_scale", "input_scale", "exponents", "centers")},
            settings=settings,
            parameter_map=Normalization(low, span, Warp(strengths, np.diag(stretch))),
        ),
        "region": record("region", **old["region"]),
        "error": tuning["estimated_error"],
    }
    return state | {
        "forecaster": record("forecaster", **old | parts),
        "tuning": record("dynamics_tuning", **tuning | {"settings": settings}),
        "clock": state["clock"] and record("clock", **state["clock"]),
    }


# Format 2 only added to format 1. These turn its estimators' states into those of format 3.
_FROM_2: dict[str, Callable[[State, State], State]] = {
    "Surrogate": _surrogate_from_2,
    "Dynamics": _dynamics_from_2,
    "SensorManifold": _sensors_from_2,
    "TransportManifold": _transport_manifold_from_2,
}


def upgraded(estimator: str, version: int, state: State, arrays: State) -> State:
    """An estimator's state from a file of this version, as today's `_restore` takes it."""
    return _FROM_2[estimator](state, arrays) if version <= 2 and estimator in _FROM_2 else state
