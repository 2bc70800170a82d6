"""The largest inputs accepted. Each is checked before anything is allocated."""

MAX_NODES = 1_000_000
MAX_STEPS = 2_000_000
MAX_DATES = 100_000
MAX_DIVIDENDS = 2_000
MAX_PATHS = 10_000_000
MAX_YEARS = 200.0
# Parameters get squared and divided by, so they keep well inside the range of a float.
MAX_SIZE = 1e100
MIN_POSITIVE = 1e-30
# Nodes times steps on one grid: about a minute of the one-dimensional kernel.
MAX_WORK = 4e9
# The same where controls are chosen at every node.
MAX_CONTROL_WORK = 1e8
MIN_TOL = 1e-12
MAX_TOL = 0.1
MAX_REGIMES = 100
