"""Whole books of puts and calls, priced at once."""

from pdesolve.books.implied import ImpliedVolatility, implied_volatility
from pdesolve.books.pricing import Book, price_options

__all__ = ["Book", "ImpliedVolatility", "implied_volatility", "price_options"]
