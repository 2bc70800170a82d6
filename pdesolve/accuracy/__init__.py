"""Refinement to a tolerance, and the extrapolation and error estimates behind it."""
