"""What the search and the regressor add to the closed formulas."""

import numpy as np
import pytest
from scipy.stats import qmc

from kernel_manifolds import Surrogate
from kernel_manifolds.kernels import RBF
from kernel_manifolds.regression import search
from kernel_manifolds.regression.choice import PARAMETERS, choose
from kernel_manifolds.regression.folds import Folds
from kernel_manifolds.regression.held_out import Examples
from kernel_manifolds.regression.regressor import KernelRegressor


def test_nested_residuals_come_from_settings_that_never_saw_their_rows():
    points = np.linspace(0, 1, 8)[:, None]
    targets, folds = np.sin(points * [3, 5]), Folds.of(points, are_parameters=True)

    def held_out(targets):
        examples = Examples.of(points, targets, norms=np.ones(8))
        choice = choose(examples, folds, PARAMETERS)
        errors = KernelRegressor.fit(examples, folds, choice, drop_targets=False)[1]
        np.testing.assert_allclose(errors.held_out, np.linalg.norm(choice.nested, axis=2), rtol=1e-6)
        return choice.name, (targets - choice.nested[0])[3]

    (name, predicted), (again, changed) = held_out(targets), held_out(targets + 1e-3 * (points == points[3]))
    assert name == again
    np.testing.assert_allclose(changed, predicted, atol=1e-8)


def test_dropped_targets_count_in_the_error():
    rng = np.random.default_rng(0)
    points = rng.random((60, 1))
    noise = rng.standard_normal((60, 30)) / 10
    examples, folds = Examples.of(points, np.hstack([np.sin(9 * points), noise])), Folds.of(points)
    fitted, errors = KernelRegressor.fit(
        examples, folds, choose(examples, folds, PARAMETERS, RBF("gaussian", 4))
    )
    assert fitted.n_targets == 1
    assert (errors.held_out[0] >= np.linalg.norm(noise, axis=1)).all()


def test_a_polynomial_is_found_once_the_rows_outnumber_its_terms(monkeypatch):
    monkeypatch.setattr(search, "ROUNDS", ((30, 5, 5), (150, 1, 3)))
    train, new = np.split(np.random.default_rng(0).random((200, 12)), [150])

    def bowl(points):
        return ((points - 0.5) ** 2).sum(axis=1)

    with pytest.warns(UserWarning, match="outside"):
        np.testing.assert_allclose(Surrogate().fit(train, bowl(train)).predict(new), bowl(new), rtol=0.01)


def test_the_median_run_decides_the_loss_and_not_the_hardest():
    points, runs = np.arange(21.0)[:, None] / 20, np.arange(21) // 3
    objective = search.Objective(Examples.of(points, points), Folds.of(points, runs), None, np.zeros(1))
    errors = np.exp(np.repeat([9, 2, 0, 1, 4, 3, 9], 3))[None]
    assert objective._held_out_loss(errors)[0] == pytest.approx(2)


def test_a_batch_of_suggestions_fills_each_gap_once():
    runs = np.array([0, 0.02, 0.04, 0.48, 0.5, 0.52, 0.96, 0.98, 1])[:, None]
    model = Surrogate(RBF("matern_linear", 5.0), 1e-9).fit(runs, 3 + np.sin(6 * runs * [1, 2]))
    assert sorted(model.suggest(2)[:, 0]) == pytest.approx([0.26, 0.74], abs=0.08)


def test_a_sample_of_the_rows_stands_for_all_of_them():
    points = qmc.Halton(2, seed=0).random(300)
    examples = Examples.of(points, np.sin(points @ [[3], [2]]))
    folds = Folds.of(points, limit=40)
    fitted, errors = KernelRegressor.fit(examples, folds, choose(examples, folds, PARAMETERS))
    assert len(fitted.function.centers) == 300 and np.isfinite(errors.of_rows(300)).sum() == 40
