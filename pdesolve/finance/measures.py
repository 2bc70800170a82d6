"""The probability measures under which a strategy can be simulated."""

from pdesolve.core.errors import unknown_name


def is_risk_neutral(measure: str) -> bool:
    """Whether the option `measure` asks for the pricing measure, under which stocks earn the interest rate."""
    if measure not in ("real", "pricing"):
        raise unknown_name("measure", measure, ("real", "pricing"))
    return measure == "pricing"
