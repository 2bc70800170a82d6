"""Savers who consume, invest and insure, with and without a guarantee."""
