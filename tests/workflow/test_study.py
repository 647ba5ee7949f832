"""A study under Snakemake. Each job starts a Python, so tests/study/test_solver.py has the other cases."""

import json
import os
import re
import signal
import time

import pandas as pd
import pytest

from kernel_manifolds import load

pytestmark = pytest.mark.xdist_group("workflow")

# u = a + x. The first call fails, and the fourth waits to be killed.
SOLVER = r"""
for n in 1 2 3 4 5 6 7 8 9; do mkdir "call_$n" 2>/dev/null && break; done
echo "$1" >> calls
[ $n = 1 ] && { echo diverged; exit 3; }
[ $n = 4 ] && { touch "$2/half" waiting; sleep 600; }
awk -v a="$1" 'BEGIN {print "x,y,u"; for (x = 0; x < 4; x++) printf "%d,0,%.9f\n", x, a + x}' > "$2/u.csv"
"""


def study(most, tolerance):
    source = {"command": "sh solve.sh {a} {folder}", "result": "{folder}/u.csv", "ranges": {"a": [1, 2]}}
    source |= {"runs": {"first": 4, "batch": 1, "most": most}, "tolerance": tolerance}
    return json.dumps({"select": ["line"], "cases": {"line": {"source": source}}})


def files_of(runs):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes()) for run in runs for path in run.glob("**/*.*[nvg]")
    }


def test_no_run_is_repeated_or_deleted_by_a_kill_or_by_new_code_tolerance_or_budget(empty):
    (empty.folder / "solve.sh").write_text(SOLVER)
    results, model = empty.folder / "results/line", "results/line/model.nc"
    process = empty.start(model, changes=study(4, 1e-3))
    while not (empty.folder / "waiting").exists() or len(list(results.glob("runs/*/run.json"))) < 3:
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    ended = [path.parent for path in results.glob("runs/*/run.json")]
    before, first_calls = files_of(ended), (empty.folder / "calls").read_text().split()
    assert len(before) == 3 + 3 + 2  # records, logs and results

    with empty.edited("src/kernel_manifolds/study/solver/runs.py", "workflow/scripts/solve.py"):
        # Forcing a run's job stands for all that could make Snakemake start it again.
        forced = ended[0].relative_to(empty.folder) / ".ended"
        output = empty.run(model, "--forcerun", forced, changes=study(5, 1e-30))
        assert "Nothing to be done" in empty.run(model, "--dry-run", changes=study(5, 1e-30))
    assert "4 runs, and 1 failed" in output and "NOT met" in output
    calls = (empty.folder / "calls").read_text().split()
    [interrupted] = set(first_calls) - {run.name for run in ended}
    assert calls[:5] == [*first_calls, interrupted] and len(calls) == 6 and len(set(calls)) == 5
    assert files_of(ended) == before
    assert (results / "runs" / interrupted / "interrupted_1/output/half").exists()
    assert not [log for log in empty.folder.glob("results/logs/**/*.log") if "misses" in log.read_text()]

    [failed] = pd.read_csv(results / "failed.csv").itertuples()
    assert (results / failed.log).read_text() == "diverged\n"
    assert sorted(pd.read_csv(results / "runs.csv").a) == sorted(set(map(float, calls)) - {failed.a})
    assert load(results / "model.nc").predict({"a": 1.5}).u.values.ravel() == pytest.approx(
        [1.5, 2.5, 3.5, 4.5], abs=1e-2
    )

    # The code is the old one again, and far less is asked for: the model keeps all the runs.
    planned = empty.run(model, "--dry-run", changes=study(3, 0.5))
    assert re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", planned, re.MULTILINE) == ["fit_study"]
    assert len(set(re.findall(r"runs/([\d.]+)/", planned))) == 5
