"""The choices that kernels take as whole numbers. Importing this does not import numba."""

from enum import IntEnum


class Lcp(IntEnum):
    """The solvers of a linear complementarity problem, named as in Grid.lcp."""

    AUTO = 0
    PSOR = 1
    DIRECT = 2
    POLICY = 3


class EdgeRow(IntEnum):
    """What closes the system at an end."""

    LINEAR = 0
    DIRICHLET = 1
    NEUMANN = 2
