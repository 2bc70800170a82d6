"""The kernels of control problems. Each is imported on first use."""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach(__name__, ["bellman", "choices", "moments"])
