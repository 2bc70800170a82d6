"""The saver's extended HJB system, and the ordinary HJB equation of one who can commit.

The state is y = wealth/φ(t), where φ is the price of an annuity at a rate q, and each expected utility is φ E(t, y).
Both then stay bounded as the horizon nears, even with no weight on terminal wealth:

    E_t + ((r − q)y + (α − r)a + (y − c)/φ) E_y + ½σ²a² E_yy + u(c)/φ − (ρ − q + 1/φ)E = 0,      E(T) = u(y)

Each E keeps the shape of u, for which the differences in y are exact. So the axis is short, and only the steps are
refined. More nodes would do harm: with little noise, short waves in y grow through the later selves' response.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pdesolve import Asymptote, Axis, Control, EquilibriumEquation, Expectation, GridSolution
from pdesolve.finance.utility import utility_of
from pdesolve.problems.present_bias.saver import BiasedSaver, Plan
from pdesolve.typing import Array

_TINY = 1e-100


class SaverEquations:
    def __init__(self, saver: BiasedSaver) -> None:
        self.saver, aversion, discounting = saver, saver.risk_aversion, saver.discounting
        self.mixture, self.delays = discounting.mixture(saver.horizon), discounting.graded(saver.horizon)
        # Any rate would do. This one would be right with no stock and no bias.
        self.interest = (-discounting.log(saver.horizon) / saver.horizon - (1 - aversion) * saver.rate) / aversion
        self.annuity = lru_cache(maxsize=4)(lambda t: float(saver.annuity(saver.horizon - t, self.interest)) + _TINY)
        self.utility = utility_of(aversion)[0]

    @property
    def steps(self) -> int:
        """Those of the coarsest grid. They are more where the stock makes utility grow or shrink many times over."""
        saver = self.saver
        pace = abs(1 - saver.risk_aversion) * (saver.certain_return - saver.rate) + abs(self.interest)
        return 3 + len(self.delays) + math.ceil(pace * saver.horizon / min(saver.risk_aversion, 1))

    def equilibrium(self) -> EquilibriumEquation:
        rates = [lambda t, rate=rate: rate for rate in self.mixture.rates.tolist()]
        return self._equation(self.mixture.weights.tolist(), rates, self.saver.horizon - self.delays[::-1])

    def commitment(self) -> EquilibriumEquation:
        """One expectation, at the rates of discounting seen from today, is an ordinary HJB equation."""
        return self._equation([1.0], [self.saver.discounting.rate], np.union1d(self.delays, 0.7 * self.delays))

    def plan(self, solved: GridSolution) -> Plan:
        return Plan(solved.times[:-1], per_unit(solved, "consumption")[:-1], self.interest)

    def _equation(
        self, weights: list[float], rates: Sequence[Callable[..., float]], breaks: Array
    ) -> EquilibriumEquation:
        saver, aversion = self.saver, self.saver.risk_aversion
        premium, reach = saver.drift - saver.rate, math.exp(2 / (1 + aversion))

        def source(t: float, y: Array, consumption: Array, stock: Array) -> Any:
            return self.utility(consumption) / self.annuity(t)

        def discount(rate: Callable[[float], float], t: float, *rest: Array) -> float:
            return rate(t) - self.interest + 1 / self.annuity(t)

        return EquilibriumEquation(
            horizon=saver.horizon,
            axis=Axis(1 / reach, reach, log=True),
            edges=(Asymptote(self.utility, far=False),) * 2,
            controls={
                "consumption": Control(_TINY, best=lambda t, y, value, slope, curvature: slope ** (-1 / aversion)),
                "stock_amount": Control(
                    best=lambda t, y, value, slope, curvature: -premium / saver.volatility**2 * slope / curvature
                ),
            },
            drift=lambda t, y, consumption, stock: (
                (saver.rate - self.interest) * y + premium * stock + (y - consumption) / self.annuity(t)
            ),
            volatility=lambda t, y, consumption, stock: saver.volatility * stock,
            expectations={
                f"utility_{k}": Expectation(source=source, terminal=self.utility, discount=partial(discount, rate))
                for k, rate in enumerate(rates)
            },
            objective=lambda t, y, *utilities: sum(share * own for share, own in zip(weights, utilities, strict=True)),
            marginals=lambda t, y, *utilities: weights,
            breaks=breaks.tolist(),
            start=1.0,
        )


def per_unit(solved: GridSolution, control: str) -> Array:
    """A control over the state, at each time."""
    middle = len(solved.nodes) // 2
    return solved.policy(control)[:, middle] / solved.nodes[middle]
