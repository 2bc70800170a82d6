"""A problem about one member of a scheme, stated as the scheme's records have it."""

from datetime import date
from numbers import Real
from typing import Any, ClassVar

from pdesolve.core.errors import InputError
from pdesolve.finance.dates import Dated, as_date
from pdesolve.finance.mortality import BySex

_SOURCES = {"age": "date_of_birth", "horizon": "retirement_age"}


class Member(Dated):
    """A date of birth gives the age, and a retirement age the horizon.

    A subclass declares `age`, `horizon`, `date_of_birth` and `retirement_age`.
    """

    _ages: ClassVar[tuple[str, ...]] = ("age",)

    def __init__(self, /, **values: Any) -> None:
        derived: dict[str, float] = {}
        if values.get("date_of_birth") is not None:
            if values.get("valuation_date") is None:
                raise InputError("date_of_birth needs a valuation_date, on which to count the age. Give one.")
            derived["age"] = _age_on(*(_read(name, values[name]) for name in ("date_of_birth", "valuation_date")))
        age, retirement = derived.get("age", values.get("age")), values.get("retirement_age")
        if retirement is not None and age is None:
            raise InputError("retirement_age needs an age or a date_of_birth. Give one, or give horizon instead.")
        if isinstance(retirement, Real) and isinstance(age, Real):
            derived["horizon"] = float(retirement) - float(age)
            if derived["horizon"] <= 0:
                raise InputError(f"retirement_age is {retirement:g}, and age is already {age:.4g}. Raise it.")
        elif retirement is not None:
            raise InputError(f"age and retirement_age must be numbers of years; got {age!r} and {retirement!r}.")
        for name, value in derived.items():
            given = values.get(name)
            # Records round an age to the year, one way or another.
            slack = 1.0 if name == "age" else 1e-9
            if given is not None and not (isinstance(given, Real) and abs(float(given) - value) <= slack):
                raise InputError(
                    f"{name} is {given}, but {_SOURCES[name]} makes it {value:.4g}. Leave one of them out."
                )
        super().__init__(**values | derived)
        self.model_fields_set.difference_update(derived)

    def _derived_from(self, name: str) -> str | None:
        """The parameter that was given in place of this one, if any."""
        source = _SOURCES.get(name)
        return source if source and getattr(self, source) is not None else None

    def _idle(self) -> dict[str, str]:
        mortality, values = getattr(self, "mortality", None), vars(self)
        is_ageless = mortality is None and values["retirement_age"] is None
        ageless = "without mortality or a retirement_age" if is_ageless else ""
        return {"age": ageless, "date_of_birth": ageless, "sex": why_sex_is_idle(mortality)}

    @property
    def _age(self) -> float | None:
        is_used = getattr(self, "mortality", None) is not None or {"age", "date_of_birth"} & self.model_fields_set
        return vars(self)["age"] if is_used else None


def why_sex_is_idle(mortality: Any) -> str:
    return "" if isinstance(mortality, BySex) else "unless mortality has a table for each sex"


def _read(name: str, given: Any) -> date:
    try:
        return as_date(given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _age_on(born: date, today: date) -> float:
    """The years completed, and the share of the current one."""

    def birthday(year: int) -> int:
        return date(year, born.month, 1).toordinal() + born.day - 1

    if born > today:
        raise InputError(f"date_of_birth is {born}, after the valuation_date {today}. Correct one of the two.")
    year = today.year - (birthday(today.year) > today.toordinal())
    return year - born.year + (today.toordinal() - birthday(year)) / (birthday(year + 1) - birthday(year))
