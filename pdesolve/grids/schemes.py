"""Time-stepping schemes, by the kinds of stage that their steps take."""

from enum import Enum, auto
from typing import NamedTuple


class Step(Enum):
    IMPLICIT_EULER = auto()
    TRAPEZOID = auto()
    BDF2 = auto()
    TR_BDF2 = auto()


class Scheme(NamedTuple):
    """The usual step, its order, and how many of the last steps are L-stable if there is damping."""

    step: Step
    order: int = 2
    closing_steps: int = 0

    def rings(self, damping: int) -> bool:
        """Whether nothing damps the oscillation that a kink sets off."""
        return self.step is Step.TRAPEZOID and not damping


SCHEMES = {
    # The trapezoid rule never damps what a moving boundary stirs up.
    "crank-nicolson": Scheme(Step.TRAPEZOID, closing_steps=2),
    "implicit": Scheme(Step.IMPLICIT_EULER, order=1),
    "tr-bdf2": Scheme(Step.TR_BDF2),
    "bdf2": Scheme(Step.BDF2),
}
