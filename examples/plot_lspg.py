"""
Solve the equations on the manifold
===================================

If you can evaluate your solver's residual, you need not learn a step. ``LSPG`` takes each time step by
finding the point of the manifold with the smallest residual, on a sample of its rows.
"""

# %%
# Training runs
# -------------
# In Burgers' equation with an inflow :math:`\mu_1` and a source :math:`0.02\,e^{\mu_2 x}`, a shock runs
# from left to right.
import matplotlib.pyplot as plt
import numpy as np

from kernel_manifolds import LSPG, POD, KernelManifold
from kernel_manifolds.problems import inflow_burgers

CELLS, TIME_STEP, N_STEPS, R = 512, 0.5, 48, 6
x = (np.arange(CELLS) + 0.5) * 100 / CELLS


def solve(mu: tuple[float, float]) -> np.ndarray:
    return inflow_burgers.simulate(*mu, CELLS, TIME_STEP, N_STEPS).u.values


parameters = [(mu1, mu2) for mu1 in (4.25, 4.875, 5.5) for mu2 in (0.015, 0.0225, 0.03)]
runs = [solve(mu) for mu in parameters]


# %%
# Some rows of the residual
# -------------------------
# The row of cell :math:`i` reads that cell and its left neighbour, or the inflow:
#
# .. math:: R_i = u_i - u_i^{old} + \frac{\Delta t}{2 \Delta x} (u_i^2 - u_{i-1}^2) - \Delta t\, s_i.
class Part:
    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self.cells = rows, np.concatenate([rows, np.maximum(rows - 1, 0)])

    def residual(self, state: np.ndarray, previous: np.ndarray, mu: np.ndarray, step: int) -> np.ndarray:
        own, left = state.reshape(2, -1)
        flux = (own**2 - np.where(self.rows == 0, mu[0], left) ** 2) * CELLS / 200
        return own - previous[: len(own)] + TIME_STEP * (flux - 0.02 * np.exp(mu[1] * x[self.rows]))


# %%
# A new pair of parameters
# ------------------------
# A few POD modes cannot hold a sharp shock, and the oscillations spoil the residual too.
mu = (4.6, 0.019)
truth, shown = solve(mu), [8, 24, 40]
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for axis, manifold, colour in zip(axes, [POD(R), KernelManifold(R)], ["#D55E00", "#0072B2"], strict=True):
    model = LSPG(manifold, Part).fit(runs, parameters)
    print(model.tuning_)
    reduced = model.predict(truth[0], N_STEPS, mu)
    error = np.linalg.norm(reduced - truth) / np.linalg.norm(truth)
    exact = axis.plot(x, truth[shown].T, color="0.75", linewidth=4)
    lines = axis.plot(x, reduced[shown].T, color=colour)
    axis.set(title=f"{type(manifold).__name__}({R}): error {error:.2%}", xlabel="x")
    labels = ["solver", f"LSPG on {len(model.rows_)} of {CELLS} rows"]
    axis.legend([exact[0], lines[0]], labels, loc="upper left", ncols=2)
axes[0].set(ylabel="u at t = 4, 12 and 20", ylim=(0, 7.5))
plt.show()
