import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdesolve.kernels import complementarity as lcp

SIZE = 60
POINTS = np.linspace(-1, 1, SIZE)
OBSTACLES = {
    "low end": -POINTS,
    "high end": POINTS,
    "band": 0.5 - 4 * POINTS**2,
    "both ends": POINTS**2 - 0.3,
    "empty": np.full(SIZE, -9.0),
}


def solve(method, system, obstacle):
    x, active = np.zeros(SIZE), np.zeros(SIZE, bool)
    return lcp.solve(method, 0.0, system, obstacle, x, active, np.empty((lcp.WORK_ROWS, SIZE))), x


def random_system(seed, stiffness):
    generator = np.random.default_rng(seed)
    lower, upper = -stiffness * generator.uniform(0.9, 1.1, (2, SIZE))
    lower[0] = upper[-1] = 0
    return np.array([lower, 1 - lower - upper, upper, generator.uniform(-0.01, 0.01, SIZE)])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 1000), st.floats(0.01, 200), st.sampled_from(sorted(OBSTACLES)))
def test_every_solver_meets_the_conditions_or_says_that_it_failed(seed, stiffness, shape):
    system, obstacle = random_system(seed, stiffness), OBSTACLES[shape]
    matrix = np.diag(system[0, 1:], -1) + np.diag(system[1]) + np.diag(system[2, :-1], 1)
    for method in (lcp.AUTO, lcp.PSOR, lcp.POLICY, lcp.DIRECT):
        passes, x = solve(method, system, obstacle)
        if passes > 0:
            np.testing.assert_allclose(np.minimum(matrix @ x - system[3], x - obstacle), 0, atol=1e-9)
        else:
            assert method == lcp.DIRECT


@pytest.mark.parametrize(("shape", "sweeps"), [("low end", 1), ("high end", 1), ("empty", 1), ("band", 2)])
def test_the_direct_solver_needs_one_sweep_for_each_edge(shape, sweeps):
    assert solve(lcp.DIRECT, random_system(0, 5), OBSTACLES[shape])[0] == sweeps


def test_chosen_relaxation_beats_gauss_seidel():
    system, obstacle = random_system(0, 50), OBSTACLES["low end"]
    chosen, plain = (
        lcp.psor(system, obstacle, np.zeros(SIZE), relaxation, np.empty(SIZE)) for relaxation in (0.0, 1.0)
    )
    assert 0 < 4 * chosen < plain
