"""Nek5000 field files, written by the format's rules."""

import struct

import numpy as np
import pytest

from kernel_manifolds.fields.mesh import mesh_of
from kernel_manifolds.io.snapshots import open_snapshots


def write(path, time, dtype="<f4", axes=2, elements=(1, 2), letters="XUP"):
    """Elements of 4 × 3 (× 2) points, side by side. The velocity is the position plus a third of the time."""
    z, y, x = np.indices((axes - 1, 3, 4), float)
    points = np.array([[x + 3 * number, y, z][:axes] for number in elements])
    arrays = {"X": points, "U": points + time / 3, "P": points[:, 0] * time}
    head = f"#std {dtype[2]}  4  3 {axes - 1:2} {2:10} {2:10} {time:20.13E} {time:9} {0:6} {1:6} {letters}"
    body = b"".join(arrays[letter].astype(dtype).tobytes() for letter in letters)
    path.write_bytes(head.ljust(132).encode() + struct.pack(f"{dtype[0]}fii", 6.54321, *elements) + body)


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("dtype", ["<f4", "<f8", ">f8"])
def test_values_keep_their_points_and_digits(tmp_path, dtype, axes):
    write(tmp_path / "a0.f00001", 1, dtype, axes)
    write(tmp_path / "a0.f00002", 2, dtype, axes, elements=(2, 1), letters="UP")
    data = open_snapshots(tmp_path, ["velocity", "pressure"])
    points = data.points.values[:, :axes].astype(float)
    np.testing.assert_array_equal(data.Velocity, np.array([points + 1 / 3, points + 2 / 3], dtype))
    np.testing.assert_array_equal(data.Pressure, [points[:, 0], 2 * points[:, 0]])
    assert mesh_of(data).centres()[:3, :2].tolist() == [[3.5, 0.5], [3.5, 1.5], [4.5, 0.5]]


def test_a_file_that_is_cut_off_is_named(tmp_path):
    (tmp_path / "a.nek5000").write_text("filetemplate: a%01d.f%05d\nfirsttimestep: 1\nnumtimesteps: 2\n")
    for time in 1, 2:
        write(path := tmp_path / f"a0.f0000{time}", time)
    assert open_snapshots(tmp_path, "pressure").time.values.tolist() == [1, 2]
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match=r"a0\.f00002 is cut off"):
        open_snapshots(tmp_path, "pressure")
