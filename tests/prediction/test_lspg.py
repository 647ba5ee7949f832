"""Expected values come from the full solvers: a closed form for the heat equation, and Burgers' own sweep."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from kernel_manifolds import LSPG, POD, KernelManifold, SensorManifold, load
from kernel_manifolds.prediction.lspg.sampling import samples
from kernel_manifolds.problems import plane_burgers

N, STEPS, TRAINING, NEW = 300, 20, [0.5, 0.8, 1.1, 1.4, 1.7], 1.25
X = np.arange(1, N + 1) / (N + 1)
LAPLACIAN = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(N, N)).tocsr() * (N + 1) ** 2
SINES = np.sqrt(2 / (N + 1)) * np.sin(np.pi * np.outer(np.arange(1, N + 1), X))
RATES = 2 * (1 - np.cos(np.pi * X)) * (N + 1) ** 2
SOURCE = np.exp(-100 * (X - 0.3) ** 2)


class Heat:
    """Backward Euler for u_t = μ u_xx, with a source that swings in time."""

    def __init__(self, rows):
        self.rows, self.cells = rows, np.unique(LAPLACIAN[rows].indices)[::-1]
        self.laplacian = LAPLACIAN[rows][:, self.cells]
        self.own = sparse.eye_array(N, format="csr")[rows][:, self.cells]

    def residual(self, state, previous, parameters, step):
        source = np.cos(step / 2) * SOURCE[self.rows]
        return self.own @ (state - previous) - 1e-3 * parameters[0] * (self.laplacian @ state) - source


class HeatWithJacobian(Heat):
    def jacobian(self, state, previous, parameters, step):
        return self.own - 1e-3 * parameters[0] * self.laplacian


def heat(mu, n_steps=STEPS):
    states = [SINES @ np.sin(np.pi * X)]
    for step in range(1, n_steps + 1):
        states.append((states[-1] + np.cos(step / 2) * SINES @ SOURCE) / (1 + 1e-3 * mu * RATES))
    return np.array(states) @ SINES


RUNS = np.array([heat(mu) for mu in TRAINING])


def error(found, true):
    return np.mean(np.linalg.norm(found - true, axis=-1) / np.linalg.norm(true, axis=-1))


@pytest.fixture(scope="module")
def model():
    return LSPG(POD(6), Heat).fit(RUNS, TRAINING)


def test_a_sample_solves_a_new_run_about_as_well_as_the_manifold_holds_it(model):
    true, pod = heat(NEW), model.manifold_
    missed = error(model.predict(true[0], STEPS, [NEW]), true)
    assert missed < 3 * error(pod.inverse_transform(pod.transform(true)), true) < 0.01
    assert len(model.rows_) <= N / 3 and (model.weights_ > 0).all()
    assert missed / 3 < model.tuning_.estimated_error < 3 * missed
    assert "Estimated relative error" in str(model.tuning_)


@pytest.mark.parametrize("equations", [Heat, HeatWithJacobian])
def test_a_step_on_all_the_rows_is_the_least_squares_solution(equations):
    pod = POD(3).fit(list(RUNS))
    found = LSPG(pod, equations, "all").fit(RUNS[:2], TRAINING[:2]).predict(RUNS[0, 0], 1, [NEW], latent=True)
    matrix = sparse.eye_array(N) - 1e-3 * NEW * LAPLACIAN
    known = pod.inverse_transform(found[0]) + np.cos(0.5) * SOURCE - matrix @ pod.offset_
    np.testing.assert_allclose(found[1], np.linalg.lstsq(matrix @ pod.basis_.T, known)[0], rtol=1e-6)


def test_steps_read_only_the_sample_and_report_the_norm_of_the_whole_residual(model):
    sizes = set()

    class Watched(Heat):
        def residual(self, state, *given):
            sizes.add((len(self.rows), len(state)))
            return super().residual(state, *given)

    watched = LSPG(model.manifold_, Watched, 30).fit(RUNS[1:4], TRAINING[1:4])
    sizes.clear()
    states, norms = watched.predict(RUNS[0, 0], STEPS, [NEW], return_residuals=True)
    assert sizes == {(len(watched.rows_), watched.tuning_.n_cells)} and len(watched.rows_) <= 30
    whole = Heat(np.arange(N))
    states = states[:, whole.cells]
    true = [np.linalg.norm(whole.residual(states[k], states[k - 1], [NEW], k)) for k in range(1, STEPS + 1)]
    assert np.sum(norms) == pytest.approx(np.sum(true), rel=0.2)


def changed(residual=lambda values, step: values, jacobian=lambda matrix: matrix):
    class Changed(HeatWithJacobian):
        def residual(self, state, previous, parameters, step):
            return residual(super().residual(state, previous, parameters, step), step)

        def jacobian(self, *arguments):
            return jacobian(super().jacobian(*arguments))

    return Changed


class ShortStencil(Heat):
    def __init__(self, rows):
        self.rows = self.cells = rows
        self.laplacian, self.own = LAPLACIAN[rows][:, rows], sparse.eye_array(len(rows))


class OutsideTheMesh(Heat):
    def __init__(self, rows):
        self.cells = rows + 1


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (changed(lambda values, step: values[:-1]), "Part.residual must return .* shape"),
        (changed(lambda values, step: values[:, None]), "Part.residual must return .* shape"),
        (changed(lambda values, step: values * np.nan), "not finite on training run 0 at step 1"),
        (changed(jacobian=lambda matrix: matrix[:, 1:]), "Part.jacobian must have shape"),
        (changed(jacobian=lambda matrix: 1.01 * matrix), "Part.jacobian disagrees"),
        (ShortStencil, "another value among"),
        (OutsideTheMesh, "Part.cells"),
        (len, "must give a Part"),
    ],
)
def test_a_faulty_part_is_refused_at_the_fit(equations, message):
    with pytest.raises(ValueError, match=message):
        LSPG(POD(4), equations).fit(RUNS, TRAINING)


@pytest.fixture
def path(model, tmp_path):
    model.save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


def test_a_residual_that_is_not_finite_is_reported_and_the_steps_before_it_are_kept(model, path):
    broken = load(path, equations=changed(lambda values, step: values * (np.nan if step == 7 else 1)))
    with pytest.warns(UserWarning, match="Step 7 .* not finite"):
        states = broken.predict(RUNS[0, 0], STEPS, [NEW])
    np.testing.assert_allclose(states[:7], model.predict(RUNS[0, 0], 6, [NEW]), atol=1e-6)
    assert np.isnan(states[7:]).all()


def test_a_step_that_does_not_converge_and_a_large_residual_are_reported(path):
    stuck = load(path, equations=changed(lambda values, step: 0 * values + 1 if step == 4 else values))
    with pytest.warns(UserWarning) as caught:
        assert np.isfinite(stuck.predict(RUNS[0, 0], 5, [NEW])).all()
    assert [str(own.message)[:23] for own in caught] == ["Step 4 did not converge", "Step 4 has a residual o"]


def test_a_loaded_model_solves_as_before_once_it_has_its_equations(model, path, tmp_path):
    again = load(path, equations=Heat)
    assert np.array_equal(again.predict(RUNS[0, 0], 5, [NEW]), model.predict(RUNS[0, 0], 5, [NEW]))
    assert again.tuning_ == model.tuning_
    with pytest.raises(ValueError, match=r"load\(path, equations="):
        load(path).predict(RUNS[0, 0], 5, [NEW])
    model.manifold_.save(tmp_path / "pod.nc")
    with pytest.raises(ValueError, match="takes no equations"):
        load(tmp_path / "pod.nc", equations=Heat)


def test_snapshots_of_every_other_step_are_noticed_or_declared(model):
    with pytest.warns(UserWarning, match="do not solve these equations"):
        LSPG(POD(6), HeatWithJacobian).fit(RUNS[:3, ::2], TRAINING[:3])
    sparser = LSPG(POD(6), HeatWithJacobian).fit(RUNS[:, ::2], TRAINING, every=2)
    assert sparser.tuning_.estimated_error < 3 * model.tuning_.estimated_error


def test_one_run_without_parameters_is_continued_and_has_no_estimate():
    class Fixed(Heat):
        def residual(self, state, previous, parameters, step):
            return super().residual(state, previous, [NEW], step)

    model = LSPG(POD(6), Fixed).fit(heat(NEW))
    assert error(model.predict(RUNS[0, 0], 24), heat(NEW, 24)) < 0.02
    assert "too few runs" in str(model.tuning_)


def test_a_sensor_manifold_is_solved_on_too():
    model = LSPG(SensorManifold(6), HeatWithJacobian).fit(RUNS[1:4], TRAINING[1:4])
    assert error(model.predict(RUNS[0, 0], STEPS, [NEW]), heat(NEW)) < 0.01


def test_labelled_variables_reach_the_residual_in_their_own_units():
    def fields(mu):
        velocity = plane_burgers.simulate(mu, 0.02, 10, 0.5, 12).velocity
        return xr.Dataset({"u": velocity[:, 0], "v": velocity[:, 1]})

    table, true = {"mu1": [4.0, 4.5, 5.5], "mu2": [0.02] * 3}, fields(5.0)
    model = LSPG(POD(8), plane_burgers.equations(10, 0.5)).fit([fields(mu) for mu in table["mu1"]], table)
    found = model.predict(true.isel(snapshot=0), 12, {"mu2": 0.02, "mu1": 5.0})
    np.testing.assert_allclose(found.u, true.u, atol=0.03)
    np.testing.assert_allclose(found.v, true.v, atol=0.03)


def test_added_runs_make_a_manifold_better_for_solving():
    def burgers(mu):
        return plane_burgers.simulate(*mu, 14, 1.0, 16).velocity.values.reshape(17, -1)

    table, equations = [(a, b) for a in (3.5, 5.5) for b in (0.015, 0.03)], plane_burgers.equations(14, 1.0)
    runs, true = [burgers(mu) for mu in table], burgers((4.4, 0.021))
    tuned, plain = (
        LSPG(own, equations).fit(runs, table) for own in (KernelManifold(4), KernelManifold(4).fit(runs))
    )
    assert tuned.tuning_.n_added_runs > plain.tuning_.n_added_runs == 0
    errors = [error(own.predict(true[0], 16, (4.4, 0.021)), true) for own in (tuned, plain)]
    assert errors[0] < errors[1] / 2


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 12))
def test_a_sample_keeps_the_sums_of_as_many_conditions_as_it_may_have_rows(seed, rank):
    random = np.random.default_rng(seed)
    shares = random.normal(size=(30, rank)) @ random.normal(size=(rank, 400))
    [(rows, weights)] = samples(shares, [12], random)
    assert len(rows) <= 12 and (weights > 0).all()
    np.testing.assert_allclose(shares[:, rows] @ weights, shares.sum(axis=1), atol=1e-7)
