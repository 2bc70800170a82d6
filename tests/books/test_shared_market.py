from datetime import date

import numpy as np
import pandas
import pytest

import pdesolve
from pdesolve import AccuracyWarning, implied_volatility, price_options
from pdesolve.books.routing import Priced

ZERO = {"times": ["3M", "1Y", "2Y"], "values": [0.01, 0.03, 0.05], "quote": "zero"}
MARKETS = [
    {"rate": ZERO},
    {"rate": {"times": [0, 2], "values": [-0.01, 0.06], "shape": "linear"}, "dividend_yield": 0.02},
    {"rate": lambda time: 0.02 + 0.01 * np.sin(6 * time)},
    {"volatility": {"times": [0.5, 1], "values": [0.2, 0.3], "quote": "implied"}},
    {"dividends": [["2025-01-10", 9], ["2025-09-01", 3]], "valuation_date": "2025-03-07", "rate": ZERO},
    {"proportional_dividends": [[0.6, 0.04]]},
]
ROWS = {
    "kind": ["put", "put", "call", "call", "put"],
    "exercise": ["american", "american", "american", "european", "european"],
    "maturity": [0.2, 1.5, 1.2, 0.7, 2.0],
}


@pytest.mark.parametrize("greeks", [False, True])
@pytest.mark.parametrize("market", MARKETS)
def test_a_book_agrees_with_its_options_solved_singly(market, greeks):
    shared = {"spot": 100, "strike": 105, "rate": 0.04, "volatility": 0.25} | market
    book = price_options(**ROWS, **shared, greeks=greeks, method="integral")
    for row, terms in enumerate(pandas.DataFrame(ROWS).to_dict("records")):
        single = pdesolve.solve(pdesolve.problem("american-option", **shared, **terms))
        for name, found in book.results.items():
            assert abs(found[row] - single.results[name]) <= book.errors[name][row] + single.errors[name], (row, name)


def test_only_rows_that_need_it_leave_the_lanes(monkeypatch):
    alone, solve_alone = [], Priced._alone
    monkeypatch.setattr(Priced, "_alone", lambda *call, **shared: alone.append(call[1]) or solve_alone(*call, **shared))
    book = price_options(**ROWS, spot=100, strike=100, rate=ZERO, volatility=0.2, dividends=[[1.8, 1]])
    assert alone == [1, 4] and "zero rates" in book.notes[0]


@pytest.mark.parametrize("market", [MARKETS[0], MARKETS[4]])
def test_volatilities_come_back_under_curves_and_dividends(market):
    terms = {"kind": ["Put", "C"], "spot": 100, "strike": 105, "maturity": 1.2, "tol": 1e-5} | market
    found = implied_volatility(price=price_options(**terms, volatility=[0.22, 0.41], method="integral").price, **terms)
    assert np.all(np.abs(found.volatility - [0.22, 0.41]) <= found.error) and found.error.max() < 1e-4


@pytest.mark.parametrize(
    "maturity",
    [
        ["2025-06-20", "2025-05-06"],
        ["20/06/2025", "06/05/2025"],
        [date(2025, 6, 20), "60D"],
        [105 / 365, "6 May 2025"],
        np.array(["2025-06-20T16:00", "2025-05-06"], dtype="datetime64[ns]"),
        pandas.Series(pandas.to_datetime(["2025-06-20", "2025-05-06"]).tz_localize("America/New_York")),
    ],
)
def test_maturities_may_be_dates(maturity):
    terms = {"spot": 100, "strike": 100, "rate": 0.05, "volatility": 0.2, "method": "integral"}
    dated = price_options(**terms, maturity=maturity, valuation_date="2025-03-07")
    assert dated.price.tolist() == price_options(**terms, maturity=[105 / 365, 60 / 365]).price.tolist()


def test_a_past_or_missing_date_fails_its_row_alone():
    terms = {"spot": [[90], [100]], "strike": 100, "rate": ZERO, "volatility": 0.2, "valuation_date": "2025-03-07"}
    with pytest.warns(AccuracyWarning, match="4 of 6"):
        book = price_options(**terms, maturity=np.array(["2025-04-01", "2025-01-01", "NaT"], dtype="datetime64[D]"))
    assert book.ok.tolist() == [[True, False, False]] * 2 and "before the valuation_date" in book.status[1, 1]
