"""The stages that touch the full space: importing runs, the POD, model files and pointwise errors."""

import numpy as np
import pytest
import xarray as xr

from kernel_manifolds import load
from kernel_manifolds.study.stages.models import fit_model, pointwise_errors
from kernel_manifolds.study.stages.snapshots import write_run

POD = {"method": {"type": "pod"}, "r": 3, "m": 0}


def projected(train, test, r):
    mean = train.mean(axis=0)
    modes = np.linalg.svd(train - mean, full_matrices=False)[2][:r]
    return mean + (test - mean) @ modes.T @ modes


@pytest.mark.parametrize("lazy", [False, True])
def test_pod_of_float32_runs_equals_lapack_in_memory_and_streamed(reduce, pulse, lazy):
    if lazy:
        pytest.importorskip("dask")
    runs = [pulse(width).astype(np.float32) for width in (0.002, 0.004, 0.003)]
    _, data = reduce(runs[:2], runs[2:], lazy=lazy, modes=10, scale=116.5)
    train = np.vstack(runs[:2], dtype=np.float64) / 116.5
    expected = np.linalg.svd(train - train.mean(axis=0), compute_uv=False)
    np.testing.assert_allclose(data.file.singular_values, expected[:10], rtol=1e-10)
    assert data.file.energy_left_out == pytest.approx(np.sum(expected[10:] ** 2) / np.sum(expected**2))
    assert data.train.groups.tolist() == [0] * 60 + [1] * 60


def test_files_of_other_grids_and_stray_nan_are_named(reduce, pulse):
    with pytest.raises(ValueError, match=r"grids differ.*run1\.nc"):
        reduce([pulse(0.01)], [pulse(0.01)[:, 1:]])
    holed = pulse(0.01)
    holed[7, 9] = np.nan
    with pytest.raises(ValueError, match=r"nan.*run1\.nc"):
        reduce([pulse(0.02), holed], [pulse(0.03)])


def test_constant_snapshots_are_refused(reduce):
    with pytest.raises(ValueError, match="all the same"):
        reduce([np.ones((6, 4))])


def test_a_model_file_works_in_the_units_of_the_snapshots(reduce, pulse, tmp_path):
    run = pulse(0.01)
    fit_model(reduce([run], scale=116.5)[1], POD).save(tmp_path / "pod.nc")
    model = load(tmp_path / "pod.nc")
    decoded = model.inverse_transform(model.transform(xr.DataArray(run[1::2], dims=("snapshot", "x"))))
    np.testing.assert_allclose(decoded, projected(run[::2], run[1::2], 3))


@pytest.mark.parametrize(
    ("metric", "denominator"),
    [
        ("relative_l2", np.linalg.norm),
        ("mean_relative_l2", lambda test: np.linalg.norm(test, axis=1, keepdims=True)),
        ("relative_l1", lambda test: np.abs(test).sum(axis=1).max()),
    ],
)
def test_states_hold_the_error_over_the_metrics_denominator(reduce, pulse, tmp_path, metric, denominator):
    run = pulse(0.01)
    run[:, 0] = np.nan
    source, data = reduce([run], scale=3.0)
    fit_model(data, POD).save(tmp_path / "pod.nc")
    states = pointwise_errors(
        source, data, {"pod": tmp_path / "pod.nc"}, {"snapshots": [4, -1], "metric": metric}
    )
    train, test = run[::2, 1:], run[1::2, 1:]
    expected = np.abs(test - projected(train, test, 3)) / denominator(test)
    np.testing.assert_array_equal(states.state, run[[9, 59]])
    np.testing.assert_allclose(states.error[0, :, 1:], expected[[4, -1]], atol=1e-12)
    assert states.error[0, :, 0].isnull().all()
    with pytest.raises(ValueError, match="holds 30, but the test snapshots are 0 to 29"):
        pointwise_errors(source, data, {}, {"snapshots": [30], "metric": metric})


def test_states_of_several_variables_from_several_runs(reduce, pulse, tmp_path):
    runs = [
        xr.Dataset({"u": (("time", "x"), pulse(width)), "p {é}": (("time", "x"), 1e5 * pulse(width) ** 2)})
        for width in (0.01, 0.02, 0.03)
    ]
    source, data = reduce(runs[:1], runs[1:], variable=["u", "p {é}"])
    fit_model(data, POD).save(tmp_path / "pod.nc")
    settings = {"snapshots": [0, 61], "metric": "relative_l2"}
    states = pointwise_errors(source, data, {"pod": tmp_path / "pod.nc"}, settings)
    np.testing.assert_array_equal(states.state_u, [runs[1].u[0], runs[2].u[1]])
    assert 0.1 < states["error_p__é_"].max() / states.error_u.max() < 10


def test_a_bracket_run_can_come_from_norma(shared, tmp_path):
    settings = {"norma": str(shared("samples/norma_cuboid.e")), "velocity": 7, "snapshots": 2, "time_step": 1}
    with pytest.raises(ValueError, match=r"norma_cuboid\.e has no velocity"):
        write_run("bracket", settings, tmp_path / "run.nc")
    write_run("bracket", settings | {"fields": ["displacement"]}, tmp_path / "run.nc")
    run = xr.load_dataset(tmp_path / "run.nc")
    assert run.displacement.dims == ("snapshot", "node", "component")
    assert (run.sizes["snapshot"], run.attrs["velocity"]) == (2, 7)
