from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares
from sklearn.exceptions import ConvergenceWarning

from kernel_manifolds import POD, AlternatingQM, FeatureManifold
from kernel_manifolds.kernels import Powers, Quadratic
from kernel_manifolds.manifolds import alternating
from kernel_manifolds.pod.modes import compute_modes

X, Y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 4, 41), np.linspace(0, 4, 41)))
SURFACE = np.column_stack([X, Y, np.sin(X) * np.cos(Y)])


def decoded(model, snapshots):
    return model.inverse_transform(model.transform(snapshots))


def percent_error(model, snapshots=SURFACE):
    centred = snapshots - snapshots.mean(axis=0)
    return 100 * np.linalg.norm(snapshots - decoded(model, snapshots)) / np.linalg.norm(centred)


def curved(seed, n_snapshots=40):
    rng = np.random.default_rng(seed)
    parameters = rng.uniform(-1, 1, (n_snapshots, 3)) * [1.5, 1.0, 0.5]
    return np.sin(parameters @ rng.normal(size=(3, 12)) + rng.normal(size=12))


def test_surface_matches_the_authors_code():
    assert percent_error(POD(2).fit(SURFACE)) == pytest.approx(22.5640, abs=1e-4)
    assert percent_error(FeatureManifold(2, 1, Powers(2, 3), 0).fit(SURFACE)) == pytest.approx(
        21.0644, abs=1e-4
    )
    model = AlternatingQM(2, 1, Powers(2, 3), 0, encoder="closest").fit(SURFACE)
    assert model.n_iter_ == 14
    assert percent_error(model) == pytest.approx(10.4046, abs=1e-3)
    assert percent_error(model.set_params(encoder="linear")) == pytest.approx(14.152, abs=1e-3)


def plain_fit(snapshots, r, m, features, lam, n_sweeps):
    """The published algorithm in the full space. Returns the snapshots, linearly encoded and decoded."""
    centred = snapshots - snapshots.mean(axis=0)
    frame = np.linalg.svd(centred)[2][: r + m]
    latent = centred @ frame[:r].T

    def ridge():
        phi = features(latent)
        return np.linalg.solve(phi.T @ phi + lam * np.eye(phi.shape[1]), phi.T @ centred @ frame[r:].T)

    def lift(q):
        return np.hstack([q, features(q) @ xi])

    xi = ridge()
    for _ in range(n_sweeps):
        padded = np.pad(lift(latent), ((0, 0), (0, centred.shape[1] - r - m)))
        frame = orthogonal_procrustes(padded, centred)[0][: r + m]
        xi = ridge()
        for j, x in enumerate(centred):
            latent[j] = least_squares(
                lambda q, x=x, f=frame: x - lift(q[None])[0] @ f, latent[j], ftol=1e-12
            ).x
    return snapshots.mean(axis=0) + lift(centred @ frame[:r].T) @ frame


@pytest.mark.parametrize(
    ("r", "m", "features"),
    [(3, 4, Quadratic()), (2, 7, Quadratic()), (2, 3, Powers(2, 3)), (2, 2, lambda q: np.cos(q / 2))],
    ids=["quadratic", "more modes than features", "powers", "function"],
)
def test_fit_equals_the_plain_algorithm(r, m, features):
    snapshots = curved(0)
    model = AlternatingQM(r, m, features, 1e-2, tol=3e-3).fit(snapshots)
    expected = plain_fit(snapshots, r, m, features, 1e-2, model.n_iter_)
    np.testing.assert_allclose(decoded(model, snapshots), expected, atol=1e-3)
    frame = np.vstack([model.basis_, model.augmenting_basis_])
    np.testing.assert_allclose(frame @ frame.T, np.eye(r + m), atol=1e-12)


@given(
    st.integers(0, 10**6),
    st.integers(1, 6),
    st.integers(0, 5),
    st.sampled_from([Quadratic(), Powers(2, 3)]),
    st.sampled_from([0.0, 1e-11, 1e-3, 1.0, 1e10]),
    st.sampled_from([14, 40]),
)
def test_objective_never_rises(seed, r, m, features, lam, n_snapshots):
    training = compute_modes(curved(seed, n_snapshots), None).training
    start, values = FeatureManifold(r, m, features, lam)._fit_modal(training, r, m), training.values

    def objective(approximation, correction):
        return np.sum((values - approximation) ** 2) + lam * np.sum(correction.coefficients**2)

    history = [objective(start.reconstruct(values), start.correction)]
    for sweep in islice(alternating.sweeps(values, r, m, features, lam), 5):
        latent = sweep.points[:, :r]
        history.append(
            objective(np.hstack([latent, sweep.correction(latent)]) @ sweep.frame, sweep.correction)
        )
    assert np.all(np.diff(history) <= 1e-12 * np.sum(values**2))


def test_stopping_without_convergence_warns(monkeypatch):
    monkeypatch.setattr(alternating, "MAX_SWEEPS", 3)
    with pytest.warns(ConvergenceWarning, match="3 sweeps.*tol = 0.001"):
        model = AlternatingQM(2, 1, Powers(2, 3), 0).fit(SURFACE)
    assert model.n_iter_ == 3


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_auto_does_not_depend_on_the_units(unit):
    snapshots = curved(1)
    plain, scaled = (AlternatingQM(3).fit(factor * snapshots) for factor in (1, unit))
    np.testing.assert_allclose(decoded(scaled, unit * snapshots) / unit, decoded(plain, snapshots), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_components", 4),
        ("n_augmenting", 2),
        ("regularization", -1.0),
        ("tol", -1.0),
        ("features", "cubic"),
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        AlternatingQM(**{"n_components": 2, name: value}).fit(SURFACE)
