"""The `pdesolve` command. Each subcommand is a function in a module of this package."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from pdesolve import __version__
from pdesolve.cli.console import spell_what_cannot_be_encoded
from pdesolve.cli.output import BAD_INPUT, DONE, FAILED, INTERRUPTED
from pdesolve.core.errors import ConvergenceError, InputError

# Each command's "module:function". A function returns its exit status, or None for DONE.
_COMMANDS = {
    "list": "describe:list_problems",
    "describe": "describe:describe",
    "solve": "solve:solve",
    "simulate": "simulate:simulate",
    "plot": "plot:plot",
    "export": "plot:export",
    "batch": "batch:batch",
    "implied": "implied:implied",
    "sweep": "sweep:sweep",
    "converge": "converge:converge",
    "validate": "validate:validate",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    spell_what_cannot_be_encoded()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _run(tokens)
    except (InputError, CycloptsError) as error:
        return _fail(error, BAD_INPUT)
    except ConvergenceError as error:
        return _fail(error, FAILED)
    except KeyboardInterrupt:
        return _fail("interrupted.", INTERRUPTED)
    except BrokenPipeError:  # The reader, such as `head`, has all it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE


def _run(tokens: list[str]) -> int:
    app = App(
        name="pdesolve",
        help="Finite differences for free-boundary and stochastic-control problems in finance.",
        version=__version__,
        default_parameter=Parameter(negative=()),
        help_format="plaintext",
    )
    wanted = [tokens[0]] if tokens and tokens[0] in _COMMANDS else list(_COMMANDS)
    for position, name in enumerate(wanted):
        module, function = _COMMANDS[name].split(":")
        app.command(getattr(import_module(f"{__name__}.{module}"), function), name=name, sort_key=position)
    if len(wanted) == 1:
        tokens = _with_values(app[wanted[0]], tokens)
    command, bound, _ = app.parse_args(tokens, exit_on_error=False, print_error=False)
    status = command(*bound.args, **bound.kwargs)
    if {"--help", "-h"} & set(tokens) and len(tokens) > 2 and tokens[0] != "describe":
        import_module(f"{__name__}.describe").add_to_help(tokens[1])
    return status or DONE


def _with_values(command: App, tokens: list[str]) -> list[str]:
    from pdesolve.cli.arguments import with_bare_flags_marked

    arguments = command.assemble_argument_collection()
    if not any(argument.field_info.kind is argument.field_info.VAR_KEYWORD for argument in arguments):
        return tokens
    return with_bare_flags_marked(tokens, {"--help", "--version", *(n for each in arguments for n in each.names)})


def _fail(error: object, status: int) -> int:
    print(f"error: {error}", file=sys.stderr)
    return status


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
