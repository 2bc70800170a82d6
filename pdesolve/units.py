"""The units that `parameter` knows. Any other text is shown as it is."""

MONEY = "money"
YEARS = "years"
MONEY_A_YEAR = "money a year"
RATE = "per year"
VOLATILITY = "per √year"
