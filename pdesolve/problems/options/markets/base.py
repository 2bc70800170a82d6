"""What a put or call has in every market but Black and Scholes's."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from pdesolve import Answer, InputError, direct_method
from pdesolve.problems.options.contract import PutOrCall, option_outputs
from pdesolve.problems.options.pricing import expired


def in_plain_market(option: PutOrCall, **market: Any) -> PutOrCall:
    """The same contract, with these of the Black-Scholes market's terms replaced."""
    terms = {name: getattr(option, name) for name in PutOrCall.model_fields if name not in market}
    return PutOrCall.model_construct(**terms, **market)


class WithClosedForm(PutOrCall):
    outputs: ClassVar[Mapping[str, str]] = option_outputs()

    @abstractmethod
    def _european(self, spot: float, strike: float, tol: float) -> Answer:
        """The closed form's price, delta, gamma and theta."""

    @direct_method("exact", tol=1e-9)
    def _exact(self, tol: float) -> Answer:
        """The closed form, for European exercise without barriers or dividends on dates."""
        if self.exercise != "european" or self.dividends or self.proportional_dividends or self.has_barrier:
            raise InputError(
                'Method exact needs exercise = "european", no dividends on dates and no barrier. Use method pde.'
            )
        if not self.maturity:
            found = expired(self, self.spot)
            return Answer(found.results, dict.fromkeys(found.results, 0.0))
        scale = max(self.spot, float(self.strike(0.0))) or 1.0
        found = self._european(
            max(self.spot, 1e-15 * scale), max(float(self.strike(self.maturity)), 1e-15 * scale), tol
        )
        return Answer(found.estimates | {"european_price": found.estimates["price"]})
