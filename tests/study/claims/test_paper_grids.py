"""A claim that names a point outside the configured grids would only show after the whole run."""

from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
import yaml

from kernel_manifolds.study.claims import NOT_COMPUTED, verify
from kernel_manifolds.study.planning.config import read_cases
from kernel_manifolds.study.sweeps.grids import lambdas

ROOT = Path(__file__).parents[3]
GRID_DIMS = {"hifire": ("z", "theta"), "bracket": ("node", "component"), "doublemach": ("y", "x")}


def noise(**coords):
    values = 1 + np.random.default_rng(0).random([len(labels) for labels in coords.values()])
    return xr.DataArray(values, coords)


def noise_on_the_grids(case, field, kind):
    settings = case.fields[field]
    methods = [name for name in settings["methods"] if name != "kernel_auto"]
    if kind == "pod":
        count = 1000 if settings["modes"] == "auto" else settings["modes"]
        return noise(index=range(count)).to_dataset(name="singular_values")
    if kind == "states":
        grid = {dim: [0.0, 2.0] for dim in GRID_DIMS[case.name]}
        error = noise(manifold=settings["states"]["methods"], snapshot=[0], **grid)
        return xr.Dataset({"error": error}, attrs=settings["model"])
    sweep = settings["sweeps"][kind]
    if kind == "rbf":
        error = noise(kernel=sweep["names"], epsilon=sweep["epsilon"], regularization=lambdas(sweep["grid"]))
    elif kind == "regularization":
        parts = [
            noise(manifold=[name], r=sweep["r"], regularization=lambdas(grid))
            for name, grid in sweep["grids"].items()
            if name in methods
        ]
        error = xr.concat(parts, "manifold", join="outer")
        error = xr.concat([error, xr.ones_like(error[:1]).assign_coords(manifold=["pod"])], "manifold")
    else:
        error = noise(manifold=methods, r=sweep["r"], **({"m": sweep["m"]} if kind == "augmenting" else {}))
    return xr.Dataset({"error": error, "fit_seconds": error, "pod_error": 1.0})


def test_every_claim_can_be_computed_on_the_papers_configuration():
    config, claims = (
        yaml.safe_load((ROOT / "config" / name).read_text(encoding="utf-8"))
        for name in ("config.yaml", "claims.yaml")
    )
    cases = read_cases(config, ROOT)
    rows = verify(claims["claims"], cache(lambda case, *key: noise_on_the_grids(cases[case], *key)))
    assert [row for row in rows if row["ours"].startswith(NOT_COMPUTED)] == []
    # Noise is not the paper.
    assert sum(row["verdict"] == "differs" for row in rows) > len(rows) / 2
