import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import KFold, TimeSeriesSplit

from kernel_manifolds.regression.folds import Folds, grid_in_order

GRID = np.indices((4, 5)).reshape(2, -1).T / [3, 4]


def sets_of(folds, partition=0, scored=False):
    labels = np.where(folds.is_scored[partition] | (not scored), folds.labels[partition], -1)
    return {frozenset(folds.rows[labels == label].tolist()) for label in set(labels) - {-1}}


@given(st.sampled_from([0, 1e-9, 1e-4, 3e-3]), st.integers(2, 5), st.booleans(), st.integers(0, 99))
def test_repeated_runs_are_held_out_together(jitter, n_copies, are_parameters, seed):
    rng = np.random.default_rng(seed)
    first = (np.transpose([rng.permutation(9), rng.permutation(9)]) + 0.3 * rng.random((9, 2))) / 9
    originals = rng.permutation(np.repeat(np.arange(9), n_copies))
    places = first[originals] + jitter * rng.random((len(originals), 2))
    folds = Folds.of(places, are_parameters=are_parameters)
    assert sets_of(folds) == {frozenset(np.flatnonzero(originals == run).tolist()) for run in range(9)}
    assert str(folds) == "one row at a time, with its twins"


def test_a_run_that_was_made_twice_is_one_fold():
    speeds = np.repeat([0, 0.3, 0.3 + 1e-6, 0.7, 1], 6)
    folds = Folds.of(np.c_[speeds, np.random.default_rng(0).random(30) * 1e-9], np.arange(30) // 6)
    assert frozenset(range(6, 18)) in sets_of(folds) and len(sets_of(folds)) == 4


def test_values_spread_in_their_logarithm_are_no_twins():
    assert len(sets_of(Folds.of(np.geomspace(1e-6, 1, 20)[:, None], are_parameters=True))) == 20


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_grid_is_held_out_by_its_inner_lines(dtype):
    mixed = np.where(np.arange(20)[:, None] % 2, GRID, GRID.astype(dtype))
    folds = Folds.of(mixed, are_parameters=True)
    for axis, column in enumerate(GRID.T):
        inner = {frozenset(np.flatnonzero(column == value).tolist()) for value in np.unique(column)[1:-1]}
        assert sets_of(folds, axis, scored=True) == inner
    assert folds.axes.tolist() == [[True, False], [False, True]]
    assert folds.mean(np.repeat([[1.0], [3.0]], 20, axis=1)) == 3


@given(st.lists(st.integers(0, 5), min_size=20, max_size=20).filter(lambda names: len(set(names)) > 1))
def test_no_fold_splits_a_group_on_a_grid(groups):
    for labels in Folds.of(GRID, groups, are_parameters=True).labels:
        assert all(len(set(labels[np.equal(groups, name)])) == 1 for name in set(groups))
        assert len(set(labels)) > 1


def test_the_centre_of_a_one_at_a_time_design_stays_in():
    steps = [0, 0.25, 0.75, 1]
    places = [np.where(np.arange(3) == axis, step, 0.5) for axis in range(3) for step in steps]
    folds = Folds.of(np.array([*places, [0.5] * 3]), are_parameters=True)
    assert max(rows.shape[1] for _, rows in folds.stacks) == 1


@given(st.permutations(range(5)), st.integers(12, 50))
def test_interior_runs_are_held_out_at_the_same_times(order, length):
    parameter, time = np.repeat(order, 50), np.tile(np.arange(50), 5)
    folds = Folds.of(np.column_stack([parameter, time]), parameter.astype(str)).sample(5 * length)
    held = [sorted(rows) for rows in sets_of(folds, scored=True)]
    assert sorted(np.unique(parameter[rows]).item() for rows in held) == [1, 2, 3]
    assert len({tuple(time[rows]) for rows in held}) == 1
    assert np.diff(time[held[0]]).max() < 2.5 * 50 / length


def test_many_short_runs_stay_whole_in_a_sample():
    folds = Folds.of(np.arange(2000.0)[:, None], np.arange(2000) // 2, limit=500)
    assert len(folds) == 500 and {len(rows) for rows in sets_of(folds)} == {2}


def test_only_rows_in_a_grids_order_are_taken_for_a_grid():
    grid = np.indices((4, 5, 6)).reshape(3, -1).T / [3, 4, 5]
    np.testing.assert_allclose(grid_in_order(np.sin(grid)), grid)
    assert grid_in_order(np.random.default_rng(0).random((120, 3))) is None
    assert grid_in_order(np.sin(np.arange(60)[:, None] * np.linspace(0, 1, 8))) is None


def test_only_rows_that_follow_one_another_have_stretches():
    series = np.sin(np.arange(100)[:, None] * [0.1, 0.23])
    assert sets_of(Folds.of(series).stretches()) == {frozenset(range(i, i + 20)) for i in range(0, 100, 20)}
    assert frozenset(range(45, 56)) in sets_of(Folds.of(series).stretches(), scored=True)
    assert Folds.of(np.random.default_rng(0).permutation(series)).stretches() is None
    assert frozenset([*range(10), *range(50, 60)]) in sets_of(
        Folds.of(series, np.arange(100) // 50).stretches()
    )


@pytest.mark.parametrize(
    ("places", "is_too_few"),
    [
        (np.linspace(0, 1, 3)[:, None], True),
        (np.linspace(0, 1, 4)[:, None], False),
        (np.repeat(np.linspace(0, 1, 3), 5)[:, None], True),
        (np.random.default_rng(0).random((6, 4)), True),
        (np.random.default_rng(0).random((7, 4)), False),
        (np.indices((2, 2, 2, 2)).reshape(4, -1).T * 1.0, True),
    ],
)
def test_too_few_runs(places, is_too_few):
    assert Folds.of(places, are_parameters=True).is_too_few == is_too_few


def test_given_splits_are_kept_to():
    assert sets_of(Folds.of(GRID, cv=4)) == {frozenset(test.tolist()) for _, test in KFold(4).split(GRID)}
    assert all(len(set(GRID[list(rows), 1])) == 1 for rows in sets_of(Folds.of(GRID, GRID[:, 1], cv=5)))
    folds = Folds.of(GRID, cv=TimeSeriesSplit(3))
    assert [sets_of(folds, index) for index in range(3)] == [{frozenset(range(i, 20))} for i in (5, 10, 15)]
    assert sets_of(folds, 0, scored=True) == {frozenset(range(5, 10))}


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        ("loo", "cv must be"),
        (1, "cv must be"),
        ([], "no split"),
        ([([0, 1], [1, 2])], "other rows to test on"),
        ([([], [1])], "rows to train on"),
        ([([0, 1], [20])], "among 20"),
    ],
)
def test_bad_splits_are_named(cv, message):
    with pytest.raises(ValueError, match=message):
        Folds.of(GRID, cv=cv)


def test_a_gain_is_clear_beyond_one_standard_error_over_the_folds():
    folds = Folds.of(GRID, cv=2)
    before = np.full((1, 20), 5.0)
    assert folds.is_clear_gain(before, before - np.repeat([1, 0.1], 10))
    assert not folds.is_clear_gain(before, before - np.repeat([1, -0.1], 10))
