"""The words of `klshell forecast`."""

import argparse
from pathlib import Path
from typing import Any


def add_commands(commands: Any) -> None:
    """Add `forecast` to a parser's subparsers."""
    purpose = "say how well a planned study would determine the unknowns"
    command = commands.add_parser(
        "forecast",
        help=purpose,
        description=f"{purpose}, at their initial values. A case without [[measurement]] is measured at the "
        "load_factors of [solve]",
    )
    command.set_defaults(run=_forecast)
    add = command.add_argument
    add("target", nargs="?", metavar="CASE", help="the case file")
    add("--out", type=Path, metavar="DIR", help="the results; by default ./klshell-forecast-NAME")
    add(
        "--noise",
        type=float,
        metavar="LENGTH",
        help="the standard deviation of a measured component; by default 1 %% of the largest displacement",
    )
    add("--relative-noise", type=float, default=0.0, metavar="SHARE", help="a further one, over its value")
    add("--points", type=int, metavar="N", help="measure on a grid of N × N in each patch; by default 50")
    add("--untracked", action="store_true", help="measure scans, without displacements")
    add(
        "--reaction",
        action="append",
        default=[],
        metavar="EDGE:AXES",
        help="measure this force too, as in u1:x",
    )


def _forecast(arguments: argparse.Namespace, line: str) -> int:
    from dolfinx_klshell.io.commands import forecast

    plan = forecast.Plan(arguments.points, not arguments.untracked, arguments.reaction)
    return forecast.run(
        Path(arguments.target), arguments.out, plan, arguments.noise, arguments.relative_noise, line
    )
