"""One line of the validation table."""

from dataclasses import dataclass, field, fields
from typing import Any

from pdesolve.convergence import Convergence


@dataclass(frozen=True)
class Outcome:
    """One checked quantity.

    Attributes
    ----------
    kind
        The kind of entry in the data: "case", "order", "agreement" and so on.
    label, source, params, method
        What was solved, and where the reference comes from.
    quantity, reference, result, tolerance
        The check is |result − reference| ≤ tolerance. For an order it is result ≥ reference.
    estimate
        The solver's own estimate of the result's error.
    message
        Why there is no result.
    """

    problem: str
    kind: str
    label: str
    passed: bool
    quantity: str = ""
    reference: float | None = None
    result: float | None = None
    tolerance: float | None = None
    estimate: float | None = None
    method: str = ""
    source: str = ""
    params: dict[str, Any] = field(default_factory=dict)
    message: str = ""
    convergence: Convergence | None = None

    @property
    def error(self) -> float | None:
        if self.result is None or self.reference is None or self.tolerance is None:
            return None
        return abs(self.result - self.reference)

    def to_dict(self) -> dict[str, Any]:
        plain = {item.name: getattr(self, item.name) for item in fields(self)}
        return plain | {"error": self.error, "convergence": self.convergence and self.convergence.to_dict()}
