"""A nonlinear steady problem that scikit-fem assembles. Expected values are its Newton solutions."""

import numpy as np
import pytest
import xarray as xr
from scipy import sparse

from kernel_manifolds import LSPG, POD, KernelManifold, load

skfem = pytest.importorskip("skfem")
MESH = skfem.MeshTri().refined(4)
BASIS, BOUNDARY = skfem.Basis(MESH, skfem.ElementTriP1()), MESH.boundary_nodes()
TABLE, NEW = np.array([(a, b) for a in (0.5, 2.1, 4.0) for b in (0.3, 0.43, 0.57, 0.7)]), [1.2, 0.5]


@skfem.LinearForm
def weak_residual(v, w):
    source = 50 * np.exp(-10 * ((w.x[0] - w.b) ** 2 + (w.x[1] - 0.4) ** 2))
    return np.sum(w.u.grad * v.grad, axis=0) + (w.a * np.expm1(w.u) - source) * v


@skfem.BilinearForm
def tangent(du, v, w):
    return np.sum(du.grad * v.grad, axis=0) + w.a * np.exp(w.u) * du * v


def newton(a, b):
    u = BASIS.zeros()
    for _ in range(5):
        system = (form.assemble(BASIS, u=u, a=a, b=b) for form in (tangent, weak_residual))
        u -= skfem.solve(*skfem.condense(*system, D=BOUNDARY))
    return u


class Part:
    def __init__(self, rows):
        touched = MESH.t[:, np.isin(MESH.t, rows).any(axis=0)]
        self.cells = np.unique(touched)
        self.basis = skfem.Basis(
            skfem.MeshTri(MESH.p[:, self.cells], self.cells.searchsorted(touched)), BASIS.elem
        )
        # The boundary's rows are left at 0, since every snapshot is 0 there.
        picked = sparse.eye_array(len(self.cells), format="csr")[self.cells.searchsorted(rows)]
        self.free = picked * ~np.isin(rows, BOUNDARY)[:, None]

    def residual(self, state, previous, parameters, step):
        assert previous is step is None
        return self.free @ weak_residual.assemble(self.basis, u=state, a=parameters[0], b=parameters[1])

    def jacobian(self, state, previous, parameters, step):
        return self.free @ tangent.assemble(self.basis, u=state, a=parameters[0], b=parameters[1])


@pytest.fixture(scope="module")
def solutions():
    return np.array([newton(*row) for row in TABLE])


def test_a_steady_solve_on_a_sample_matches_newton_on_the_whole_mesh(solutions, tmp_path):
    model, true = LSPG(POD(7), Part).fit(solutions, TABLE), newton(*NEW)
    missed = np.linalg.norm(model.solve(NEW) - true) / np.linalg.norm(true)
    assert missed < 1e-3 and missed / 2 < model.tuning_.estimated_error < 0.05
    assert len(model.rows_) <= BASIS.N / 2
    model.save(tmp_path / "model.nc")
    both = load(tmp_path / "model.nc", equations=Part).solve([NEW, TABLE[0]])
    np.testing.assert_allclose(both, [true, solutions[0]], atol=2e-3)
    with pytest.raises(ValueError, match="Call solve"):
        model.predict(true, 3, NEW)


@pytest.mark.filterwarnings("error:The steady solve")
def test_labelled_solutions_and_named_parameters_give_a_labelled_field(solutions):
    fields, table = (
        xr.DataArray(solutions, dims=("snapshot", "node"), name="u"),
        dict(zip("ab", TABLE.T, strict=True)),
    )
    found = LSPG(KernelManifold(4), Part).fit(fields, table).solve({"b": NEW[1], "a": NEW[0]})
    assert (found.name, found.dims) == ("u", ("node",))
    np.testing.assert_allclose(found, newton(*NEW), atol=5e-3)
