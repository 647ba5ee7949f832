"""
Forecast far beyond the training data
=====================================

``Dynamics`` learns how a manifold's coordinates move from one snapshot to the next. Here it sees a soliton
of the Korteweg-de Vries equation go round a periodic domain one and a half times, and forecasts the next
five laps with two coordinates.
"""

# %%
# Fit
# ---
# The model tries linear, quadratic and kernel steps, and judges each by its forecast of the end of the
# training run.
import warnings

import matplotlib.pyplot as plt
import numpy as np

from kernel_manifolds import POD, Dynamics, KernelManifold
from kernel_manifolds.problems import kdv

u = kdv.simulate(final_time=1.15).u[::10]
seen, future = u[:126], u[125:]
model = Dynamics(KernelManifold(2)).fit(seen)
print(model.tuning_)

# %%
# Forecast
# --------
# The forecast is a labelled field, and its times go on from that of the initial state. For comparison, a
# linear step on as many POD modes is much the same as dynamic mode decomposition.
forecast = model.predict(future[0], n_steps=len(future) - 1)
with warnings.catch_warnings(action="ignore"):  # it soon strays from the data, and would say so
    linear = Dynamics(POD(2), form="linear").fit(seen).predict(future[0], len(future) - 1)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(u.x, future[-1], color="0.75", linewidth=4, label="solver")
for name, fields, colour, style in (
    ("POD, linear", linear, "#D55E00", "--"),
    ("kernel manifold", forecast, "#0072B2", "-"),
):
    left.plot(u.x, fields[-1], style, color=colour, label=name)
    errors = np.linalg.norm(fields.values - future.values, axis=1) / np.linalg.norm(future, axis=1)
    right.semilogy(fields.time[1:], errors[1:], style, color=colour)
left.set(xlabel="x", ylabel="u", title=f"At t = {float(forecast.time[-1]):.2f}")
left.legend()
right.axvspan(0, float(seen.time[-1]), color="0.9")
right.text(0.11, 0.5, "training", rotation=90, ha="center", va="center", transform=right.transAxes)
right.set(xlabel="time", ylabel="relative error", xlim=(0, 1.15), title="Error of the forecast")
plt.show()

# %%
# Outside the data
# ----------------
# The model has seen one soliton only. Given a taller one, it says where it stops knowing.
with warnings.catch_warnings(record=True) as caught:
    model.predict(1.5 * future[0], 50)
for warning in caught:
    print(warning.message)
