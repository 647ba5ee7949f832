"""The finite-volume scheme against pressio-demoapps' output and against exact solutions."""

import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from kernel_manifolds.problems.doublemach import wedge as gas
from kernel_manifolds.problems.doublemach.native import NativeStage, fastest_wave
from kernel_manifolds.problems.doublemach.snapshots import ORDERS
from kernel_manifolds.problems.doublemach.stepping import march, ssp3_step
from kernel_manifolds.problems.doublemach.wedge import GHOSTS, Wedge, interior

orders = st.sampled_from([1, 3, 5])
seeds = st.integers(0, 2**32 - 1)


def whole_stage(wedge, order):
    """A stage that computes every cell, as a state that is not the wedge's needs."""
    stage = NativeStage(wedge, order)
    stage.active = wedge.whole_rows()
    return stage


def wrap_round(state, time=0.0):
    g = GHOSTS
    state[:] = np.pad(state[g:-g, :, g:-g], [(g, g), (0, 0), (g, g)], mode="wrap")


def rate_of(cells, order, periodic=True):
    """The time derivative of (4, ny, nx) conserved variables."""
    wedge = Wedge(30, cells.shape[2], cells.shape[1])
    state = wedge.initial_state()
    interior(state)[:] = cells
    (wrap_round if periodic else wedge.fill_ghosts)(state, 0.01)
    whole_stage(wedge, order)(state, state.copy(), 0.0, 1.0)
    return interior(state) - cells


def rough_gas(seed, ny, nx):
    """Jumps of up to a factor of 400 between neighbours, where WENO needs its fallback."""
    rng = np.random.default_rng(seed)
    density, pressure = np.exp(rng.uniform(-3, 3, (2, ny, nx)))
    u, v = rng.uniform(-5, 5, (2, ny, nx))
    return gas.conserved(density, u, v, pressure)


def final_cells(wedge, stage, time_step, n_steps):
    *_, state = march(wedge, stage, stage.order, time_step, n_steps)
    return interior(state)


@pytest.mark.parametrize("reconstruction", ORDERS)
def test_rates_match_pressio(shared, reconstruction):
    reference = xr.load_dataset(shared("reference/pressio_rates.nc")).transpose("component", "y", "x", ...)
    rate = rate_of(reference.state.values, ORDERS[reconstruction], periodic=False)
    expected = reference.rate.sel(reconstruction=reconstruction).values
    # pressio fills its outer ghost layers differently.
    assert np.abs(rate - expected)[:, 3:-3, 3:-3].max() < 1e-9


@pytest.mark.parametrize("angle", [15, 30, 45])
def test_final_states_match_pressio(shared, angle):
    states = xr.load_dataset(shared("reference/pressio_states.nc")).state.sel(angle=angle)
    first_order, weno3 = states.sel(reconstruction=["first_order", "weno3"]).values.transpose(0, 3, 1, 2)
    wedge = Wedge(angle, 200, 50)
    assert np.abs(final_cells(wedge, NativeStage(wedge, 1), 5e-4, 500) - first_order).max() < 1e-9
    ours = gas.pressure(final_cells(wedge, NativeStage(wedge, 3), 5e-4, 500))
    assert np.abs(ours - gas.pressure(weno3)).sum() < 0.03 * gas.pressure(weno3).sum()


@given(seeds, orders, st.integers(3, 9), st.integers(3, 40))
def test_periodic_flow_conserves_mass_momentum_and_energy(seed, order, ny, nx):
    rate = rate_of(rough_gas(seed, ny, nx), order)
    assert np.all(np.abs(rate.sum(axis=(1, 2))) < 1e-13 * np.abs(rate).sum(axis=(1, 2)))


@given(seeds, orders)
def test_x_and_y_are_treated_alike(seed, order):
    # On square cells: four periods of a square tile fill the domain.
    tile, swapped = rough_gas(seed, 7, 7), [0, 2, 1, 3]
    rate = rate_of(np.tile(tile, 4), order)[..., :7]
    turned = rate_of(np.tile(tile[swapped].transpose(0, 2, 1), 4), order)[..., :7]
    np.testing.assert_allclose(turned[swapped].transpose(0, 2, 1), rate, atol=1e-11 * np.abs(rate).max())


@pytest.mark.parametrize("order", [1, 3, 5])
def test_mass_grows_by_the_inflow_alone(order):
    # At 0° the shock runs along the wall, and mass enters on the left only, at 8 × 8.25.
    # The cells are narrow so that the scheme's diffusion does not carry the shock upstream to the inlet.
    wedge = Wedge(0, 1200, 3)
    before = interior(wedge.initial_state())[0].mean() * 4
    stage = NativeStage(wedge, order)
    state = wedge.initial_state()

    def channel(state, time):
        wedge.fill_ghosts(state, time)
        state[-GHOSTS:] = state[-GHOSTS - 1]

    for step in range(100):
        ssp3_step(stage, channel, state, state.copy(), step * 2e-4, 2e-4)
    assert interior(state)[0].mean() * 4 - before == pytest.approx(66 * 0.02, rel=1e-10)


def density_wave(wedge, time, amplitude):
    """The exact cell means of a sine wave of density, carried by a uniform flow."""
    phase = 2 * np.pi * ((wedge.x - time) / 4 + (wedge.y[:, None] + 0.5 * time))
    averaging = np.sinc(wedge.dx / 4) * np.sinc(wedge.dy)
    return gas.conserved(1 + amplitude * averaging * np.sin(phase), 1.0, -0.5, 1.0)


