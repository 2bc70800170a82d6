import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pdesolve

PUBLIC = {name: getattr(pdesolve, name) for name in pdesolve.__all__}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
EQUATIONS = [name for name, thing in PUBLIC.items() if pdesolve.Equation in getattr(thing, "__mro__", ())[1:]]
EXAMPLES = {
    name: doctest.DocTestParser().get_doctest(thing.__doc__, {}, name, None, None)
    for name, thing in {"pdesolve": pdesolve, **PUBLIC}.items()
    if ">>>" in thing.__doc__
}


def test_functions_and_equations_have_an_example_and_say_what_they_return():
    assert [name for name in [*FUNCTIONS, *EQUATIONS] if name not in EXAMPLES] == []
    assert [name for name in FUNCTIONS if "Returns\n-------" not in inspect.getdoc(PUBLIC[name])] == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, report = EXAMPLES[name], []
    example.globs = {"pdesolve": pdesolve, "np": np, "__name__": "example"}
    assert not doctest.DocTestRunner().run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_signature_is_short_enough_to_read(name):
    longest = max(len(str(parameter)) for parameter in inspect.signature(PUBLIC[name]).parameters.values())
    assert longest < 90


def test_a_type_checker_sees_the_exports(tmp_path):
    script = tmp_path / "mine.py"
    script.write_text("import pdesolve\npdesolve.solve(pdesolve.problems.Merton(), tol='small')\n", encoding="utf-8")
    root = str(pdesolve.__path__[0]).removesuffix("pdesolve")
    # The libraries' own types take most of the time, and play no part in this.
    options = ["--follow-imports=silent", "--no-site-packages", f"--cache-dir={os.devnull}"]
    command = [sys.executable, "-m", "mypy", *options, str(script)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=root)
    assert 'Argument "tol" to "solve" has incompatible type "str"' in done.stdout


def test_the_reference_page_lists_every_name_with_its_source():
    root = Path(__file__).parents[1]
    listed = re.findall(r"^- \[`(\w+)`\]\(\.\./(.*)\)$", (root / "docs" / "api.md").read_text(encoding="utf-8"), re.M)
    sources = {name: Path(inspect.getmodule(thing).__file__).relative_to(root) for name, thing in PUBLIC.items()}
    assert sorted(listed) == sorted((name, source.as_posix()) for name, source in sources.items())
