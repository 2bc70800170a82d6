import math

import numpy as np
import pytest
from scipy import integrate, stats

from pdesolve.problems.terminal_wealth.fee_bands import FeeBands
from pdesolve.problems.terminal_wealth.markets import BlackScholes
from pdesolve.problems.terminal_wealth.moving_rates import Vasicek
from pdesolve.problems.terminal_wealth.piecewise import FAR, Claim, Piece, Power

FLOORED = Claim.larger(Power(0.1, 0.8), Power(0.5))
CLAIMS = {
    "kink": FLOORED,
    "call": FLOORED.excess(Power(0.5)),
    "steep utility": FLOORED.raised(-19),
    "jumps": Claim.of([Piece(-FAR, -1, Power(0, 0.3)), Piece(-1, 0.4, Power(1, -2)), Piece(2, FAR, Power(-1, 1.5))]),
    "far tail": Claim.of([Piece(9, FAR, Power(0))]),
}


def by_quadrature(function, edges, centre=0.0, deviation=1.0):
    def weighted(state):
        return float(function(state)) * stats.norm.pdf(state, centre, deviation)

    return integrate.quad(weighted, -15, 15, points=edges, epsabs=0, epsrel=1e-12, limit=200)[0]


@pytest.mark.parametrize("claim", CLAIMS.values(), ids=CLAIMS)
def test_moments_and_their_slopes_match_quadrature(claim):
    centre, deviation = -0.3, 0.9
    moment, rounding = claim.moment(centre, deviation)
    value = by_quadrature(claim, claim.edges, centre, deviation)
    change = by_quadrature(lambda z: claim(z) * (z - centre) / deviation**2, claim.edges, centre, deviation)
    assert moment.value == pytest.approx(value, rel=1e-11, abs=0)
    assert moment.slope == pytest.approx(change / value, rel=1e-10)
    assert 0 < rounding < 1e-12


def test_mean_log_matches_quadrature():
    assert FLOORED.mean_log()[0] == pytest.approx(by_quadrature(lambda z: np.log(FLOORED(z)), FLOORED.edges), abs=1e-12)


@pytest.mark.parametrize("claim", CLAIMS.values(), ids=CLAIMS)
def test_parts_add_up_and_shifts_move_the_payoff(claim):
    states = np.linspace(-4.01, 10, 57)
    assert sum(part(states) for part in claim.parts()) == pytest.approx(claim(states))
    assert claim.shifted(0.7)(states) == pytest.approx(claim(states + 0.7))


@pytest.mark.parametrize("order", [1, -1])
def test_the_larger_of_two_parallel_powers_is_one_piece(order):
    assert Claim.larger(*[Power(1, 2), Power(0, 2)][::order]) == Claim.everywhere(Power(1, 2))


@pytest.mark.parametrize("risk_aversion", [0.4, 1, 1.2, 8])
@pytest.mark.parametrize("benchmark_slope", [0.1, 0.9])
@pytest.mark.parametrize(
    ("fees", "band"), [((1, 1.1, 1.2), 0.3), ((1, 1.01, 2), 0.05), ((1, 1, 1.5), 0.2), ((1, 2, 3), 0)]
)
def test_no_fund_value_beats_the_chosen_one_in_any_state(fees, band, benchmark_slope, risk_aversion):
    benchmark, hurdle = Power(0.2, benchmark_slope), 0.03
    choices = FeeBands(fees, hurdle, band, risk_aversion).choices(benchmark, 0.5, 0.0, 0.0)
    states = np.linspace(-6, 6, 97)[:, None] + 1e-3
    multiplier = fees[1] ** (1 - risk_aversion) * np.exp(-risk_aversion * (0.2 + 0.5 * states))

    def objective(lead):
        fund = np.exp(benchmark.log(states) + lead)
        pay = fund * np.take(fees, np.searchsorted([hurdle - band, hurdle + band], lead + 1e-12))
        utility = np.log(pay) if risk_aversion == 1 else pay ** (1 - risk_aversion) / (1 - risk_aversion)
        return utility - multiplier * fund

    chosen = objective(np.log(Claim.of(piece for _, piece in choices)(states)) - benchmark.log(states))
    searched = objective(np.append(np.linspace(-6, 6, 4001), [hurdle - band, hurdle + band])).max(axis=1, keepdims=True)
    assert np.all(chosen >= searched - 1e-10 * np.abs(searched))


@pytest.mark.parametrize("speed", [0.01, 0.2, 3])
def test_vasicek_matches_the_published_formulas(speed):
    rate, horizon, theta, level, spread, correlation, price = 0.03, 25, 0.2, 0.06, 0.01, -0.4, 0.1
    market = Vasicek(rate, horizon, theta, 0.25, speed, level, spread, correlation, price)
    other = math.sqrt(1 - correlation**2)

    def duration(years):
        return (1 - math.exp(-speed * years)) / speed

    def variance(years):
        return (theta - correlation * spread * duration(years)) ** 2 + (price - other * spread * duration(years)) ** 2

    limit = level + (correlation * theta + other * price) * spread / speed - spread**2 / (2 * speed**2)
    end = duration(horizon)
    assert market.log_discount == pytest.approx(
        limit * (end - horizon) - (spread * end) ** 2 / (4 * speed) - end * rate
    )
    assert market.deviation**2 == pytest.approx(integrate.quad(variance, 0, horizon)[0])
    assert market.clock(10) * market.deviation**2 == pytest.approx(integrate.quad(variance, 15, horizon)[0])

    # The growth portfolio's volatility on each factor is that factor's price of risk.
    stock, bond = market.stock_weights[0] * market.deviation, market.bond_share(0.0, 1.0)
    assert [stock * 0.25 + bond * correlation * spread * end, bond * other * spread * end] == pytest.approx(
        [theta, price]
    )


def test_several_stocks_have_the_tangency_weights():
    drift, volatility = np.array([0.07, 0.1]), np.array([[0.2, 0, 0.05], [-0.1, 0.3, 0]])
    market = BlackScholes.of(0.03, 4, drift, volatility)
    weights = np.linalg.solve(volatility @ volatility.T, drift - 0.03)
    assert market.stock_weights * market.deviation == pytest.approx(weights)
    assert market.deviation**2 == pytest.approx(4 * weights @ (drift - 0.03))
