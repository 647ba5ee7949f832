"""The workflow as a user runs it. One file, so that parallel workers can share its one smoke run."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
import time
from itertools import accumulate

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import load
from kernel_manifolds.cli.run import REFUSAL
from kernel_manifolds.machine import usable_cores
from kernel_manifolds.study.planning.preflight import lock

pytestmark = pytest.mark.xdist_group("workflow")

LIBRARY = "src/kernel_manifolds"
HIFIRE = "hifire/heat_flux"


def rules_run(output):
    return re.findall(r"^Finished jobid: \d+ \(Rule: (\w+)\)", output, re.MULTILINE)


def test_smoke_runs_every_rule_within_the_machines_cores(smoke):
    files = (smoke.code / "workflow/rules").glob("*.smk")
    text = "".join(path.read_text() for path in files if path.stem != "studies")  # see test_study.py
    # The one rule that is left needs a case of files. The smoke configuration has none.
    assert {*rules_run(smoke.first_run), "predict_and_validate"} == {
        "all",
        *re.findall(r"^(?:use )?rule (?:\w+ as )?(\w+)", text, re.MULTILINE),
    }
    assert f"The jobs share {min(8, usable_cores())} of this machine's cores" in smoke.first_run
    events = re.findall(r"^(localrule|Finished jobid)", smoke.first_run, re.MULTILINE)
    assert max(accumulate(1 if event == "localrule" else -1 for event in events)) <= usable_cores()
    assert str(smoke.folder / "results/smoke/report.html") in smoke.first_run.split("The results are in")[1]


def test_smoke_results_are_whole_and_record_their_settings(smoke):
    results = smoke.folder / "results/smoke"
    for path in results.rglob("*.nc"):
        with xr.open_dataset(path) as result:
            assert "kernel_manifolds_version" in result.attrs
            assert path.parent.name == "models" or json.loads(result.attrs["settings"])
            if "reason" in result:
                assert set(result.reason.values.ravel()) <= {"", "not asked for"}, path
                assert (result.error.isnull() == (result.reason != "")).all()
    assert not list(results.rglob("*.partial"))
    with open(results / "verification.csv", encoding="utf-8") as file:
        assert [row["verdict"] for row in csv.DictReader(file)] == ["reproduced"]


def test_every_jobs_code_hash_covers_the_modules_that_it_loaded(smoke):
    logs = list((smoke.folder / "results/smoke/logs").rglob("*.log"))
    assert len(logs) == len(rules_run(smoke.first_run)) - 1
    assert [path for path in logs if "code hash misses" in path.read_text(encoding="utf-8")] == []


def test_the_command_runs_in_a_container_without_a_home_beside_a_folder_named_default(empty):
    (empty.folder / "default").mkdir()
    (empty.folder / "random.py").write_text("raise SystemExit('the wrong module')")
    (empty.folder / "c.yaml").write_text("{results: é, snapshots: runs}", encoding="utf-16")
    environment = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    environment["HOME"] = str(empty.folder / "c.yaml/home")
    command = [sys.executable, "-P", "-m", "kernel_manifolds", "run", "runs/hifire/snapshots/all.nc", "-c1"]
    command += ["--configfile", "config/smoke.yaml", "c.yaml"]
    done = subprocess.run(command, cwd=empty.folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (empty.folder / "é/logs/hifire/snapshots/all.log").exists()


def test_a_model_file_has_the_error_that_the_sweep_reports(smoke):
    results = smoke.folder / "results/smoke"
    test = xr.load_dataset(results / "hifire/snapshots/all.nc").heat_flux[1::2]
    sweep = xr.load_dataset(results / HIFIRE / "sweeps/latent.nc")
    for name in sweep.manifold.values:
        model = load(results / HIFIRE / f"models/{name}.nc")
        squares = (test - model.inverse_transform(model.transform(test))) ** 2
        error = np.sqrt(squares.sum(["z", "theta"]) / (test**2).sum(["z", "theta"])).mean()
        assert error.item() == pytest.approx(sweep.error.sel(manifold=name, r=4).item(), rel=1e-4), name


def test_a_second_run_does_nothing_even_after_every_source_file_is_touched(smoke):
    for path in smoke.code.rglob("*"):
        path.touch()
    output = smoke.run()
    assert "Nothing to be done" in output
    assert str(smoke.folder / "results/smoke/report.html") in output.split("The results are in")[1]


def test_a_setting_reruns_what_depends_on_it(smoke):
    planned = smoke.planned("cases: {hifire: {methods: {greedy_qm: {regularization: 1e-2}}}}")
    assert planned == {
        *(f"{HIFIRE}/{name}.nc" for name in ("sweeps/latent/greedy_qm", "sweeps/latent", "models/greedy_qm")),
        *(f"{HIFIRE}/sweeps/regularization.nc", "hifire/figures/error_vs_regularization.png"),
        *("hifire/figures/error_vs_latent.png", "verification.csv", "report.html"),
    }


def test_editing_a_plot_redraws_its_figures_and_computes_nothing(smoke):
    with smoke.edited(f"{LIBRARY}/plots/hifire.py"):
        assert smoke.planned() == {"report.html", "hifire/figures/examples.png", "hifire/figures/states.png"}


def test_editing_a_method_or_a_problem_reruns_it_alone(smoke):
    with smoke.edited(f"{LIBRARY}/manifolds/greedy.py", f"{LIBRARY}/problems/advdiff.py"):
        planned = {path for path in smoke.planned() if path.endswith(".nc")}
    assert planned == {
        f"{HIFIRE}/{name}.nc"
        for name in ("sweeps/latent/greedy_qm", "sweeps/latent", "sweeps/regularization", "models/greedy_qm")
    }
    with smoke.edited(f"{LIBRARY}/problems/hifire.py"):
        assert "hifire/snapshots/all.nc" in smoke.planned()


def test_the_target_predictions_adds_them_to_the_report_where_they_stay(smoke):
    assert "Nothing to be done" in smoke.run("--dry-run", changes="predictions: false")
    fresh = "{predictions: false, results: fresh}"
    planned = smoke.run("all", "predictions", "--dry-run", changes=fresh)
    assert re.search(r"input: .*predictions\.nc.*\n +output: fresh/report.html", planned)
    assert "output: fresh/hifire/heat_flux/page.html" in planned


def test_snakemakes_own_report_has_captions_and_the_rules_code(smoke):
    smoke.run("--report", "own.html")
    text = (smoke.folder / "own.html").read_text()
    assert "Singular values of the centred training" in text and "write_pod" in text


def test_one_deleted_figure_is_one_job(smoke):
    figure = "results/smoke/hifire/figures/singular_values.png"
    report = smoke.folder / "results/smoke/report.html"
    (smoke.folder / figure).unlink()
    assert rules_run(smoke.run(figure)) == ["figure"]
    assert (smoke.folder / figure).read_bytes().startswith(b"\x89PNG")
    report.touch()  # leaves the folder up to date for the other tests


def test_main_text_has_the_papers_figures_but_for_the_appendix(empty):
    planned = empty.run("main_text", "--dry-run")
    # The paper has 31 figures, of which two for each of its four cases are in the appendix.
    assert len(set(re.findall(r"output: (\S+\.png)", planned))) == 31 - 8
    assert "predictions.nc" not in planned
    assert "sweeps/rbf" not in planned and "sweeps/regularization" not in planned


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("cases: {hifire: {metrik: relative_l1}}", "cases.hifire: unknown key 'metrik'"),
        ("cases: {doublemach: {source: {settings: {solver: pressio}}}}", "cases.doublemach.source: "),
        ("select: [hifire]\nselect: [advdiff]", "gives 'select' a second time"),
        ("memory_gib: 1", "GiB of memory, but jobs may use"),
    ],
)
def test_what_cannot_run_is_refused_before_any_job(empty, changes, message):
    output = empty.run("--jobs", "4", changes=changes, fails=True)  # --jobs does not make a run remote
    assert message in output
    assert "Traceback" not in output
    assert not list(empty.folder.rglob("*.nc"))


def test_a_second_run_in_a_cases_folder_is_refused_even_without_hooks_and_deletes_nothing(smoke):
    pod = f"results/smoke/{HIFIRE}/pod.nc"
    [held] = lock([smoke.folder / "results/smoke/hifire"])
    with held:
        assert "Another run is at work" in smoke.run(pod, "--force", "--no-hooks", fails=True)
    assert (smoke.folder / pod).exists()


def test_it_is_a_module_of_another_workflow_and_its_python_may_have_a_space_in_its_path(empty):
    np.save(empty.folder / "a.npy", values := np.random.default_rng(0).random((8, 12)))
    config = {"select": ["own"], "cases": {"own": {"source": {"files": ["a.npy"]}}}}
    (empty.folder / "Snakefile").write_text(
        f"module reduction:\n    snakefile: {str(empty.code / 'Snakefile')!r}\n    config: {config}\n"
        "use rule * from reduction as reduction_*\n"
    )
    (empty.folder / "venv").symlink_to(sys.prefix)
    python = empty.folder / "venv" / os.path.relpath(sys.executable, sys.prefix)
    command = [python, "-m", "snakemake", "results/own/field/pod.nc", "-c1"]
    done = subprocess.run(command, cwd=empty.folder, capture_output=True, text=True)
    assert rules_run(done.stderr) == ["reduction_pod"], done.stderr
    expected = np.linalg.svd(values[::2] - values[::2].mean(axis=0), compute_uv=False)
    found = xr.load_dataset(empty.folder / "results/own/field/pod.nc").singular_values
    np.testing.assert_allclose(found[:3], expected[:3])


def own_case(project, values):
    names = ["run {0} é.nc", 'it\'s "b" $(c).nc', "{wildcards.case}.nc"]
    for name, run in zip(names, values, strict=True):
        xr.Dataset({"u {x} $": (("time", "x"), run)}).to_netcdf(project.folder / name)
    case = {
        "title": "<b>{title}</b> $\\bad$",
        "source": {"files": names},
        "methods": dict.fromkeys(["kernel_qm", "alternating_qm", "greedy_qm", "kernel_auto"])
        | {"kernel_rbf": {"n_centers": 20}},
        "sweeps": dict.fromkeys(["latent", "augmenting", "regularization", "rbf", "kernels"]),
        "states": None,
    }
    return json.dumps({"select": ["écoulement"], "cases": {"écoulement": case}})


def test_own_files_with_odd_names_resume_after_a_kill(empty):
    runs = [np.exp(-((np.arange(40) - np.arange(30)[:, None]) ** 2) / width) for width in (40, 50, 60)]
    changes, field = own_case(empty, runs), empty.folder / "results/écoulement/field"
    process, log = (
        empty.start(changes=changes),
        empty.folder / "results/logs/écoulement/field/models/kernel_rbf.log",
    )
    while not log.exists():
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    for path in field.rglob("*.nc"):
        xr.load_dataset(path)
    leftover = field / "models/.kernel_rbf.nc.0123abcd.partial"
    leftover.write_text("cut off")

    output = empty.run(changes=changes)
    assert "pod" not in rules_run(output)
    assert not leftover.exists()
    assert "code hash misses" not in log.read_text(encoding="utf-8")  # of a fit on centres, too
    assert (
        'Whole files are held out for testing: it\'s "b" $(c).nc' in xr.load_dataset(field / "pod.nc").split
    )
    assert "&lt;b&gt;{title}" in (empty.folder / "results/report.html").read_text(encoding="utf-8")

    # A changed file reruns the POD, and this time only its log receives the traceback.
    runs[0][3, 4] = np.nan
    output = empty.run(changes=own_case(empty, runs), fails=True)
    assert "run {0} é.nc" in REFUSAL.search(output)[1] and "Traceback" not in output
    log = (empty.folder / "results/logs/écoulement/field/pod.log").read_text(encoding="utf-8")
    assert "Traceback" in log and "run {0} é.nc" in log
    assert not (field / "pod.nc").exists()
