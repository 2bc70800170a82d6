"""The registered problems, as typed classes: `pdesolve.problems.CapitalGuarantee` and so on.

Each family has a package. A problem is registered by its line in __init__.pyi.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
