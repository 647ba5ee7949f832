"""
Compress a moving pulse to four numbers
=======================================

A pulse that moves and widens has two parameters, but POD needs a dozen modes for it, since a sum of fixed
shapes is a poor way to move something. A kernel manifold keeps POD's encoder, and predicts the later modes
from the first few.
"""

# %%
# Each row is one snapshot. The models see 200 of them, and are judged on 100 others.
import matplotlib.pyplot as plt
import numpy as np

from kernel_manifolds import POD, FeatureManifold, KernelManifold

x = np.linspace(0, 1, 200)
rng = np.random.default_rng(0)
centres, widths = rng.uniform(0.35, 0.65, (300, 1)), rng.uniform(0.06, 0.12, (300, 1))
pulses = np.exp(-(((x - centres) / widths) ** 2))
train, test = pulses[:200], pulses[200:]

# %%
# There is nothing to tune: the fit chooses its kernel by cross-validation, and says what to expect.
model = KernelManifold(4).fit(train)
print(model.tuning_)

# %%
# Compare it with POD and with a quadratic manifold, on one test snapshot and as the latent dimension grows.
# With fewer than four coordinates, different pulses have nearly the same code, which no decoder can undo.
methods = {
    "POD": (POD, "0.35", "o", ":"),
    "Quadratic manifold": (FeatureManifold, "#E69F00", "s", "--"),
    "Kernel manifold": (KernelManifold, "#0072B2", "D", "-"),
}
sizes = [2, 3, 4, 6, 8]
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(x, test[0], color="0.85", linewidth=7, label="Test snapshot")
for name, (method, color, marker, style) in methods.items():
    fits = [method(r).fit(train) for r in sizes]
    decoded = [fit.inverse_transform(fit.transform(test)) for fit in fits]
    errors = [np.linalg.norm(values - test) / np.linalg.norm(test) for values in decoded]
    left.plot(x, decoded[sizes.index(4)][0], color=color, linestyle=style, label=name)
    right.semilogy(sizes, errors, color=color, marker=marker, linestyle=style)
left.set(xlabel="x", ylabel="Value", title="Decoded from four numbers")
right.set(xlabel="Latent dimension r", ylabel="Relative test error", title="All test snapshots", xticks=sizes)
figure.legend(loc="outside lower center", ncols=4, frameon=False)
plt.show()
