import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics.pairwise import polynomial_kernel

from kernel_manifolds.kernels import RBF, FeatureKernel, Polynomial, Powers, Quadratic
from kernel_manifolds.kernels.features import as_feature_map
from kernel_manifolds.kernels.spec import from_spec, to_spec

PAPER_TABLE = {
    "gaussian": lambda d: math.exp(-(d**2)),
    "matern_basic": lambda d: math.exp(-d),
    "matern_linear": lambda d: (1 + d) * math.exp(-d),
    "matern_quadratic": lambda d: (3 + 3 * d + d**2) * math.exp(-d),
    "inverse_quadratic": lambda d: 1 / (1 + d**2),
    "inverse_multiquadric": lambda d: (1 + d**2) ** -0.5,
    "thin_plate_spline": lambda d: d**2 * math.log(d) if d else 0.0,
}
X, Y = np.split(np.random.default_rng(0).standard_normal((9, 3)), [4])

sizes = st.floats(0.1, 2)
simple = st.one_of(
    st.builds(RBF, st.sampled_from(list(PAPER_TABLE)), sizes | st.tuples(sizes, sizes, sizes)),
    st.builds(Polynomial, st.integers(1, 5), sizes, st.none() | sizes),
    st.builds(
        FeatureKernel, st.sampled_from([Quadratic(), Powers(2, 3)]), st.sampled_from([None, np.eye(6) + 1])
    ),
)
kernels = st.recursive(
    simple,
    lambda inner: (
        st.builds(lambda a, b, c: a + c * b, inner, inner, sizes)
        | st.builds(lambda a, b: a * b, inner, inner)
    ),
    max_leaves=3,
)


@pytest.mark.parametrize("name", PAPER_TABLE)
def test_rbf_follows_the_papers_table(name):
    points = np.random.default_rng(1).standard_normal((200, 2))
    expected = np.array([[PAPER_TABLE[name](0.7 * math.dist(x, y)) for y in points] for x in points])
    np.testing.assert_allclose(RBF(name, 0.7)(points, points), expected, atol=1e-13)
    np.testing.assert_allclose(RBF(name, 0.7)(points[:190], points), expected[:190], atol=1e-13)


def test_one_epsilon_for_each_coordinate_stretches_the_points():
    stretch = np.array([0.1, 1.0, 3.0])
    np.testing.assert_allclose(RBF("gaussian", stretch)(X, Y), RBF("gaussian", 1)(X * stretch, Y * stretch))


def test_polynomial_matches_scikit_learn():
    np.testing.assert_allclose(Polynomial(4, c=0.5)(X, Y), polynomial_kernel(X, Y, degree=4, coef0=0.5))


def test_feature_maps_have_the_papers_order():
    assert Quadratic()(np.array([[2.0, 3.0, 5.0]])).tolist() == [[4, 6, 9, 10, 15, 25]]
    assert Powers(2, 3)(np.array([[2.0, 3.0]])).tolist() == [[4, 9, 8, 27]]


def test_feature_kernel_is_the_weighted_inner_product():
    phi, gram = Quadratic(), np.eye(6) + 0.5
    np.testing.assert_allclose(FeatureKernel(phi, gram)(X, Y), phi(X) @ gram @ phi(Y).T)
    np.testing.assert_allclose(FeatureKernel(phi)(X, Y), phi(X) @ phi(Y).T / 6)


def test_kernels_combine_as_their_values_do():
    a, b, c = RBF("gaussian", 0.1), Polynomial(2), RBF("matern_linear", 1.0)
    np.testing.assert_allclose((a + np.float64(2) * b * c)(X, Y), a(X, Y) + 2 * b(X, Y) * c(X, Y))


@given(kernels)
def test_gradient_and_diagonal_agree_with_the_values(kernel):
    slopes = np.stack([kernel(X + 1e-6 * e, Y) - kernel(X - 1e-6 * e, Y) for e in np.eye(3)], axis=2) / 2e-6
    np.testing.assert_allclose(kernel.gradient(X, Y), slopes, atol=1e-6 * (1 + np.abs(slopes).max()))
    np.testing.assert_allclose(kernel.diagonal(X), kernel(X, X).diagonal(), atol=1e-12)


@given(kernels)
def test_a_kernel_survives_json(kernel):
    again = from_spec(json.loads(json.dumps(to_spec(kernel))))
    assert again == kernel
    assert np.array_equal(again(X, Y), kernel(X, Y))


def test_a_users_feature_map_gets_a_jacobian():
    np.testing.assert_allclose(
        as_feature_map(np.sin).jacobian(X), np.cos(X)[..., None] * np.eye(3), atol=1e-8
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: RBF("gauss"), "gaussian"),
        (lambda: RBF("gaussian", 0), "epsilon"),
        (lambda: RBF("gaussian", [1, 2])(X, Y), "3 latent"),
        (lambda: Polynomial(1.5), "degree"),
        (lambda: -1 * Polynomial(), "factor"),
        (lambda: FeatureKernel(gram=-np.eye(3)), "positive definite"),
        (lambda: as_feature_map(np.ravel)(X), "features must map"),
        (lambda: from_spec({"type": "rbf", "name": "gaussian", "eps": 1}), "eps"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
