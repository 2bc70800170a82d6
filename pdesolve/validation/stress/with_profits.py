"""With-profits funds from timid to past the limit of stationarity, with bonus dates a month to five years apart."""

import math
from typing import Any

import numpy as np
import scipy

from pdesolve.core.answer import Answer
from pdesolve.core.arrays import Array
from pdesolve.validation.stress.study import Study, log_uniform

_PANEL = 3.0


def draw_fund(generator: np.random.Generator) -> dict[str, Any]:
    """Where the limit is a multiplier that a fund might hold, a fifth of the draws are just short of it."""
    volatility = log_uniform(generator, 0.03, 0.5)
    risk_premium = generator.uniform(-0.02, 0.1)
    limit = 2 * risk_premium / volatility**2
    multiplier = log_uniform(generator, 0.05, 6.0)
    if 0 < limit < 10 and generator.random() < 0.2:
        multiplier = limit * (1 - 10 ** generator.uniform(-5, -1))
    interval = float(generator.choice([1 / 12, 0.25, 0.5, 1.0, 1.0, 1.0, 2.0, 5.0]))
    return {
        "multiplier": multiplier,
        "threshold": 1 + log_uniform(generator, 0.02, 9.0),
        "risk_premium": risk_premium,
        "volatility": volatility,
        "rate": generator.uniform(-0.02, 0.08),
        "horizon": interval * math.ceil(generator.uniform(0, 60) / interval),
        "interval": interval,
    }


def draw_stationary_fund(generator: np.random.Generator) -> dict[str, Any]:
    while True:
        params = draw_fund(generator)
        if params["multiplier"] * params["volatility"] ** 2 < 2 * params["risk_premium"]:
            return params


def draw_sampled_fund(generator: np.random.Generator) -> dict[str, Any]:
    """Funds inside the simulation's stated limits: no huge steps, and not at the very limit of stationarity."""
    while True:
        params = draw_fund(generator) | {"seed": int(generator.integers(2**31))}
        root = math.sqrt(params["interval"])
        spread = params["multiplier"] * params["volatility"] * root
        if spread <= 1 and not 0 < params["risk_premium"] / params["volatility"] * root - spread / 2 < 0.02:
            return params


class _Quadrature:
    """The fund by Nyström's method on Gauss-Legendre panels. It shares no code with the problem's methods.

    The state is the depth in standard deviations of a step, and the first node is the threshold itself.
    """

    def __init__(self, fund: Any, points: int) -> None:
        self.fund, self.dates = fund, round(fund.horizon / fund.interval)
        spread = self.spread = fund.multiplier * fund.volatility * math.sqrt(fund.interval)
        descent = self.descent = fund.risk_premium / fund.volatility * math.sqrt(fund.interval) - spread / 2
        reach = 9 * math.sqrt(self.dates)
        if descent > 0:
            reach = min(18 / descent, reach + self.dates * (descent + spread))
        inner = math.ceil((reach + 15) / _PANEL)
        self.edge, self.inside = inner * _PANEL, 1 + inner * points
        # Further panels catch the steps that leave the domain.
        panels = np.arange(inner + 4 + math.ceil(max(-descent, 0) / _PANEL))
        roots, weights = np.polynomial.legendre.leggauss(points)
        self.depth = np.concatenate([[0.0], _PANEL * (panels[:, None] + (roots + 1) / 2).ravel()])
        self.weights = np.concatenate([[0.0], np.tile(_PANEL / 2 * weights, len(panels))])
        gaps = self.depth - self.depth[:, None] + descent
        near = np.nonzero(abs(gaps) < 9.5 + spread)
        self.density = scipy.sparse.csr_array(
            (np.exp(-(gaps[near] ** 2) / 2) / math.sqrt(2 * math.pi), near), gaps.shape
        )

    def mean_payouts(self) -> dict[str, float]:
        riskless, value = math.exp(self.fund.rate * self.fund.horizon), self._final_assets()
        means = {"payout_mean": riskless * value[0] / self.fund.threshold}
        if self.descent <= 0:
            return means
        law, density_at_edge = self._stationary_law()
        rate = 2 * self.descent + self.spread

        def beyond(offset: float) -> float:
            surplus = self._surplus(self.edge + offset / rate)
            gain = self._far(surplus, self.dates, value) / (1 + surplus) - 1
            return gain * math.exp(-2 * self.descent * offset / rate) / rate

        tail = scipy.integrate.quad(beyond, 0, 60, epsabs=1e-12, epsrel=1e-12, full_output=True)[0]
        gains = (value / (1 + self._surplus(self.depth)) - 1)[: self.inside]
        return means | {"stationary_payout_mean": riskless * (1 + law @ gains + density_at_edge * tail)}

    def _surplus(self, depth: Any) -> Any:
        return (self.fund.threshold - 1) * np.exp(-self.spread * depth)

    def _growth(self, steps: int) -> float:
        return math.exp(steps * self.spread * (self.descent + self.spread / 2))

    def _far(self, surplus: Any, steps: int, value: Array) -> Any:
        """Past the edge either no bonus can come in time, or the fund is too seldom there to matter."""
        return np.minimum(1 + surplus * self._growth(steps), value[self.inside - 1])

    def _final_assets(self) -> Array:
        """E[F_T·∏(1 + bonus)] from each node."""
        surplus, gap = self._surplus(self.depth), self.descent - self.depth
        paid = scipy.special.ndtr(gap) + surplus * self._growth(1) * scipy.special.ndtr(gap + self.spread)
        value = 1 + surplus
        for step in range(self.dates):
            value[self.inside :] = self._far(surplus[self.inside :], step, value)
            value = self.density @ (self.weights * value) + paid * value[0] / self.fund.threshold
        return value

    def _stationary_law(self) -> tuple[Array, float]:
        """The mass of each inner node, and the density at the edge, past which it is exponential."""
        inside, last = self.inside, self.depth[self.inside - 1]
        arriving = (self.density.T * self.weights).tocsr()[1:inside]
        balance = (scipy.sparse.eye_array(inside - 1) - arriving[:, 1:inside]).tolil()
        balance[:, [-1]] -= (arriving[:, inside:] @ np.exp(-2 * self.descent * (self.depth[inside:] - last)))[:, None]
        inner = scipy.sparse.linalg.spsolve(balance.tocsc(), self.density[[0]].toarray()[0, 1:inside])
        law = np.concatenate([[1.0], inner * self.weights[1:inside]])
        at_edge = inner[-1] * math.exp(-2 * self.descent * (self.edge - last))
        total = law.sum() + at_edge / (2 * self.descent)
        return law / total, at_edge / total


def by_quadrature(fund: Any) -> Answer:
    """The mean payouts, with the change from fewer points as their error."""
    rough, fine = (_Quadrature(fund, points).mean_payouts() for points in (13, 15))
    return Answer(fine, {name: abs(value - rough[name]) + 1e-15 * value for name, value in fine.items()})


_NAME = "with-profits-fund"
STUDIES = [
    Study(_NAME, "series", (1e-4, 1e-6), draw_fund, by_quadrature),
    Study(
        _NAME,
        "series",
        (1e-6, 1e-8),
        draw_stationary_fund,
        by_quadrature,
        "stationary",
        result="stationary_payout_mean",
    ),
    Study(_NAME, "grid", (1e-5, 1e-8), draw_fund, by_quadrature),
    Study(_NAME, "simulation", (1e-1, 3e-2), draw_sampled_fund, by_quadrature),
]
