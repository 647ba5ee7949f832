"""The public interface, pinned. A signature may gain optional parameters at its end, and nothing else."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest

import kernel_manifolds

_SHARED = "*, offset='mean', weights=None"
_GRID = "final_time=0.25, time_step=0.00025, reconstruction='weno5', solver='native', fields=('pressure',)"
SIGNATURES = {
    "POD": f"n_components, {_SHARED}",
    "KernelManifold": "n_components, n_augmenting='all', kernel='auto', regularization='auto', "
    f"normalize='auto', encoder='linear', n_centers='auto', {_SHARED}",
    "FeatureManifold": f"n_components, n_augmenting='all', features=None, regularization='auto', {_SHARED}",
    "AlternatingQM": "n_components, n_augmenting='all', features=None, regularization='auto', tol=0.001, "
    f"encoder='linear', {_SHARED}",
    "GreedyQM": f"n_components, regularization='auto', n_candidates=200, {_SHARED}",
    "TransportManifold": "n_components",
    "Surrogate": "kernel='auto', regularization='auto', transport='auto'",
    "SensorManifold": "n_components, cells=None, allowed=None, noise=0.0",
    "Dynamics": "manifold, form='auto'",
    "LSPG": "manifold, equations, n_rows='auto'",
    "load": "path, equations=None",
    "open_snapshots": "path, variable=None, snapshot_dim=None, lazy=False, run_dim=None",
    "write_snapshots": "fields, path, mesh=None",
    "io.norma.read_norma": "path, snapshots=1001, fields=('displacement', 'velocity', 'acceleration')",
    "kernels.RBF": "name, epsilon=1.0",
    "kernels.Polynomial": "degree=3, c=1.0, rho=None",
    "kernels.FeatureKernel": "features=None, gram=None",
    "kernels.Kernel": "",
    "kernels.Quadratic": "",
    "kernels.Powers": "*exponents",
    "kernels.FeatureMap": "",
    "adapters.opinf_basis": "manifold",
    "adapters.ezyrb_reduction": "manifold",
    "adapters.pressio_equations": "mesh, create, n_variables, time_step",
    "problems.advdiff.simulate": "alpha, points=256, final_time=5.0, time_step=0.01, *, solver='exact', "
    "rtol=0.001",
    "problems.hifire.simulate": "points=100, samples=50",
    "problems.bracket.simulate": "velocity, mesh=None, final_time=0.02, time_step=1e-05, snapshots=1001",
    "problems.doublemach.simulate": f"angle, cells=(600, 150), {_GRID}",
    "problems.doublemach.write": f"path, angle, dtype='float64', *, cells=(600, 150), {_GRID}",
    "problems.doublemach.check_solver": "solver, reconstruction",
    "problems.kdv.simulate": "amplitude=24.0, points=256, final_time=1.0, time_step=2e-4",
    "problems.periodic_burgers.simulate": "amplitude, width, points=1000, final_time=1.0, time_step=1e-3, "
    "keep_every=5",
    "problems.inflow_burgers.simulate": "mu1, mu2, cells=256, time_step=0.07, n_steps=500",
    "problems.plane_burgers.simulate": "mu1, mu2, cells=100, time_step=0.05, n_steps=500",
    "problems.plane_burgers.equations": "cells=100, time_step=0.05",
    "problems.heat.simulate": "boundary=None, points=1023, final_time=1.0, time_step=1e-3",
}
METHODS = {
    "POD.fit": "X, y=None, groups=None",
    "POD.transform": "X",
    "POD.inverse_transform": "X, cells=None",
    "POD.jacobian": "q, cells=None",
    "POD.save": "path",
    "KernelManifold.extrapolation_score": "q",
    "Surrogate.fit": "X, y, groups=None",
    "Surrogate.predict": "X, return_std=False",
    "Surrogate.suggest": "n, bounds=None",
    "LSPG.fit": "runs, parameters=None, every=1",
    "LSPG.predict": "initial, n_steps, parameters=None, latent=False, return_residuals=False",
    "LSPG.solve": "parameters, latent=False, return_residuals=False",
    "Dynamics.fit": "runs, parameters=None, inputs=None",
    "Dynamics.predict": "initial, n_steps, parameters=None, inputs=None, latent=False",
}


def public(name):
    return resolve_name(f"kernel_manifolds.{name}")


@pytest.mark.parametrize(("name", "pinned"), (SIGNATURES | METHODS).items())
def test_signatures_stay(name, pinned):
    now = {key: p for key, p in inspect.signature(public(name)).parameters.items() if key != "self"}
    before = inspect.signature(eval(f"lambda {pinned}: None")).parameters
    for position, (key, parameter) in enumerate(before.items()):
        assert (now[key].kind, now[key].default) == (parameter.kind, parameter.default)
        assert parameter.kind is parameter.KEYWORD_ONLY or list(now)[position] == key
    assert all(now[key].default is not inspect.Parameter.empty for key in now.keys() - before.keys())


def test_the_reference_and_the_package_list_the_same_names():
    page = (Path(__file__).parents[1] / "docs/api.rst").read_text(encoding="utf-8")
    assert set(re.findall(r"^   kernel_manifolds\.(\S+)$", page, re.M)) == set(SIGNATURES)
    assert set(kernel_manifolds.__all__) == {name for name in SIGNATURES if "." not in name} | {"__version__"}


@pytest.mark.parametrize("name", SIGNATURES)
def test_each_parameter_is_documented_and_there_is_an_example(name):
    text = inspect.getdoc(public(name))
    entries = re.findall(r"^([\w, *\\]+?)(?: : .*)?\n    \S", text, re.M)
    assert set(inspect.signature(public(name)).parameters) <= set(re.findall(r"\w+", " ".join(entries)))
    assert ">>> " in text


def test_importing_the_package_and_its_estimators_loads_nothing_heavy():
    heavy = {"matplotlib", "numba", "dask", "vtkmodules", "snakemake"}
    code = f"import sys; from kernel_manifolds import *; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
