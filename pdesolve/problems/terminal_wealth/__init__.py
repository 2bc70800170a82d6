"""Funds whose best final wealth is a piecewise power of the state-price density."""
