"""A series of files, one for each load level."""

import glob
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.io.dic.formats import Header
from dolfinx_klshell.io.dic.reader import read_measurement
from dolfinx_klshell.io.dic.table import TextTable

_REACTION = "(?:reaction)?([uv][01])([xyz])"


@dataclass
class _Level:
    load_factor: float
    file: Path | None = None
    reactions: dict[str, dict[str, float]] = field(default_factory=dict)


def read_series(
    files: str | PathLike[str],
    loads: str | PathLike[str] | Sequence[float] | None = None,
    *,
    full_load: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    **options: Any,
) -> list[Measurement]:
    """Read the measurements of several load levels. Collective.

    A table of loads has a column `load_factor` or `load`, and may have columns of reactions, named by edge
    and axis like `u1_x`. A level with no load tells nothing about the material, and is left out.

    Args:
        files: A table of loads with a column `file`, whose paths are relative to it. Or a pattern such as
            "stage_*.csv", whose matches are ordered by the numbers in their names.
        loads: For a pattern: the load factor of each match, or a table of loads with a row for each.
        full_load: The value in a column `load` that is load factor 1.
        comm: The ranks to spread the points over.
        **options: Passed to `read_measurement` for each file.
    """
    for key in options.keys() & {"load_factor", "reactions"}:
        raise InputError(
            f"{files}: `{key}` differs between the files of a series; put it in the table of loads"
        )
    levels = on_root(comm, lambda: _levels(Path(files), loads, full_load, options.get("decimal")))
    return [
        read_measurement(path, level.load_factor, comm=comm, reactions=level.reactions, **options)
        for path, level in levels
    ]


def _levels(
    files: Path, loads: Any, full_load: float | None, decimal: str | None
) -> list[tuple[Path, _Level]]:
    if full_load is not None and not (isinstance(full_load, Real) and 0 < abs(float(full_load)) < math.inf):
        raise InputError(f"{files}: full_load must be a finite number other than zero, not {full_load!r}")
    if loads is None:
        if re.search(r"[*?\[]", files.name) and not files.exists():
            raise InputError(f"{files} is a pattern: set `loads` to the load factors, or to a table of them")
        levels = _table(files, full_load, decimal)
        paths = [level.file for level in levels if level.file is not None]
        if not paths:
            raise InputError(f"{files} has no column `file`; a series is a table of files and loads")
    else:
        is_table = isinstance(loads, str | PathLike)
        levels = _table(Path(loads), full_load, decimal) if is_table else _listed(files, loads, full_load)
        if any(level.file for level in levels):
            raise InputError(f"{loads} names its files itself: give it instead of the pattern {files}")
        paths = [path for path in _matches(files) if not (is_table and path.samefile(loads))]
        if len(paths) != len(levels):
            names = ", ".join(path.name for path in paths[:6]) + (", …" if len(paths) > 6 else "")
            raise InputError(f"{files} matches {len(paths)} files ({names}), but `loads` has {len(levels)}")
    loaded = [(path, level) for path, level in zip(paths, levels, strict=True) if level.load_factor != 0]
    if not loaded:
        raise InputError(f"{files}: no level has a load")
    return loaded


def _listed(files: Path, loads: Any, full_load: float | None) -> list[_Level]:
    try:
        return [_Level(float(load) / (full_load or 1.0)) for load in loads]
    except (TypeError, ValueError):
        raise InputError(f"{files}: `loads` is a list of numbers or a table's path, not {loads!r}") from None


def _matches(pattern: Path) -> list[Path]:
    # Brackets in the name of an existing folder are no wildcard.
    folder = glob.escape(pattern.parent.as_posix()) if pattern.parent.is_dir() else pattern.parent
    names = glob.glob(str(Path(folder, pattern.name)))
    if not names:
        raise InputError(f"{pattern} matches no file")

    def natural(name: str) -> list[Any]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", name))]

    # In "load_0.5" and "load_0.25" the digits after the point are a fraction, and sort as text.
    if any(re.search(r"[0-9][.,][0-9]", Path(name).name) for name in names) and (
        sorted(names, key=natural) != sorted(names)
    ):
        raise InputError(f"{pattern}: the order of the files is unclear; list them in a table of loads")
    return [Path(name) for name in sorted(names, key=natural)]


def _table(path: Path, full_load: float | None, decimal: str | None) -> list[_Level]:
    table = TextTable(path, MPI.COMM_SELF, decimal)
    header = Header(table)
    file, load = header.find("file|filename|path"), header.find("loadfactor") or header.find("load")
    if len(load) != 1 or len(file) > 1:
        raise InputError(
            f"{path}: a table of loads has one column `load_factor` or `load`, and at most one `file`; "
            f"this one has {table.names}"
        )
    is_factor = header.keys[load[0]] == "loadfactor"
    if is_factor and full_load is not None:
        raise InputError(f"{path} gives load factors already: remove `full_load`")
    if not is_factor and full_load is None:
        raise InputError(f"{path} gives loads: set `full_load` to the one that the model applies")

    forces: dict[tuple[str, ...], int] = {}
    for c in header.find(f"reaction.*|{_REACTION}"):
        match = re.fullmatch(_REACTION, header.keys[c])
        if match is None or match.groups() in forces:
            raise InputError(
                f"{path}, column {table.names[c]}: name each reaction once, by edge and axis: u1_x"
            )
        forces[match.groups()] = c

    levels = []
    for place, row in table.cells():
        level = _Level(table.number(row, load[0], place) / (full_load or 1.0))
        if not math.isfinite(level.load_factor) or (file and not row[file[0]]):
            raise InputError(f"{table.where(place)}: the file or the load is missing")
        if file:
            level.file = path.parent / row[file[0]].replace("\\", "/")
        for (edge, axis), c in forces.items():
            if not math.isnan(force := table.number(row, c, place)):
                level.reactions.setdefault(edge, {})[axis] = force
        levels.append(level)
    return levels
