import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds import POD
from kernel_manifolds.pod.centred import CentredMatrix, FrontMatrix, skipping_still_cells


def fronts(n_times, n_cells, speeds=(0.5, 0.8)):
    behind = np.vstack([s * np.linspace(0, 1, n_times)[:, None] - np.linspace(0, 1, n_cells) for s in speeds])
    return np.where(behind > 0, 5 + np.sin(9 * behind), 1.0)


@given(st.integers(2, 30), st.integers(60, 5000), st.sampled_from([np.float32, np.float64, np.int16]))
def test_products_equal_those_of_the_whole_matrix(n_times, n_cells, dtype):
    data = fronts(n_times, n_cells).astype(dtype)
    offset, weights = data.mean(axis=0, dtype=float), np.random.default_rng(0).normal(size=(3, len(data)))
    matrix, whole = skipping_still_cells(CentredMatrix(data, offset)), data - offset
    assert isinstance(matrix, FrontMatrix)
    np.testing.assert_allclose(np.tril(matrix.gram()), np.tril(whole @ whole.T), atol=1e-9)
    np.testing.assert_allclose(matrix.combine_rows(weights), weights @ whole, atol=1e-11)


def test_data_that_changes_everywhere_is_left_alone():
    matrix = CentredMatrix(np.random.default_rng(0).random((20, 50)), np.zeros(50))
    assert skipping_still_cells(matrix) is matrix


def test_pod_of_fronts_meets_lapack():
    data = fronts(100, 6000)
    expected = np.linalg.svd(data - data.mean(axis=0), compute_uv=False)
    found = POD(60).fit(data).singular_values_
    np.testing.assert_allclose(found[:60], expected[:60], atol=1e-12 * expected[0], rtol=0)
