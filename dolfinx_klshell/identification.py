"""`identify` for scripts, whose result can write itself. This stands above both `inverse/` and `io/`."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec

from dolfinx_klshell.inverse import identify as inverse
from dolfinx_klshell.inverse import result
from dolfinx_klshell.io.results import write_results

P = ParamSpec("P")


@dataclass(frozen=True, eq=False)
class Identification(result.Identification):
    __doc__ = result.Identification.__doc__

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the result files and the report. Collective."""
        write_results(self, folder)


def _writable(function: Callable[P, result.Identification]) -> Callable[P, Identification]:
    @functools.wraps(function, assigned=("__name__", "__qualname__", "__doc__"))
    def call(*arguments: P.args, **options: P.kwargs) -> Identification:
        return Identification(**vars(function(*arguments, **options)))

    return call


identify = _writable(inverse.identify)
