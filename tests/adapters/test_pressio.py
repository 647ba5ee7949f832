import numpy as np
import pytest

from kernel_manifolds import LSPG, POD
from kernel_manifolds.adapters import pressio_equations
from kernel_manifolds.problems.doublemach.pressio import write_mesh

pda = pytest.importorskip("pressiodemoapps", reason="pressio-demoapps is not installed")
TIME_STEP, N_STEPS = 0.02, 15


def create(mesh, parameters):
    scheme = pda.InviscidFluxReconstruction.FirstOrder
    return pda.create_slip_wall_swe_2d_problem(mesh, scheme, parameters[0], -3.0, 0.125)


def test_shallow_water_on_a_sample_mesh_follows_the_full_mesh(tmp_path):
    centres = np.linspace(-5, 5, 29)[1::2]
    write_mesh(tmp_path, centres, centres, order=1)
    mesh = pda.load_cellcentered_uniform_mesh(str(tmp_path))

    def run(gravity):
        problem = create(mesh, [gravity])
        states, rate = [problem.initialCondition()], problem.createRightHandSide()
        for _ in range(N_STEPS):
            state = states[-1]
            for _ in range(8):  # backward Euler, by fixed-point iterations
                problem.rightHandSide(state, 0.0, rate)
                state = states[-1] + TIME_STEP * rate
            states.append(state)
        return np.array(states)

    table, true = [6.0, 8.0, 10.0], run(9.1)
    model = LSPG(POD(7), pressio_equations(tmp_path, create, 3, TIME_STEP)).fit([*map(run, table)], table)
    found = model.predict(true[0], N_STEPS, [9.1])
    assert len(model.rows_) < 100
    assert np.linalg.norm(found - true) < 0.005 * np.linalg.norm(true - true[0])
