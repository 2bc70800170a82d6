import numpy as np
import pytest

import pdesolve
from pdesolve import price_options
from pdesolve.books.lane_grid import GridScheme
from pdesolve.finance.vanilla.ladder import refine
from pdesolve.finance.vanilla.options import Options
from pdesolve.finance.vanilla.symmetry import as_puts
from pdesolve.finance.vanilla.unit_puts import VALUE

PUT = {"spot": 100, "strike": 100, "maturity": 1, "rate": 0.05, "volatility": 0.2}
both_methods = pytest.mark.parametrize("method", ["pde", "integral"])


def scale(book):
    return np.maximum(book["spot"], book["strike"])


@pytest.mark.parametrize(("method", "tol"), [("pde", 1e-4), ("pde", 1e-6), ("integral", 1e-4), ("integral", 1e-7)])
def test_errors_meet_the_tolerance_and_cover_the_truth(random_book, method, tol):
    terms = random_book(1000)
    book = price_options(**terms, method=method, tol=tol)
    true_error = np.abs(book.price - price_options(**terms, method="integral", tol=1e-10).price)
    assert (book.error <= tol * scale(terms) * (1 + 1e-12)).all()
    assert (true_error <= 3 * tol * scale(terms)).all()
    assert np.mean(true_error <= book.error) >= 0.99


def test_the_two_methods_agree_on_the_greeks(random_book):
    terms = random_book(200)
    grid, integral = (price_options(**terms, method=method, greeks=True) for method in ("pde", "integral"))
    for name, values in grid.results.items():
        gap = np.abs(values - integral.results[name])
        assert np.mean(gap <= grid.errors[name] + integral.errors[name]) >= 0.98, name
        assert np.quantile(gap, 0.9) <= 1e-4 * np.abs(values).mean(), name


@pytest.mark.parametrize(
    ("greek", "term", "step"),
    [("delta", "spot", 1e-2), ("theta", "maturity", -1e-5), ("vega", "volatility", 1e-4), ("rho", "rate", 1e-5)],
)
def test_greeks_are_the_derivatives_of_the_price(random_book, greek, term, step):
    terms = random_book(60) | {"method": "integral", "tol": 1e-10}
    up, down = (price_options(**terms | {term: terms[term] + shift}).price for shift in (step, -step))
    found = price_options(**terms, greeks=True).results[greek]
    np.testing.assert_allclose(found, (up - down) / (2 * abs(step)), rtol=1e-4, atol=1e-4)


@both_methods
def test_results_do_not_depend_on_order_company_or_threads(random_book, method):
    terms = random_book(600)
    order = np.random.default_rng(1).permutation(600)
    settings = {"method": method, "tol": 1e-5, "greeks": True}
    whole = price_options(**terms, **settings, threads=1)
    for rows, threads in ((order, 3), (order[:1], 1), (order[:37], 2)):
        part = price_options(**{name: values[rows] for name, values in terms.items()}, **settings, threads=threads)
        for name in whole.results:
            np.testing.assert_array_equal(part.results[name], whole.results[name][rows])
            np.testing.assert_array_equal(part.errors[name], whole.errors[name][rows])


def test_narrow_vectors_and_skipped_nodes_change_no_bit(random_book):
    terms = random_book(96) | {"exercise": np.resize(["american", "american", "european"], 96)}
    terms["volatility"][::4] = 0.03  # On coarse grids the drift then makes some weights negative.
    whole = price_options(**terms)
    for rows in np.argsort(terms["exercise"], kind="stable").reshape(-1, 8):
        part = price_options(**{name: values[rows] for name, values in terms.items()})
        np.testing.assert_array_equal([part.price, part.error], [whole.price[rows], whole.error[rows]])


@both_methods
def test_no_arbitrage_across_spots(method):
    spots = np.linspace(40, 160, 241)[:, None]
    terms = PUT | {"kind": ["put", "call"], "spot": spots, "dividend_yield": 0.04, "method": method}
    book, european = price_options(**terms, greeks=True), price_options(**terms, exercise="european")
    sign = np.array([-1, 1])
    assert (book.price >= np.maximum(sign * (spots - 100), 0)).all()
    assert (book.price >= european.price - book.error - european.error).all()
    assert (np.diff(book.price, 2, axis=0) >= -4 * book.error.max()).all()
    assert (book.gamma >= 0).all() and (book.vega >= 0).all()
    assert ((sign * book.delta >= 0) & (sign * book.delta <= 1)).all()
    parity = spots[:, 0] * np.exp(-0.04) - 100 * np.exp(-0.05)
    assert (np.abs(european.price @ sign - parity) <= european.error.sum(axis=1)).all()


