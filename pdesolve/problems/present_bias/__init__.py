"""Consumption and investment under discounting that is not exponential."""
