"""Stochastic control. Half of the draws give no first-order condition."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from pdesolve.equations.control import ControlEquation
from pdesolve.equations.controls import Control
from pdesolve.grids.axis import Axis
from pdesolve.grids.edges import Asymptote, Dirichlet, StateConstraint
from pdesolve.validation.stress.study import log_uniform
from pdesolve.validation.stress.textbook.stock import Drawn, Stock, careless_axis


def _maybe(random: Generator, best: Any) -> Any:
    return best if random.random() < 0.5 else None


def _regulator(random: Generator, horizon: float) -> tuple[ControlEquation, float, float, float, float]:
    """Least x² + price·push² a year. Also the price, the volatility, the discount rate and today's state."""
    price, volatility, start = log_uniform(random, 0.3, 5), random.uniform(0.1, 1), random.uniform(-2, 2)
    discount, reach = 0.0 if horizon < math.inf else random.uniform(0.02, 0.3), log_uniform(random, 2.5, 20)
    equation = ControlEquation(
        horizon=horizon,
        axis=Axis(-reach, reach),
        controls={"push": Control(best=_maybe(random, lambda t, x, v, v_x, v_xx: -v_x / (2 * price)))},
        drift=lambda t, x, push: push,
        volatility=volatility,
        discount=discount,
        source=lambda t, x, push: x**2 + price * push**2,
        minimise=True,
        start=start,
    )
    return equation, price, volatility, discount, start


def regulator(random: Generator) -> Drawn:
    years = log_uniform(random, 0.5, 10)
    equation, price, volatility, _, start = _regulator(random, years)
    root = math.sqrt(price)
    return equation, root * math.tanh(years / root) * start**2 + volatility**2 * price * math.log(
        math.cosh(years / root)
    )


def regulator_with_no_horizon(random: Generator) -> Drawn:
    equation, price, volatility, discount, start = _regulator(random, math.inf)
    gain = 0.5 * price * (math.sqrt(discount**2 + 4 / price) - discount)
    return equation, gain * (start**2 + volatility**2 / discount)


def bang_bang(random: Generator) -> Drawn:
    """Least discounted x², pushing at a bounded rate (Beneš, Shepp and Witsenhausen 1980)."""
    most, volatility, discount, start = *random.uniform(0.3, 1.5, 2), random.uniform(0.05, 0.5), random.uniform(0, 2)
    equation = ControlEquation(
        horizon=math.inf,
        axis=Axis(-log_uniform(random, 3, 20), log_uniform(random, 3, 20)),
        controls={"push": Control(-most, most)},
        drift=lambda t, x, push: push,
        volatility=volatility,
        discount=discount,
        source=lambda t, x, push: x**2,
        minimise=True,
        start=start,
    )
    decay = (most - math.sqrt(most**2 + 2 * discount * volatility**2)) / volatility**2
    slope = -2 * most / discount**2
    level = (volatility**2 / discount - most * slope) / discount
    return equation, start**2 / discount + slope * start + level - slope / decay * math.exp(decay * start)


def _saver(random: Generator, horizon: float, bequest: float) -> Drawn:
    """Merton (1969)."""
    aversion, rate, volatility = random.choice([0.6, 2, 3, 5]), random.uniform(0.01, 0.05), random.uniform(0.15, 0.3)
    premium, impatience, power = volatility * random.uniform(0.1, 0.3), random.uniform(0.06, 0.12), 1 - aversion
    ruled = random.random() < 0.5
    equation = ControlEquation(
        horizon=horizon,
        axis=Axis(1 / log_uniform(random, 5, 100), log_uniform(random, 5, 100), log=True),
        terminal=(lambda x: x**power / power) if bequest else 0.0,
        controls={
            "consumption": Control(0, best=(lambda t, x, v, v_x, v_xx: v_x ** (-1 / aversion)) if ruled else None),
            "stock": Control(
                best=(lambda t, x, v, v_x, v_xx: -premium / volatility**2 * v_x / v_xx) if ruled else None
            ),
        },
        drift=lambda t, x, consumption, stock: rate * x + premium * stock - consumption,
        volatility=lambda t, x, consumption, stock: volatility * stock,
        discount=impatience,
        source=lambda t, x, consumption, stock: consumption**power / power,
        start=1.0,
    )
    payout = (impatience - power * (rate + 0.5 * (premium / volatility) ** 2 / aversion)) / aversion
    return equation, (1 / payout + (bequest - 1 / payout) * math.exp(-payout * horizon)) ** aversion / power


def saver(random: Generator) -> Drawn:
    return _saver(random, log_uniform(random, 1, 20), 1.0)


def saver_with_no_horizon(random: Generator) -> Drawn:
    return _saver(random, math.inf, 0.0)


def target_wealth(random: Generator) -> Drawn:
    """Least E(X_T − target)², with contributions (Zhou and Li 2000)."""
    rate, volatility, years = random.uniform(0.01, 0.05), random.uniform(0.15, 0.3), log_uniform(random, 2, 20)
    premium, paid = volatility * random.uniform(0.1, 0.35), random.uniform(0, 0.2)
    riskless = math.exp(rate * years) + paid * math.expm1(rate * years) / rate
    target = riskless * random.uniform(1.2, 1.8)
    best = _maybe(random, lambda t, x, v, v_x, v_xx: -premium / volatility**2 * v_x / v_xx)
    equation = ControlEquation(
        horizon=years,
        axis=Axis(-20, 20),
        terminal=lambda x: (x - target) ** 2,
        controls={"stock": Control(best=best)},
        drift=lambda t, x, stock: rate * x + premium * stock + paid,
        volatility=lambda t, x, stock: volatility * stock,
        minimise=True,
        start=1.0,
    )
    return equation, (target - riskless) ** 2 * math.exp(-((premium / volatility) ** 2) * years)


