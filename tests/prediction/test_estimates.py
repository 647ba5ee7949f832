"""The estimates of the error, against the true error and against plain refitting."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import KFold, cross_val_predict

from kernel_manifolds import (
    POD,
    AlternatingQM,
    FeatureManifold,
    GreedyQM,
    KernelManifold,
    SensorManifold,
    Surrogate,
    load,
)
from kernel_manifolds.kernels import RBF

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the training range")

X = np.linspace(0, 1, 50)
DESIGN, NEW = qmc.Halton(2, seed=3).random(16), np.random.default_rng(0).uniform(0.05, 0.95, (100, 3))


def hill(p):
    return (1 + p[:, 1:2]) / (1 + ((X - 0.3 - 0.4 * p[:, :1]) / 0.2) ** 2)


def additive(p):
    return 2 + sum(np.cos(2.6 * p[:, [i]] + i) * np.sin((2 * i + 4) * X) for i in range(3))


def error(found, true, weights=1):
    return np.mean(np.sqrt(np.sum(weights * (found - true) ** 2, axis=1) / np.sum(weights * true**2, axis=1)))


def drifting(count):
    """Five settings that change slowly, and never return to where they were."""
    rng = np.random.default_rng(7)
    p = (
        0.5
        + np.sin(
            rng.uniform(0.004, 0.03, (5, 4)) * np.arange(count)[:, None, None] + rng.uniform(0, 7, (5, 4))
        ).sum(axis=2)
        / 5
    )
    return hill(p) + p[:, 2:3] * np.sin(8 * X + 2 * p[:, 3:4]) / 2 + p[:, 4:] * np.cos(15 * X) / 2


@pytest.mark.parametrize(
    ("field", "train"),
    [
        (hill, np.vstack([DESIGN, DESIGN + 1e-7])),
        (hill, np.vstack([DESIGN, DESIGN + 1e-3, DESIGN - 1e-3])),
        (additive, np.array(list(product(*3 * [np.linspace(0, 1, 4)])))),
    ],
    ids=["twins", "triplets", "factorial"],
)
def test_the_estimate_and_the_bars_hold(field, train):
    model, new = Surrogate().fit(train, field(train)), NEW[:, : train.shape[1]]
    found, std = model.predict(new, return_std=True)
    assert error(found, field(new)) < 3 * model.tuning_.estimated_error < 0.6
    assert np.mean(np.linalg.norm(found - field(new), axis=1) <= 2 * np.linalg.norm(std, axis=1)) >= 0.8
    assert model.tuning_.later_error is None and not len(model.suspect_)


@pytest.mark.parametrize("weights", [np.ones(50), np.exp(8 * X)])
def test_a_surrogates_estimate_equals_refits_in_its_inner_product(weights):
    fields, unit = hill(DESIGN), (DESIGN - DESIGN.min(axis=0)) / np.ptp(DESIGN, axis=0)
    peer, mean = KernelRidge(alpha=1e-4, kernel="rbf", gamma=4.0), fields.mean(axis=0)
    refits = mean + cross_val_predict(peer, unit, fields - mean, cv=4)
    model = Surrogate(RBF("gaussian", 2.0), 1e-4, weights=weights, cv=KFold(4).split(fields)).fit(
        DESIGN, fields
    )
    assert model.tuning_.estimated_error == pytest.approx(error(refits, fields, weights), rel=2e-3)
    each = [error(refits[[row]], fields[[row]], weights) for row in range(16)]
    np.testing.assert_allclose(model.validation_["field"], each, rtol=0.01)


def test_a_manifolds_estimates_equal_refits():
    run = drifting(100)
    pod = POD(8).fit(run)
    latent, rest = np.hsplit(pod.transform(run), [3])
    tuning = KernelManifold(3, 5, RBF("gaussian", 0.5), 1e-3, cv=10).fit(run).tuning_
    for count, estimate in (10, tuning.estimated_error), (5, tuning.later_error):
        refits = cross_val_predict(KernelRidge(alpha=1e-3, kernel="rbf", gamma=0.25), latent, rest, cv=count)
        assert estimate == pytest.approx(error(pod.inverse_transform(np.hstack([latent, refits])), run))
    assert tuning.pod_error == pytest.approx(error(pod.inverse_transform(np.hstack([latent, 0 * rest])), run))


def test_one_finely_sampled_run_is_interpolated_but_not_trusted_later(tmp_path):
    run = drifting(1600)
    train, between, later = run[:1000:2], run[1:999:2], run[1000:]
    KernelManifold(3).fit(train).save(tmp_path / "model.nc")
    model, plain = load(tmp_path / "model.nc"), POD(3).fit(train)

    def missed(model, data):
        return error(model.inverse_transform(model.transform(data)), data)

    assert missed(model, between) < missed(plain, between) / 100
    assert missed(model, later) < min(1.1 * missed(plain, later), 10 * model.tuning_.later_error)
    assert "on new data" in str(model.tuning_) and "at later times" in str(model.tuning_)
    given = KernelManifold(3, "all", model.kernel_, normalize=model.normalize_).fit(train)
    assert missed(given, later) > 1.1 * missed(model, later)  # a given kernel is never faded
    sensors = SensorManifold(3, [10, 25, 40]).fit(train)
    assert missed(sensors, later) < 10 * sensors.tuning_.later_error


def test_a_few_levels_are_not_warped_to_fit_themselves():
    grid = np.array(list(product(*3 * [np.linspace(0, 1, 4)])))
    assert set(Surrogate().fit(grid, additive(grid)).tuning_.axes.values()) == {"linear"}


def test_only_time_gives_a_surrogate_a_later_error():
    time = np.arange(60.0)
    assert Surrogate().fit({"time": time}, drifting(60)).tuning_.later_error > 0
    assert Surrogate().fit({"speed": time}, drifting(60)).tuning_.later_error is None


def test_too_few_runs_are_said_to_be_too_few():
    corners = np.array(list(product([0, 1], repeat=3)), float)
    model = Surrogate().fit(corners, additive(corners))
    assert model.tuning_.estimated_error == np.inf and "too few runs" in str(model.tuning_)
    with pytest.warns(UserWarning, match="only two values of x1"):
        model.predict([[0, 0.5, 1]])


@pytest.mark.parametrize(
    "estimator", [KernelManifold, FeatureManifold, AlternatingQM, GreedyQM, SensorManifold]
)
def test_every_tuned_manifold_takes_its_folds_from_cv(estimator, tmp_path):
    class Watched(KFold):
        def split(self, *arguments):
            self.was_used = True
            return super().split(*arguments)

    model = estimator(2, cv=(splitter := Watched(4))).fit(hill(DESIGN))
    assert splitter.was_used
    model.save(tmp_path / "model.nc")
    assert load(tmp_path / "model.nc").cv == "auto"


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_one_given_split_estimates_the_error_of_its_test_rows():
    model = Surrogate(cv=[(np.arange(11), np.arange(11, 14))]).fit(DESIGN[:14], hill(DESIGN[:14]))
    assert model.validation_["field"].notna().tolist() == [False] * 11 + [True] * 3
    assert model.tuning_.estimated_error == pytest.approx(model.validation_["field"].mean())


def test_the_chosen_settings_give_the_same_fit_again():
    rates, new = np.geomspace(0.1, 100, 15)[:, None], np.geomspace(0.2, 80, 30)[:, None]
    tuned = Surrogate().fit(rates, np.exp(-rates * X))
    again = Surrogate(tuned.kernel_, tuned.regularization_).fit(rates, np.exp(-rates * X))
    np.testing.assert_allclose(again.predict(new), np.exp(-new * X), atol=1e-3)
