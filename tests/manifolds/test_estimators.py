import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, sparse
from scipy.interpolate import RBFInterpolator
from sklearn.decomposition import PCA
from sklearn.utils.estimator_checks import parametrize_with_checks

from kernel_manifolds import POD, AlternatingQM, FeatureManifold, GreedyQM, KernelManifold
from kernel_manifolds.kernels import RBF, FeatureKernel, Polynomial, Powers, Quadratic

GRID = np.linspace(0, 1, 80)
PULSES = np.exp(-((GRID - np.linspace(0.2, 0.8, 120)[:, None]) ** 2) / 0.01)
TRAIN, TEST = PULSES[::2], PULSES[1::2]
DECODERS = [
    POD(3),
    KernelManifold(3, 8, RBF("matern_quadratic", 0.5), 1e-6, normalize=True),
    KernelManifold(3, 8, RBF("gaussian", 0.3) + 2.0 * Polynomial(2) * RBF("matern_linear"), 1e-6),
    KernelManifold(3, 8, RBF("gaussian", 0.5), 1e-6, n_centers=15),
    KernelManifold(3, 8, FeatureKernel(), 1e-6, normalize=True),
    FeatureManifold(3, 8, Powers(2, 3), 1e-6),
    FeatureManifold(3, 8, np.sin, 1e-6),
    AlternatingQM(3, 8, regularization=1e-3),
    GreedyQM(3, 1e-3),
]


def round_trip(model, data=TEST):
    return model.inverse_transform(model.transform(data))


@parametrize_with_checks(
    [
        POD(1),
        KernelManifold(1),
        KernelManifold(1, kernel=RBF("gaussian"), regularization=1e-3, encoder="closest"),
        FeatureManifold(1),
        AlternatingQM(1),
        GreedyQM(1),
    ]
)
def test_scikit_learn_contract(estimator, check):
    check(estimator)


def test_pod_matches_pca():
    model, peer = POD(4).fit(TRAIN), PCA(4, svd_solver="full").fit(TRAIN)
    np.testing.assert_allclose(round_trip(model), round_trip(peer), atol=1e-12)
    np.testing.assert_allclose(model.singular_values_, peer.singular_values_)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("offset", ["mean", None, PULSES[7]])
def test_kernel_manifold_equals_scipy_interpolation_in_the_full_space(offset, normalize):
    shift = TRAIN.mean(axis=0) if isinstance(offset, str) else 0 if offset is None else offset
    modes = np.linalg.svd(TRAIN - shift)[2]
    latent, asked = (TRAIN - shift) @ modes[:3].T, (TEST - shift) @ modes[:3].T
    span = np.ptp(latent, axis=0) if normalize else 1
    rest = (TRAIN - shift) @ modes[3:10].T @ modes[3:10]
    peer = RBFInterpolator(latent / span, rest, smoothing=1e-4, kernel="gaussian", epsilon=0.8, degree=-1)
    model = KernelManifold(3, 7, RBF("gaussian", 0.8), 1e-4, normalize, offset=offset).fit(TRAIN)
    np.testing.assert_allclose(round_trip(model), shift + asked @ modes[:3] + peer(asked / span), atol=1e-9)


@pytest.mark.parametrize("gram", [None, np.eye(6) + 0.3])
def test_feature_kernel_equals_the_papers_dual_formula(gram):
    model = KernelManifold(3, 7, FeatureKernel(Quadratic(), gram), 1e-2).fit(TRAIN)
    phi, asked = Quadratic()(model.transform(TRAIN)), model.transform(TEST)
    weight = np.eye(6) / 6 if gram is None else gram
    targets = (TRAIN - model.offset_) @ model.augmenting_basis_.T
    omega = np.linalg.solve(phi @ weight @ phi.T + 1e-2 * np.eye(60), targets)
    correction = Quadratic()(asked) @ weight @ phi.T @ omega @ model.augmenting_basis_
    np.testing.assert_allclose(
        round_trip(model), model.offset_ + asked @ model.basis_ + correction, atol=1e-9
    )


def test_feature_manifold_meets_geelens_example():
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 4, 41)] * 2))
    data = np.column_stack([x, y, np.sin(x) * np.cos(y)])
    for model, percent in [(POD(2), 22.5640), (FeatureManifold(2, 1, Powers(2, 3), 0), 21.0644)]:
        error = np.linalg.norm(round_trip(model.fit(data), data) - data) / np.linalg.norm(data - data.mean(0))
        assert 100 * error == pytest.approx(percent, abs=1e-4)


def test_fractions_follow_the_energy_criterion():
    noise = np.random.default_rng(0).standard_normal((150, 200)) / np.arange(1, 201)
    r, total = (PCA(fraction, svd_solver="full").fit(noise).n_components_ for fraction in (0.9, 0.995))
    model = FeatureManifold(0.9, 0.995, regularization=1).fit(noise)
    assert (len(model.basis_), len(model.augmenting_basis_)) == (r, total - r)


