"""Axes, time grids, boundary conditions and the grid specification."""
