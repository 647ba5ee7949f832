"""What surrounds a script: its log, and how it ends on bad input, on a defect and with Snakemake."""

import subprocess
import sys
import time

import psutil
import pytest

START = """
import sys
from types import SimpleNamespace
from kernel_manifolds.checks import check_count
from kernel_manifolds.study.stages.job import CodeHash, job
code = CodeHash("0")
code.modules = set(sys.modules)
with job(SimpleNamespace(threads=3, log=["job.log"], params=SimpleNamespace(code=code))):
    """


def run(folder, line):
    done = subprocess.run([sys.executable, "-c", START + line], cwd=folder, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr, (folder / "job.log").read_text()


def test_all_output_goes_to_the_log_which_names_what_the_code_hash_misses(tmp_path):
    write = "os.write(1, b'%d threads' % dask.config.get('num_workers'))"
    status, terminal, log = run(tmp_path, f"import os, dask, kernel_manifolds.labels; {write}")
    assert (status, terminal) == (0, "")
    assert log.startswith("3 threads") and "The code hash misses kernel_manifolds.labels," in log


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check_count('r', 0)", "r must be a whole number of at least 1, not 0."),
        ("open('no.nc')", "no.nc: No such file or directory."),
        ("raise MemoryError", "The machine ran out of memory."),
    ],
)
def test_bad_input_is_one_line_and_its_traceback_is_in_the_log(tmp_path, line, message):
    status, terminal, log = run(tmp_path, line)
    assert (status, terminal.strip()) == (1, f"Error: {message}")
    assert "Traceback" in log


@pytest.mark.parametrize(
    "line",
    [
        "{}['key']",
        "import fractions; fractions.Fraction('a')",  # another library raises a ValueError
        "import numpy; check_count('r', 1, least=numpy.ones(2))",  # NumPy raises one in a line of ours
    ],
)
def test_a_defect_keeps_its_traceback(tmp_path, line):
    status, terminal, log = run(tmp_path, line)
    assert status == 1 and terminal.startswith("Traceback") and terminal == log


def test_a_job_ends_when_snakemake_is_killed(tmp_path):
    script = START + "import time; print('started', flush=True); time.sleep(120)"
    (tmp_path / "script.py").write_text(script)
    snakemake = "import subprocess, sys; subprocess.run(['sh', '-c', '\"$0\" script.py; :', sys.executable])"
    log = tmp_path / "job.log"
    with subprocess.Popen([sys.executable, "-c", snakemake], cwd=tmp_path) as process:
        while not (log.exists() and log.read_text()):
            assert process.poll() is None
            time.sleep(0.02)
        job = psutil.Process(process.pid).children(recursive=True)[-1]
        process.kill()
    job.wait(60)
