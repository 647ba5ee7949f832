"""What is settled before any job: the configuration, the split, fingerprints and the preflight."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.kernels.spec import from_spec
from kernel_manifolds.study.planning import cases, costs, preflight
from kernel_manifolds.study.planning.cases import Case
from kernel_manifolds.study.planning.fingerprint import closure
from kernel_manifolds.study.planning.schema import checked_text
from kernel_manifolds.study.stages.source import Source
from kernel_manifolds.study.sweeps import grids

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("reslts: x", "unknown key 'reslts'. Did you mean 'results'?"),
        ("select: [hifyre]", "select: unknown case 'hifyre'. Did you mean 'hifire'?"),
        ("results: 'a{b}'", "results: 'a{b}' is not a folder's path without braces"),
        ("cases: {hifire: {metric: l3}}", "cases.hifire.metric: 'l3' is not one of"),
        ("cases: {hifire: {source: {settings: {pionts: 3}}}}", "source.settings: unknown key 'pionts'"),
        ("cases: {hifire: {sweeps: {latent: {r: [0]}}}}", "cases.hifire.sweeps.latent.r: [0] is not a list"),
        ("cases: {hifire: {sweeps: {rbf: {grid: {from: 10}}}}}", "sweeps.rbf.grid: `from` is above `to`"),
        ("cases: {hifire: {methods: {kernel_qm: {regularization: -1}}}}", "kernel_qm.regularization: -1 is"),
        ("cases: {hifire: {methods: {kernel_rbf: {kernel: {name: gauss}}}}}", "kernel.name: 'gauss' is not"),
        ("cases: {hifire: {methods: {kernel_qm: {tol: 1}}}}", "methods.kernel_qm: unknown key 'tol'"),
        (
            "cases: {hifire: {methods: {kernel_rfb: {m: 3}}}}",
            "methods.kernel_rfb: a method of your own needs",
        ),
        ("cases: {hifire: {methods: {pod: null}}}", "cases.hifire.methods.pod"),
        ("cases: {hifire: {fields: {flux: {}}}}", "unknown variable 'flux'"),
        (
            "cases: {bracket: {source: {test: [{mesh: a.g}]}}}",
            "source.test[0]: the key 'velocity' is missing",
        ),
        ("cases: {bracket: {source: {test: [{velocity: 1}, {velocity: 1}]}}}", "listed twice"),
        ("cases: {hifire: {scale: .nan}}", "cases.hifire.scale: a number here is not finite"),
        ("cases: {hifire: {sweeps: {rbf: {grid: {to: 1e999}}}}}", "rbf.grid.to: a number here is not finite"),
        (f"cases: {{hifire: {{sweeps: {{latent: {{r: {[*range(1, 1002)]}}}}}}}}}", "the limit is 1000"),
        ("cases: {bracket: {source: {settings: {time_step: 1e-200}}}}", "has over 10,000,000 steps"),
        ("cases: {mine: {source: {file: [a.nc]}}}", "unknown key 'file'. Did you mean 'files'?"),
        ("cases: {../up: {source: {files: [a.nc]}}}", "'../up' is not a name of letters"),
        ("cases: {report: {source: {files: [a.nc]}}}", "cases.report: the workflow has a rule or folder"),
    ],
    ids=lambda text: text[:40],
)
def test_a_wrong_key_is_named(configured, changes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        configured(changes)


def test_the_papers_cases_have_the_papers_sizes(configured):
    sizes = {name: costs.size(case, next(iter(case.fields)))[:3] for name, case in configured().items()}
    assert sizes.pop("bracket")[:2] == (4004, 1001)
    assert sizes == {
        "advdiff": (5010, 501, 65536),
        "hifire": (1250, 1250, 10000),
        "doublemach": (5005, 1001, 90000),
    }
    alphas = [run.settings["alpha"] for run in configured()["advdiff"].runs if not run.is_test]
    np.testing.assert_allclose(alphas, np.logspace(-6, -1, 10), rtol=1e-14)


def test_each_lambda_grid_spans_ten_decades_and_holds_the_papers_value(configured):
    for field in (field for case in configured().values() for field in case.fields.values()):
        for name in set(field["methods"]) - {"pod", "kernel_auto"}:
            lambdas = grids.lambdas(field["sweeps"]["regularization"]["grids"][name])
            assert field["methods"][name]["regularization"] in lambdas
            assert lambdas[-1] / lambdas[0] > 0.99e10


def test_a_field_changes_its_case_and_null_removes(configured):
    fields = configured("cases: {bracket: {methods: {alternating_qm: null}, sweeps: {rbf: null}}}")[
        "bracket"
    ].fields
    assert list(fields["displacement"]["methods"]) == [
        "pod",
        "kernel_rbf",
        "kernel_qm",
        "greedy_qm",
        "kernel_auto",
    ]
    assert "greedy_qm" not in fields["velocity"]["methods"]
    assert "rbf" not in fields["displacement"]["sweeps"]
    assert fields["displacement"]["sweeps"]["latent"] == {"r": list(range(5, 61, 5)), "m": "5r"}


def test_numbers_without_a_point_are_numbers_but_names_stay_text(configured):
    case = configured("cases: {x: {title: 1e3, source: {files: [1e3]}, scale: 1e3}}")["x"]
    assert (case.title, case.source["files"], case.fields["field"]["scale"]) == ("1e3", ["1e3"], 1000.0)


def test_the_example_is_valid_and_its_kernel_is_a_sum(configured):
    case = configured((ROOT / "config/example.yaml").read_text(encoding="utf-8"))["mine"]
    kernel = from_spec(case.fields["field"]["methods"]["my_kernel"]["kernel"])
    assert kernel(np.zeros((1, 1)), np.ones((1, 1))) == pytest.approx(np.exp(-1) + 1)


@given(st.integers(1, 60))
def test_whole_files_are_held_out_from_the_interior(n_files):
    case = Case("mine", "", {"files": [f"{index}.nc" for index in range(n_files)]}, {})
    held_out = [index for index, run in enumerate(case.runs) if run.is_test]
    assert case.is_interleaved == (n_files == 1) == ("interleaved" in case.split)
    assert all(f"{index}.nc" in case.split for index in held_out)
    if n_files > 2:
        assert 0 < held_out[0] <= held_out[-1] < n_files - 1
        assert len(held_out) <= n_files / 3


def test_closure_follows_imports_in_functions_but_not_those_for_types(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import numpy\n"
        "if TYPE_CHECKING:\n    import kernel_manifolds.machine\n"
        "def late():\n    from kernel_manifolds import storage\n"
    )
    expected = {f"kernel_manifolds.{name}" for name in ("_version", "methods", "storage")}
    assert closure(script) == {"kernel_manifolds", *expected}
    assert "kernel_manifolds.storage" not in closure(script, unused=["kernel_manifolds.storage"])


def test_a_pod_that_does_not_fit_can_stream_in_less_than_its_snapshots_size(configured):
    pytest.importorskip("dask")
    case = configured("cases: {advdiff: {source: {settings: {time_step: 0.001}}, modes: 100}}")["advdiff"]
    snapshots_mb = 11 * 5001 * 256**2 * 8 / 1e6
    assert costs.pod(case, "u").least_mem_mb < 3000 < snapshots_mb < costs.pod(case, "u").mem_mb


def test_too_little_memory_or_disk_is_refused(configured, tmp_path):
    with pytest.raises(MemoryError, match=r"the POD needs about \d\.\d GiB.*may use 0.5 GiB"):
        preflight.require_memory(
            {"the POD": costs.pod(configured()["doublemach"], "pressure").least_mem_mb}, 540
        )
    with pytest.raises(OSError, match=r"need about .* GB of disk \(huge"):
        preflight.require_disk(
            {"huge": shutil.disk_usage(tmp_path).total // 10**6 + 1}, tmp_path / "new/results"
        )


def test_a_missing_file_or_too_few_snapshots_is_refused(configured, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(OSError, match=r"a\.npy does not exist"):
        preflight.check_source(configured("cases: {x: {source: {files: [a.npy]}}}")["x"])
    np.save("a.npy", np.eye(2, 9))
    with pytest.raises(ValueError, match="1 training and 1 test snapshots"):
        preflight.check_source(configured("cases: {x: {source: {files: [a.npy]}}}")["x"])


def test_two_runs_cannot_share_a_case(tmp_path):
    [held] = preflight.lock([tmp_path])
    with pytest.raises(OSError, match="Another run"):
        preflight.lock([tmp_path])
    held.close()
    preflight.lock([tmp_path])[0].close()


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(30))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a: " + b"[" * 5000 + b"]" * 5000, "nest"),
        (b'{"a": ' * 5000 + b"1" + b"}" * 5000, "nested more than 40"),
        (b"a: &a [*a]", "refers to itself"),
        (ALIASES.encode(), "more than 100,000 values"),
        (b'{"a": [' + b"1," * 200_000 + b"1]}", "more than 100,000 values"),
        (b"#" * (2**24 + 1), "larger than 16 MiB"),
        ("a: 1\n# Température".encode("cp1252"), "Line 2 of .* is not UTF-8"),
        ("a: 1".encode("utf-16-le"), "not text in UTF-8"),
        (b"a: 1\nb: 2\na: 3", "Line 3 of .* gives 'a' a second time"),
        (b"a:\n\tb: 1", "Line 2 of .* is not valid YAML"),
        (b"", "holds no settings"),
        (b"a: 2020-13-01", "not valid YAML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_configuration_file_that_cannot_be_loaded_is_named(tmp_path, content, message):
    (tmp_path / "c.yaml").write_bytes(content)
    with pytest.raises(ValueError, match=message) as caught:
        checked_text(tmp_path / "c.yaml")
    assert "c.yaml" in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_marked_encoding_is_read(tmp_path, encoding):
    (tmp_path / "c.yaml").write_bytes("title: Température".encode(encoding))
    assert checked_text(tmp_path / "c.yaml") == "title: Température"


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name)
def test_the_shipped_configurations_are_valid(configured, path):
    text = checked_text(path)
    if path.stem != "defaults":
        assert configured(text)


def test_the_literal_double_mach_case_shares_the_papers_runs(configured):
    literal = configured((ROOT / "config/doublemach_literal.yaml").read_text(encoding="utf-8"))["doublemach"]
    field = literal.fields["pressure"]
    assert literal.runs == configured()["doublemach"].runs
    assert field["scale"] == 1
    assert field["methods"]["kernel_rbf"]["normalize"] is field["methods"]["kernel_qm"]["normalize"] is True


def test_an_r_above_the_snapshots_is_refused_for_a_model_and_costs_a_sweep_nothing(configured, tmp_path):
    np.save(tmp_path / "a.npy", np.eye(24, 60))
    start = f"cases: {{x: {{source: {{files: ['{tmp_path}/a.npy']}}, "
    with pytest.raises(ValueError, match="r = 1000000000 is asked for, but 12 training snapshots"):
        preflight.check_source(configured(start + "model: {r: 1000000000}}}")["x"])
    case = configured(start + "sweeps: {latent: {r: [2, 1000000000]}}}}")["x"]
    assert costs.sweep(case, "field", "latent", "greedy_qm").mem_mb < 400


def test_run_dim_holds_out_whole_runs_and_a_tilde_is_the_home(configured, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    values = np.random.default_rng(0).random((5, 4, 7))
    xr.Dataset({"u": (("run", "time", "x"), values)}).to_netcdf(tmp_path / "a.nc")
    case = configured("cases: {x: {source: {files: [~/a.nc], run_dim: run}}}")["x"]
    assert "a.nc[2]" in case.split
    assert costs.size(case, "field")[:3] == (16, 4, 7)
    snapshots = Source(**case.reading("field")).read()
    np.testing.assert_array_equal(snapshots.test, values[2])
    np.testing.assert_array_equal(snapshots.train, values[[0, 1, 3, 4]].reshape(16, 7))
    assert snapshots.groups.tolist() == np.repeat(range(4), 4).tolist()


def test_times_choose_each_files_snapshots(configured, tmp_path):
    values = np.random.default_rng(0).random((6, 7))
    xr.DataArray(values, {"time": np.arange(6) * 10}, ("time", "x"), "u").to_netcdf(path := tmp_path / "a.nc")
    case = configured(f"cases: {{x: {{source: {{files: [{path}], times: '10:40'}}}}}}")["x"]
    np.testing.assert_array_equal(Source(**case.reading("field")).read().train, values[[1, 3]])
    with pytest.raises(ValueError, match="times"):  # YAML reads it as 640
        configured(f"cases: {{x: {{source: {{files: [{path}], times: 10:40 }}}}}}")


def test_a_stamp_follows_the_steps_that_a_pvd_file_points_to(tmp_path):
    text = (
        '<VTKFile type="Collection"><Collection><DataSet timestep="0" file="s.vtu"/></Collection></VTKFile>'
    )
    (tmp_path / "run.pvd").write_text(text)
    found = []
    for step in "first", "the second":
        (tmp_path / "s.vtu").write_text(step)
        cases._stamp.cache_clear()  # as in a new run
        found.append(cases.stamps(cases.Run("file_0", False, {"path": str(tmp_path / "run.pvd")})))
    assert found[0] != found[1]


def test_a_small_need_of_disk_is_not_rounded_to_zero(tmp_path, monkeypatch):
    full = shutil.disk_usage(tmp_path)._replace(free=40_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    with pytest.raises(OSError, match=r"about 12 MB of disk .* 40 kB free"):
        preflight.require_disk({"mine": 12}, tmp_path)