def lifetime_ruin(random: Generator) -> Drawn:
    """The least chance of outliving one's wealth (Young 2004)."""
    rate, hazard, volatility = random.uniform(0.015, 0.04), random.uniform(0.02, 0.08), random.uniform(0.15, 0.3)
    premium, share = volatility * random.uniform(0.1, 0.35), random.uniform(0.2, 0.6)
    best = _maybe(random, lambda t, x, v, v_x, v_xx: -premium / volatility**2 * v_x / v_xx)
    equation = ControlEquation(
        horizon=math.inf,
        axis=Axis(0, 1 / rate),
        controls={"stock": Control(best=best)},
        drift=lambda t, x, stock: rate * x + premium * stock - 1,
        volatility=lambda t, x, stock: volatility * stock,
        discount=hazard,
        edges=(Dirichlet(1.0), Dirichlet(0.0)),
        minimise=True,
        start=share / rate,
    )
    total = rate + hazard + 0.5 * (premium / volatility) ** 2
    return equation, (1 - share) ** ((total + math.sqrt(total**2 - 4 * rate * hazard)) / (2 * rate))


def dividends(random: Generator) -> Drawn:
    """Dividends at a bounded rate until ruin (Jeanblanc and Shiryaev 1995)."""
    profit, volatility, discount = random.uniform(0.5, 2), random.uniform(0.5, 2), random.uniform(0.03, 0.1)
    most, start = profit * random.uniform(1, 3), random.uniform(0.3, 5)
    equation = ControlEquation(
        horizon=math.inf,
        axis=Axis(0, log_uniform(random, 6, 100)),
        controls={"dividend": Control(0, most)},
        drift=lambda t, x, dividend: profit - dividend,
        volatility=volatility,
        discount=discount,
        source=lambda t, x, dividend: dividend,
        edges=(Dirichlet(0.0), Asymptote()),
        start=start,
    )
    (down, up), (paying, _) = (
        np.sort(np.roots([0.5 * volatility**2, drift, -discount])) for drift in (profit, profit - most)
    )
    worth = most / discount + 1 / paying
    barrier = math.log((1 - worth * down) / (1 - worth * up)) / (up - down)
    if start > barrier:
        return equation, most / discount + math.exp(paying * (start - barrier)) / paying
    return equation, worth * (math.exp(up * start) - math.exp(down * start)) / (
        math.exp(up * barrier) - math.exp(down * barrier)
    )


def firm_investment(random: Generator) -> Drawn:
    """No noise, and a quadratic cost of adjustment (Hayashi 1982)."""
    decay, rate, worth, start = (
        random.uniform(0.05, 0.15),
        random.uniform(0.03, 0.08),
        random.uniform(1.05, 1.2),
        random.uniform(0.5, 4),
    )
    equation = ControlEquation(
        horizon=math.inf,
        axis=Axis(0, 5),
        controls={"investment": Control(best=_maybe(random, lambda t, k, v, v_k, v_kk: v_k - 1))},
        drift=lambda t, k, investment: investment - decay * k,
        discount=rate,
        source=lambda t, k, investment: worth * (rate + decay) * k - investment - investment**2 / 2,
        edges=(StateConstraint(), StateConstraint()),
        start=start,
    )
    return equation, worth * start + 0.5 * (worth - 1) ** 2 / rate


def passport(random: Generator) -> Drawn:
    """The gains of a trading account, in shares (Andersen, Andreasen and Brotherton-Ratcliffe 1998)."""
    volatility, years, start = random.uniform(0.15, 0.5), log_uniform(random, 0.25, 3), random.uniform(-0.15, 0.2)
    reach = log_uniform(random, 1, 10)
    equation = ControlEquation(
        horizon=years,
        axis=Axis(-reach, reach),
        terminal=lambda x: np.maximum(x, 0),
        controls={"position": Control(-1, 1) if random.random() < 0.5 else Control(choices=(-1, 1))},
        volatility=lambda t, x, position: volatility * (position - x),
        start=start,
    )
    spread = volatility * math.sqrt(years)
    d = 0.5 * spread - math.log1p(abs(start)) / spread
    density = math.exp(-0.5 * d**2) / math.sqrt(2 * math.pi)
    return equation, max(start, 0) + 0.5 * (
        (1 + spread * d) * ndtr(d) + spread * density - (1 + abs(start)) * ndtr(d - spread)
    )


def leland_call(random: Generator) -> Drawn:
    """Costs of hedging add to the variance where gamma is positive, and take from it elsewhere (Leland 1985)."""
    stock, years, cost, strike = (
        Stock.drawn(random),
        log_uniform(random, 0.1, 3),
        random.uniform(0.05, 0.6),
        random.uniform(90, 110),
    )
    equation = ControlEquation(
        horizon=years,
        axis=careless_axis(random, 100),
        terminal=lambda x: np.maximum(x - strike, 0),
        controls={"side": Control(choices=(-1, 1))},
        drift=lambda t, x, side: stock.growth * x,
        volatility=lambda t, x, side: stock.volatility * np.sqrt(1 + cost * side) * x,
        discount=stock.rate,
        start=100,
    )
    return equation, stock._replace(volatility=stock.volatility * math.sqrt(1 + cost)).call(100, strike, years)
