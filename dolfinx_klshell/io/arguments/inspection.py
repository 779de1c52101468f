"""The words of the commands that look at files."""

import argparse
import re
from pathlib import Path
from typing import Any


def add_commands(commands: Any) -> None:
    """Add `inspect` to a parser's subparsers."""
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


def _columns(text: str) -> dict[str, str | int]:
    pairs = [[word.strip() for word in pair.split("=", 1)] for pair in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise argparse.ArgumentTypeError("write it as ux=axial,uy=5")
    return {role: int(column) if column.isdecimal() else column for role, column in pairs}


def _faces(text: str) -> list[int]:
    if not re.fullmatch(r"[0-9]+(,[0-9]+)*", text):
        raise argparse.ArgumentTypeError("write it as 0,2")
    return [int(number) for number in text.split(",")]
