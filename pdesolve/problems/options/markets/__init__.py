"""The put or call in markets with a smile: local volatility and jumps."""
