from datetime import date

import numpy as np
import pandas
import pytest

import pdesolve
from pdesolve import AccuracyWarning, implied_volatility, price_options
from pdesolve.books.routing import Priced
from pdesolve.validation.stress.books import draw_contract, draw_market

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


@pytest.fixture
def alone(monkeypatch):
    """The rows that are handed to the general solver."""
    rows, solve_alone = [], Priced._alone
    monkeypatch.setattr(Priced, "_alone", lambda *call, **shared: rows.append(call[1]) or solve_alone(*call, **shared))
    return rows


def assert_agrees_with_single_solves(rows, shared):
    books = [price_options(**rows, **shared, greeks=greeks, method="integral") for greeks in (False, True)]
    for row, terms in enumerate(pandas.DataFrame(rows).to_dict("records")):
        single = pdesolve.solve(pdesolve.problem("american-option", **shared, **terms))
        for book in books:
            for name, found in book.results.items():
                gap = abs(found[row] - single.results[name])
                assert gap <= book.errors[name][row] + single.errors[name], (row, name)


@pytest.mark.parametrize("market", MARKETS)
def test_a_book_agrees_with_its_options_solved_singly(market):
    assert_agrees_with_single_solves(ROWS, {"spot": 100, "strike": 105, "rate": 0.04, "volatility": 0.25} | market)


@pytest.mark.parametrize("maturity", [0.5, 0.5 + 1 / 365])
def test_a_dividend_at_maturity_or_just_before_stays_in_the_lanes(alone, maturity):
    rows = {"kind": ["put", "call"] * 2, "exercise": ["american"] * 2 + ["european"] * 2}
    paid = {"dividends": [[0.25, 1], [0.5, 3]], "proportional_dividends": [[0.5, 0.01]], "maturity": maturity}
    assert_agrees_with_single_solves(rows, {"spot": 100, "strike": 98, "rate": 0.04, "volatility": 0.25} | paid)
    assert not alone


@pytest.mark.parametrize("knot", [1e-25, 1e-37, 1e-60])
def test_a_period_too_short_for_the_sweep_gives_no_wrong_price(knot):
    terms = {"spot": 100, "strike": 100, "maturity": 1, "volatility": 0.2, "tol": 1e-4}
    book = price_options(**terms, rate={"times": [0, knot], "values": [0.01, 0.05]})
    assert abs(book.price - 6.0903706) <= book.error


def test_a_dividend_that_can_ruin_the_stock_makes_a_put_concave(alone):
    terms = {"strike": 100, "maturity": 1, "rate": 0.05, "volatility": 0.3, "dividends": [[0.5, 80]]}
    book = price_options(**terms, spot=90, greeks=True)
    singles = [pdesolve.solve(pdesolve.problem("american-option", **terms, spot=spot)) for spot in (89, 90, 91)]
    prices = [single.results["price"] for single in singles]
    assert abs(book.price - prices[1]) <= book.error + singles[1].errors["price"] and not alone
    assert book.gamma == pytest.approx(np.diff(prices, 2)[0], rel=0.02) and book.gamma < 0


@pytest.mark.parametrize(
    ("market", "expected"),
    [
        ({"dividends": [[1.8, 1]]}, []),
        ({"dividends": [[0, 1]]}, [0, 1, 2, 3, 4]),
        ({"dividend_yield": -0.01}, [1]),
        ({"volatility": lambda time: 0.2 + 0.01 * time}, [0, 1, 2, 3, 4]),
    ],
)
def test_only_rows_that_need_it_leave_the_lanes(alone, market, expected):
    book = price_options(**ROWS, **{"spot": 100, "strike": 100, "rate": ZERO, "volatility": 0.2} | market, tol=1e-4)
    assert alone == expected and book.ok.all() and "zero rates" in " ".join(book.notes)


def test_a_price_does_not_depend_on_the_rows_beside_it():
    generator = np.random.default_rng(3)
    market = draw_market(generator, 2) | {"dividends": [[0.3, 1], [0.8, 1], [1.3, 2]], "strike": 100, "tol": 1e-4}
    rows = pandas.DataFrame([draw_contract(generator, market, 2) for _ in range(40)])
    whole = price_options(**rows, **market, greeks=True)
    for chosen in ([7], [30, 2, 11]):
        part = price_options(**rows.iloc[chosen], **market, greeks=True)
        for name in whole.results:
            np.testing.assert_array_equal(part.results[name], whole.results[name][chosen])


def test_a_route_does_not_depend_on_the_curves_past_the_rows_maturity(alone):
    late_dip = {"times": [0, 0.5, 3], "values": [0.02, 0.03, -0.01]}
    terms = {"spot": 100, "strike": 100, "rate": 0.05, "volatility": 0.2, "dividend_yield": late_dip, "tol": 1e-4}
    assert price_options(**terms, maturity=[1, 4]).price[0] == price_options(**terms, maturity=1).price
    assert alone == [1]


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
