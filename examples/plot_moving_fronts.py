"""
Moving fronts: warp first, then blend
=====================================

A blend of two snapshots with a shock in different places has two shocks. Transport moves the fronts of the
training snapshots to where they belong, and only then blends them. Here five snapshots of a blast wave and
the plane shock ahead of it are enough to predict the field between them.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from kernel_manifolds import POD, Surrogate, TransportManifold

# %%
# Transport needs labelled fields, since only their dimensions say which cells are neighbours.

x, y = np.linspace(0, 2, 160), np.linspace(0, 1, 80)


def pressure(strengths: ArrayLike) -> xr.DataArray:
    s = np.array(strengths)[:, None, None]
    radius = np.hypot((x - 0.2 - 0.5 * s) / 1.2, y[:, None]) / (0.2 + 0.5 * s)
    blast = (1 + s) * (0.5 + 0.5 * radius**2) * (1 + np.tanh((1 - radius) / 0.03))
    shock = 1 + np.tanh((0.6 + s + 0.25 * y[:, None] - x) / 0.015)
    return xr.DataArray(1 + blast + shock, {"y": y, "x": x}, ("snapshot", "y", "x"), name="pressure")


strengths = np.linspace(0, 1, 5)
training, truth = pressure(strengths), pressure([0.62])

# %%
# ``Surrogate`` tries transport by itself, and keeps it because held-out runs show a gain.

moved = Surrogate().fit({"strength": strengths}, training)
blended = Surrogate(transport=False).fit({"strength": strengths}, training)
print(moved.tuning_)

# %%
# ``TransportManifold`` is not told the strength. It describes the new snapshot by one number, which it finds
# from the snapshot alone. POD is given all four of its modes.

manifold, pod = TransportManifold(1).fit(training), POD(4).fit(training)

results = {
    "Surrogate without transport": blended.predict({"strength": [0.62]}),
    "Surrogate": moved.predict({"strength": [0.62]}),
    "POD(4)": pod.inverse_transform(pod.transform(truth)),
    "TransportManifold(1)": manifold.inverse_transform(manifold.transform(truth)),
}

# %%
# The fields share one colour scale. The last panel follows the dashed line.

figure, axes = plt.subplots(3, 2, figsize=(9, 7), layout="constrained", sharex=True)
for axis, (name, field) in zip(axes.flat, [*results.items(), ("Truth", truth)], strict=False):
    picture = axis.pcolormesh(x, y, field[0], vmin=1, vmax=truth.max(), rasterized=True)
    error = float(abs(field - truth).sum() / truth.sum())
    axis.set(title=name if field is truth else f"{name}: error {error:.2%}", ylabel="y")
figure.colorbar(picture, ax=axes[:2], label="pressure")

row, cut = 16, axes[2, 1]
axes[2, 0].axhline(y[row], color="white", linestyle="--")
cut.plot(x, truth[0, row], color="0.75", linewidth=5, label="truth")
cut.plot(x, results["Surrogate without transport"][0, row], "--", color="#D55E00", label="blended")
cut.plot(x, results["Surrogate"][0, row], color="#0072B2", label="moved")
cut.set(title=f"The surrogates at y = {y[row]:.1f}", xlabel="x", ylabel="pressure")
cut.legend()
axes[2, 0].set_xlabel("x")
plt.show()
