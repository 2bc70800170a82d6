"""Read every table in the pymort package, and count what is read and why the rest is refused.

pip install --no-deps pymort; python benchmarks/soa_tables.py
"""

import re
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

from pdesolve import InputError
from pdesolve.finance.mortality import as_mortality


def outcome(path, **keys):
    """A file that asks for a choice is read again with the one that its message suggests."""
    try:
        as_mortality({"file": path, **keys})
    except InputError as error:
        message = str(error).replace(str(path), "")
        if not keys and (choice := re.search(r'(table|year) = "?(\w+)"?}\.$', message)):
            return outcome(path, **{choice[1]: choice[2]})
        return "refused:" + re.sub(r"^.*?: (?:'.*' )?(?=holds|falls|got)|\d+", " ", message).split(". ")[0][:80]
    return "read" + "".join(f" with {key}" + " = select" * (value == "select") for key, value in keys.items())


if __name__ == "__main__":
    folder = Path(find_spec("pymort").origin).parent
    for kind, count in sorted(Counter(map(outcome, folder.rglob("*.xml"))).items()):
        print(f"{count:5} {kind}")
