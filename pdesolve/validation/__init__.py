"""The validation suite: reference values, orders of convergence, agreement of methods, and error estimates."""
