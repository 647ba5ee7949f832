import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator

from kernel_manifolds.transport import registration, warps
from kernel_manifolds.transport.grid import Grid, find_period
from kernel_manifolds.transport.neighbours import Scattered, neighbour_pairs

SEEDS = st.integers(0, 10_000)
QUICK = settings(max_examples=15, deadline=None, derandomize=True, database=None)


def even(*shape, periods=None):
    return Grid.of([np.arange(n) for n in shape], periods)


def half_way(grid, first, second):
    images = (values.reshape(1, *grid.shape) for values in (first, second))
    return registration.register(
        grid, *(registration.find_fronts(grid, image, np.ones(1)) for image in images)
    )


def mapped(grid, warp, points):
    """x + warp(x) at (n, 3) points, by SciPy."""
    used = np.array(grid.shape) > 1
    axes = [axis for axis, is_used in zip(grid.points(warp.shape), used, strict=True) if is_used]
    shifts = RegularGridInterpolator(axes, warp.reshape(*map(len, axes), 3))
    return points + shifts(points[:, used])


@pytest.mark.parametrize("shape", [(200,), (40, 60), (20, 24, 28)])
def test_registration_finds_how_far_a_front_moved_though_its_jump_doubles(shape):
    grid, x, n = even(*shape), np.indices(shape)[-1], shape[-1]
    first, second = np.tanh((x - 0.35 * n) / 1.5), 5 + 2 * np.tanh((x - 0.62 * n) / 1.5)
    half = half_way(grid, first, second)
    start = np.array([[*np.array(grid.shape[:2]) // 2, 0.35 * n]])
    end = mapped(grid, registration.one_way(grid, half), start)
    np.testing.assert_allclose(end - start, [[0, 0, 0.27 * n]], atol=0.25)
    np.testing.assert_allclose(half_way(grid, second, first), -half, atol=1e-3)


def test_a_slope_that_steepens_hardly_moves_the_warp():
    grid, x = even(800), np.arange(800.0)
    first, second = (0.2 * np.exp(rate * x) - np.tanh((x - 300) / 4) for rate in (0.002, 0.0028))
    # Laying equal slopes on each other would take a shift of 120 to 350 cells.
    shifts = 2 * half_way(grid, first, second)[0, 0, :, 2]
    assert np.abs(shifts).max() < 30 and abs(shifts[300 // 4]) < 0.25


def test_a_periodic_front_takes_the_short_way_through_the_seam():
    grid, x = even(128, periods=[128]), np.arange(128)
    pulse = np.exp(-(((x - 112) / 4) ** 2))
    np.testing.assert_allclose(2 * half_way(grid, pulse, np.roll(pulse, 41))[..., 2], 41, atol=0.05)


@QUICK
@given(SEEDS, st.sampled_from([(50,), (20, 30), (10, 12, 14)]), st.floats(0.1, 30))
def test_no_warp_is_left_folded(seed, shape, size):
    rng, grid = np.random.default_rng(seed), even(*shape)
    used = np.array(grid.shape) > 1
    wild = warps.unfold(grid, size * rng.standard_normal(grid.warp_shape) * used)
    half = half_way(grid, *rng.standard_normal((2, *shape)))
    points = rng.uniform(0.01, 0.99, (300, 3)) * grid.extent * used
    for warp in wild, half, -half:
        slopes = [
            (mapped(grid, warp, points + 1e-6 * e) - mapped(grid, warp, points)) / 1e-6 for e in np.eye(3)
        ]
        assert np.linalg.det(np.stack(slopes, axis=-1)).min() > 0


def test_inverse_and_composition_of_affine_warps_have_their_closed_forms():
    grid = even(41, 61)
    points = np.stack(np.meshgrid(*grid.points(grid.warp_shape), indexing="ij"), axis=-1) - [0, 20, 30]
    matrix = np.array([[1, 0, 0], [0, 1.3, 0.1], [0, -0.1, 1.4]])
    inverse = np.linalg.inv(matrix)
    shrink = warps.invert(grid, points @ matrix.T - points)
    np.testing.assert_allclose(shrink, points @ inverse.T - points, atol=1e-9)
    np.testing.assert_allclose(
        warps.compose(grid, shrink, shrink), points @ (inverse @ inverse).T - points, atol=1e-9
    )


@pytest.mark.parametrize("stretch", [0.01, 2])
def test_moving_an_image_shifts_it_in_space_not_in_cells(stretch):
    x = np.sinh(stretch * np.linspace(-1, 1, 300)) / np.sinh(stretch)
    grid = Grid.of([x])
    warp = np.tile([0, 0, 0.1 * grid.extent[2] / 2], (*grid.warp_shape[:3], 1))
    [moved] = warps.move(grid, np.tanh(5 * x).reshape(1, 1, 1, -1), warp)
    np.testing.assert_allclose(moved, np.tanh(5 * np.maximum(x - 0.1, -1)), atol=1e-4)


@QUICK
@given(st.floats(-40, 40))
def test_a_moved_step_does_not_ring(shift):
    grid = even(50, periods=[50])
    step = (np.arange(50) < 20).astype(float).reshape(1, 1, 1, -1)
    [moved] = warps.move(grid, step, np.tile([0, 0, shift], (*grid.warp_shape[:3], 1)))
    assert moved.min() == 0 and moved.max() == 1
    assert np.abs(moved - np.roll(moved, 1)).sum() == pytest.approx(2)


@pytest.mark.parametrize(
    ("field", "endpoint", "period"),
    [
        (lambda x, p: np.exp(5 * np.cos(2 * np.pi * (x - p))), False, 1),
        (lambda x, p: np.exp(5 * np.cos(2 * np.pi * (x - p))), True, 1),
        (lambda x, p: np.tanh((x - p) / 0.02), True, None),
        (lambda x, p: np.exp(-((x - p) ** 2) / 0.02), True, None),
        (lambda x, p: p + np.exp(-((x - 0.5) ** 2) / 0.002), True, None),
    ],
)
def test_a_period_is_found_only_where_something_passes_the_seam(field, endpoint, period):
    x = np.linspace(0, 1, 100, endpoint=endpoint)
    images = field(x, np.linspace(0, 0.9, 7)[:, None]).reshape(7, 1, 1, 1, -1)
    assert find_period(images, -1, x) == pytest.approx(period)


@QUICK
@given(SEEDS)
def test_convex_weights_are_close_to_delaunay_interpolation(seed):
    rng = np.random.default_rng(seed)
    points = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], rng.uniform(size=(60, 2))])
    query, values = rng.uniform(0.2, 0.8, 2), (points**2).sum(axis=1)
    weights = Scattered(points).convex(query)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(weights @ points, query, atol=0.01)
    assert weights @ values == pytest.approx(LinearNDInterpolator(points, values)(query).item(), abs=0.01)


def test_smooth_weights_follow_a_quadratic_from_three_by_three_points():
    def quadratic(p):
        return 1 + p[..., 0] - 2 * p[..., 0] ** 2 + p[..., 0] * p[..., 1] + 3 * p[..., 1] ** 2

    among, query = Scattered(np.indices((3, 3)).reshape(2, -1).T / 2), np.array([0.2, 0.7])
    weights = among.extended(query, among.convex(query), 2)
    assert weights @ quadratic(among.points) == pytest.approx(quadratic(query), abs=2e-3)


def test_neighbours_reach_across_the_gap_between_dense_runs():
    points = np.array([(t, run) for run in (0, 30) for t in range(20)])
    pairs = neighbour_pairs(np.linalg.norm(points[:, None] - points, axis=2))
    along, across = [(t, t + 1) for t in range(39) if t != 19], [(t, t + 20) for t in range(20)]
    assert set(map(tuple, pairs)) == {*along, *across}


def test_the_loops_load_where_no_cache_can_be_written():
    # With only this locator, numba finds no place for a cache, as on a read-only install.
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    code = "from kernel_manifolds.transport import loops; print(loops.move.stats.cache_path)"
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "None", done.stderr
