"""Does a kernel manifold help here? The answer, from a field's latent sweep."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from kernel_manifolds.labels import method_name, metric_name, number

CLEAR_GAIN = 2.0
SLIGHT_GAIN = 1.1
# Below this, errors are the noise of single-precision data or of the POD, and their ratio means nothing.
_EXACT = 1e-7
# The first that the sweep has is judged. Taking the best of them would be tuning on the test data.
_CANDIDATES = ("kernel_auto", "kernel_rbf", "kernel_qm")


@dataclass(frozen=True)
class Answer:
    """A word, its reasons, and the table of errors that they come from."""

    word: str
    reasons: list[str]
    metric: str = ""
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def _times(gain: float) -> str:
    return f"{gain:,.0f}" if gain >= 1000 else number(gain, 2 if gain >= 10 else 3)


def _explain(name: str, ours: xr.DataArray, pod: xr.DataArray) -> tuple[str, list[str]]:
    """Compare errors(r) with POD's, where both exist."""
    gain = (pod / ours.clip(min=np.finfo(float).eps)).where(pod > _EXACT).dropna("r")
    if not gain.size:
        r = int(pod["r"][pod <= _EXACT][0])
        return "No need", [f"POD alone reproduces the test snapshots at r = {r}, to {_EXACT:g} or better."]
    r, best = int(gain.idxmax()), float(gain.max())
    error = float(ours.sel(r=r))
    errors = f"at r = {r}, its test error is {number(error)} and POD's is {number(float(pod.sel(r=r)))}"
    if best < SLIGHT_GAIN:
        return "No", [f"{name} is never clearly better than POD. At its best, {errors}."]

    reasons = [f"{name} is up to {_times(best)} times as accurate as POD: {errors}."]
    if (matching := pod["r"][pod <= error]).size:
        reasons.append(f"In this sweep, POD first matches that at r = {int(matching[0])}.")
    else:
        reasons.append(f"POD does not match that by r = {int(pod.dropna('r')['r'][-1])}, the largest tried.")
    if (worse := gain["r"][gain < 1 / SLIGHT_GAIN]).size:
        reasons.append(f"It is worse than POD at r = {', '.join(map(str, worse.values))}.")
    return ("Yes" if best >= CLEAR_GAIN else "A little"), reasons


def answer(latent: xr.Dataset) -> Answer:
    """Judge the kernel manifold against POD with the same number of latent coordinates."""
    error = latent["error"].transpose("manifold", "r").sortby("r")
    error = error.where(np.isfinite(error))
    curves = {name: error.sel(manifold=name) for name in error["manifold"].values.tolist()}
    columns = {method_name(name): curve for name, curve in curves.items()}
    pod = curves.get("pod")
    judged = (
        [name for name in _CANDIDATES if name in curves and (curves[name] + pod).notnull().any()]
        if pod is not None
        else []
    )
    if pod is None or not judged:
        word = "Not known"
        reasons = [f"The sweep has no r with results of both POD and one of {', '.join(_CANDIDATES)}."]
    else:
        word, reasons = _explain(method_name(judged[0]), curves[judged[0]], pod)
    if "kernel_auto" in curves and "estimated_error" in latent:
        estimate = latent["estimated_error"].sel(manifold="kernel_auto")
        columns["Kernel auto's own estimate (relative ℓ₂, from training data)"] = estimate

    def cell(curve: xr.DataArray, r: int) -> str:
        value = float(curve.sel(r=r))
        return f"{value:.2e}" if np.isfinite(value) else "–"

    rows = [[str(r), *(cell(curve, r) for curve in columns.values())] for r in error["r"].values]
    return Answer(word, reasons, metric_name(latent.attrs.get("metric")), ["r", *columns], rows)
