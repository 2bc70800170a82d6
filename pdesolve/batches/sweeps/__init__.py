"""Solving one problem over a range of its parameters."""
