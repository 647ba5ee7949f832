import numpy as np

from kernel_manifolds import load
from kernel_manifolds.cli import decode

X = np.linspace(0, 1, 30)
WAVE = np.sin(5 * X - 0.3 * np.arange(140)[:, None])


def test_lagged_readings_with_gaps_are_decoded_across_blocks(cli, monkeypatch):
    np.save("run.npy", WAVE[:100])
    assert "last 4 readings" in cli("fit run.npy --method sensors -r 2 --cells 7 --lags 3 -o m.nc").output
    cells = load("m.nc").cells_
    readings = WAVE[100:, cells]
    readings[:, 1] = readings[20, 0] = np.nan
    np.savetxt("readings.csv", readings, delimiter=",")
    monkeypatch.setattr(decode, "VALUES_IN_BLOCK", 5 * len(X))
    cli("decode m.nc readings.csv -o back.npy")
    assert cells[0] == 7
    np.testing.assert_allclose(np.load("back.npy")[1:], WAVE[101:], atol=1e-5)
