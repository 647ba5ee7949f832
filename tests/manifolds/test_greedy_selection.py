"""The fast selection against one solve for each candidate."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.manifolds.greedy import select_modes
from kernel_manifolds.manifolds.greedy_pool import CandidatePool


def products(latent):
    r = latent.shape[1]
    return np.column_stack([latent[:, i] * latent[:, j] for i in range(r) for j in range(i, r)])


def residual_by_lstsq(latent, targets, lam):
    features = products(latent)
    p = features.shape[1]
    stacked = np.vstack([features, np.sqrt(lam) * np.eye(p)])
    weights = np.linalg.lstsq(stacked, np.vstack([targets, np.zeros((p, targets.shape[1]))]))[0]
    return np.sum((targets - features @ weights) ** 2)


def residual_in_80_digits(latent, targets, lam):
    """The residual is λ (ΦΦᵀ + λI)⁻¹ T; here by Gauss-Jordan elimination."""
    exact = np.frompyfunc(Decimal, 1, 1)
    with localcontext(prec=80):
        features, n = products(exact(latent)), len(latent)
        system = np.hstack([features @ features.T + exact(lam * np.eye(n)), exact(targets)])
        for i in range(n):
            pivot_row = system[i] / system[i, i]
            system -= np.outer(system[:, i], pivot_row)
            system[i] = pivot_row
        return float(np.sum((Decimal(lam) * system[:, n:]) ** 2))


def slow_steps(values, r, lam, n_candidates, residual):
    """For each step, every candidate's residual."""
    chosen = []
    for _ in range(r):
        pool = [mode for mode in range(values.shape[1]) if mode not in chosen][:n_candidates]
        scores = {
            c: residual(values[:, [*chosen, c]], values[:, [t for t in pool if t != c]], lam) for c in pool
        }
        chosen.append(min(scores, key=scores.get))
        yield chosen[-1], scores


def random_coordinates(seed, n_snapshots, n_modes):
    return np.random.default_rng(seed).normal(size=(n_snapshots, n_modes)) * 0.9 ** np.arange(n_modes)


def smooth_coordinates():
    """A smooth curve, on which the products of the modes are numerically dependent."""
    t, x = np.linspace(0, 1, 24)[:, None], np.linspace(0, 1, 40)
    snapshots = 30 * np.exp(-8 * (x - t) ** 2)
    left, singular, _ = np.linalg.svd(snapshots - snapshots.mean(axis=0), full_matrices=False)
    return (left * singular)[:, :12]


@given(st.integers(0, 10**6), st.integers(2, 14), st.integers(-11, 10), st.integers(1, 7))
def test_selection_equals_one_solve_for_each_candidate(seed, n_candidates, exponent, r):
    values, lam = random_coordinates(seed, 50, 12), 10.0**exponent
    expected = [mode for mode, _ in slow_steps(values, r, lam, n_candidates, residual_by_lstsq)]
    assert list(select_modes(values, r, lam, n_candidates)) == expected


@pytest.mark.parametrize("lam", [1e-11, 1e-4, 1.0, 1e10])
@pytest.mark.parametrize(
    "values", [random_coordinates(0, 24, 10), smooth_coordinates()], ids=["random", "smooth"]
)
def test_shared_residuals_are_within_the_round_off_they_state(values, lam):
    pool = CandidatePool(values, 7, 6, lam)
    for step, (mode, expected) in enumerate(slow_steps(values, 6, lam, 6, residual_in_80_digits)):
        candidates, residuals, round_off = pool.residuals()
        assert sorted(candidates) == list(expected), step
        np.testing.assert_allclose(residuals, [expected[c] for c in candidates], rtol=1e-6, atol=round_off)
        pool.choose(mode)


@pytest.mark.parametrize("lam", [1e-11, 1e-3, 1e10])
@pytest.mark.parametrize(
    "values",
    [random_coordinates(1, 14, 13), np.tile(random_coordinates(2, 12, 11), (2, 1)), smooth_coordinates()],
    ids=["wide", "repeated", "dependent"],
)
def test_selection_with_more_features_than_snapshots_equals_exact_arithmetic(values, lam):
    expected = [mode for mode, _ in slow_steps(values, 9, lam, 5, residual_in_80_digits)]
    assert list(select_modes(values, 9, lam, 5)) == expected


def test_zero_penalty_ignores_exactly_dependent_features():
    values = random_coordinates(3, 60, 8)
    values[:, :3] = np.sign(values[:, :3]) * [3, 2, 1.5]  # their squares are all constant
    expected = [mode for mode, _ in slow_steps(values, 6, 0.0, 8, residual_by_lstsq)]
    assert list(select_modes(values, 6, 0.0, 8)) == expected


def test_every_mode_can_be_chosen():
    assert sorted(select_modes(random_coordinates(4, 30, 5), 5, 1e-3, 200)) == [0, 1, 2, 3, 4]
