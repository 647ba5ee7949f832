"""A study's runs, design and stopping, in one process."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from kernel_manifolds import Surrogate
from kernel_manifolds.cli.studies import fit_runs, next_round
from kernel_manifolds.problems import duct
from kernel_manifolds.study.planning.config import read_cases
from kernel_manifolds.study.planning.schema import read_yaml
from kernel_manifolds.study.planning.studies import Range, Study
from kernel_manifolds.study.solver import runs
from kernel_manifolds.study.solver.design import next_runs
from kernel_manifolds.study.solver.outcomes import Outcomes

ROOT = Path(__file__).resolve().parents[2]
X = np.arange(5.0)
# u = exp(-a x / 4). The solver fails above 1.8.
COMMAND = (
    'echo {a} >> {folder}/../../calls; awk -v a={a} \'BEGIN {{if (a > 1.8) exit 3; print "x,y,u"; '
    'for (x = 0; x < 5; x++) printf "%d,0,%.12f\\n", x, exp(-a * x / 4)}}\' > {folder}/u.csv'
)
STUDY = Study(COMMAND, "{folder}/u.csv", {"a": Range(1, 2)}, 4, 2, 6, 0, {})


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(runs.time, "sleep", lambda _: None)
    (folder := tmp_path / "it's $(a) [b] {folder} é").mkdir()
    return folder


def outcomes_in(folder, study=STUDY):
    return Outcomes.of(study, [folder / name for name in runs.finished_runs(folder, study)])


def finish(folder, study):
    while names := next_round(outcomes_in(folder, study), folder):
        for name in names:
            runs.solve(study, folder / name)
    return [float(line) for line in (folder / "calls").read_text().split()]


def test_a_study_stops_at_its_budget_or_tolerance_and_goes_on_when_they_change(folder):
    first = finish(folder, STUDY)
    assert len(first) == 6
    assert finish(folder, replace(STUDY, most=4)) == first
    assert finish(folder, replace(STUDY, most=30, tolerance=0.5)) == first
    calls = finish(folder, tight := replace(STUDY, most=30, tolerance=1e-7))
    assert calls[:6] == first and 6 < len(set(calls)) == len(calls) < 30
    outcomes = outcomes_in(folder, tight)
    assert sorted(float(run.name) for run in outcomes.failures) == sorted(a for a in calls if a > 1.8) != []
    model = fit_runs(outcomes, folder / "runs.csv", folder / "model.nc")
    np.testing.assert_allclose(model.predict({"a": 1.4}).u.values.ravel(), np.exp(-1.4 * X / 4), atol=1e-6)
    assert "1e-07 is met" in outcomes.summary(model)
    # The estimate held for the old range alone.
    wider = finish(folder, replace(tight, tolerance=0.5, ranges={"a": Range(0.1, 2)}))
    assert len(wider) == len(calls) + 2 and min(wider) < 0.7


def test_a_run_that_has_ended_is_not_made_again_even_with_another_command(folder):
    for name in "1.5", "1.9":
        runs.solve(STUDY, folder / name)
        runs.solve(replace(STUDY, command="echo {a} >> {folder}/../../calls"), folder / name)
    assert (folder / "calls").read_text().split() == ["1.5", "1.9"]
    assert [runs.Record.read(folder / name).status for name in ("1.5", "1.9")] == [0, 3]
    with pytest.raises(ValueError, match="have the parameters a, but the ranges name b"):
        runs.finished_runs(folder, replace(STUDY, ranges={"b": Range(1, 2)}))


def test_a_solver_that_cannot_start_is_no_failed_run_unless_it_has_worked_for_a_while(folder, monkeypatch):
    with pytest.raises(ValueError, match=r"could not be started.*\./missing\.sh"):
        runs.solve(replace(STUDY, command="./missing.sh {a} {folder}"), folder / "1.5")
    assert runs.finished_runs(folder, STUDY) == []
    monkeypatch.setattr(runs, "_START_SECONDS", 0.01)
    runs.solve(replace(STUDY, command="sleep 0.02; ./missing.sh {a} {folder}"), folder / "1.5")
    assert runs.Record.read(folder / "1.5").status == 127


def test_a_wrong_result_stops_the_study_after_its_first_round_and_mending_it_keeps_the_runs(folder):
    with pytest.raises(ValueError, match=r"0 of the 4 runs can be used.*typo\.csv"):
        finish(folder, replace(STUDY, result="{folder}/typo.csv"))
    assert len(finish(folder, replace(STUDY, most=4))) == 4


@pytest.mark.parametrize("masked", [False, True])
def test_a_result_that_is_not_finite_is_left_out_but_a_shared_mask_is_not(folder, masked):
    study = replace(STUDY, command="true", result="{folder}/u.nc")
    for name, value in {"1.1": 1, "1.2": 2, "1.3": 3, "1.4": np.nan, "1.5": np.inf}.items():
        runs.solve(study, folder / name)
        values = [[value, 1.0, np.nan if masked else 2]]
        xr.Dataset({"u": (("time", "x"), values)}).to_netcdf(folder / name / "output/u.nc")
    assert [run.name for run in outcomes_in(folder, study).usable] == ["1.1", "1.2", "1.3"]


def test_suggestions_keep_away_from_where_the_solver_failed():
    a = np.linspace(1, 1.5, 5)
    model = Surrogate().fit({"a": a}, np.exp(-a[:, None] * X))
    study, usable = replace(STUDY, most=20), [{"a": own} for own in a]
    assert max(point["a"] for point in next_runs(study, usable, [], model)) > 1.8
    assert max(point["a"] for point in next_runs(study, usable, [{"a": 1.9}], model)) <= 1.7


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6), st.sets(st.integers(0, 7), max_size=7))
def test_the_first_round_fills_its_ranges_and_resumes_with_the_points_that_are_left(low, span, ended):
    ranges = {"b": Range(low, low + span), "a": Range(1e-8, 1, "log")}
    study = replace(STUDY, ranges=ranges, first=8, most=8)
    points = next_runs(study, [], [], None)
    # Eight points of a Sobol sequence have one in each eighth of each axis.
    assert sorted(int(8 * (point["b"] - low) / span) for point in points) == list(range(8))
    assert sorted(int(-np.log10(point["a"])) for point in points) == list(range(8))
    left = next_runs(study, [points[index] for index in ended], [], None)
    assert left == [point for index, point in enumerate(points) if index not in ended]


def test_the_solver_ends_when_snakemake_alone_is_killed_and_leaves_no_record(tmp_path):
    job = """
