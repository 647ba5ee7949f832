import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.pod import routes
from kernel_manifolds.pod.centred import CentredMatrix
from kernel_manifolds.pod.modes import centred, compute_modes
from kernel_manifolds.pod.svd import truncated_svd

INDEX = np.arange(500)
SPECTRA = {
    "fast": 10.0 ** (-INDEX / 4),
    "slow": 1 / (1 + INDEX),
    "flat": 1 - INDEX / 1000,
    "algebraic": (1.0 + INDEX) ** -4,
    "noise floor": np.maximum(10.0 ** (-INDEX / 2), 1e-8 * (1 - INDEX / 1000)),
    "low rank": np.where(INDEX < 7, 1.0, 0.0),
}


@pytest.fixture(scope="module")
def singular_vectors():
    rng = np.random.default_rng(0)
    return np.linalg.qr(rng.standard_normal((500, 500)))[0], np.linalg.qr(rng.standard_normal((2200, 500)))[0]


def with_spectrum(vectors, name):
    return (vectors[0] * SPECTRA[name]) @ vectors[1].T


def assert_right(result, data, values):
    assert np.abs(result.values - values[: len(result.values)]).max() <= 1e-12 * values[0]
    assert np.abs(result.basis @ result.basis.T - np.eye(len(result.basis))).max() <= 1e-12
    assert np.abs(data @ result.basis.T - result.coordinates).max() <= 1e-11 * values[0]
    np.testing.assert_allclose(
        np.linalg.norm(result.coordinates, axis=0), values[: len(result.basis)], atol=1e-11
    )


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize(("k", "tall"), [(5, False), (40, False), (40, True), (500, False)])
def test_values_and_modes_are_right_on_any_decay(singular_vectors, name, k, tall):
    data = with_spectrum(singular_vectors, name)
    data = data.T if tall else data
    result = truncated_svd(centred(data, np.zeros(data.shape[1])), k)
    assert_right(result, data, SPECTRA[name])
    assert len(result.basis) == np.sum(SPECTRA[name][:k] > 2200 * 2.3e-16)


@pytest.mark.parametrize("name", ["fast", "slow", "noise floor", "low rank"])
@pytest.mark.parametrize("lazy", [False, True])
def test_krylov_controls_its_own_error(singular_vectors, name, lazy):
    data = with_spectrum(singular_vectors, name)
    matrix = centred(da.from_array(data, (130, 900)) if lazy else data, np.zeros(2200))
    result = routes.by_krylov(matrix, 20, 0.0, routes.sketch_rows(matrix, 40), np.inf)
    assert_right(result, data, SPECTRA[name])


@pytest.mark.parametrize("name", SPECTRA)
def test_lazy_values_and_modes_are_right_on_any_decay(singular_vectors, name):
    data = with_spectrum(singular_vectors, name)
    result = truncated_svd(centred(da.from_array(data, (130, 900)), np.zeros(2200)), 30)
    assert_right(result, data, SPECTRA[name])


def test_lazy_data_of_moderate_decay_is_read_three_times(singular_vectors):
    (left, right), values, reads = singular_vectors, 10.0 ** (-INDEX / 12), []
    data = (left * values) @ right.T
    lazy = da.from_array(data, -1).map_blocks(lambda rows: reads.append(1) or rows, meta=np.empty((0, 0)))
    modes = compute_modes(lazy, 45)
    assert len(reads) == 3
    expected = np.linalg.svd(data - data.mean(axis=0), compute_uv=False)
    assert np.abs(modes.singular_values - expected[:45]).max() <= 1e-12 * expected[0]
    np.testing.assert_allclose(modes.training.norms, np.linalg.norm(data, axis=1), rtol=1e-13)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_value_in_large_lazy_data_is_named(singular_vectors, bad):
    data = with_spectrum(singular_vectors, "slow")
    data[321, 7] = bad
    with pytest.raises(ValueError, match=f"snapshot 321 has {bad} at value 7"):
        compute_modes(da.from_array(data), 5)


def test_the_method_of_snapshots_declines_small_values(singular_vectors):
    assert routes.by_gram(centred(with_spectrum(singular_vectors, "fast"), np.zeros(2200)), 30, 0) is None


@pytest.mark.parametrize("lazy", [False, True])
def test_a_large_offset_costs_no_accuracy(singular_vectors, lazy):
    data = 1e4 + with_spectrum(singular_vectors, "algebraic")
    modes = compute_modes(da.from_array(data) if lazy else data, 30)
    expected = np.linalg.svd(data - modes.offset, compute_uv=False)
    np.testing.assert_allclose(
        modes.offset, data.astype(np.longdouble).mean(axis=0).astype(float), rtol=1e-15
    )
    assert np.abs(modes.singular_values - expected[:30]).max() <= 1e-12 * expected[0]


def test_data_in_a_few_cells_keeps_its_modes_orthonormal():
    data = np.zeros((600, 2000))
    data[:, :50] = np.random.default_rng(0).standard_normal((600, 50))
    matrix = centred(data, np.zeros(2000))
    result = routes.by_krylov(matrix, 20, 0.0, routes.sketch_rows(matrix, 40), np.inf)
    assert_right(result, data, np.linalg.svd(data[:, :50], compute_uv=False))


@given(st.integers(2, 30), st.integers(1, 30), st.integers(1, 8), st.sampled_from(["f8", "f4", ">f8", "i2"]))
def test_modes_and_what_they_miss_account_for_each_snapshot(n_snapshots, n_values, k, dtype):
    train, test = (100 * np.random.default_rng(k).standard_normal((2, n_snapshots, n_values))).astype(dtype)
    modes = compute_modes(train, k)
    for data, seen in ((train, modes.training), (test, modes.project(test))):
        squares = np.sum((data - train.mean(axis=0, dtype=float)) ** 2, axis=1)
        np.testing.assert_allclose(np.sum(seen.values**2, axis=1) + seen.missed**2, squares, atol=1e-6)
    assert (modes.basis.max(axis=1) >= -0.9999 * modes.basis.min(axis=1)).all()


@pytest.mark.parametrize("shape", [(150, 9000), (9000, 150)])
def test_products_over_many_tiles_equal_those_of_the_whole_matrix(shape):
    rng = np.random.default_rng(0)
    data, offset = rng.standard_normal(shape), rng.standard_normal(shape[1])
    weights, basis = rng.standard_normal((3, shape[0])), rng.standard_normal((3, shape[1]))
    matrix, whole = CentredMatrix(data, offset), data - offset
    np.testing.assert_allclose(matrix.combine_rows(weights), weights @ whole, atol=1e-10)
    np.testing.assert_allclose(matrix.project(basis), whole @ basis.T, atol=1e-10)
    np.testing.assert_allclose(matrix.row_norms().T, np.linalg.norm([whole, data], axis=2))
    distances = np.linalg.norm(whole - weights.T @ basis, axis=1)
    np.testing.assert_allclose(matrix.distances(weights.T, basis), distances)
