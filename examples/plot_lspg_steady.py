"""
Reduce a finite-element solver
==============================

``LSPG`` needs only some rows of a solver's residual. Here scikit-fem assembles them, on the few elements that
touch those rows, for steady heat flow with a conductivity that grows with the temperature:

.. math:: -\\nabla \\cdot \\big((1 + a u^2) \\nabla u\\big) = f_b, \\qquad u = 0 \\text{ on the boundary}.

The parameter :math:`b` moves the source.
"""

# %%
# The solver
# ----------
import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.helpers import dot, grad

from kernel_manifolds import LSPG, POD

mesh, element = skfem.MeshTri.init_lshaped().refined(4), skfem.ElementTriP1()
whole, boundary = skfem.Basis(mesh, element), mesh.boundary_nodes()


@skfem.LinearForm
def weak_residual(v, w):  # noqa: ANN001, ANN201
    source = 40 * np.exp(-8 * ((w.x[0] + 0.5) ** 2 + (w.x[1] - w.b) ** 2))
    return (1 + w.a * w.u**2) * dot(grad(w.u), grad(v)) - source * v


@skfem.BilinearForm
def tangent(du, v, w):  # noqa: ANN001, ANN201
    return dot((1 + w.a * w.u**2) * grad(du) + 2 * w.a * w.u * du * grad(w.u), grad(v))


def newton(a: float, b: float) -> np.ndarray:
    u = whole.zeros()
    for _ in range(30):
        system = (form.assemble(whole, u=u, a=a, b=b) for form in (tangent, weak_residual))
        u -= (change := skfem.solve(*skfem.condense(*system, D=boundary)))
        if np.abs(change).max() < 1e-8:
            break
    return u


# %%
# Some rows of its residual
# -------------------------
# A row belongs to a node, and reads the nodes of the elements round it. Those elements make a small mesh of
# their own. On the boundary, the equation is :math:`u = 0`.
class Part:
    def __init__(self, rows: np.ndarray) -> None:
        touched = mesh.t[:, np.isin(mesh.t, rows).any(axis=0)]
        self.cells = np.unique(touched)
        self.basis = skfem.Basis(
            skfem.MeshTri(mesh.p[:, self.cells], self.cells.searchsorted(touched)), element
        )
        self.rows, self.is_fixed = self.cells.searchsorted(rows), np.isin(rows, boundary)

    def residual(self, state: np.ndarray, previous: None, parameters: np.ndarray, step: None) -> np.ndarray:
        values = weak_residual.assemble(self.basis, u=state, a=parameters[0], b=parameters[1])
        return np.where(self.is_fixed, state[self.rows], values[self.rows])


# %%
# The reduced model
# -----------------
parameters = np.array([(a, b) for a in (0.5, 1.5, 4.0) for b in np.linspace(-0.6, 0.6, 7)])
model = LSPG(POD(12), Part).fit(np.array([newton(*row) for row in parameters]), parameters)
print(model.tuning_)

true, reduced = newton(2.5, 0.3), model.solve([2.5, 0.3])
error = np.linalg.norm(reduced - true) / np.linalg.norm(true)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
titles = f"LSPG on {len(model.rows_)} of {whole.N} rows (dots)", f"Its difference from Newton: {error:.2%}"
for axis, values, title in zip(axes, (reduced, np.abs(reduced - true)), titles, strict=True):
    figure.colorbar(axis.tripcolor(*mesh.p, mesh.t.T, values, shading="gouraud"))
    axis.set(title=title, xlabel="x", ylabel="y", aspect="equal")
axes[0].plot(*mesh.p[:, model.rows_], "w.", markersize=3)
plt.show()
