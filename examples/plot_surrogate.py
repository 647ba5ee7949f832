"""
Fields from parameters, and where to run next
=============================================

A ``Surrogate`` learns a solver's field from a few runs, says how far to trust each prediction, and names the
runs that would help most. The "solver" here is a pulse with a position and a width.
"""

# %%
# Start from ten runs of a Sobol design.
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import qmc

from kernel_manifolds import Surrogate

# Ten runs do not reach the edges of the box, and each prediction out there would say so.
warnings.filterwarnings("ignore", ".*outside the training range")

x = np.linspace(0, 1, 200)
bounds = np.array([[0.3, 0.7], [0.05, 0.2]])


def solve(parameters: np.ndarray) -> np.ndarray:
    position, width = parameters.T[:, :, None]
    return np.exp(-(((x - position) / width) ** 2))


sobol = qmc.scale(qmc.Sobol(2, seed=1).random(64), *bounds.T)
test = qmc.scale(np.random.default_rng(0).random((300, 2)), *bounds.T)
true = solve(test)


def fit(parameters: np.ndarray) -> tuple[Surrogate, float]:
    model = Surrogate().fit(parameters, solve(parameters))
    return model, np.mean(np.linalg.norm(model.predict(test) - true, axis=1) / np.linalg.norm(true, axis=1))


# %%
# Add ten runs at a time: those that ``suggest`` names, or the next ten of the Sobol design.
runs, counts = sobol[:10], [10, 20, 30, 40]
first, error = fit(runs)
model, suggested = first, [error]
while len(runs) < 40:
    runs = np.vstack([runs, model.suggest(10, bounds)])
    model, error = fit(runs)
    suggested.append(error)
plain = [fit(sobol[:count])[1] for count in counts]
print(model.tuning_)

# %%
# The error bar follows the error. The suggested runs gather at narrow pulses, which are the hardest.
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
asked = np.array([[0.47, 0.08]])
[field], [std] = first.predict(asked, return_std=True)
left.fill_between(x, field - 2 * std, field + 2 * std, alpha=0.3, label="± 2 std")
left.plot(x, field, label="predicted")
left.plot(x, solve(asked)[0], "k--", label="solver")
left.set(xlabel="x", ylabel="field", title="A prediction from ten runs")
left.legend()

middle.plot(*runs[:10].T, "ks", label="first ten")
middle.plot(*runs[10:].T, "o", label="suggested")
middle.set(xlabel="position", ylabel="width", title="The runs", ylim=(0.04, 0.23))
middle.legend(ncols=2, loc="upper center")

right.semilogy(counts, plain, "ks--", label="Sobol")
right.semilogy(counts, suggested, "o-", label="suggest")
right.set(xlabel="runs", ylabel="mean relative error", title="Error at new parameters", xticks=counts)
right.legend()
plt.show()
