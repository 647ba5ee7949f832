import json

import numpy as np
import xarray as xr

from kernel_manifolds import POD


def test_a_model_file_is_described_as_a_model(cli):
    POD(2).fit(xr.DataArray(np.eye(4), dims=("time", "x"), name="u")).save("m.nc")
    assert "m.nc is a model: POD(n_components=2)" in cli("inspect m.nc").output
    facts = json.loads(cli("inspect m.nc --json").output)
    assert (facts["model"], facts["variables"]) == ("POD", {"u": {"dims": {"x": 4}}})
