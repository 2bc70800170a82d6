"""Puts and calls with constant coefficients, many at once. Books and american-option share this."""

import lazy_loader

# The kernels bring numba with them, so each is imported on first use.
__getattr__, _, _ = lazy_loader.attach(__name__, ["integral_kernel", "ladder_kernel", "premium_kernel", "put_kernel"])