@pytest.mark.parametrize("kind", ["cells", "sparse", "dense"])
def test_weights_give_the_pod_of_that_inner_product(kind):
    mass = np.diag(1 + GRID) + (kind != "cells") * 0.3 * (np.eye(80, k=1) + np.eye(80, k=-1))
    weights = {"cells": 1 + GRID, "sparse": sparse.csr_matrix(mass), "dense": mass}[kind]
    model, root = POD(4, weights=weights).fit(TRAIN), linalg.sqrtm(mass)
    peer = PCA(4, svd_solver="full").fit(TRAIN @ root)
    np.testing.assert_allclose(model.basis_ @ mass @ model.basis_.T, np.eye(4), atol=1e-12)
    np.testing.assert_allclose(round_trip(model) @ root, round_trip(peer, TEST @ root), atol=1e-11)


@pytest.mark.parametrize("model", DECODERS, ids=lambda model: type(model).__name__)
def test_jacobian_and_chosen_cells_agree_with_the_decoder(model):
    q, cells = model.fit(TRAIN).transform(TEST)[20], [70, 3, 41]
    slopes = (model.inverse_transform(q + 1e-5 * np.eye(3)) - model.inverse_transform(q - 1e-5 * np.eye(3))).T
    np.testing.assert_allclose(model.jacobian(q), slopes / 2e-5, atol=1e-6)
    np.testing.assert_allclose(model.jacobian([q, q], cells)[1], slopes[cells] / 2e-5, atol=1e-6)
    np.testing.assert_allclose(
        model.inverse_transform(q, cells), model.inverse_transform(q)[cells], atol=1e-12
    )


def test_closest_encoder_is_never_worse():
    model = KernelManifold(2, 10, RBF("gaussian", 0.3), 1e-2).fit(TRAIN)
    linear = np.linalg.norm(round_trip(model) - TEST, axis=1)
    closest = np.linalg.norm(round_trip(model.set_params(encoder="closest")) - TEST, axis=1)
    assert (closest <= linear * (1 + 1e-12)).all()
    assert closest.mean() < 0.95 * linear.mean()


def test_labelled_fields_come_back_with_their_mask_and_units():
    values = PULSES.reshape(120, 8, 10).copy()
    values[:, 2, 3] = np.nan
    coords = {"time": np.arange(120.0), "x": np.arange(10.0)}
    field = xr.DataArray(values, coords, ("time", "y", "x"), name="u", attrs={"units": "K"})
    model = KernelManifold(3, kernel=RBF("matern_basic"), regularization=1e-12).fit(field)
    back = round_trip(model, field)
    xr.testing.assert_allclose(back, field, atol=1e-8)
    assert (back.name, back.units) == ("u", "K")
    np.testing.assert_allclose(
        model.inverse_transform(model.transform(field), [24]), values[:, 2, 4:5], atol=1e-8
    )


def test_repeated_snapshots_are_ordinary_input():
    once = KernelManifold(3, 8, RBF("matern_linear"), 1e-3).fit(TRAIN)
    twice = KernelManifold(3, 8, RBF("matern_linear"), 2e-3).fit(np.vstack([TRAIN, TRAIN]))
    np.testing.assert_allclose(round_trip(twice), round_trip(once), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (FeatureManifold(5, 6), PULSES[::12], r"n_augmenting = 11, but these 10 snapshots have rank 9"),
        (POD(1), np.full((5, 4), 0.1), "rank 0"),
        (POD(0), TRAIN, "n_components"),
        (POD(2, offset="median"), TRAIN, "offset"),
        (POD(2, weights=GRID - 0.1), TRAIN, "entry 0"),
        (POD(2, weights=np.ones((80, 80)) - 2 * np.eye(80)), TRAIN, "positive definite"),
        (POD(1), np.array([[1, 2], [3, np.nan], [0, 1]]), "snapshot 1 has nan at value 1"),
        (KernelManifold(2, kernel="gaussian"), TRAIN, "kernel must be"),
        (KernelManifold(2, regularization=-1), TRAIN, "regularization"),
        (KernelManifold(2, encoder="best"), TRAIN, "encoder"),
        (KernelManifold(2, 2, RBF("thin_plate_spline"), 1.0, n_centers=9), TRAIN, "positive definite"),
    ],
)
def test_bad_input_is_named(model, data, message):
    with pytest.raises(ValueError, match=message):
        model.fit(data)


def test_importing_the_estimators_loads_no_heavy_package():
    code = "import sys; from kernel_manifolds import *; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "sklearn" in loaded.split()
    assert not {"matplotlib", "numba", "dask", "snakemake"} & set(loaded.split())
