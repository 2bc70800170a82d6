"""Curves in files: times down a column, tenors across as the US Treasury has them, or EIOPA's workbook."""
