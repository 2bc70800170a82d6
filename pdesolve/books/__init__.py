"""Whole books of puts and calls, priced at once."""

import lazy_loader

# The kernels bring numba with them, so each is imported on first use.
__getattr__, _, _ = lazy_loader.attach(__name__, ["grid_kernel", "lane_kernel"])