# WENO3 has its full order only where the differences between cells are small beside √ε.
@pytest.mark.parametrize(("order", "amplitude"), [(1, 0.2), (3, 1e-4), (5, 0.2)])
def test_order_of_accuracy_on_a_smooth_flow(order, amplitude):
    errors = []
    for n in (32, 64):
        wedge = Wedge(0, n, n)
        state = wedge.initial_state()
        interior(state)[:] = density_wave(wedge, 0.0, amplitude)
        stage = whole_stage(wedge, order)
        for _ in range(50):
            ssp3_step(stage, wrap_round, state, state.copy(), 0.0, 1e-3)
        errors.append(np.abs(interior(state) - density_wave(wedge, 0.05, amplitude)).mean())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_time_stepping_is_third_order():
    # y' = y cos t, with the time passed in as a boundary condition is.
    def set_time(state, time):
        state[1] = time

    def stage(state, start, keep, dt):
        state[0] = keep * start[0] + (1 - keep) * (state[0] + dt * state[0] * math.cos(state[1]))

    errors = []
    for n in (40, 80):
        state = np.ones(2)
        for step in range(n):
            ssp3_step(stage, set_time, state, state.copy(), step / n, 1 / n)
        errors.append(abs(state[0] - math.exp(math.sin(1))))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.1)


@given(st.floats(0, 89))
def test_the_shock_satisfies_rankine_hugoniot(angle):
    wedge = Wedge(angle, 3, 3)
    normal = np.array([math.cos(math.radians(angle)), -math.sin(math.radians(angle))])

    def flux_through_the_shock(q):
        speed, pressure = q[1:3] @ normal / q[0], gas.pressure(q)
        return (speed - 10) * q + pressure * np.array([0, *normal, speed])

    ahead = np.array([1.4, 0, 0, 2.5])
    np.testing.assert_allclose(
        flux_through_the_shock(wedge.shocked), flux_through_the_shock(ahead), atol=1e-10
    )


@pytest.mark.parametrize(("order", "angle"), [(1, 0), (3, 15), (5, 30)])
def test_the_incident_shock_moves_at_mach_10(order, angle):
    wedge, row = Wedge(angle, 320, 40), 28
    fronts = []
    for step, state in enumerate(march(wedge, NativeStage(wedge, order), order, 5e-4, 300)):
        if step in (100, 300):
            # Where the density passes half-way between 1.4 and 8.
            density = interior(state)[0, row]
            last = np.flatnonzero(density > 4.7)[-1]
            fronts.append(np.interp(4.7, density[[last + 1, last]], wedge.x[[last + 1, last]]))
    speed = (fronts[1] - fronts[0]) / 0.1 * math.cos(math.radians(angle))
    assert speed == pytest.approx(10, rel=0.01)


@given(st.floats(0, 80), orders, st.integers(3, 60), st.integers(3, 15))
def test_skipping_the_uniform_gas_changes_nothing(angle, order, nx, ny):
    wedge = Wedge(angle, nx, ny)
    skipping = final_cells(wedge, NativeStage(wedge, order), 2e-3, 15)
    whole = final_cells(wedge, whole_stage(wedge, order), 2e-3, 15)
    np.testing.assert_allclose(skipping, whole, rtol=0, atol=1e-9)


def test_the_uniform_gas_is_skipped():
    wedge = Wedge(0, 400, 6)
    stage = NativeStage(wedge, 5)
    final_cells(wedge, stage, 5e-4, 100)
    # The shock has reached cell 67.
    assert all(67 < stop - GHOSTS < 100 for stop in stage.active[GHOSTS:-GHOSTS, 1])


@pytest.mark.parametrize(("variable", "value"), [(0, -1.0), (0, 0.0), (3, -1.0), (3, np.inf), (1, np.nan)])
def test_an_unphysical_cell_is_noticed(variable, value):
    wedge = Wedge(30, 40, 10)
    state, active = wedge.initial_state(), wedge.whole_rows()
    assert fastest_wave(state, active) == pytest.approx(8.25 + math.sqrt(1.4 * 116.5 / 8))
    interior(state)[variable, -1, -1] = value
    assert not math.isfinite(fastest_wave(state, active))


class Fragile(NativeStage):
    """A stage that gives a negative density for any step above `longest`."""

    def __call__(self, state, start, keep, dt):
        super().__call__(state, start, keep, dt)
        if dt > self.longest:
            interior(state)[0, 0, 1] = -1.0


def test_a_failed_step_is_taken_again_in_halves():
    wedge = Wedge(30, 40, 10)
    stage = Fragile(wedge, 3)
    stage.longest = 6e-4
    expected = final_cells(wedge, NativeStage(wedge, 3), 5e-4, 40)
    np.testing.assert_allclose(final_cells(wedge, stage, 2e-3, 10), expected, rtol=0, atol=1e-9)


def test_a_step_that_always_fails_is_an_error_with_the_time():
    wedge = Wedge(30, 40, 10)
    stage = Fragile(wedge, 3)
    stage.longest = 0.0
    with pytest.raises(ValueError, match=r"At t = 0 and 30°.*positive"):
        final_cells(wedge, stage, 2e-3, 10)
