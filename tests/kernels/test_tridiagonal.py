import numpy as np
import pytest

from pdesolve.kernels import contact, tridiagonal


@pytest.mark.parametrize("size", [1, 2, 3, 4, 16, 17, 35, 400])
def test_each_solver_solves_the_system(size):
    generator = np.random.default_rng(size)
    lower, upper = -(10 ** generator.uniform(-2, 4, (2, size)))
    lower[0] = upper[-1] = 0
    diagonal, known, work = 1 - lower - upper, generator.normal(size=(3, size)), np.empty(size)
    matrix = np.diag(lower[1:], -1) + np.diag(diagonal) + np.diag(upper[:-1], 1)
    expected, one, three = np.linalg.solve(matrix, known.T).T, known[0].copy(), known.copy()
    tridiagonal.solve(lower, diagonal, upper, one, one, work)
    tridiagonal.solve_three(lower, diagonal, upper, *three, work)
    np.testing.assert_allclose([one, *three], expected[[0, 0, 1, 2]], atol=1e-11)


def test_runs_of_any_length_are_found():
    lengths = [1, 15, 16, 17, 1, 1, 33, 48, 2]
    active, ends = np.repeat(np.arange(len(lengths)) % 2 == 0, lengths), np.cumsum(lengths).tolist()
    assert [contact.run_end(active, first) for first in [0, *ends[:-1]]] == ends
