"""Finite differences for free-boundary and stochastic-control problems in finance.

>>> import pdesolve
>>> put = pdesolve.solve(pdesolve.problem("american-option"), tol=1e-6)
>>> round(put.results["price"], 3)
6.09
"""

import lazy_loader

__version__ = "0.1.0"

# __init__.pyi lists the public names, for editors too. Each is imported on first use, to keep the command line quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
