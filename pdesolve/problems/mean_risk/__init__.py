"""Investors who weigh a mean against its risk, and so are time-inconsistent."""
