"""Errors, limits, problems and their parameters, answers, and descriptions of charts and strategies."""
