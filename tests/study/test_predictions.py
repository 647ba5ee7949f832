"""predictions.nc, its figures and its part of the report, on a case of files."""

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import POD
from kernel_manifolds.plots import catalog
from kernel_manifolds.plots.render import Inputs, draw
from kernel_manifolds.plots.states import last_snapshots
from kernel_manifolds.report.page import write_report
from kernel_manifolds.report.validation import write_validation
from kernel_manifolds.study import predictions as planning
from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.predictions.stage import predictions
from kernel_manifolds.study.stages.pod import write_pod
from kernel_manifolds.study.stages.source import Source

X, TIMES, RATES = np.linspace(0, 1, 15), np.linspace(0, 1, 8), np.array([1, 1.3, 1.7, 2, 2.6, 3, 3.5])
HELD_OUT = 3  # the middle one of seven files


def decay(rate, times=TIMES):
    return np.exp(-rate * np.outer(times, 1 + X)) * np.cos(X)


@pytest.fixture
def predict(configured, tmp_path, monkeypatch):
    """Take runs and their table through the stages, with POD at r = 1 for the paper's method."""
    monkeypatch.chdir(tmp_path)

    def run(runs, table, settings="", results="[]", **changes):
        names = [f"run{index}.nc" for index in range(len(runs))]
        for name, values in zip(names, runs, strict=True):
            times = {"time": np.linspace(0, 1, len(values))}
            xr.Dataset({"u": (("time", "x"), values)}, times).to_netcdf(name)
        (tmp_path / "runs.csv").write_text(table)
        given = f"files: {names}, parameters: runs.csv, results: {results}"
        case = configured(f"cases: {{mine: {{source: {{{given}}}, {settings}}}}}")["mine"]
        source, scale = Source(**case.reading("field")), case.fields["field"]["scale"]
        write_pod(source, {"modes": None, "scale": scale, "keep_test": True, "split": ""}, "pod.nc")
        POD(1).fit(runs[0] / scale).save("pod_model.nc")
        own = planning.settings(case, "field") | changes
        result, run.validation = predictions(source, ModalData.open("pod.nc"), {"pod": "pod_model.nc"}, own)
        return result

    return run


BY_FILE = "<b>rate,file\n" + "".join(f"{RATES[index]},run{index}\n" for index in (6, 0, 3, 1, 5, 2, 4))


def test_a_result_is_no_parameter_and_words_are_categories(predict):
    rows = [f"{rate},{rate**2},{'ab'[index % 2]}\n" for index, rate in enumerate(RATES)]
    runs = [decay(rate) + index % 2 for index, rate in enumerate(RATES)]
    result = predict(runs, "rate,drag,kind\n" + "".join(rows), results="[drag]")
    assert result["parameter"].values.tolist() == ["rate", "kind", "time"]
    assert result["test_error"].sel(manifold="surrogate") < 0.05
    assert predict.validation.parameters.to_dict("index") == {"run3.nc": {"rate": 2, "kind": "b"}}
    drag = predict.validation.variables["drag"].iloc[0]
    assert drag["true"] == 4 and drag["predicted"] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(("metric", "on_fields"), [("relative_l2", False), ("relative_l1", True)])
def test_the_errors_are_those_of_the_held_out_run(predict, metric, on_fields):
    result = predict(list(map(decay, RATES)), BY_FILE, f"metric: {metric}, scale: 4", on_fields=on_fields)
    true, nearest = decay(2), decay(1.7)
    expected = {
        "relative_l2": np.linalg.norm(true - nearest) / np.linalg.norm(true),
        "relative_l1": abs(true - nearest).sum(axis=1).max() / abs(true).sum(axis=1).max(),
    }
    assert result["test_error"].sel(manifold="nearest") == pytest.approx(expected[metric])
    assert result["test_error"].sel(manifold="surrogate") < 1e-3
    np.testing.assert_allclose(result["decoded"].sel(manifold="surrogate")[0], true[-1], atol=1e-3)
    np.testing.assert_allclose(result["test_parameters"], np.c_[np.full(8, 2), TIMES])
    assert predict.validation.errors["u"].item() < 1e-3
    assert predict.validation.variables["u"]["true"].item() == pytest.approx(1)
    # The figures show errors in the field's units, whatever the metric and the scale.
    (shown,) = last_snapshots({"u": result})
    np.testing.assert_allclose(shown.errors["nearest"], abs(true - nearest)[-1], atol=1e-9)


def test_a_test_run_with_other_times_is_predicted_at_those(predict):
    runs = [decay(rate, np.linspace(0, 1, 5 if index == HELD_OUT else 8)) for index, rate in enumerate(RATES)]
    result = predict(runs, BY_FILE, on_fields=False)
    assert result.sizes["test"] == 5 and result["test_error"].sel(manifold="surrogate") < 1e-2


def test_one_file_of_steady_fields_gets_its_figures_and_its_part_of_the_report(predict, tmp_path):
    rates = np.linspace(1, 3, 21)
    table = "<b>rate\n" + "\n".join(map(str, rates))
    result = predict([np.exp(-np.outer(rates, X))], table, "predictions: {sensors: 1}")
    np.testing.assert_allclose(result["test_parameters"][:, 0], rates[1::2])
    assert (result["test_error"].sel(manifold=["surrogate", "sensors"]) < 1e-3).all()

    for name in catalog.PREDICTIONS:
        assert "(ours)" in draw(None, name, Inputs("Mine", {"u": {"predictions": result}})).get_suptitle()
    result.to_netcdf("predictions.nc")
    write_validation(predict.validation, "check", "mine")
    paths = {"predictions": {"u": "predictions.nc"}, "validations": {"u": "check/report.html"}}
    write_report("report.html", [{"name": "mine", **paths}])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    error = float(result["test_error"].sel(manifold="surrogate"))
    assert f"<td>Surrogate (ours)</td><td>&lt;b&gt;rate</td><td>{error:.2e}</td>" in page
    assert "On 10 test runs" in page and "<b>rate" not in page and page.count("<main>") == 1


def test_a_problem_needs_a_test_run_and_a_few_runs_to_learn_from(configured):
    assert all(map(planning.has_parameters, configured().values()))
    for change in "test: null", "train: [{angle: 20}, {angle: 40}]":
        cases = configured(f"cases: {{doublemach: {{source: {{{change}}}}}}}")
        assert not planning.has_parameters(cases["doublemach"])
