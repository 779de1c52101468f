"""The words of the commands that look at files."""

import argparse
import re
from pathlib import Path
from typing import Any


def add_commands(commands: Any) -> None:
    """Add `init` and `inspect` to a parser's subparsers."""
    purpose = "write a case from an experiment's exports and its log"
    command = _add_command(commands, "init", purpose)
    command.add_argument(
        "--out", type=Path, default=Path("case.toml"), metavar="CASE", help="by default case.toml"
    )
    command.set_defaults(run=_init)

    command = _add_command(commands, "inspect", "say how measurements, a log, a geometry or a case are read")
    command.add_argument("--json", action="store_true", help="print JSON")
    command.add_argument("--draw", type=Path, metavar="PNG", help="draw the surface, or the load curve")
    keys = command.add_argument_group("keys of [geometry]", argument_default=argparse.SUPPRESS)
    keys.add_argument(
        "--patches", type=_whole_numbers, metavar="0,2,…", help="the faces of a CAD file to use"
    )
    keys.add_argument("--join", action=argparse.BooleanOptionalAction, help="join edges that coincide")
    keys.add_argument("--tolerance", type=float, metavar="LENGTH", help="the widest gap that is joined")
    keys.add_argument("--mid-surface", action="store_true", help="use the middle of a thin solid")
    command.set_defaults(run=_inspect)


def _add_command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose)
    command.set_defaults(level="WARNING")
    command.add_argument("target", nargs="?", metavar="FILE")
    command.add_argument("more", nargs="*", metavar="FILE", help="further files, patterns or folders")
    keys = command.add_argument_group("keys of [[measurement]]", argument_default=argparse.SUPPRESS)
    keys.add_argument("--units", help="the model's unit of length, such as mm")
    keys.add_argument("--file-units", metavar="UNITS", help="the file's unit of length, or px")
    keys.add_argument("--pixel-size", type=float, metavar="LENGTH", help="in the model's unit")
    keys.add_argument("--flip-y", action=argparse.BooleanOptionalAction, help="negate y and z")
    keys.add_argument(
        "--coordinates", choices=["reference", "deformed", "eulerian"], help="the file's positions"
    )
    keys.add_argument("--columns", type=_columns, metavar="ROLE=COLUMN,…", help="such as ux=axial,uy=5")
    keys.add_argument("--components", metavar="AXES", help="those to compare, such as z")
    keys.add_argument("--reference", type=Path, metavar="FILE", help="the unloaded stage, or the nodes")
    keys.add_argument("--tracked", action=argparse.BooleanOptionalAction, help="a scan is not")
    keys.add_argument("--format", help="the format, instead of the recognized one")
    keys.add_argument("--decimal", metavar="MARK", help="the decimal mark")
    keys.add_argument("--min-correlation", type=float, metavar="ZNCC", help="that of a valid point")
    keys.add_argument("--valid", action="append", metavar="CONDITION", help="such as 'sigma >= 0'")
    keys.add_argument("--zeros", choices=["keep", "drop"], help="vectors of exactly zero")
    if name == "inspect":
        keys.add_argument("--frame", type=int, metavar="N", help="the stage, in a file of several")

    keys = command.add_argument_group("keys of a series", argument_default=argparse.SUPPRESS)
    keys.add_argument("--loads", type=Path, metavar="FILE", help="the log")
    keys.add_argument("--log-columns", type=_columns, metavar="ROLE=COLUMN,…", help="such as load=Fz,time=1")
    keys.add_argument("--full-load", type=float, metavar="LOAD", help="that of load factor 1")
    keys.add_argument("--force-on", metavar="EDGE_AXIS", help="where the log's force acts, such as u1_x")
    keys.add_argument("--force-units", metavar="UNITS", help="the model's unit of force")
    keys.add_argument("--tare", action=argparse.BooleanOptionalAction, help="subtract the first reading")
    keys.add_argument("--frame-rate", type=float, metavar="RATE", help="frames a second")
    keys.add_argument("--frame-times", type=Path, metavar="FILE", help="the camera's time stamps")
    keys.add_argument("--frame-travel", type=Path, metavar="FILE", help="the travel at each image")
    keys.add_argument("--grip-distance", type=float, metavar="LENGTH", help="to match by the frames' strain")
    keys.add_argument("--reference-frame", type=int, metavar="N", help="the number of the reference image")
    keys.add_argument("--start-time", type=float, metavar="SECONDS", help="its time in the log")
    keys.add_argument("--frames", type=_whole_numbers, metavar="21,41,…", help="pick frames by number")
    keys.add_argument("--at-loads", type=_loads, metavar="LOAD,…", help="pick frames by load")
    keys.add_argument("--frame-count", type=int, metavar="N", help="pick so many frames")
    return command


def _init(arguments: argparse.Namespace, line: str) -> int:
    from dolfinx_klshell.io.commands.initialization import initialize

    keys = vars(arguments)
    paths, out = _paths(keys), keys.pop("out")
    return initialize(paths, keys, out)


def _inspect(arguments: argparse.Namespace, line: str) -> int:
    from dolfinx_klshell.io.commands.inspection import describe

    keys = vars(arguments)
    paths, as_json, picture = _paths(keys), keys.pop("json"), keys.pop("draw")
    return describe(paths, keys, as_json, picture)


def _paths(keys: dict[str, Any]) -> list[Path]:
    return [Path(name) for name in (keys.pop("target"), *keys.pop("more"))]


def _loads(text: str) -> list[float]:
    try:
        return [float(load) for load in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("write it as 2.5,5") from None


def _columns(text: str) -> dict[str, str | int]:
    pairs = [[word.strip() for word in pair.split("=", 1)] for pair in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise argparse.ArgumentTypeError("write it as ux=axial,uy=5")
    return {role: int(column) if column.isdecimal() else column for role, column in pairs}


def _whole_numbers(text: str) -> list[int]:
    if not re.fullmatch(r"[0-9]+(,[0-9]+)*", text):
        raise argparse.ArgumentTypeError("write it as 0,2")
    return [int(number) for number in text.split(",")]
