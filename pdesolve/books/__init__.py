"""Whole books of puts and calls, priced at once."""
