"""The units that `parameter` knows. Any other text is shown as it is."""

MONEY = "money"
YEARS = "years"
MONEY_A_YEAR = "money a year"
RATE = "per year"
VOLATILITY = "per √year"


def in_years(time: float, form: str = ".3g") -> str:
    text = format(time, form)
    return f"{text} year{'s' * (text != '1')}"
