"""The six problems of BENCHOP (von Sydow et al. 2015), beside QuantLib's finite differences.

python benchmarks/benchop.py

Each side takes its first setting that has a relative error of at most 1e-4 at every spot. The time is for all spots.
"""

from functools import partial

import numpy as np
import QuantLib as ql
from sample_book import best_seconds

import pdesolve

GOAL, LONGEST = 1e-4, 5.0
TODAY, DAYS = ql.Date(1, 1, 2025), ql.Actual360()
CALL = {"kind": "call", "exercise": "european", "rate": 0.03}
PLAIN = CALL | {"volatility": 0.15}


def smile(t, s):
    return 0.15 + 0.15 * (0.5 + 2 * t) * (s / 100 - 1.2) ** 2 / ((s / 100) ** 2 + 1.44)


def flat(level):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, level, DAYS))


def stock(spot, dividends=None, *local):
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.15, DAYS))
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    return ql.GeneralizedBlackScholesProcess(quote, dividends or flat(0.0), flat(0.03), volatility, *local)


def priced(engine, kind=ql.Option.Call, exercise=None):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, 100), exercise or ql.EuropeanExercise(TODAY + 360))
    option.setPricingEngine(engine)
    return option


def european(spot, n):
    return priced(ql.FdBlackScholesVanillaEngine(stock(spot), n, 4 * n, 2))


def american(spot, n):
    engine = ql.FdBlackScholesVanillaEngine(stock(spot), 4 * n, 4 * n, 2)
    return priced(engine, ql.Option.Put, ql.AmericanExercise(TODAY, TODAY + 360))


def barrier(spot, n):
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 360)
    option = ql.BarrierOption(ql.Barrier.UpOut, 125, 0, payoff, exercise)
    option.setPricingEngine(ql.FdBlackScholesBarrierEngine(stock(spot), 4 * n, 4 * n, 2))
    return option


def dividend(spot, n):
    """QuantLib has no proportional dividend, so the yield is all paid on the day after its date."""
    curve = ql.DiscountCurve([TODAY + days for days in (0, 144, 145, 400)], [1.0, 1.0, 0.97, 0.97], DAYS)
    engine = ql.FdBlackScholesVanillaEngine(stock(spot, ql.YieldTermStructureHandle(curve)), 9 * n, 4 * n, 2)
    return priced(engine, exercise=ql.AmericanExercise(TODAY, TODAY + 180))


def local(spot, n):
    times, spots = np.array([0.0, 1.0]), np.geomspace(10, 1000, 2000)
    surface = ql.FixedLocalVolSurface(
        TODAY, list(times), list(spots), ql.Matrix(smile(times, spots[:, None]).tolist()), DAYS
    )
    surface.enableExtrapolation()
    process = stock(spot, None, ql.LocalVolTermStructureHandle(surface))
    return priced(ql.FdBlackScholesVanillaEngine(process, n, 4 * n, 2, ql.FdmSchemeDesc.Douglas(), True))


def heston(spot, n):
    process = ql.HestonProcess(
        flat(0.03), flat(0.0), ql.QuoteHandle(ql.SimpleQuote(spot)), 0.0225, 2, 0.0225, 0.25, -0.5
    )
    return priced(ql.FdHestonVanillaEngine(ql.HestonModel(process), n, 4 * n, n))


def merton(spot, n):
    """Its only grid with jumps is Bates's, here with a variance that hardly moves."""
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    process = ql.BatesProcess(flat(0.03), flat(0.0), quote, 0.0225, 1, 0.0225, 1e-3, 0, 0.4, -0.5, 0.4)
    return priced(ql.FdBatesVanillaEngine(ql.BatesModel(process), n, 4 * n, 5))


def spread(spots, n):
    payoff = ql.SpreadBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 0))
    option = ql.BasketOption(payoff, ql.EuropeanExercise(TODAY + 360))
    option.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(*map(stock, spots), 0.5, 2 * n, 2 * n, n))
    return option


HESTON = {"variance": 0.0225, "long_variance": 0.0225, "mean_reversion": 2, "variance_volatility": 0.25}
DIVIDEND = {"exercise": "american", "maturity": 0.5, "proportional_dividends": [[0.4, 0.03]]}
JUMPS = {"jump_intensity": 0.4, "jump_mean": -0.5, "jump_deviation": 0.4}
SPREAD = {"underlying": "spread", "strike": 0, "volatilities": [0.15, 0.15], "correlation": 0.5}
# The problem, its parameters, the published price at each spot, and the peer.
CASES = {
    "1a European call": ("american-option", PLAIN, {90: 2.758443856, 100: 7.485087594, 110: 14.70201967}, european),
    "1b American put": (
        "american-option",
        PLAIN | {"kind": "put", "exercise": "american"},
        {90: 10.72648671, 100: 4.820608185, 110: 1.828207584},
        american,
    ),
    "1c up-and-out call": (
        "american-option",
        PLAIN | {"upper_barrier": 125},
        {90: 1.822512256, 100: 3.294086516, 110: 3.221591131},
        barrier,
    ),
    "2 dividend": ("american-option", PLAIN | DIVIDEND, {90: 0.837358764, 110: 11.877216587}, dividend),
    "3 local volatility": (
        "local-volatility-option",
        CALL | {"volatility": smile},
        {90: 2.955168, 100: 7.642170, 110: 14.784251},
        local,
    ),
    "4 Heston": (
        "heston-option",
        CALL | HESTON | {"correlation": -0.5},
        {90: 2.302535843, 100: 7.379832496, 110: 14.97400528},
        heston,
    ),
    "5 Merton's jumps": ("jump-option", PLAIN | JUMPS, {90: 7.542526, 110: 22.35997}, merton),
    "6 spread": (
        "two-asset-option",
        CALL | SPREAD,
        {(100, 90): 12.0217274, (100, 110): 2.50024481, (110, 100): 12.5002448},
        spread,
    ),
}


def ours(name, params, spot, tol):
    start = {"spots": list(spot)} if isinstance(spot, tuple) else {"spot": spot}
    problem = pdesolve.problem(name, **params, **start)
    return lambda: pdesolve.solve(problem, tol=tol).results["price"]


def theirs(make, spot, size):
    option = make(spot, size)
    return lambda: option.recalculate() or option.NPV()


def first_good(pricer, settings, published):
    for setting in settings:
        calls = {pricer(spot, setting): price for spot, price in published.items()}
        error = max(abs(call() / price - 1) for call, price in calls.items())
        seconds = sum(best_seconds(call, 2) for call in calls)
        if error <= GOAL or seconds > LONGEST:
            break
    return error, seconds


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    print(f"{'':20}{'error':>9}{'ms':>9}{'QuantLib':>11}{'ms':>9}{'ratio':>9}")
    for label, (name, params, published, make) in CASES.items():
        error, seconds = first_good(partial(ours, name, params), (1e-4, 1e-5, 1e-6, 1e-7), published)
        peer_error, peer = first_good(partial(theirs, make), [20 << k for k in range(9)], published)
        ratio = f"{'> ' * (peer_error > GOAL)}{peer / seconds:.3g}"
        print(f"{label:20}{error:9.1e}{1e3 * seconds:9.1f}{peer_error:11.1e}{1e3 * peer:9.1f}{ratio:>9}", flush=True)
        assert error <= GOAL
