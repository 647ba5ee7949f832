import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kernel_manifolds import POD, load


def field(y):
    return xr.DataArray(np.eye(4), {"time": range(4), "y": y}, name="u")


@pytest.mark.parametrize("y", [pd.interval_range(0, 4, closed="left"), pd.CategoricalIndex(list("abcd"))])
def test_bins_and_categories_are_saved(tmp_path, y):
    POD(3).fit(field(y)).save(tmp_path / "m.nc")
    model = load(tmp_path / "m.nc")
    assert list(model.inverse_transform(model.transform(field(y)))["y"].values) == list(y)


@pytest.mark.parametrize(
    "y", [pd.period_range("2020", periods=4, freq="M"), np.array([1, "a", 2, "b"], object)]
)
def test_labels_that_no_file_holds_are_named(tmp_path, y):
    with pytest.raises(ValueError, match="'y' holds"):
        POD(3).fit(field(y)).save(tmp_path / "m.nc")
