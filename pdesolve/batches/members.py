"""The headings of a scheme's file of members."""

from pdesolve.batches.chains.cells import dates_in
from pdesolve.batches.matching import Matching
from pdesolve.batches.sheet import Match
from pdesolve.tables.table import only_column

USUAL_HEADINGS = {
    "income": (
        *("salary", "annual salary", "yearly salary", "gross salary", "pensionable salary", "current salary"),
        *("annual income", "annual pay", "pensionable pay", "salary pa"),
    ),
    "wealth": ("pot", "pension pot", "pot value", "pot size", "savings", "pension savings", "account balance"),
    "age": ("current age", "member age", "age today"),
    "date_of_birth": ("dob", "birth date", "born", "birthday"),
    "retirement_age": ("normal retirement age", "nra", "pension age", "retire age", "target retirement age"),
    "horizon": ("years to retirement",),
    "income_growth": ("salary growth", "salary increase", "wage growth"),
    "sex": ("gender",),
}


def recognise_members(found: Matching) -> None:
    """Match the usual headings of the parameters that have no column of their own name."""
    for name, headings in USUAL_HEADINGS.items():
        is_wanted = name in found.job.parameters and name not in found.matches
        if is_wanted and (column := only_column(found.unused(), headings, found.sheet.name)):
            found.matches[name] = Match(column)
    for name in {"date_of_birth", "valuation_date"} & set(found.matches):
        found.matches[name] = dates_in(found.sheet, found.matches[name].column, name == "date_of_birth")
    for name, source in (("age", "date_of_birth"), ("horizon", "retirement_age")):
        if not found.lacks(source):
            found.needless.add(name)
    if "date_of_birth" in found.matches and found.lacks("valuation_date"):
        found.faults.append("dates of birth need the day on which to count the ages. Give --valuation-date.")
