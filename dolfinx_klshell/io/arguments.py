"""The grammar of the command line, in which PETSc's options mix with the commands' own."""

import argparse
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io import terminal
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

    purpose = "say how a measurement, geometry or case file is read"
    command = commands.add_parser("inspect", help=purpose, description=purpose)
    command.add_argument("target", nargs="?", metavar="FILE")
    command.add_argument("--json", action="store_true", help="print JSON")
    command.add_argument(
        "--draw", type=Path, metavar="PNG", help="draw the surface with the names of its edges"
    )
    keys = command.add_argument_group("keys of the case file", argument_default=argparse.SUPPRESS)
    keys.add_argument("--units", help="the model's unit of length, such as mm")
    keys.add_argument("--file-units", metavar="UNITS", help="the file's unit of length, or px")
    keys.add_argument("--pixel-size", type=float, metavar="LENGTH", help="in the model's unit")
    keys.add_argument("--flip-y", action=argparse.BooleanOptionalAction, help="negate y and z")
    keys.add_argument("--coordinates", choices=["reference", "deformed"], help="the positions in the file")
    keys.add_argument("--columns", type=_columns, metavar="ROLE=COLUMN,…", help="such as ux=axial,uy=5")
    keys.add_argument("--reference", type=Path, metavar="FILE", help="the unloaded stage")
    keys.add_argument("--format", help="the format, instead of the recognized one")
    keys.add_argument("--decimal", metavar="MARK", help="the decimal mark")
    keys.add_argument("--min-correlation", type=float, metavar="ZNCC", help="that of a valid point")
    keys.add_argument("--patches", type=_faces, metavar="0,2,…", help="the faces of a CAD file to use")
    keys.add_argument("--join", action=argparse.BooleanOptionalAction, help="join edges that coincide")
    return parser


def _columns(text: str) -> dict[str, str | int]:
    pairs = [[word.strip() for word in pair.split("=", 1)] for pair in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise argparse.ArgumentTypeError("write it as ux=axial,uy=5")
    return {role: int(column) if column.isdecimal() else column for role, column in pairs}


def _faces(text: str) -> list[int]:
    if not re.fullmatch(r"[0-9]+(,[0-9]+)*", text):
        raise argparse.ArgumentTypeError("write it as 0,2")
    return [int(number) for number in text.split(",")]
