"""The sweeps work in modal coordinates. Here they meet the paper's formulas in the full space."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from kernel_manifolds import AlternatingQM, GreedyQM
from kernel_manifolds.checks import check_count
from kernel_manifolds.problems import hifire
from kernel_manifolds.storage import write_dataset
from kernel_manifolds.study.metrics import METRICS, Decoded, RelativeL1
from kernel_manifolds.study.sweeps import grids
from kernel_manifolds.study.sweeps.latent import known_errors, merge_latent, sweep_latent
from kernel_manifolds.study.sweeps.paths import attempt
from kernel_manifolds.study.sweeps.settings import run_sweep

SCALE = 4.0
POD = {"type": "pod"}
GAUSSIAN = {"type": "rbf", "name": "gaussian", "epsilon": 2.0}
KERNEL = {"type": "kernel", "kernel": GAUSSIAN, "normalize": True, "regularization": 1e-5}


def direct_error(metric, test, decoded):
    if metric == "relative_l2":
        return np.linalg.norm(test - decoded) / np.linalg.norm(test)
    if metric == "mean_relative_l2":
        return np.mean(np.linalg.norm(test - decoded, axis=1) / np.linalg.norm(test, axis=1))
    return np.abs(test - decoded).sum(axis=1).max() / np.abs(test).sum(axis=1).max()


def direct_decode(train, test, r, m=0, epsilon=2.0, lam=1e-5):
    """The Gaussian kernel manifold with normalised inputs; POD for m = 0."""
    mean = train.mean(axis=0)
    modes = np.linalg.svd(train - mean, full_matrices=False)[2]
    known, asked = (train - mean) @ modes[:r].T, (test - mean) @ modes[:r].T

    def kernel(points):
        return np.exp(-(epsilon**2) * cdist(*(p / np.ptp(known, axis=0) for p in (points, known))) ** 2)

    weights = np.linalg.solve(kernel(known) + lam * np.eye(len(known)), (train - mean) @ modes[r : r + m].T)
    return mean + asked @ modes[:r] + kernel(asked) @ weights @ modes[r : r + m]


def latent(data, method, r, m, metric="relative_l2", name="method"):
    return sweep_latent(data, {"name": name, "method": method, "r_grids": [r], "m": m, "metric": metric})


@pytest.fixture(scope="module")
def pulses(reduce, pulse):
    """The POD is cut short, so that what the modes miss counts too."""
    runs, test = [pulse(0.004), pulse(0.008)], pulse(0.006, snapshots=130)
    return np.vstack(runs) / SCALE, test / SCALE, reduce(runs, [test], modes=14, scale=SCALE)[1]


@pytest.mark.parametrize("metric", METRICS)
def test_latent_sweep_and_its_floor_equal_the_direct_formula(pulses, metric):
    train, test, data = pulses
    sweep = latent(data, KERNEL, [2, 4], "2r", metric).isel(manifold=0)
    for r in 2, 4:
        point = sweep.sel(r=r)
        assert point.error == pytest.approx(direct_error(metric, test, direct_decode(train, test, r, 2 * r)))
        assert point.floor == pytest.approx(direct_error(metric, test, direct_decode(train, test, 3 * r)))
        assert point.m == 2 * r
        assert point.fit_seconds > 0


@pytest.mark.parametrize("metric", METRICS)
def test_one_fit_serves_every_m(pulses, metric):
    train, test, data = pulses
    methods = {"pod": POD, "kernel": KERNEL}
    sweep = run_sweep(
        "augmenting", data, {"r": [3], "m": [1, 5, 11, 12], "methods": methods, "metric": metric}
    )
    expected = [direct_error(metric, test, direct_decode(train, test, 3, m)) for m in (0, 1, 5, 11)]
    np.testing.assert_allclose(sweep.error.sel(manifold="pod", r=3), expected[0])
    np.testing.assert_allclose(sweep.error.sel(manifold="kernel", r=3), [*expected[1:], np.nan], rtol=1e-6)
    assert "cut short at 14 modes" in sweep.reason.sel(manifold="kernel", r=3, m=12).item()


def test_one_factorisation_serves_every_lambda(pulses):
    train, test, data = pulses
    settings = {"r": 3, "m": 8, "names": ["gaussian"], "epsilon": [1, 3], "grid": {"from": 1e-7, "to": 1}}
    sweep = run_sweep("rbf", data, settings | {"normalize": True, "metric": "relative_l1"})
    assert sweep.error.shape == (1, 2, 8)
    for (i, j), error in np.ndenumerate(sweep.error.values[0]):
        decoded = direct_decode(train, test, 3, 8, sweep.epsilon.item(i), sweep.regularization.item(j))
        assert error == pytest.approx(direct_error("relative_l1", test, decoded), rel=1e-5)
    assert sweep.pod_error == pytest.approx(direct_error("relative_l1", test, direct_decode(train, test, 3)))


@pytest.mark.parametrize("metric", ["relative_l2", "relative_l1"])
def test_regularization_sweep_equals_the_estimators_in_the_full_space(reduce, pulse, metric):
    train, test = pulse(0.01)[0::2], pulse(0.01)[1::2]
    settings = {"r": [2, 3], "m": 4, "grids": {"alternating": [1e-3, 1.0], "greedy": [1e-2, 1.0]}}
    methods = {name: {"type": name} for name in ("pod", "alternating", "greedy")}
    sweep = run_sweep(
        "regularization", reduce([pulse(0.01)])[1], settings | {"methods": methods, "metric": metric}
    )
    for name, build in {"alternating": lambda r, **k: AlternatingQM(r, 4, **k), "greedy": GreedyQM}.items():
        for r in settings["r"]:
            for lam in settings["grids"][name]:
                model = build(r, regularization=lam).fit(train)
                expected = direct_error(metric, test, model.inverse_transform(model.transform(test)))
                assert sweep.error.sel(manifold=name, r=r, regularization=lam) == pytest.approx(
                    expected, 1e-5
                )
    assert sweep.reason.sel(manifold="greedy", r=2, regularization=1e-3) == "not asked for"


@given(st.lists(st.tuples(st.integers(1, 14), st.floats(-6, 0), st.integers(0, 99)), min_size=1, max_size=6))
def test_l1_bounds_never_skip_the_worst_snapshot(pulses, calls):
    _, test, data = pulses
    metric, basis, offset = RelativeL1(data), data.file.basis.values, data.file.offset.values
    for n_modes, exponent, seed in calls:
        rng = np.random.default_rng(seed)
        noise = 10**exponent * rng.standard_normal((len(test), n_modes)) * rng.random((len(test), 1)) ** 8
        coordinates = data.test.values[:, :n_modes] + noise
        expected = direct_error("relative_l1", test, offset + coordinates @ basis[:n_modes])
        assert metric(Decoded.in_leading_modes(coordinates)) == pytest.approx(expected, rel=1e-9)


def test_merged_sweep_marks_points_not_asked_for_and_points_not_solved(pulses, tmp_path):
    greedy = {"type": "greedy", "regularization": 1e-3}
    for name, method, ranks, m in ("pod", POD, [2, 3, 20], 0), ("greedy", greedy, [3, 20], "all"):
        write_dataset(latent(pulses[2], method, ranks, m, name=name), tmp_path / name, method)
    merged, settings = merge_latent([tmp_path / "pod", tmp_path / "greedy"])
    assert merged.error.notnull().values.tolist() == [[True, True, False], [False, True, False]]
    first, second, third = merged.reason.sel(manifold="greedy").values
    assert (first, second) == ("not asked for", "")
    assert "n_components = 20" in third
    assert settings == {"pod": POD, "greedy": greedy}


def test_tuning_never_sees_the_test_data(reduce, pulse):
    method = {"type": "kernel", "kernel": "auto", "regularization": "auto", "normalize": "auto"}
    runs = [pulse(width, 20) for width in (0.004, 0.006, 0.008)]
    near, far = (latent(reduce(runs, [pulse(width)])[1], method, [3], "all") for width in (0.005, 0.001))
    assert near.estimated_error.item() == far.estimated_error.item() > 0
    assert near.error.item() < far.error.item()


def test_hifire_meets_a_separate_implementation_of_the_paper(reduce, configured):
    """The values are from the paper's formulas, written out in NumPy in the full space."""
    case, data = configured()["hifire"], reduce([hifire.simulate()], modes=220, keep_test=False)[1]
    for name, expected, tolerance in [
        ("pod", [4.947e-2, 3.524e-2, 2.273e-2], 0.001),
        ("kernel_rbf", [1.668e-2, 6.777e-3, 2.048e-3], 0.02),
        ("kernel_qm", [3.364e-2, 1.39e-2, 4.618e-3], 0.05),
    ]:
        sweep = sweep_latent(data, case.latent_settings("heat_flux", name) | {"r_grids": [[5, 10, 20]]})
        np.testing.assert_allclose(sweep.error[0], expected, rtol=tolerance)


