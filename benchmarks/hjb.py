"""merton and uncertain-volatility against first-order implicit upwind policy iteration on scipy.sparse.

The baseline gets our stretched nodes and the better of even and √time steps. It is timed on one grid, known
in advance to be about the cheapest that brings its error under 1e-4. pdesolve is timed on a whole solve:
every grid, the domain check and the error estimate.

merton is raced twice. The usual baseline solves for the value function, with the closed form at the edges.
It would take hours to reach 1e-4, so it is stopped at a larger error and the ratio is a lower bound.
The second is also given our change of variable to the certainty equivalent, which shows where the gain comes from.

    python benchmarks/hjb.py [merton] [uncertain-volatility]
"""

import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from sample_book import best_seconds

import pdesolve
from pdesolve import Resolution, interpolate
from pdesolve.problems.savers.equation import SaverEquation
from pdesolve.problems.savers.saver import Saver

TARGET = 1e-4
POLICY_TOLERANCE = 1e-6


def baseline(equation: pdesolve.ControlEquation, size: int, steps: int, power: int = 1) -> dict[str, float]:
    """The value and the controls at the equation's start."""
    x = equation.axis.nodes(Resolution(pdesolve.Grid(nodes=size)), equation.kinks)
    gaps = np.diff(x)
    below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    spread = np.concatenate([[0.0], 1 / (gaps[1:] + gaps[:-1]), [0.0]])

    def policy(t: float, values: Any) -> list[Any]:
        slopes = np.diff(values) / gaps
        behind, ahead = np.append(slopes[0], slopes), np.append(slopes, slopes[-1])
        slope, curvature = 0.5 * (behind + ahead), 2 * (ahead - behind) * spread
        curvature[[0, -1]] = curvature[[1, -2]]
        return [
            np.clip(control.best(t, x, values, slope, curvature), control.lower, control.upper)
            if control.best
            else np.where(equation.sign * curvature > 0, max(control.choices), min(control.choices))
            for control in equation.controls.values()
        ]

    values, times = equation.terminal(x), equation.horizon * (1 - np.linspace(0, 1, steps + 1) ** power)
    for t, step in zip(times[1:].tolist(), (-np.diff(times)).tolist(), strict=True):
        known, controls = values, policy(t, values)
        while True:
            drift, volatility, discount, source = (
                (term(t, x, *controls) if callable(term) else term) + np.zeros(len(x))
                for term in (equation.drift, equation.volatility, equation.discount, equation.source)
            )
            down = (volatility**2 * spread + np.maximum(-drift, 0)) / below
            up = (volatility**2 * spread + np.maximum(drift, 0)) / above
            down[0], up[0], down[-1], up[-1] = 0, drift[0] / gaps[0], -drift[-1] / gaps[-1], 0
            diagonals = [-step * down[1:], 1 + step * (down + up + discount), -step * up[:-1]]
            right = known + step * source
            for end, edge in zip((0, -1), equation.edges, strict=True):
                if isinstance(edge, pdesolve.Dirichlet):
                    diagonals[1][end], diagonals[0 if end else 2][end], right[end] = 1.0, 0.0, edge.value(t, x[end])
            matrix = scipy.sparse.diags_array(diagonals, offsets=[-1, 0, 1], format="csc")
            last, values = values, scipy.sparse.linalg.spsolve(matrix, right)
            tried, controls = controls, policy(t, values)
            if np.abs(values - last).max() <= POLICY_TOLERANCE * np.abs(values).max() or all(
                map(np.array_equal, tried, controls)
            ):
                break
    columns = {"value": values, **dict(zip(equation.controls, controls, strict=True))}
    return {name: interpolate(x, column, equation.start).value for name, column in columns.items()}


class Race(NamedTuple):
    """Each side is a call that solves the problem and returns its error."""

    name: str
    ours: Callable[[], float]
    theirs: Callable[[], float]


def value_equation(saver: Saver) -> pdesolve.ControlEquation:
    """The HJB equation as it is usually written, in total wealth as a multiple of today's."""
    utility, premium, impatience = saver.utility, saver.premium(0.0), saver.discount.constant
    edge = pdesolve.Dirichlet(lambda t, y: saver.annuity(t) ** saver.risk_aversion * utility(y))
    return pdesolve.ControlEquation(
        horizon=saver.horizon,
        axis=pdesolve.Axis(0.1, 10, log=True),
        terminal=utility,
        controls={
            "consumption": pdesolve.Control(best=lambda t, y, v, v_y, v_yy: utility.inverse_marginal(v_y)),
            "stock": pdesolve.Control(0, 100, lambda t, y, v, v_y, v_yy: -premium / saver.volatility**2 * v_y / v_yy),
        },
        drift=lambda t, y, consumption, stock: saver.interest(0.0) * y + premium * stock - consumption,
        volatility=lambda t, y, consumption, stock: saver.volatility * stock,
        discount=impatience,
        source=lambda t, y, consumption, stock: utility(consumption),
        edges=(edge, edge),
        start=1.0,
    )


def merton() -> list[Race]:
    """The error is that of today's consumption, relative to it."""
    problem = pdesolve.problem("merton")
    saver, exact = problem.saver(), pdesolve.solve(problem, method="exact").results["consumption"]

    def ours() -> float:
        return abs(pdesolve.solve(problem, tol=TARGET).results["consumption"] / exact - 1)

    def theirs(equation: pdesolve.ControlEquation, *grid: int) -> Callable[[], float]:
        return lambda: abs(baseline(equation, *grid)["consumption"] / saver.consumption_rate(0.0) - 1)

    return [
        Race("merton", ours, theirs(value_equation(saver), 2001, 1000, 1)),
        Race("merton, baseline given our variable", ours, theirs(SaverEquation(saver).free_equation(), 9, 27, 2)),
    ]


def butterfly() -> list[Race]:
    """The error is the larger of those of the two prices, in money."""
    problem = pdesolve.problem("uncertain-volatility")
    exact, grids = {"lower": 2.297684, "upper": 4.881535}, {"lower": (121, 3300), "upper": (801, 6800)}
    discount = np.exp(-problem.rate * problem.maturity)

    def ours() -> float:
        results = pdesolve.solve(problem, tol=TARGET / 10).results  # tol is relative to the largest payoff, 10.
        return max(abs(results[bound] - price) for bound, price in exact.items())

    def theirs() -> float:
        prices = {bound: discount * baseline(problem.equation(bound), *grids[bound])["value"] for bound in exact}
        return max(abs(prices[bound] - price) for bound, price in exact.items())

    return [Race("uncertain-volatility", ours, theirs)]


def main(names: list[str]) -> None:
    makers = {"merton": merton, "uncertain-volatility": butterfly}
    for race in (race for name in names or makers for race in makers[name]()):
        error, seconds = race.ours(), best_seconds(race.ours, 5)
        started = time.perf_counter()
        their_error = race.theirs()
        their_seconds = time.perf_counter() - started
        print(
            f"{race.name}: pdesolve {1e3 * seconds:.1f} ms, error {error:.1e}; baseline {1e3 * their_seconds:.0f} ms, "
            f"error {their_error:.1e}; {'over ' * bool(their_error > TARGET)}{their_seconds / seconds:.1f} times"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
