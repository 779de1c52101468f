"""The grammar of the command line, in which PETSc's options mix with the commands' own."""

import argparse
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io import terminal
from dolfinx_klshell.io.arguments import inspection
from dolfinx_klshell.io.demo import STUDIES
from dolfinx_klshell.materials.law import suggestion

_EPILOG = (
    "Options with one dash, such as -snes_monitor or -tao_max_it 3, go to PETSc. "
    "Exit status: 0 done, 1 not converged, 2 bad input."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(epilog=_EPILOG, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")

    def print_help(self, file: Any = None) -> None:
        terminal.say(self.format_help().rstrip())  # once, on any number of ranks


def parse(words: Sequence[str]) -> tuple[argparse.Namespace, dict[str, str | None]]:
    """The command with its arguments, and PETSc's options without their dash."""
    own, petsc, last = [], dict[str, str | None](), None
    for word in words:
        if re.fullmatch(r"-[A-Za-z]\w+", word) and word != "-help":
            petsc[last := word[1:]] = None
        elif last is not None and not re.match(r"--|-[A-Za-z]", word):
            petsc[last], last = word, None
        else:
            own.append("--help" if word == "-help" else word)
            last = None
    parser = _parser()
    arguments = parser.parse_args(own)
    if arguments.version:
        return arguments, petsc
    if arguments.command is None:
        parser.error("Name a command: demo, solve, identify or inspect")

    # In "-snes_monitor case.toml", the word after the option is no value of it.
    is_demo = arguments.command == "demo"
    for name, value in petsc.items():
        if arguments.target is not None or value is None or name == "options_file":
            continue
        if value in STUDIES if is_demo else value.endswith(".toml") or os.path.isfile(value):
            arguments.target, petsc[name] = value, None
    if is_demo:
        arguments.target = arguments.target or "uniaxial"
        if arguments.target not in STUDIES:
            raise InputError(
                f"There is no demo '{arguments.target}'. {suggestion(arguments.target, [*STUDIES])}"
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
    for name, purpose in [
        ("demo", "write an example case with its measurements, and identify it"),
        ("solve", "solve the forward problem"),
        ("identify", "identify the unknown parameters"),
    ]:
        command = commands.add_parser(name, help=purpose, description=purpose)
        target = (
            ("NAME", f"{', '.join(STUDIES)}; by default the first")
            if name == "demo"
            else ("CASE", "the case file")
        )
        command.add_argument("target", nargs="?", metavar=target[0], help=target[1])
        command.add_argument(
            "--out", type=Path, metavar="DIR", help=f"the results; by default ./klshell-{name}-NAME"
        )
        if name != "solve":
            command.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")

    inspection.add_commands(commands)
    return parser
