"""Threads, forks, signals and a full disk, each in a process of its own, which a crash would end."""

import os
import signal
import subprocess
import sys

import pytest

from kernel_manifolds.storage import hdf5_file, netcdf_file

START = """
import os, resource, signal
from concurrent.futures import ThreadPoolExecutor
import numpy as np, psutil, xarray as xr
from kernel_manifolds import open_snapshots, write_snapshots
u = xr.DataArray(np.arange(24.0).reshape(2, 3, 4), {"time": [0, 1], "y": range(3), "x": range(4)}, name="u")
"""


def run(program, folder):
    return subprocess.run(
        [sys.executable, "-c", program], cwd=folder, capture_output=True, text=True, timeout=300
    )


def test_threads_and_forks_read_and_write_at_once(tmp_path):
    program = """
from kernel_manifolds import POD, load
model = POD(1).fit(u)
def task(number):
    name = f"{number}{['.nc', '.e', '.xdmf'][number % 3]}"
    write_snapshots(u, name)
    model.save(f"model{number}.nc")
    return open_snapshots(name)["u"].sum() == 276 and load(f"model{number}.nc").basis_.shape == (1, 12)
assert all(map(task, range(3)))  # imports are not safe to fork in
with ThreadPoolExecutor(4) as pool:
    results = pool.map(task, range(16))
    for number in 100, 101, 102:
        if not (child := os.fork()):
            signal.alarm(100)
            os._exit(0 if task(number) else 1)
        assert os.waitpid(child, 0)[1] == 0
    assert all(results)
"""
    done = run(START + program, tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_full_disk_gets_its_room_back_and_the_next_write_works(tmp_path):
    program = """
resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))
for name in "a.nc", "a.e", "a.xdmf":
    try:
        write_snapshots(u.isel(time=[0] * 3000).drop_vars("time"), name)
    except OSError as error:
        print(error.strerror)
    held = [os.stat(own) for fd in range(3, 64) if os.path.exists(own := f"/dev/fd/{fd}")]
    assert not os.listdir() and not sum(own.st_size for own in held if not own.st_nlink)
write_snapshots(u, "a.e")
"""
    done = run(START + program, tmp_path)
    assert (done.returncode, done.stdout.count("File too large")) == (0, 3), done.stderr


@pytest.mark.parametrize("opened", [netcdf_file, hdf5_file])
def test_ctrl_c_waits_until_the_file_is_closed(tmp_path, opened):
    before, reached = signal.signal(signal.SIGINT, signal.default_int_handler), []
    try:
        with pytest.raises(KeyboardInterrupt), opened(tmp_path / "a", "w"):
            signal.raise_signal(signal.SIGINT)
            reached.append("the end")
        assert reached and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    with opened(tmp_path / "a"):
        pass


def test_sigterm_ends_a_program_without_a_handler_and_leaves_nothing(tmp_path):
    program = """
import signal
from kernel_manifolds.storage import atomic_path
with atomic_path("a.txt") as hidden:
    hidden.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""
    assert (run(program, tmp_path).returncode, os.listdir(tmp_path)) == (-signal.SIGTERM, [])
