"""
Shapes that change: a mesh for each run
=======================================

Each run of this study has its own geometry and its own mesh. The surrogate morphs one mesh onto all the
shapes, and predicts both the shape and the field. The flow past a cylinder has a closed form, which stands in
for a solver here.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import Delaunay
from scipy.stats import qmc

from kernel_manifolds import Surrogate

# %%
# A run is a Dataset with its mesh in the coordinates, as ``open_snapshots`` gives it. VTK calls a triangle 5.


def solve(radius: float, place: float, step: float = 0.06) -> xr.Dataset:
    box = (np.linspace(0, 3, round(3 / step)) + 1j * np.linspace(-1, 1, round(2 / step))[:, None]).ravel()
    rim = place + radius * np.exp(2j * np.pi * np.linspace(0, 1, round(8 * radius / step), endpoint=False))
    z = np.concatenate([rim, box[abs(box - place) > radius + step / 2]])
    points = np.column_stack([z.real, z.imag])
    cells = Delaunay(points).simplices
    cells = cells[cells.max(axis=1) >= len(rim)]
    mesh = {
        "points": (("node", "component"), points),
        "cell_types": ("element", np.full(len(cells), 5)),
        "cell_sizes": ("element", np.full(len(cells), 3)),
        "connectivity": ("cell_entry", cells.ravel()),
    }
    return xr.Dataset({"speed": ("node", abs(1 - (radius / (z - place)) ** 2))}, mesh)


design = qmc.scale(qmc.LatinHypercube(2, rng=0).random(12), [0.25, 1.2], [0.5, 1.8])
table = pd.DataFrame(design, columns=["radius", "place"])
runs = [solve(*row) for row in design]
print([run.sizes["node"] for run in runs])

# %%
# The fit needs nothing but the runs and their parameters.

model = Surrogate().fit(table, runs)
print(model.tuning_)

# %%
# A prediction comes on the predicted mesh, or on any mesh of that shape.

new, truth = {"radius": 0.44, "place": 1.35}, solve(0.44, 1.35)
predicted = model.predict(new).isel(snapshot=0)
error = abs(model.predict(new, mesh=truth).isel(snapshot=0).speed - truth.speed)

# %%
# The first three panels share one colour scale.

small, large = table.radius.argmin(), table.radius.argmax()
panels = {
    f"A run with radius {table.radius[small]:.2f}": runs[small],
    f"A run with radius {table.radius[large]:.2f}": runs[large],
    "Predicted shape and speed, radius 0.44": predicted,
    "Error, on the solver's own mesh": truth.assign(speed=error),
}
figure, axes = plt.subplots(2, 2, figsize=(9, 5.6), layout="constrained", sharex=True, sharey=True)
pictures = []
for axis, (title, fields) in zip(axes.flat, panels.items(), strict=True):
    mesh = (*fields.points.values.T, fields.connectivity.values.reshape(-1, 3))
    colours = {"cmap": "magma"} if title.startswith("Error") else {"vmax": 2}
    pictures.append(axis.tripcolor(*mesh, fields.speed, shading="gouraud", vmin=0, **colours))
    axis.triplot(*mesh, color="white", linewidth=0.2)
    axis.set(title=title, xlabel="x", ylabel="y", aspect=1)
    axis.label_outer()
figure.colorbar(pictures[0], ax=axes[0], label="speed")
figure.colorbar(pictures[-1], ax=axes[1], label="error of the speed")
plt.show()
