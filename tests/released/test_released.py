"""What release 0.1.0 offered is still on offer. 0.1.0.json was written by that release, and is never written again."""

import json
import runpy
from pathlib import Path

import pytest

import pdesolve

RELEASED = json.loads(Path(__file__).with_name("0.1.0.json").read_text(encoding="utf-8"))
SURFACE = runpy.run_path(str(Path(__file__).with_name("surface.py")))


def broken_calls(then, now):
    """The arguments that a call written for `then` could no longer pass, or would now have to."""
    positional = [name for name, (kind, _) in then.items() if kind.startswith("POSITIONAL")]
    broken = [name for name, later in zip(positional, [*now, *[None] * len(then)], strict=False) if name != later]
    for name, (kind, default) in then.items():
        if kind.startswith("VAR"):
            continue  # a catch-all has no name that a call could use
        if name not in now or now[name][0] != kind or default not in ("required", now[name][1]):
            broken.append(name)
    needed = [name for name, (kind, default) in now.items() if default == "required" and not kind.startswith("VAR")]
    return broken + [name for name in needed if name not in then]


def test_the_comparison_sees_a_break():
    then = {"a": ["POSITIONAL_OR_KEYWORD", "required"], "b": ["KEYWORD_ONLY", "1"]}
    assert broken_calls(then, then | {"c": ["KEYWORD_ONLY", "2"]}) == []
    assert broken_calls(then, then | {"b": ["KEYWORD_ONLY", "2"], "c": ["KEYWORD_ONLY", "required"]}) == ["b", "c"]
    assert broken_calls(then, {"c": ["POSITIONAL_OR_KEYWORD", "0"]} | then) == ["a"]


@pytest.mark.parametrize("name", RELEASED["names"])
def test_names_keep_their_arguments_and_members(name):
    then, now = RELEASED["names"][name], SURFACE["interface"](getattr(pdesolve, name))
    assert name in pdesolve.__all__
    assert broken_calls(then["arguments"], now["arguments"]) == []
    assert set(then["members"]) - set(now["members"]) == set()
    assert [key for key, member in then["members"].items() if broken_calls(member, now["members"][key])] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_keep_their_flags(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert set(RELEASED["flags"][command]) <= set(SURFACE["flags"](command))


@pytest.mark.parametrize("name", RELEASED["problems"])
def test_problems_keep_their_parameters_results_and_methods(name):
    then, now = RELEASED["problems"][name], SURFACE["problem"](name)
    assert getattr(pdesolve.problems, then["class"]).name == name
    assert then["params"].items() <= now["params"].items()
    assert then["methods"].items() <= now["methods"].items()
    assert then["default_method"] == now["default_method"]
    for listed in ("results", "plots"):
        assert set(then[listed]) <= set(now[listed])
        assert then[listed][0] == now[listed][0]
    assert then["simulation"] is None or broken_calls(then["simulation"], now["simulation"]) == []