@given(st.integers(2, 3000))
def test_automatic_grids_stay_within_the_modes(n_modes):
    ranks = grids.latent_sizes("auto", n_modes, most=3)
    assert 0 < len(set(ranks)) == len(ranks) <= 3
    assert ranks[-1] + grids.augmenting_sizes("auto", ranks[-1], n_modes)[-1] <= n_modes
    for r in grids.latent_sizes("auto", n_modes):
        assert r < r + grids.augmenting_size("auto", r, n_modes) <= n_modes


def test_a_range_of_lambda_holds_exact_powers_of_ten():
    assert grids.lambdas({"from": 1e-11, "to": 1e1, "decades": 3}) == [1e-11, 1e-8, 1e-5, 1e-2, 1e1]


def test_a_defect_ends_a_sweep_where_an_unsolvable_point_does_not():
    assert isinstance(attempt(np.linalg.inv, np.zeros((2, 2))), np.linalg.LinAlgError)
    assert "r must be" in str(attempt(check_count, "r", 0))
    with pytest.raises(ValueError, match="broadcast"):
        attempt(np.add, np.ones(2), np.ones(3))


@pytest.mark.parametrize(
    ("kind", "method", "settings", "n_shared"),
    [
        ("augmenting", {"type": "alternating"}, {"m": [2, 4]}, 1),
        ("regularization", {"type": "alternating"}, {"m": "2r", "grids": {"own": [1e-3, 1.0]}}, 2),
        ("regularization", {"type": "alternating"}, {"m": "1r", "grids": {"own": [1e-3, 1.0]}}, 0),
        ("regularization", {"type": "greedy"}, {"m": "1r", "grids": {"own": [1e-3, 1.0]}}, 2),
    ],
)
def test_a_sweep_takes_over_the_latent_sweeps_errors_where_the_fits_are_the_same(
    pulses, tmp_path, kind, method, settings, n_shared
):
    data, method = pulses[2], method | {"regularization": 1e-3}
    found = latent(data, method, [2, 3, 4], "all" if method["type"] == "greedy" else "2r", name="own")
    write_dataset(found, tmp_path / "own.nc", {"name": "own", "method": method})
    known = known_errors([tmp_path / "own.nc"])
    settings = settings | {"r": [2, 3], "methods": {"own": method}, "metric": "relative_l2"}
    np.testing.assert_allclose(
        run_sweep(kind, data, settings, known).error, run_sweep(kind, data, settings).error, rtol=1e-12
    )
    marked = {key: dict.fromkeys(errors, -1.0) for key, errors in known.items()}
    assert (run_sweep(kind, data, settings, marked).error == -1).sum() == n_shared
