"""Following a computed strategy along random paths."""
