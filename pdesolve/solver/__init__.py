"""The march that solves every equation on one grid, and its parts."""
