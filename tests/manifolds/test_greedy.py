import logging
from itertools import count

import numpy as np
import pytest

from kernel_manifolds import POD, GreedyQM
from kernel_manifolds.manifolds import greedy
from kernel_manifolds.manifolds.greedy import fit_greedy, greedy_path
from kernel_manifolds.pod.modes import compute_modes
from kernel_manifolds.problems import hifire

PULSE = np.exp(-((np.linspace(0, 1, 256) - 0.15 - 0.7 * np.linspace(0, 1, 400)[:, None]) ** 2) / 0.002)
TRAIN, TEST = PULSE[::2], PULSE[1::2]


def error(model, test=TEST):
    return np.linalg.norm(test - model.inverse_transform(model.transform(test))) / np.linalg.norm(test)


@pytest.mark.parametrize(
    ("lam", "modes", "expected"),
    [
        (1e-4, [0, 2, 4, 3], 0.26821816),
        (1e-4, [0, 2, 4, 3, 1, 12, 9, 17], 0.0022370775),
        (1.0, [0, 2, 4, 3, 7, 9, 15, 6], 0.0133467426),
    ],
)
def test_pulse_matches_the_authors_code(lam, modes, expected):
    model = GreedyQM(len(modes), lam, n_candidates=30).fit(TRAIN)
    assert list(model.selected_modes_) == modes
    assert error(model) == pytest.approx(expected, rel=1e-6)


def test_hifire_matches_the_authors_code():
    snapshots = hifire.simulate().heat_flux.values.reshape(2500, -1)
    modes = compute_modes(snapshots[::2], None)
    test = modes.project(snapshots[1::2])
    chosen = [0, 1, 3, 5, 2, 4, 6, 13, 12, 9, 10, 24, 26, 25, 29, 23, 22, 38, 37, 44]
    path = greedy_path(modes.training, [10, 20], 1e-4)
    for (r, fit, _), expected in zip(path, [1.3104e-2, 2.9854e-3], strict=True):
        assert list(fit.details["selected_modes"]) == chosen[:r]
        misses = np.hypot(np.linalg.norm(test.values - fit.reconstruct(test.values), axis=1), test.missed)
        assert np.mean(misses / test.norms) == pytest.approx(expected, rel=4e-5)  # five digits are known


@pytest.mark.parametrize("lam", [1e-4, "auto"])
def test_a_path_gives_the_stand_alone_fits(lam):
    training = compute_modes(TRAIN, None).training
    for r, fit, _ in greedy_path(training, [6, 2, 3], lam, 12):
        alone = fit_greedy(training, r, lam, 12)
        np.testing.assert_array_equal(fit.frame, alone.frame)
        np.testing.assert_allclose(fit.correction.coefficients, alone.correction.coefficients)


def test_seconds_count_the_whole_selection_but_only_one_final_fit(monkeypatch):
    now = [0]

    def costing(seconds, result):
        now[0] += seconds
        return result

    monkeypatch.setattr(greedy.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(greedy, "select_modes", lambda *_: (costing(1, mode) for mode in count()))
    monkeypatch.setattr(greedy, "_fit_remaining", lambda *_: costing(100, None))
    path = greedy_path(compute_modes(TRAIN, None).training, [2, 5], 1.0)
    assert [costing(1000, seconds) for _, _, seconds in path] == [102, 105]


def test_a_huge_penalty_gives_pod():
    model = GreedyQM(5, 1e10).fit(TRAIN)
    assert list(model.selected_modes_) == [0, 1, 2, 3, 4]
    assert error(model) == pytest.approx(error(POD(5).fit(TRAIN)), rel=1e-6)


def test_auto_is_as_good_as_the_authors_penalty_and_can_be_repeated():
    model = GreedyQM(8, n_candidates=30).fit(TRAIN)
    assert error(model) < 1.1 * 0.0022370775
    again = GreedyQM(8, model.regularization_, n_candidates=30).fit(TRAIN)
    np.testing.assert_array_equal(again.selected_modes_, model.selected_modes_)


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_auto_does_not_depend_on_the_units(unit):
    plain, scaled = (GreedyQM(4, n_candidates=10).fit(factor * TRAIN) for factor in (1, unit))
    np.testing.assert_array_equal(scaled.selected_modes_, plain.selected_modes_)
    assert error(scaled, unit * TEST) == pytest.approx(error(plain), rel=1e-6)


def test_a_short_pod_reports_the_energy_it_leaves_out(caplog):
    squares = np.linalg.svd(TRAIN - TRAIN.mean(axis=0), compute_uv=False) ** 2
    with caplog.at_level(logging.INFO):
        fit_greedy(compute_modes(TRAIN, 10).training, 2, 1.0)
    assert f"leaves out {squares[10:].sum() / squares.sum():.2g} of" in caplog.text


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_components", 150), ("n_candidates", 1), ("n_candidates", 2.5), ("regularization", -1.0)],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        GreedyQM(**{"n_components": 2, name: value}).fit(TRAIN)
