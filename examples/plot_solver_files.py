"""
From a solver's files to a model, and back to a viewer
======================================================

``open_snapshots`` reads results as they lie on disk, with their mesh and times. A model keeps that mesh, so
``write_snapshots`` can give its fields to ParaView. Here the results are an Exodus file of a hot spot that
travels round a ring of triangles.
"""

# %%
# A result file
# -------------
# This stands in for your solver. A mesh is a few coordinates of the Dataset.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.tri import Triangulation

from kernel_manifolds import POD, KernelManifold, open_snapshots, write_snapshots

radius, angle = np.meshgrid(np.linspace(0.5, 1, 12), np.linspace(0, 2 * np.pi, 90, endpoint=False))
z = (radius * np.exp(1j * angle)).ravel()
triangles = Triangulation(z.real, z.imag).triangles
triangles = triangles[abs(z[triangles].mean(axis=1)) > 0.5]
time = np.linspace(0, 5, 101)
temperature = np.exp(-((abs(z - 0.75 * np.exp(1j * time[:, None])) / 0.2) ** 2))
mesh = {
    "points": (("node", "component"), np.c_[z.real, z.imag]),
    "cell_types": ("element", np.full(len(triangles), 5)),  # VTK's number for a triangle
    "cell_sizes": ("element", np.full(len(triangles), 3)),
    "connectivity": ("cell_entry", triangles.ravel()),
}
folder = tempfile.TemporaryDirectory()
result = xr.Dataset({"temperature": (("time", "node"), temperature)}, mesh | {"time": time})
write_snapshots(result, Path(folder.name, "ring.e"))

# %%
# Read, fit and write
# -------------------
# Fit on the whole Dataset: one variable taken out of it would leave the mesh behind. Every other snapshot is
# held out.
fields = open_snapshots(Path(folder.name, "ring.e"))
train, test = fields.isel(snapshot=slice(0, None, 2)), fields.isel(snapshot=slice(1, None, 2))
for name, model in {"pod": POD(3), "kernel": KernelManifold(3)}.items():
    back = model.fit(train).inverse_transform(model.transform(test))
    write_snapshots(back, Path(folder.name, f"{name}.xdmf"))

# %%
# What a viewer gets
# ------------------
# The files that were written hold the mesh and the times, so the picture needs nothing else.
shown = {
    "solver": test,
    "POD, 3 coordinates": open_snapshots(Path(folder.name, "pod.xdmf")),
    "kernel manifold, 3 coordinates": open_snapshots(Path(folder.name, "kernel.xdmf")),
}
folder.cleanup()
figure, panels = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained", sharey=True)
for panel, (title, data) in zip(panels, shown.items(), strict=True):
    cells = Triangulation(*data["points"].values.T, data["connectivity"].values.reshape(-1, 3))
    picture = panel.tripcolor(cells, data["temperature"][20], shading="gouraud", vmin=-0.1, vmax=1)
    panel.set(title=title, xlabel="x", aspect="equal")
panels[0].set_ylabel("y")
figure.colorbar(picture, ax=panels, shrink=0.8, label=f"temperature at t = {float(test['time'][20]):g}")
plt.show()