@both_methods
def test_prices_scale_with_the_unit_of_money(method):
    units = np.array([1e-6, 1, 1e9])
    book = price_options(**PUT | {"spot": 90 * units, "strike": 100 * units}, method=method)
    np.testing.assert_allclose(book.price / units, book.price[1], rtol=1e-12)


# Terms, the price, and how closely it is known.
AWKWARD = [
    ({"kind": "call", "strike": 50, "dividend_yield": 0.01, "volatility": 0}, 51.44351215, 1e-8),
    ({"strike": 120, "dividend_yield": 0.01, "volatility": 0}, 20, 0),
    # The best time to exercise is ln(4) / 0.15 years from now.
    *(({"dividend_yield": 0.2, "maturity": 30, "volatility": v}, 75 * 4 ** (-1 / 3), 1e-8) for v in (0, 1e-5)),
    ({"dividend_yield": 0.06, "maturity": 30, "volatility": 1e-12}, 100 / 6 * 1.2**-5, 1e-8),
    ({"kind": "call", "volatility": 1e-3}, 100 - 100 * np.exp(-0.05), 1e-12),
    (
        {"kind": "call", "spot": 111.205, "strike": 111, "maturity": 1 / 730, "rate": 0, "volatility": 1e-5},
        0.205,
        1e-12,
    ),
    ({"spot": 0, "strike": 120, "rate": -0.075, "dividend_yield": 0.05}, 120 * np.exp(0.075), 1e-12),
    ({"kind": "call", "strike": 0, "dividend_yield": 0.01}, 100, 0),
    ({"kind": "call", "strike": 0, "dividend_yield": 0.01, "exercise": "european"}, 100 * np.exp(-0.01), 1e-12),
    ({"spot": 0, "strike": 0}, 0, 0),
    ({"spot": 90, "maturity": 0}, 10, 0),
    ({"kind": "call", "strike": 80, "maturity": 3, "rate": -0.05, "volatility": 0.03}, 20, 0),
    ({"rate": 0}, 7.965567455405804, 1e-12),
    ({"maturity": 3, "rate": -0.01, "dividend_yield": -0.03, "volatility": 0.22}, 13.321, 2e-3),  # Healy 2021
]


@both_methods
@pytest.mark.parametrize(("terms", "price", "doubt"), AWKWARD)
def test_awkward_inputs(method, terms, price, doubt):
    book = price_options(**PUT | terms, method=method)
    assert abs(book.price - price) <= book.error + doubt


@pytest.mark.parametrize("dividend_yield", [0.0, 0.06, 0.2])
def test_greeks_at_zero_volatility_are_the_limit(dividend_yield):
    terms = PUT | {"spot": 95, "maturity": 12, "dividend_yield": dividend_yield, "volatility": [0, 1e-5]}
    book = price_options(**terms, method="integral", tol=1e-10, greeks=True)
    for name in ("price", "delta", "gamma", "theta", "rho"):
        assert book.results[name][0] == pytest.approx(book.results[name][1], rel=1e-4, abs=1e-6), name


def test_rows_that_the_integral_does_not_apply_to_go_to_pde():
    terms = PUT | {"rate": [0.05, -0.01, 0.05], "dividend_yield": [0, -0.03, 0], "volatility": [0.2, 0.2, 0]}
    book = price_options(**terms, method="integral", greeks=True)
    assert book.method.tolist() == ["integral", "pde", "pde"]
    alone = pdesolve.solve(pdesolve.problem("american-option", rate=-0.01, dividend_yield=-0.03))
    assert (book.price[1], book.vega[1]) == (alone.results["price"], alone.results["vega"])


def unit_puts(log_spots):
    ones = np.ones(len(log_spots))
    return as_puts(Options(ones < 0, ones > 0, np.exp(log_spots), ones, ones, 0.05 * ones, 0 * ones, 0.2 * ones))


def test_the_lane_grid_is_of_second_order():
    puts = unit_puts([-0.1, 0.0, 0.2])
    scheme = GridScheme(puts, 1e-8, 3)
    changes = np.diff([scheme.solve(level, np.arange(3))[VALUE, :3] for level in (3, 4, 5)], axis=0)
    assert (np.abs(np.log2(changes[0] / changes[1]) - 2) < 0.1).all()


def test_only_rows_short_of_the_tolerance_are_refined():
    solved = []

    class Counting(GridScheme):
        def solve(self, level, rows):
            solved.append(len(rows))
            return super().solve(level, rows)

    refine(Counting, unit_puts([-0.5, 0.0, 2.0]), 1e-7)
    assert solved[:4] == [3] * 4
    assert set(solved[4:]) == {1}
