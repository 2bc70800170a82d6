"""Column headings: the name under the spelling, and the unit after it."""

import re
import unicodedata
from dataclasses import dataclass

from pdesolve.tables.numbers import POWERS

_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_SUFFIXED = re.compile(r"(.*?)(?:[\s_,]+in)?(?:[\s_,]*(%|‰)|[\s_,]+(pct|percent|bps?|years|yrs))")
_SCALES = POWERS | {"pct": -2, "percent": -2, "per cent": -2}
_SCALES |= dict.fromkeys(("per mille", "per 1000", "per 1,000", "thousandths"), -3)
# Words that leave the numbers as they are. Any other unit, such as days or thousands, would change them.
_HARMLESS = re.compile(
    r"\b(?:in|years?|yrs?|y|annual(?:i[sz]ed)?|yearly|decimal|fraction|money|amount|currency"
    r"|usd|eur|gbp|chf|dkk|sek|nok|jpy|cny|cad|aud|nzd|pln|czk|inr|clp|brl|zar)\b|[$€£¥/√-]"
)
_A_YEAR = re.compile(r"\bp\.? ?a\b\.?|\b(?:per|a) √?(?:year|annum)\b")


@dataclass(frozen=True)
class Column:
    """A column: its place, its heading as written, and that heading as a plain name and a unit."""

    index: int
    heading: str
    name: str
    unit: str = ""

    @classmethod
    def from_heading(cls, index: int, heading: str) -> "Column":
        text = unicodedata.normalize("NFKC", heading).strip(" \t\r\n\ufeff\u200b#*:").casefold()
        found = _BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text)
        if found is None or found[2] == "x":  # Actuaries write q(x).
            return cls(index, heading.strip(), plain_name(text.replace("(x)", "x")))
        return cls(index, heading.strip(), plain_name(found[1]), found[found.lastindex or 2].strip())

    @property
    def spellings(self) -> set[str]:
        """The letters of the name, and of the whole heading, since a name such as bequest_years ends in a unit."""
        return {letters(self.name), letters(self.heading)}

    def called(self, *names: str) -> bool:
        return not self.spellings.isdisjoint(map(letters, names))

    @property
    def label(self) -> str:
        return repr(self.heading) if self.heading else str(self.index + 1)


def plain_name(text: str) -> str:
    """Text in lower case, with one underscore for each run of spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", text).casefold()).strip("_")


def unit_power(unit: str) -> int | None:
    """The power of ten that a unit stands for, or None if it is not understood."""
    rest = " ".join(_HARMLESS.sub(" ", _A_YEAR.sub(" ", unit)).split())
    return _SCALES.get(rest) if rest else 0


def letters(name: str) -> str:
    return plain_name(name).replace("_", "")
