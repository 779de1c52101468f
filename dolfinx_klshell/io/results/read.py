"""Open a folder of results again."""

import functools
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import fem

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.io.results.folder import SUMMARY, recover
from dolfinx_klshell.io.results.material import MATERIAL, read_parameter
from dolfinx_klshell.io.results.states import STATES, States
from dolfinx_klshell.io.results.summary import FORMAT
from dolfinx_klshell.io.text import read_text


@dataclass(frozen=True, eq=False)
class Results:
    """A run, as read from its folder.

    Attributes:
        summary: The content of summary.json.
        parameters: Each unknown by name, as a `Function` on its material mesh or as a number. A law takes it.
        std: Its standard deviation, in the same form.
    """

    summary: dict[str, Any] = field(repr=False)
    parameters: dict[str, fem.Function | float]
    std: dict[str, fem.Function | float] = field(repr=False)
    _states: Callable[[], States] = field(repr=False)

    def displacement(self, level: int = -1) -> fem.Function:
        """The displacement of an entry of the summary's `levels`, on the curved surface. Collective."""
        return self._states().displacement(level)


def read_results(folder: str | os.PathLike[str], comm: MPI.Intracomm = MPI.COMM_WORLD) -> Results:
    """Open the results in a folder, on any number of ranks. Collective."""
    summary = on_root(comm, lambda: _summary(Path(folder)))
    states = Path(folder, STATES).absolute()
    results = Results(summary, {}, {}, functools.cache(lambda: States(states, comm)))
    for name, entry in summary.get("parameters", {}).items():
        path, is_field = Path(folder, MATERIAL), entry["field"] != "constant"
        for values, column in [(results.parameters, name), (results.std, f"{name}_std")]:
            values[name] = read_parameter(path, column, comm, is_field, lambda: results._states().surface())
    return results


def _summary(folder: Path) -> dict[str, Any]:
    recover(folder)
    path = folder / SUMMARY
    text = read_text(path)
    try:
        summary = json.loads(text)
        is_newer = summary["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or is no result of dolfinx-klshell. Run the case again."
        ) from None
    if is_newer:
        raise InputError(
            f"{path} has format {summary['format']}, and this version reads {FORMAT}. Update it."
        )
    return summary
