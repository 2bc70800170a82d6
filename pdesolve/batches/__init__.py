"""Solving many problems of one kind: the rows of a table, or a product of parameter values."""
