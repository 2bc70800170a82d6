"""Do the error estimates hold? Seeded random problems, solved and compared with an independent reference.

Each module beside `study` lists the `STUDIES` for a family of problems.
"""

import pkgutil
from importlib import import_module

from pdesolve.validation.stress.study import Study


def studies() -> list[Study]:
    modules = (import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__))
    return sorted((study for module in modules for study in getattr(module, "STUDIES", ())), key=lambda s: s.problem)
