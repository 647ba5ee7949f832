import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

from kernel_manifolds import POD, FeatureManifold, KernelManifold
from kernel_manifolds.kernels import RBF

RNG = np.random.default_rng(0)
GRID = np.linspace(0, 1, 100)


def pulses(centres, width=0.01):
    return np.exp(-((GRID - np.asarray(centres)[:, None]) ** 2) / width)


def error(model, data):
    return np.linalg.norm(model.inverse_transform(model.transform(data)) - data) / np.linalg.norm(data)


@pytest.mark.parametrize("estimator", [KernelManifold, FeatureManifold])
def test_units_do_not_matter(estimator):
    data = pulses(RNG.uniform(0.2, 0.8, 90)) * RNG.uniform(1, 2, (90, 1))
    errors = [error(estimator(3).fit(scale * data[:70]), scale * data[70:]) for scale in (1, 1e6, 1e-6)]
    np.testing.assert_allclose(errors, errors[0], rtol=0.01)
    assert errors[0] < 0.7 * error(POD(3).fit(data[:70]), data[70:])


@pytest.mark.parametrize("shape", [(20, 100), (150, 30), (80, 400)])
def test_noise_falls_back_to_pod(shape):
    train, test = np.random.default_rng(1).standard_normal((2, *shape))
    model = KernelManifold(3).fit(train)
    assert error(model, test) == pytest.approx(error(POD(3).fit(train), test))
    assert "the model is POD" in str(model.tuning_)


def test_estimate_is_near_the_error_on_new_noisy_data():
    rng = np.random.default_rng(2)
    train, test = (pulses(rng.uniform(0.2, 0.8, 200)) + 0.01 * rng.standard_normal((200, 100)) for _ in "ab")
    model = KernelManifold(2).fit(train)
    assert model.tuning_.estimated_error == pytest.approx(error(model, test), rel=0.2)
    assert error(model, test) < 1.3 * 0.01 / np.sqrt(np.mean(test**2))


def test_the_ends_of_a_short_trajectory_do_not_decide():
    age = 0.002 + np.linspace(0, 0.05, 25)[:, None]
    data = np.exp(-((GRID - 0.3 - 4 * age) ** 2) / age) / np.sqrt(age)
    assert error(KernelManifold(2).fit(data[::2]), data[1::2]) < 0.05 * error(
        POD(2).fit(data[::2]), data[1::2]
    )


def test_modes_of_noise_are_left_out():
    rng = np.random.default_rng(3)
    clean = pulses(rng.uniform(0.3, 0.7, 120))
    n_above_noise = np.sum(np.linalg.svd(clean, compute_uv=False) > 0.02)
    assert (
        0
        < KernelManifold(2).fit(clean + 0.02 * rng.standard_normal(clean.shape)).n_augmenting_
        < n_above_noise
    )


def test_modes_too_small_to_matter_are_left_out_at_no_cost():
    rng = np.random.default_rng(4)
    train, test = (pulses(rng.uniform(0.2, 0.8, 150), rng.uniform(0.003, 0.02, (150, 1))) for _ in "ab")
    small = KernelManifold(2).fit(train)
    whole = KernelManifold(2, "all", small.kernel_, small.regularization_, small.normalize_).fit(train)
    assert small.n_augmenting_ < 0.6 * whole.n_augmenting_
    assert error(small, test) == pytest.approx(error(whole, test), rel=0.01)


def test_unrelated_runs_are_no_worse_than_pod():
    """Each run predicts itself, and says nothing about the next."""
    rng, times = np.random.default_rng(5), np.linspace(0, 6, 50)[:, None]
    runs = np.sin(times * rng.uniform(0.5, 3, (8, 1, 30)) + rng.uniform(0, 7, (8, 1, 30)))
    train, test = np.vstack(runs[:4]), np.vstack(runs[4:])
    model = KernelManifold(3).fit(train, groups=np.repeat(range(4), 50))
    assert error(model, test) < 1.05 * error(POD(3).fit(train), test)


@pytest.mark.parametrize("name", ["thin_plate_spline", "gaussian"])
def test_a_given_kernel_gets_nearly_the_best_lambda(name):
    rng, kernel = np.random.default_rng(6), RBF(name, 1.0)
    train, test = (pulses(rng.uniform(0.2, 0.8, 100)) + 0.02 * rng.standard_normal((100, 100)) for _ in "ab")
    best = min(error(KernelManifold(2, 10, kernel, lam).fit(train), test) for lam in np.logspace(-8, 2, 11))
    assert error(KernelManifold(2, 10, kernel).fit(train), test) < 1.1 * best


def test_given_settings_stay_as_given():
    data, kernel = pulses(np.linspace(0.2, 0.8, 40)), RBF("matern_linear", 0.5)
    model = KernelManifold(2, 5, kernel).fit(data)
    assert (model.kernel_, model.normalize_, model.n_augmenting_) == (kernel, False, 5)
    model = KernelManifold(2, regularization=1e-3, normalize=True).fit(data)
    assert (model.regularization_, model.normalize_) == (1e-3, True)


def test_burgers_is_compressed_to_three_numbers(shared):
    data = loadmat(shared("samples/burgers_shock.mat"))["usol"].T
    assert error(KernelManifold(3).fit(data[::2]), data[1::2]) <= 1e-5


@pytest.mark.parametrize("r", [1, 2, 3, 5, 10, 20])
def test_sea_surface_temperature_is_no_worse_than_pod(shared, r):
    data = xr.load_dataset(shared("samples/sst_ndjfm_anom.nc"), decode_times=False).sst.values.reshape(50, -1)
    data = data[:, np.isfinite(data[0])]
    assert error(KernelManifold(r).fit(data[::2]), data[1::2]) <= 1.05 * error(
        POD(r).fit(data[::2]), data[1::2]
    )


def test_extrapolation_score_flags_only_what_lies_outside():
    model = KernelManifold(3).fit(pulses(np.linspace(0.3, 0.6, 40)))
    assert model.extrapolation_score(model.transform(pulses(np.linspace(0.31, 0.59, 25)))).max() < 1
    assert model.extrapolation_score(model.transform(pulses([0.2, 0.7, 0.9]))).min() > 1
