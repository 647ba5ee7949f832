import errno
import os
import resource
import subprocess
import sys

import pytest

from kernel_manifolds.storage import atomic_path


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    with atomic_path("~/new/a.txt") as partial:
        partial.write_text("whole")
    assert (tmp_path / "new/a.txt").read_text() == "whole"


def test_a_dead_writers_leftovers_go_and_a_live_writers_file_stays(tmp_path):
    dead = [".a[1].nc.0123abcd.partial", ".a[1].nc.999999999-0123abcd.partial"]
    kept = [f".a[1].nc.{os.getppid()}-0123abcd.partial", ".b.nc.0123abcd.partial", ".a[1].nc.mine.partial"]
    for name in dead + kept:
        (tmp_path / name).touch()
    with atomic_path(tmp_path / "a[1].nc") as first:
        first.write_text("first")
        with atomic_path(tmp_path / "a[1].nc") as second:
            second.write_text("second")
    assert sorted(os.listdir(tmp_path)) == sorted([*kept, "a[1].nc"])
    assert (tmp_path / "a[1].nc").read_text() == "first"


@pytest.mark.parametrize("library", ["netCDF4", "numpy"])
def test_a_write_without_room_names_the_file_and_the_cause_and_keeps_the_old_file(tmp_path, library):
    (tmp_path / "old.nc").write_text("old")
    program = f"""
import netCDF4, numpy
from kernel_manifolds.storage import atomic_path
try:
    with atomic_path("old.nc") as p:
        if {library == "netCDF4"}:
            with netCDF4.Dataset(p, "w") as file:
                file.createVariable("u", "f8", file.createDimension("x", 10**5))[:] = 1
        else:
            numpy.ones(10**5).tofile(p)
except OSError as error:
    print(error.errno, error.filename)
"""
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (12000, 12000)),
    )
    assert (done.returncode, done.stdout.split()) == (0, [str(errno.EFBIG), "old.nc"]), done.stderr
    assert os.listdir(tmp_path) == ["old.nc"]
    assert (tmp_path / "old.nc").read_text() == "old"


def test_other_errors_pass_unchanged(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"input\.nc"), atomic_path(tmp_path / "a.nc"):
        (tmp_path / "input.nc").read_bytes()
    with pytest.raises(RuntimeError, match="diverged"), atomic_path(tmp_path / "a.nc"):
        raise RuntimeError("diverged")
    assert not os.listdir(tmp_path)
