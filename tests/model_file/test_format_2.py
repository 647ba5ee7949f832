"""The files in models_v2 were written once, beside what each model then computed. Never regenerate them."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import load
from kernel_manifolds.methods import ESTIMATORS

FOLDER = Path(__file__).parents[1] / "manifolds/models_v2"
GRID, CENTRES = np.linspace(0, 1, 24), np.linspace(0.25, 0.75, 20)
PULSES = np.exp(-((GRID - CENTRES[:, None]) ** 2) / 0.01)
FIELD = xr.DataArray(PULSES, {"x": GRID}, ("time", "x"), "u", {"units": "m"})


def computed(model):
    if type(model).__name__ == "Surrogate":
        return model.predict(CENTRES[:-1, None] + 0.01)
    if type(model).__name__ == "Dynamics":
        return model.predict(FIELD[0], 5)
    return model.inverse_transform(model.transform(FIELD))


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "LSPG"])
def test_version_2_files_compute_what_they_did_when_written(name):
    model = load(FOLDER / f"{name}.nc")
    fields = computed(model)
    np.testing.assert_allclose(fields, np.load(FOLDER / "computed.npz")[name], atol=1e-6)
    assert (type(model).__name__, fields.dims[-1], fields.units) == (name, "x", "m")
