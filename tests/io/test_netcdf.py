"""What the netCDF library would misread, or crash on, if it were left to itself."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import POD, open_snapshots, write_snapshots

PAIRS = np.random.default_rng(0).normal(size=(5, 3, 2))


@pytest.mark.parametrize("dim", ["c", "comp", "r"])
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1)])
@pytest.mark.parametrize("write", [xr.DataArray.to_netcdf, write_snapshots])
def test_two_components_are_not_one_complex_number(tmp_path, dim, order, write):
    dims = np.array(["time", "x", dim])[list(order)].tolist()
    write(xr.DataArray(PAIRS.transpose(order), {dim: ["u", "v"]}, dims, "flow"), tmp_path / "a.nc")
    found = open_snapshots(tmp_path / "a.nc").flow
    np.testing.assert_array_equal(found, PAIRS.transpose(order))
    assert found[dim].values.tolist() == ["u", "v"]


@pytest.mark.parametrize("dim", ["complex", "ri"])
def test_a_last_dimension_named_for_it_holds_the_complex_parts(tmp_path, dim):
    xr.Dataset({"u": (("time", "x", dim), PAIRS)}).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(open_snapshots(tmp_path / "a.nc").u, PAIRS @ [1, 1j])


def test_complex_values_beside_a_dimension_that_looks_like_their_parts_are_refused(tmp_path):
    both = xr.Dataset({"u": (("time", "x", "c"), PAIRS), "w": (("time", "x"), PAIRS @ [1, 1j])})
    with pytest.raises(ValueError, match=r"'c'.*Rename"):
        write_snapshots(both, tmp_path / "a.nc")
    both.assign(w=(("time", "x", "ri"), PAIRS)).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ValueError, match=r"'c'.*Rename"):
        open_snapshots(tmp_path / "a.nc")


REREAD = """
import xarray as xr
from kernel_manifolds import load, open_snapshots

held = [xr.open_dataset(path) for path in ("a.nc", "model.nc")]
for turn in range(30):
    data, model = open_snapshots("a.nc").load(), load("model.nc")
print(*model.inverse_transform(model.transform(data)).part.values, *held[0].label.values)
"""


def test_a_file_with_text_can_be_read_again_and_again_while_the_user_holds_it_open(tmp_path):
    labels = {"part": ["u", "v"], "label": ("time", list("abcde"))}
    xr.Dataset({"flow": (("time", "x", "part"), PAIRS)}, labels).to_netcdf(tmp_path / "a.nc")
    POD(2).fit(open_snapshots(tmp_path / "a.nc")).save(tmp_path / "model.nc")
    # The fault is a use of freed memory, which glibc overwrites under these variables.
    environment = os.environ | {"MALLOC_PERTURB_": "165", "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0"}
    command = [sys.executable, "-c", REREAD]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, list("uvabcde")), done.stderr
