"""The tridiagonal complementarity problem: x >= obstacle, A x >= rhs, with equality in one of them.

`system` holds the rows lower, diagonal, upper and rhs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pdesolve.core.arrays import NEVER, Array
from pdesolve.kernels import tridiagonal
from pdesolve.kernels.codes import Lcp
from pdesolve.kernels.compiler import compiled, in_place, inlined

AUTO, PSOR, DIRECT, POLICY = map(int, Lcp)
# Residuals below this share of a row's size are rounding.
_ROUNDING = 4e-14
WORK_ROWS = 5
_MOST_PSOR_SWEEPS = 20_000


@in_place
def solve(
    method: int,
    relaxation: float | None,
    system: Array,
    obstacle: Array,
    x: Array,
    active: NDArray[np.bool_],
    work: Array,
) -> int:
    """Improve the guess `x` to the solution and mark where the obstacle binds.

    Returns the number of passes over the grid, or -1 on failure. `work` has WORK_ROWS rows. With a
    `relaxation` of None there are only the direct sweeps, and the solvers that iterate are not compiled.
    """
    if relaxation is not None and method == POLICY:
        return policy_iteration(system, obstacle, x, active, work)
    passes = 0
    if method != PSOR:
        from_top = active[len(x) - 1] or (not active[0] and obstacle[len(x) - 1] > obstacle[0])
        sweep(system, obstacle, x, from_top, work[0])
        if is_solution(system, obstacle, x, active):
            return 1
        # Each sweep is exact on one side of a band and too low on the other.
        sweep(system, obstacle, work[1], not from_top, work[0])
        for i in range(len(x)):
            x[i] = max(x[i], work[1, i])
        if is_solution(system, obstacle, x, active):
            return 2
        passes = 2
    if relaxation is None:
        return -1
    if method == DIRECT:
        return -1
    sweeps = psor(system, obstacle, x, relaxation, work[0])
    is_solution(system, obstacle, x, active)
    return -1 if sweeps < 0 else passes + sweeps


@inlined
def obstacle_size(obstacle: Array) -> float:
    """That of the values that matter: the least at nine places. An obstacle can be 0 at most, and vast at others."""
    least = NEVER
    for k in range(9):
        size = abs(obstacle[k * (len(obstacle) - 1) // 8])
        least = size if 0.0 < size < least else least
    return least if least < NEVER else 1 / NEVER


@inlined
def _judge(residual: float, scale: float, touching: bool) -> tuple[bool, bool]:
    """Whether the obstacle holds a node up, and whether the node breaks the conditions."""
    pushed = residual > _ROUNDING * scale
    return pushed & touching, (residual < -_ROUNDING * scale) | (pushed & (not touching))


@in_place
def is_solution(system: Array, obstacle: Array, x: Array, active: NDArray[np.bool_]) -> bool:
    """Check the conditions to rounding, and mark the nodes that the obstacle strictly holds up."""
    lower, diagonal, upper, rhs = system[0], system[1], system[2], system[3]
    last, size = len(x) - 1, obstacle_size(obstacle)
    faults = 0
    for k in range(last - 1):
        i = np.uint64(k + 1)
        residual = lower[i] * x[k] + diagonal[i] * x[i] + upper[i] * x[k + 2] - rhs[i]
        active[i], fault = _judge(residual, diagonal[i] * (size + abs(x[i])) + abs(rhs[i]), x[i] <= obstacle[i])
        faults += fault
    for end, neighbour in ((0, upper[0] * x[1]), (last, lower[last] * x[last - 1])):
        residual = neighbour + diagonal[end] * x[end] - rhs[end]
        scale = abs(diagonal[end]) * (size + abs(x[end])) + abs(rhs[end])
        active[end], fault = _judge(residual, scale, x[end] <= obstacle[end])
        faults += fault
    return faults == 0


@in_place
def sweep(system: Array, obstacle: Array, x: Array, from_top: bool, ratios: Array) -> None:
    """Brennan and Schwartz (1977). Exact if the obstacle binds on one run that starts at the chosen end."""
    size = len(x)
    toward, away = (system[2], system[0]) if from_top else (system[0], system[2])
    tridiagonal.eliminate(away, system[1], toward, system[3], x, ratios, from_top)
    end, step = (size - 1, -1) if from_top else (0, 1)
    carried = 0.0
    for k in range(size):
        i = np.uint64(end + step * k)
        carried = x[i] - ratios[i] * carried
        if carried < obstacle[i]:
            carried = obstacle[i]
        x[i] = carried


@in_place
def psor(system: Array, obstacle: Array, x: Array, relaxation: float, factors: Array) -> int:
    """Projected successive over-relaxation (Cryer 1971). A relaxation of 0 is chosen from the matrix."""
    lower, diagonal, upper, rhs = system[0], system[1], system[2], system[3]
    last, size = len(x) - 1, obstacle_size(obstacle)
    if size <= 1 / NEVER:  # An obstacle of 0 has no size, and values beside it can be as small as any.
        for value in x:
            size = max(size, abs(value))
    factors[0] = factors[last] = 1.0  # An edge row need not be diagonally dominant, so it is never over-relaxed.
    slowest_mode = math.cos(math.pi / (last + 2)) ** 2
    for i in range(1, last):
        # Young's optimum for each row by itself. One factor for all would amplify rounding where drift is strong.
        radius_squared = min(4.0 * lower[i] * upper[i] / diagonal[i] ** 2, 1.0) * slowest_mode
        factors[i] = relaxation or 2.0 / (1.0 + math.sqrt(1.0 - radius_squared))
    for sweeps in range(1, _MOST_PSOR_SWEEPS + 1):
        settled = True
        for i in range(last + 1):
            target = (rhs[i] - lower[i] * x[max(i - 1, 0)] - upper[i] * x[min(i + 1, last)]) / diagonal[i]
            new = x[i] + factors[i] * (target - x[i])
            if new < obstacle[i]:
                new = obstacle[i]
            if abs(new - x[i]) * (2.0 - factors[i]) > 0.25 * _ROUNDING * (size + abs(new)):
                settled = False
            x[i] = new
        if settled:
            return sweeps
    return -1


@compiled
def policy_iteration(system: Array, obstacle: Array, x: Array, active: NDArray[np.bool_], work: Array) -> int:
    """Howard's algorithm: hold some nodes on the obstacle, solve for the rest, and choose again.

    A node changes sides only if it is clearly on the wrong one, or rounding could move it to and fro for ever.
    """
    size, floor, held = len(x), obstacle_size(obstacle), active.copy()
    for rounds in range(1, size + 2):
        for i in range(size):
            for band in range(4):
                work[band, i] = (obstacle[i] if band == 3 else 1.0 * (band == 1)) if held[i] else system[band, i]
        tridiagonal.solve(work[0], work[1], work[2], work[3], x, work[4])
        settled = True
        for i in range(size):
            rounding = _ROUNDING * (floor + abs(x[i]))
            if held[i]:
                beside = system[0, i] * x[max(i - 1, 0)] + system[2, i] * x[min(i + 1, size - 1)]
                residual = beside + system[1, i] * x[i] - system[3, i]
                changes = residual < -abs(system[1, i]) * rounding - _ROUNDING * abs(system[3, i])
            else:
                changes = x[i] < obstacle[i] - rounding
            held[i], settled = held[i] != changes, settled and not changes
        for end, inner in ((0, 1), (size - 1, size - 2)):
            # Where the state leaves by an edge, that node has no equation of its own once its neighbour is held.
            if system[1, end] <= 0.0 and held[inner] and not held[end] and obstacle[end] > -NEVER:
                held[end], settled = True, False
        if settled:
            for i in range(size):
                x[i] = obstacle[i] if held[i] else max(x[i], obstacle[i])
            is_solution(system, obstacle, x, active)
            return rounds
    return -1


@compiled
def between(
    method: int,
    relaxation: float,
    system: Array,
    obstacle: Array,
    ceiling: Array,
    x: Array,
    active: NDArray[np.bool_],
    capped: NDArray[np.bool_],
    work: Array,
) -> int:
    """The same with x <= ceiling too: hold the `capped` nodes there, solve, and choose them again.

    Both choices at once can cycle; nested, they end (Bokanowski, Maroso and Zidani 2009).
    """
    size, held, floor = len(x), system.copy(), obstacle_size(ceiling)
    for rounds in range(1, size + 2):
        for i in range(size):
            for band in range(4):
                held[band, i] = (ceiling[i] if band == 3 else 1.0 * (band == 1)) if capped[i] else system[band, i]
        if solve(method, relaxation, held, obstacle, x, active, work) < 0:
            return -1
        settled = True
        for i in range(size):
            below, above = system[0, i] * x[max(i - 1, 0)], system[2, i] * x[min(i + 1, size - 1)]
            residual, scale = (
                below + system[1, i] * x[i] + above - system[3, i],
                abs(below) + abs(above) + abs(system[1, i]) * floor,
            )
            if capped[i]:
                changes = residual > _ROUNDING * (scale + abs(system[3, i])) and ceiling[i] > obstacle[i]
            else:
                changes = x[i] - ceiling[i] > _ROUNDING * (abs(x[i]) + floor)
            capped[i], settled = capped[i] != changes, settled and not changes
        if settled:
            return rounds
    return -1
