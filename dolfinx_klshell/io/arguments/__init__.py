"""The grammar of the command line, in which PETSc's options mix with the commands' own.

Each command's parser sets the default `run`, a function of its arguments and of the whole line that returns
the exit status. So that --help is quick, only that function imports anything heavy.
"""

import argparse
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from dolfinx_klshell._errors import InputError, suggestion
from dolfinx_klshell.io.arguments import forecast, inspection, runs

_EPILOG = (
    "Options with one dash, such as -snes_monitor or -tao_max_it 3, go to PETSc. "
    "Exit status: 0 done, 1 not converged, 2 bad input."
)


class _Help(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    commands: list[str]

    def __init__(self, **settings: Any) -> None:
        super().__init__(epilog=_EPILOG, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")

    def print_help(self, file: Any = None) -> None:
        raise _Help(self.format_help().rstrip())


def help_text(words: Sequence[str]) -> str | None:
    """The help that the words ask for, if they do."""
    try:
        _parser().parse_args(_separated(words)[0])
    except _Help as text:
        return str(text)
    except InputError:
        pass
    return None


def _separated(words: Sequence[str]) -> tuple[list[str], dict[str, str | None]]:
    own, petsc, last = [], dict[str, str | None](), None
    for word in words:
        if re.fullmatch(r"-[A-Za-z]\w+", word) and word != "-help":
            petsc[last := word[1:]] = None
        elif last is not None and not re.match(r"--|-[A-Za-z]", word):
            petsc[last], last = word, None
        else:
            own.append("--help" if word == "-help" else word)
            last = None
    return own, petsc


def parse(words: Sequence[str]) -> tuple[argparse.Namespace, dict[str, str | None]]:
    """The command with its arguments, and PETSc's options without their dash."""
    parser, (own, petsc) = _parser(), _separated(words)
    arguments = parser.parse_args(own)
    if arguments.version:
        return arguments, petsc
    if arguments.command is None:
        parser.error(f"Name a command: {', '.join(parser.commands)}")

    # In "-snes_monitor case.toml", the word after the option is no value of it.
    is_demo = arguments.command == "demo"
    for name, value in petsc.items():
        if arguments.target is not None or value is None or name == "options_file":
            continue
        if value in runs.DEMOS if is_demo else value.endswith(".toml") or os.path.isfile(value):
            arguments.target, petsc[name] = value, None
    if is_demo:
        arguments.target = arguments.target or runs.DEMOS[0]
        if arguments.target not in runs.DEMOS:
            raise InputError(
                f"There is no demo '{arguments.target}'. {suggestion(arguments.target, runs.DEMOS)}"
            )
    elif arguments.target is None:
        parser.error(f"klshell {arguments.command} needs a file")
    return arguments, petsc


def _parser() -> _Parser:
    parser = _Parser(
        prog="klshell", description="Solve thin shells, and identify their material from measurements."
    )
    parser.add_argument("--version", action="store_true", help="print the versions in use")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    runs.add_commands(commands)
    forecast.add_commands(commands)
    inspection.add_commands(commands)
    for command in commands.choices.values():
        command.add_argument(
            "--laws",
            type=Path,
            action="append",
            default=[],
            metavar="FILE.py",
            help="run it, to use its laws",
        )
    parser.set_defaults(level="INFO")
    parser.commands = list(commands.choices)
    return parser
