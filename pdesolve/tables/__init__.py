"""The one reader of users' tables: books, curves, dividends and life tables, as CSV, TSV, aligned text or .xlsx."""

from pdesolve.tables.curves.reading import read_curve
from pdesolve.tables.life.reading import read_life_table
from pdesolve.tables.schedule import read_schedule
from pdesolve.tables.table import Table

__all__ = ["Table", "read_curve", "read_life_table", "read_schedule"]
