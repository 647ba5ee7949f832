"""
A whole field from six sensors
==============================

A ``SensorManifold`` places a few sensors, and learns the field from their readings. The field here is a
warm spot that moves and changes its size, which no linear map of six readings can follow.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LinearRegression

from kernel_manifolds import SensorManifold

rng = np.random.default_rng(0)
x, y = np.meshgrid(np.linspace(0, 1, 40), np.linspace(0, 1, 40))
a, b, size = rng.uniform([0.3, 0.3, 0.03], [0.7, 0.7, 0.07], (301, 3)).T[:, :, None]
fields = np.exp(-((x.ravel() - a) ** 2 + (y.ravel() - b) ** 2) / size)
train, true = fields[:300], fields[300]

# %%
# No sensor may go into the middle, and each reading is off by about 0.002.
allowed = np.hypot(x - 0.5, y - 0.5) > 0.2
model = SensorManifold(6, allowed=allowed, noise=0.002).fit(train)
print(model.tuning_)

readings = rng.normal(true[model.cells_], 0.002)
linear = LinearRegression().fit(train[:, model.cells_], train)
panels = {
    "The true field": true,
    "Best linear map": linear.predict([readings])[0],
    "SensorManifold": model.inverse_transform(readings),
}

# %%
figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained", sharey=True)
for axis, (title, field) in zip(axes, panels.items(), strict=True):
    image = axis.pcolormesh(x, y, field.reshape(x.shape), vmin=0, vmax=1)
    axis.add_patch(plt.Circle((0.5, 0.5), 0.2, fill=False, color="white", linestyle=":"))
    axis.plot(x.flat[model.cells_], y.flat[model.cells_], "wo", markeredgecolor="black")
    error = np.linalg.norm(field - true) / np.linalg.norm(true)
    axis.set(title=f"{title}: error {error:.1%}" if error else title, xlabel="x", aspect="equal")
axes[0].set_ylabel("y")
figure.colorbar(image, ax=axes, label="field")
plt.show()
