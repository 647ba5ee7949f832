import numpy as np
import xarray as xr

from kernel_manifolds import load

X = np.linspace(0, 3, 8)


def vibration(times):
    return xr.Dataset({"u": (("time", "x"), np.cos(times[:, None]) * np.sin(X))}, {"time": times, "x": X})


def test_a_model_with_delays_reads_its_history_from_the_file(cli):
    times = np.cumsum(np.tile([0.1, 0.1, 0.1, 0.05, 0.05], 30))
    vibration(times).to_netcdf("run.nc")
    cli("fit run.nc --method dynamics -r 1 --manifold pod --form linear --delays 2 -o m.nc")
    assert load("m.nc").delays_ == 2
    for flags, first, rows in ("--start -1", times[-1], "146 to 149"), ("", times[2], "0 to 2"):
        result = cli(f"predict m.nc --initial run.nc --steps 50 {flags} -o new.nc")
        assert f"reads snapshots {rows}" in result.output and "assumed" not in result.stderr
        expected = vibration(first + 0.1 * np.arange(51))
        np.testing.assert_allclose(xr.load_dataset("new.nc")["u"], expected["u"], atol=1e-2)
    assert "It assumed" in cli("predict m.nc --initial run.nc --steps 5 --start 0 -o new.nc").stderr
