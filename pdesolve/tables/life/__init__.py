"""Life tables in files: a column of ages, or the Society of Actuaries' forms."""
