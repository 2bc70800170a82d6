import numpy as np
import pytest

from pdesolve import AccuracyWarning, implied_volatility, price_options
from pdesolve.books import implied as inversion

PUT = {"spot": 100, "strike": 100, "maturity": 1, "rate": 0.05}


@pytest.mark.filterwarnings("ignore::pdesolve.AccuracyWarning")
@pytest.mark.parametrize(("method", "size"), [("integral", 1000), ("pde", 200)])
def test_a_round_trip_returns_the_volatility_within_its_error(random_book, method, size):
    terms = random_book(size) | {"exercise": np.resize(["american", "american", "european"], size)}
    book = price_options(**terms, method="integral", tol=1e-10, greeks=True)
    volatility = terms.pop("volatility")
    implied = implied_volatility(price=book.price, **terms, method=method)
    telling = book.vega > 0.5
    assert implied.ok[telling].all()
    assert np.abs(implied.volatility - volatility)[telling].max() < 2e-4
    assert np.mean((np.abs(implied.volatility - volatility) <= implied.error)[implied.ok]) >= 0.98


@pytest.mark.parametrize(
    "terms", [{"volatility": 0.004}, {"volatility": 4.5}, {"volatility": 0.2, "rate": -0.01, "dividend_yield": -0.03}]
)
def test_extreme_volatilities_and_bands(terms):
    terms = PUT | terms
    price = price_options(**terms).price
    volatility = terms.pop("volatility")
    assert implied_volatility(price=price, **terms).volatility == pytest.approx(volatility, rel=1e-3)


@pytest.mark.parametrize(
    ("price", "terms", "message"),
    [
        (5, {"spot": 90}, "below the least possible value, 10"),
        (-1, {}, "below the least possible value, 0"),
        (50, {"spot": 50}, "does not determine a volatility"),
        (99.9, {}, "above the value at a volatility of 500%"),
        (np.nan, {}, "price must be a finite number"),
        (1, {"maturity": 0}, "does not depend on the volatility"),
        (1, {"strike": -1}, "strike must be at least 0"),
    ],
)
def test_a_price_with_no_single_volatility_gets_a_status(price, terms, message):
    rows = {name: [value, terms.get(name, value)] for name, value in PUT.items()}
    with pytest.warns(AccuracyWarning, match="1 of 2 rows"):
        implied = implied_volatility(price=[6.0903706, price], **rows)
    assert message in implied.status[1]
    assert implied.volatility[0] == pytest.approx(0.2, abs=1e-6)
    assert np.isnan([implied.volatility[1], implied.error[1]]).all()


@pytest.mark.filterwarnings("ignore::pdesolve.AccuracyWarning")
def test_a_bracket_finds_what_a_guess_does(random_book, monkeypatch):
    terms = random_book(100)
    terms["price"] = price_options(**terms, method="integral").price
    del terms["volatility"]
    guessed = implied_volatility(**terms)
    monkeypatch.setattr(inversion, "_TRIES", 0)
    bracketed = implied_volatility(**terms)
    assert guessed.status.tolist() == bracketed.status.tolist() and guessed.ok.sum() > 50
    assert (np.abs(guessed.volatility - bracketed.volatility) <= guessed.error + 1e-8)[guessed.ok].all()
