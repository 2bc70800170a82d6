"""Puts and calls with constant coefficients, many at once. Books and american-option share this."""

import lazy_loader

# The kernel brings numba with it, so it is imported on first use.
__getattr__, _, _ = lazy_loader.attach(__name__, ["premium_kernel"])
