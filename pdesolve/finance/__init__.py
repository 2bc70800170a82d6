"""Curves, markets, utility, mortality and other financial pieces. They know no solver."""
