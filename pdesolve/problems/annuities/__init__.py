"""Variable annuities: a fund that pays a fee for a guarantee."""
