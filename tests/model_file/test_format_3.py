"""The files in models_v3 were written once, beside what each model then computed. Never regenerate them."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import load
from kernel_manifolds.methods import ESTIMATORS

FOLDER = Path(__file__).parents[1] / "manifolds/models_v3"
GRID, CENTRES = np.linspace(0, 1, 24), np.linspace(0.25, 0.75, 20)
FIELD = xr.DataArray(np.exp(-((GRID - CENTRES[:, None]) ** 2) / 0.01), {"x": GRID}, ("time", "x"), "u")
# Surrogates with a category, limits and a result; of changing shapes; and with transport on a mesh.
NAMES = [*ESTIMATORS, "study", "shapes", "fronts"]


class Decay:
    def __init__(self, rows):
        self.cells = rows

    def residual(self, state, previous, parameters, step):
        return state - previous + parameters[0] * GRID[self.cells] * state


def computed(name, model):
    if name == "study":
        parts = model.predict({"place": 0.43, "wood": "oak"}, return_std=True)
    elif type(model).__name__ == "Surrogate":
        parts = model.predict([[0.43]], return_std=True)
    elif name == "Dynamics":
        parts = [model.predict(FIELD[:8], 5)]
    elif name == "LSPG":
        parts = [model.predict(np.ones(24), 5, [0.43])]
    else:
        # The doubled field lies far from the data, where a self-tuned correction fades.
        parts = [model.inverse_transform(model.transform(own)) for own in (FIELD, 2 * FIELD)]
    arrays = [part.values() if isinstance(part, xr.Dataset) else [part] for part in parts]
    points = [parts[0]["points"]] if name == "shapes" else []
    return np.concatenate([np.ravel(own) for group in (*arrays, points) for own in group])


@pytest.mark.parametrize("name", NAMES)
def test_version_3_files_compute_what_they_did_when_written(name):
    model = load(FOLDER / f"{name}.nc", **({"equations": Decay} if name == "LSPG" else {}))
    np.testing.assert_allclose(computed(name, model), np.load(FOLDER / "computed.npz")[name], atol=1e-5)
