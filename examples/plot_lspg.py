"""
Solve the equations on the manifold
===================================

If you can evaluate your solver's residual, you need not learn a step. Least-squares Petrov-Galerkin (LSPG)
takes each time step by finding the point of the manifold with the smallest residual. It needs only
``inverse_transform`` and ``jacobian``. Both take ``cells``, so the residual can be evaluated on a sample of
the cells, at a cost that does not grow with the mesh.
"""

# %%
# Training runs
# -------------
# In Burgers' equation with an inflow :math:`\mu_1` and a source :math:`0.02\,e^{\mu_2 x}`, a shock runs
# from left to right. Both models get every other snapshot of twelve runs, and the same number of coordinates.
import matplotlib.pyplot as plt
import numpy as np

from kernel_manifolds import POD, KernelManifold
from kernel_manifolds.problems import inflow_burgers

CELLS, TIME_STEP, N_STEPS, R = 256, 0.2, 120, 8


def solve(mu: tuple[float, float]) -> np.ndarray:
    return inflow_burgers.simulate(*mu, CELLS, TIME_STEP, N_STEPS).u.values


runs = [solve((mu1, mu2))[::2] for mu1 in np.linspace(4.25, 5.5, 4) for mu2 in np.linspace(0.015, 0.03, 3)]
manifolds = {"POD": POD(R).fit(runs), "Kernel manifold": KernelManifold(R).fit(runs)}

# %%
# The reduced model
# -----------------
# The solver's residual in cell :math:`i` involves that cell and its left neighbour:
#
# .. math:: R_i = u_i - u_i^{old} + \frac{\Delta t}{2 \Delta x} (u_i^2 - u_{i-1}^2) - \Delta t\, s_i.
#
# Gauss-Newton minimises its norm over every fourth cell. The first cell is among them, since the inflow
# enters there.
x = (np.arange(CELLS) + 0.5) * 100 / CELLS
sample = np.arange(0, CELLS, 4)
stencil = np.concatenate([sample, sample[1:] - 1])
n, ratio = len(sample), TIME_STEP * CELLS / 200


def lspg(manifold: POD | KernelManifold, mu: tuple[float, float]) -> np.ndarray:
    source = TIME_STEP * 0.02 * np.exp(mu[1] * x[sample])
    path = [manifold.transform(np.ones((1, CELLS)))[0]]
    for _ in range(N_STEPS):
        q = path[-1]
        old = manifold.inverse_transform(q, cells=stencil)[:n]
        for _ in range(20):
            values, slopes = manifold.inverse_transform(q, cells=stencil), manifold.jacobian(q, cells=stencil)
            own, left = values[:n], np.append(mu[0], values[n:])
            residual = own - old + ratio * (own**2 - left**2) - source
            jacobian = (1 + 2 * ratio * own[:, None]) * slopes[:n]
            jacobian[1:] -= 2 * ratio * left[1:, None] * slopes[n:]
            change = np.linalg.lstsq(jacobian, -residual)[0]
            q = q + change
            if np.linalg.norm(change) < 1e-4:
                break
        path.append(q)
    return manifold.inverse_transform(np.array(path))


# %%
# A new pair of parameters
# ------------------------
# A few POD modes cannot hold a sharp shock, and the oscillations spoil the residual too.
mu = (4.85, 0.019)
truth, shown = solve(mu), [20, 60, 100]
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for axis, (name, manifold), colour in zip(axes, manifolds.items(), ["#D55E00", "#0072B2"], strict=True):
    reduced = lspg(manifold, mu)
    error = np.linalg.norm(reduced - truth) / np.linalg.norm(truth)
    exact = axis.plot(x, truth[shown].T, color="0.75", linewidth=4)
    lines = axis.plot(x, reduced[shown].T, color=colour)
    axis.set(title=f"{name}, r = {R}: error {error:.2%}", xlabel="x")
    axis.legend([exact[0], lines[0]], ["solver", f"LSPG on {n} of {CELLS} cells"], loc="upper left", ncols=2)
axes[0].set(ylabel="u at t = 4, 12 and 20", ylim=(0, 7.5))
plt.show()