from kernel_manifolds.study.planning.studies import Range, Study
from kernel_manifolds.study.solver.runs import solve
from kernel_manifolds.study.stages.job import _end_with_snakemake
_end_with_snakemake()
solve(Study("sleep 600 & echo $! > {folder}/pid; wait", "", {"a": Range(1, 2)}, 4, 2, 6, 0, {}), "1.5")
"""
    start = f"import subprocess, sys; subprocess.call([sys.executable, '-c', {job!r}])"
    parent, pid = subprocess.Popen([sys.executable, "-c", start], cwd=tmp_path), tmp_path / "1.5/output/pid"
    while not (pid.exists() and pid.read_text()):
        assert parent.poll() is None
        time.sleep(0.05)
    processes = psutil.Process(parent.pid).children(recursive=True)
    with pytest.raises(OSError, match="Another run is at work"):
        runs.solve(STUDY, tmp_path / "1.5")
    os.kill(parent.pid, signal.SIGKILL)
    parent.wait()
    _, alive = psutil.wait_procs(processes, timeout=20)
    assert [own for own in alive if own.status() != psutil.STATUS_ZOMBIE] == []
    assert runs.finished_runs(tmp_path, STUDY) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"command": "s {sped} {height} {folder}"}, "unknown placeholder 'sped'. Did you mean 'speed'"),
        ({"command": "s {speed} {folder}"}, "it lacks {height}"),
        ({"command": "s {speed:.1f} {height} {folder}"}, "without a format"),
        ({"command": "s {speed} {height} {folder} }"}, "a brace has no partner"),
        ({"result": "fields.nc"}, "is not a file or folder under {folder}"),
        ({"ranges": {"speed": [20, 5], "height": [0, 1]}}, "the lower end comes first"),
        ({"ranges": {"speed": [0, 5, "log"], "height": [0, 1]}}, "must be above 0"),
        ({"ranges": {"speed": ["1e-3", 5], "height": 1}}, "ranges.height: 1 is not a range"),
        ({"ranges": {"folder": [0, 1]}}, "Rename the parameter"),
        ({"runs": {"first": 8}}, "the key 'most' is missing"),
        ({"files": ["a.nc"]}, "unknown key 'files'"),
    ],
)
def test_a_wrong_study_is_refused_by_name(changes, message):
    config = read_yaml(ROOT / "config/study.yaml") | {"results": "results"}
    config["cases"]["duct"]["source"] |= changes
    with pytest.raises(ValueError) as refusal:
        read_cases(config, ROOT)
    assert message in str(refusal.value)


def test_the_example_solver_conducts_linearly_where_the_flow_is_slow():
    rise = duct.simulate(speed=0.01, height=0.1).sel(x=3.0)
    np.testing.assert_allclose(rise, 30 * (1 - rise.y), atol=1e-6)
