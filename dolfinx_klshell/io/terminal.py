"""What the commands print. Only rank 0 speaks; rich is loaded only for a terminal."""

import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from mpi4py import MPI

from dolfinx_klshell._log import log

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_MOST_LEVELS = 12
_BY_LINE = "notes", "warnings", "measurements", "frames", "faces"


def say(text: str, style: str = "", file: TextIO | None = None, *, any_rank: bool = False) -> None:
    """Print a line, in a style of rich if it goes to a terminal."""
    if MPI.COMM_WORLD.rank > 0 and not any_rank:
        return
    file = file or sys.stdout
    # Names come from files, so they must neither steer the terminal nor fail in its encoding.
    encoding = file.encoding or "utf-8"
    text = _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)
    if style and file.isatty():
        from rich.console import Console

        Console(file=file).print(
            text, style=style, markup=False, emoji=False, highlight=False, soft_wrap=True
        )
    else:
        try:
            print(text, file=file, flush=True)
        except OSError:  # a closed pipe or a full log is no reason to lose the run
            os.dup2(os.open(os.devnull, os.O_WRONLY), file.fileno())


def warn(text: str) -> None:
    say(f"Warning: {text}", "bold yellow", sys.stderr)


def complain(text: str, *, any_rank: bool = False) -> None:
    say(f"Error: {text}", "bold red", sys.stderr, any_rank=any_rank)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (warn if record.levelno >= logging.WARNING else say)(record.getMessage())


@contextmanager
def progress(level: int | str) -> Iterator[None]:
    """Print the package's log for the length of the block."""
    handler, before = _Handler(), log.level
    log.addHandler(handler)
    log.setLevel(level)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before)


def show_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if MPI.COMM_WORLD.rank > 0:
        return
    cells = [[_CONTROL.sub("?", _words(value)) for value in row] for row in rows]
    say("")
    if sys.stdout.isatty():
        from rich import box, console, table

        grid = table.Table(*(table.Column(name, justify="right") for name in headings), box=box.SIMPLE_HEAD)
        grid.show_edge = False
        for line in cells:
            grid.add_row(*line)
        console.Console(markup=False, emoji=False).print(grid)
        return
    widths = [max(map(len, column)) for column in zip(headings, *cells, strict=True)]
    for words in (headings, *cells):
        say("  ".join(word.rjust(width) for word, width in zip(words, widths, strict=True)))


def show_summary(summary: Mapping[str, Any]) -> None:
    """The main numbers of a run, then its warnings."""
    for note in summary["notes"]:
        say(note)
    if "parameters" in summary:
        keys = "min", "mean", "mean_std", "max", "median_std"
        rows = [[name, *(entry[key] for key in keys)] for name, entry in summary["parameters"].items()]
        show_table(["unknown", "min", "mean", "its std", "max", "median std"], rows)
    elif rows := [
        [level["load_factor"], number, *map(float, u)]
        for level in summary["levels"][-_MOST_LEVELS:]
        for number, u in enumerate(level["probes"], 1)
    ]:
        show_table(["load factor", "probe", "ux", "uy", "uz"], rows)
    say("")
    for warning in summary["warnings"]:
        warn(warning)
    steps = f" after {summary['iterations']} iterations" if "iterations" in summary else ""
    outcome, style = ("Converged", "bold green") if summary["converged"] else ("NOT CONVERGED", "bold red")
    say(f"{outcome}{steps}: {summary['seconds']:.2f} s, {summary['factorizations']} factorizations.", style)


def show_description(description: Mapping[str, Any]) -> None:
    """What `inspect` found, a line per key, or per entry of a list of sentences or tables."""
    width = max(map(len, description))
    for key, value in description.items():
        for number, entry in enumerate(value if key in _BY_LINE else [value]):
            say(f"{'' if number else key.replace('_', ' '):{width}}  {_words(entry)}")


def _words(value: Any, nested: bool = False) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{key}: {_words(item, True)}" for key, item in value.items())
    elif isinstance(value, list | tuple):
        text = ", ".join(_words(item, True) for item in value)
    else:
        return f"{value:.6g}" if isinstance(value, float) else "unknown" if value is None else str(value)
    return f"({text})" if nested else text or "none"
