"""The spot and the date in the lines above a chain's header."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

from pdesolve.core.errors import InputError
from pdesolve.tables.numbers import parse_unsurveyed
from pdesolve.tables.times import parse_date

# Digits after a space may belong to the number, as in 4 500, so that is not read.
_SPOT = re.compile(r"(?:\b(?:last|spot|underlying)(?: price)? ?[:=] ?|^spot )(\S+?)[,;]?(?: (?!\d)|$)", re.IGNORECASE)
_DATE = re.compile(r"(?:^date ?[:=]|\b(?:(?:quote|valuation|pricing)[ _]date|as of) ?[:=]?) ?(.*)", re.IGNORECASE)
_MOST_WORDS = 4  # Friday 7 March 2025


def spot_in(title: Iterable[str]) -> float | None:
    for found in filter(None, map(_SPOT.search, title)):
        with suppress(InputError):
            return parse_unsurveyed(found[1])
    return None


def date_in(title: Iterable[str]) -> date | None:
    for found in filter(None, map(_DATE.search, title)):
        for length in range(_MOST_WORDS, 0, -1):
            with suppress(InputError):
                return parse_date(" ".join(found[1].split()[:length]).rstrip(",;"))
    return None
