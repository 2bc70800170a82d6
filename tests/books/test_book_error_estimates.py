"""Enough options to meet the few whose levels agree by chance."""

import numpy as np
import pytest

from pdesolve import price_options, problem, solve

TERMS = ("spot", "maturity", "rate", "dividend_yield", "volatility")


@pytest.fixture(scope="module")
def ordinary():
    """Seeded puts and calls, and their prices to far better than any tolerance below."""
    generator = np.random.default_rng(7)
    draws = generator.uniform([80, 0.08, 0.01, 0, 0.1], [120, 3, 0.1, 0.08, 0.6], (3000, 5))
    terms = dict(zip(TERMS, draws.T, strict=True), kind=generator.choice(["put", "call"], 3000), strike=100)
    return terms, price_options(**terms, method="integral", tol=1e-9, threads=1)


@pytest.mark.parametrize(("method", "tol"), [("pde", 1e-4), ("pde", 1e-6), ("integral", 1e-5), ("integral", 1e-6)])
def test_estimates_cover_999_in_1000_and_no_price_misses_the_tolerance(ordinary, method, tol):
    terms, reference = ordinary
    book = price_options(**terms, method=method, tol=tol, threads=1)
    error = np.abs(book.price - reference.price)
    assert book.ok.all()
    assert (error <= tol * np.maximum(terms["spot"], 100)).all()
    assert np.mean(error <= book.error + reference.error) >= 0.999
    resolved = error > 2 * reference.error
    assert np.median(book.error[resolved] / error[resolved]) <= 20


def test_a_grid_does_not_stop_while_drift_has_stalled_its_error():
    terms = dict(zip(TERMS, (141.9, 11.218, 0.122, 0.153, 0.014), strict=True), strike=100)
    book = price_options(**terms, tol=1e-4, threads=1)
    exact = price_options(**terms, method="integral", tol=1e-9, threads=1).price
    assert abs(book.price - exact) <= book.error <= 1e-4 * terms["spot"]


@pytest.mark.parametrize(
    "terms", [(33.9, 46.918, 0.033, 0.041, 0.665), (39.45, 14.201, 0.121, 0.152, 1.408)], ids=["50 years", "140%"]
)
def test_the_integral_method_does_not_stop_at_a_knee_that_levels_miss_alike(terms):
    put = problem("american-option", **dict(zip(TERMS, terms, strict=True)))
    found, exact = (solve(put, method="integral", tol=tol) for tol in (1e-6, 1e-10))
    assert abs(found.results["price"] - exact.results["price"]) <= found.errors["price"] <= 1e-6 * 100
