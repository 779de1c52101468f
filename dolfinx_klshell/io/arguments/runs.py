"""The words of the commands that compute."""

import argparse
from pathlib import Path
from typing import Any

# Importing the studies themselves would start DOLFINx for --help.
DEMOS = "uniaxial", "bending", "bending-jump", "inflation", "wall", "in-vivo"


def add_commands(commands: Any) -> None:
    """Add `demo`, `solve`, `identify` and `compare` to a parser's subparsers."""
    for name, purpose, run in [
        ("demo", "write an example case with its measurements, and identify it", _demo),
        ("solve", "solve the forward problem", _solve),
        ("identify", "identify the unknown parameters", _identify),
    ]:
        command = commands.add_parser(name, help=purpose, description=purpose)
        command.set_defaults(run=run)
        target = (
            ("NAME", f"{', '.join(DEMOS)}; by default the first")
            if name == "demo"
            else ("CASE", "the case file")
        )
        command.add_argument("target", nargs="?", metavar=target[0], help=target[1])
        command.add_argument(
            "--out", type=Path, metavar="DIR", help=f"the results; by default ./klshell-{name}-NAME"
        )
        if name != "solve":
            command.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")

    purpose = "rank laws by how well they predict measurements that were held out"
    command = commands.add_parser("compare", help=purpose, description=purpose)
    command.set_defaults(run=_compare)
    command.add_argument("target", nargs="?", metavar="CASE", help="the case file")
    command.add_argument(
        "candidates", nargs="*", metavar="LAW", help="names, or other case files; by default six usual laws"
    )
    command.add_argument("--folds", type=int, default=3, help="fits of each law; by default 3")
    command.add_argument("--out", type=Path, metavar="DIR", help="where to write comparison.json")


def _compare(arguments: argparse.Namespace, line: str) -> int:
    from dolfinx_klshell.io.commands import comparison

    return comparison.compare(Path(arguments.target), arguments.candidates, arguments.folds, arguments.out)


def _demo(arguments: argparse.Namespace, line: str) -> int:
    from dolfinx_klshell.io.commands import runs

    return runs.run_demo(arguments.target, arguments.out, arguments.resume, line)


def _solve(arguments: argparse.Namespace, line: str) -> int:
    from dolfinx_klshell.io.commands import runs

    return runs.solve(Path(arguments.target), arguments.out, line)


def _identify(arguments: argparse.Namespace, line: str) -> int:
    from dolfinx_klshell.io.commands import runs

    return runs.identify(Path(arguments.target), arguments.out, arguments.resume, line)
