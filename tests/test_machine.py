import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from kernel_manifolds import machine
from kernel_manifolds.machine import one_blas_thread_in


def threads(package):
    return [pool["num_threads"] for pool in threadpool_info() if f"{package}.libs" in pool["filepath"]]


@pytest.mark.skipif(not threads("numpy") or not threads("scipy"), reason="NumPy and SciPy share a BLAS")
@pytest.mark.parametrize(("limited", "other"), [("numpy", "scipy"), ("scipy", "numpy")])
def test_only_the_named_blas_is_limited_and_it_recovers_from_an_error(limited, other):
    with threadpool_limits(2):
        with pytest.raises(ZeroDivisionError), one_blas_thread_in(limited):
            assert (threads(limited), threads(other)) == ([1], [2])
            raise ZeroDivisionError
        assert threads(limited) == [2]


@pytest.mark.parametrize(
    "files",
    [
        {
            "/proc/self/cgroup": "0::/slurm/job_7/step_0",
            "/sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max",
            "/sys/fs/cgroup/slurm/job_7/step_0/cpu.max": "max 100000",
            "/sys/fs/cgroup/slurm/job_7/memory.max": str(2**30),
            "/sys/fs/cgroup/slurm/cpu.max": "50000 100000",
        },
        {
            "/proc/self/cgroup": "5:cpu,cpuacct:/job_7\n4:memory:/job_7/step_0\n0::/",
            "/sys/fs/cgroup/memory/job_7/memory.limit_in_bytes": str(2**30),
            "/sys/fs/cgroup/cpu/job_7/cpu.cfs_quota_us": "100000",
            "/sys/fs/cgroup/cpu/job_7/cpu.cfs_period_us": "100000",
            "/sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1",
            "/sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_the_limits_of_a_parent_cgroup_count(monkeypatch, files):
    monkeypatch.setattr(machine, "_words", lambda path: files.get(str(path), "").split())
    assert machine.usable_cores() == 1
    assert machine.available_memory() <= 2**30
