"""The headings under which chains give an option's terms, and those that only hint at one."""

import re
from collections.abc import Iterable

from pdesolve.tables.columns import Column, letters, plain_name
from pdesolve.tables.curves.headings import words

_ENDS = ("expiry", "expiration", "expire", "exp", "maturity")
_TIMES_LEFT = [f"{time}{to}{end}" for time in ("days", "years", "time") for to in ("to", "until") for end in _ENDS]
_USUAL = {
    "kind": "optiontype opttype optionkind cpflag callput putcall callorput putorcall cp pc putcallflag callputflag "
    "putcallind optiontyp optionright contracttype right type iscall isput",
    "exercise": "exercisestyle exercisetype optionstyle style type",
    "spot": "spotprice underlyingprice underlyinglast underlyinglastprice underlyingspot underlyingvalue stockprice "
    "shareprice underlyingclose stockclose undprice stkpx underlying",
    "strike": "strikeprice exerciseprice strikepx strikepr strikes",
    "maturity": " ".join(
        end + form for end in _ENDS for form in ("date", "", "dt", "time", "datetime", "timestamp", "days")
    )
    + " expirdate exdate dte ttm tte tenor "
    + " ".join(_TIMES_LEFT),
    "rate": "riskfreerate interestrate riskfree rfrate",
    "dividend_yield": "divyield dividendrate divrate",
    "volatility": "impliedvolatility impliedvol implvolatility implvol impvol markiv midiv iv ivol",
    "valuation_date": "quotedate pricingdate asofdate asof datadate snapshotdate quotedatetime",
    "price": "optionprice marketprice mid midprice midpoint mark markprice premium",
    "bid": "bidprice bestbid bidpx",
    "ask": "askprice bestask bestoffer offer askpx",
    "last": "last lastprice lastsale ltp settlementprice settle close",
}
# The letters of each parameter's usual headings, best first. A last trade is the price of last resort.
USUAL = {name: tuple(dict.fromkeys(text.split())) for name, text in _USUAL.items()}
QUOTES = ("price", "bid", "ask")

_HINTS = {
    "kind": r"\b(call ?(or )?put|put ?(or )?call|c ?p|opt(ion)? ?(type|kind)|is (call|put))\b",
    "maturity": r"expir|matur|\b(exp|dte|ttm|tte|tenor|tau|days|months|weeks|years|yrs)\b",
    "strike": r"strike|\bstrk\b|^x$",
    "spot": r"\b(underlying|underlier|und|spot|stock|stk|index|asset|share)"
    r"( (price|px|last|close|level|value|mid|bid|ask)\b|$)",
    "volatility": r"volatil|\b(iv|ivol|vola|sigma|impl|implied)\b",
    "rate": r"\brisk ?free|\brfr?\b|\b(sofr|libor|euribor|ois)\b",
    "dividend_yield": r"\bdiv(idend)?s?\b",
}
# Dates that say when something was traded or recorded.
_OTHER_DATE = re.compile(
    r"^(date|datum|dato|day|time|today)$|trad|handel|deal|quot|last|settl|creat|updat|modif|stamp|book|enter|entry|start"
    r"|valu|pric|as ?of|issu|purchas|open|report|snap|data|grant|earning|div|pay|run\b"
)


def bare(column: Column) -> Column:
    """Some vendors put each heading in brackets, which is then no unit."""
    return column if column.name else Column(column.index, column.heading, plain_name(column.heading))


def is_usual(column: Column, names: Iterable[str]) -> bool:
    return any(letters(bare(column).name) in (letters(name), *USUAL[name]) for name in names)


def hinted_by(column: Column) -> list[str]:
    """The parameters that a heading hints at."""
    return [name for name, pattern in _HINTS.items() if re.search(pattern, words(column.heading))]


def is_other_date(column: Column) -> bool:
    heading = words(column.heading)
    return bool(_OTHER_DATE.search(heading)) and not re.search("expir|matur|last trading", heading)
