"""Jobs' processes, forked and freshly started: logs, limits, records, failures and kills."""

import csv
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from kernel_manifolds.machine import usable_cores
from kernel_manifolds.study.planning.dispatch import Dispatcher
from kernel_manifolds.study.stages.job import Job, Named

both_ways = pytest.mark.parametrize("forks", [True, False])


def job(folder, text, name="job", **options):
    (folder / f"{name}.py").write_text(text)
    return Job(*(str(folder / f"{name}.{suffix}") for suffix in ("py", "log", "tsv")), **options)


@both_ways
def test_a_job_has_its_own_log_state_and_record(tmp_path, forks):
    dispatcher = Dispatcher(forks=forks)
    text = """
import json, os, time
os.write(1, f"{snakemake.params.word} {hasattr(json, 'mark')}\\n".encode())
json.mark = b"x" * snakemake.params[1] * 2**20
while time.process_time() < snakemake.params[1] / 1000: pass
"""
    records = []
    for word, mib in ("large", 400), ("small", 1):
        own = job(tmp_path, text, word, params=Named([word, mib], {"word": word}.items()))
        assert dispatcher.run(own).kind == "done"
        assert Path(own.log).read_text().startswith(f"{word} False\n")
        records += csv.DictReader(Path(own.benchmark).read_text().splitlines(), delimiter="\t")
    assert float(records[0]["max_rss"]) > 400 and float(records[0]["cpu_time"]) >= 0.38
    assert not forks or float(records[1]["max_rss"]) < 400


@pytest.mark.skipif(sys.platform != "linux" or usable_cores() < 2, reason="needs OpenBLAS on two cores")
@pytest.mark.parametrize("threads", [1, 2])
def test_blas_keeps_to_the_jobs_threads(tmp_path, threads):
    text = "import numpy, threadpoolctl; print({p['num_threads'] for p in threadpoolctl.threadpool_info()})"
    own = job(tmp_path, text, threads=threads, libraries=("numpy",))
    Dispatcher(forks=True).run(own)
    assert Path(own.log).read_text().startswith(f"{{{threads}}}")


@both_ways
def test_failures_are_told_apart_and_leave_the_next_job_unharmed(tmp_path, forks):
    dispatcher = Dispatcher(forks=forks)
    for text, kind, message in [
        ("raise ValueError('r is too large')", "refused", "r is too large"),
        ("open('/no/such.nc')", "refused", "/no/such.nc: No such file or directory."),
        ("{}['key']", "crashed", "KeyError: 'key'"),
        ("import os; os.kill(os.getpid(), 9)", "crashed", "The job was killed, perhaps for lack of memory."),
        ("", "done", ""),
    ]:
        assert dispatcher.run(job(tmp_path, text)) == (kind, message)


def test_a_module_that_the_code_hash_misses_is_named_in_the_log(tmp_path):
    text = "import kernel_manifolds.labels, kernel_manifolds.storage"
    own = job(tmp_path, text, modules=frozenset({"kernel_manifolds.storage"}))
    Dispatcher(forks=True).run(own)
    assert "The code hash misses kernel_manifolds.labels," in Path(own.log).read_text()


@pytest.mark.parametrize(("limits", "most"), [({"cores": 2}, 2), ({"mem_mb": 350}, 3), ({"mem_mb": 50}, 1)])
def test_jobs_together_keep_to_the_cores_and_the_memory(tmp_path, limits, most):
    dispatcher = Dispatcher(**limits, forks=True)
    text = "import time; start = time.time(); time.sleep(0.1); print(start, time.time())"
    jobs = [job(tmp_path, text, f"job{index}") for index in range(5)]
    with ThreadPoolExecutor(5) as pool:
        assert {outcome.kind for outcome in pool.map(lambda own: dispatcher.run(own, 100), jobs)} == {"done"}
    spans = [[float(word) for word in Path(own.log).read_text().split()[:2]] for own in jobs]
    assert max(sum(start <= moment < end for start, end in spans) for moment, _ in spans) <= most


@both_ways
def test_nothing_outlives_a_killed_run(tmp_path, forks):
    own = job(tmp_path, "import time; print('started', flush=True); time.sleep(120)")
    program = f"""
from kernel_manifolds.study.planning.dispatch import Dispatcher, Job
Dispatcher(forks={forks}).run(Job({own.script!r}, {own.log!r}, {own.benchmark!r}))
"""
    with subprocess.Popen([sys.executable, "-c", program]) as run:
        while not (Path(own.log).exists() and Path(own.log).read_text()):
            assert run.poll() is None
            time.sleep(0.02)
        children = psutil.Process(run.pid).children(recursive=True)
        run.kill()
    deadline = time.monotonic() + 60
    while any(is_alive(child) for child in children):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
