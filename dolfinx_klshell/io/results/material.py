"""material.csv: the identified fields, in a table from which their meshes can be told.

Each mesh has a block of rows, patch by patch with v fastest. A field's cells are empty in the blocks of
other meshes, and a single number is repeated in every row. The rows of a piecewise-constant field are the
middles of its elements, whose sizes stand in `du` and `dv`. Nodes that do not touch a trimmed surface have no
row.
"""

import csv
import io
from collections.abc import Callable, Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.fem.footprint import Footprint, filled
from dolfinx_klshell.fem.material import Field, MaterialGrid
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.result import Estimate
from dolfinx_klshell.io.dic.table import TextTable
from dolfinx_klshell.io.dic.units import split_unit
from dolfinx_klshell.materials.law import suggestion

MATERIAL = "material.csv"
_PLACE = ("u", "v", "x", "y", "z", "patch", "du", "dv")
_DIGITS = 1e-5  # of u and v, in a table that a spreadsheet has saved again


def check_names(names: list[str]) -> None:
    """Refuse names of unknowns that would give two columns one heading."""
    for name in {*_PLACE, *(f"{name}_std" for name in names)} & set(names):
        raise InputError(
            f"An unknown cannot be called {name}: {MATERIAL} has that column. Give it another name."
        )


def material_csv(parameters: Mapping[str, Estimate]) -> str:
    """The file's text."""
    check_names(list(parameters))
    meshes = {_identity(e._grid): e for e in parameters.values() if e._grid is not None}
    blocks = [_block(estimate, parameters) for estimate in meshes.values() or list(parameters.values())[:1]]
    order = [*_PLACE[:5], *parameters, *(f"{name}_std" for name in parameters), *_PLACE[5:]]
    names = [name for name in order if any(name in block for block in blocks)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_heading, names))
    for block in blocks:
        empty = np.full(len(block["u"]), "")
        writer.writerows(zip(*(block.get(name, empty).tolist() for name in names), strict=True))
    return text.getvalue()


def _heading(name: str) -> str:
    """A name that no spreadsheet takes for a formula."""
    return f"'{name}" if name.lstrip()[:1] in "=+-@" else name


def _identity(grid: MaterialGrid | None) -> object:
    return grid and (grid.piecewise_constant, *(tuple(line) for lines in grid.grids for line in lines))


def _block(owner: Estimate, parameters: Mapping[str, Estimate]) -> dict[str, np.ndarray]:
    """The columns of the rows of one estimate's mesh."""
    grid, chart = owner._grid, owner.uv
    patch = (chart[:, 0] // 2).astype(int)
    columns = dict(
        zip(_PLACE, [chart[:, 0] - 2 * patch, chart[:, 1], *owner._surface.evaluate(chart).T], strict=False)
    )
    if len(owner._surface.patches) > 1:
        columns["patch"] = patch
    if grid is not None and grid.piecewise_constant:
        sizes = [np.meshgrid(np.diff(u), np.diff(v), indexing="ij") for u, v in grid.grids]
        columns["du"], columns["dv"] = (np.concatenate([size[i].ravel() for size in sizes]) for i in (0, 1))
    for name, estimate in parameters.items():
        if _identity(estimate._grid) in (None, _identity(grid)):
            columns[name] = np.broadcast_to(estimate.values, len(chart))
            columns[f"{name}_std"] = np.broadcast_to(estimate.std, len(chart))
    if grid is not None and owner._surface.is_trimmed:
        touches = Footprint(grid, owner._surface).area > 0
        return {name: column[touches] for name, column in columns.items()}
    return columns


def read_parameter(
    path: Path,
    name: str,
    comm: MPI.Intracomm,
    is_field: bool = False,
    surface: Callable[[], Surface] | None = None,
) -> float | fem.Function:
    """A column of a material.csv as it was written, or sorted and saved again, or typed. Collective.

    It is a `Function`, or else a number if the column holds only one and `is_field` is false. Where
    nodes are missing, `surface` is asked whether they are trimmed away; they then take the nearest value.
    """
    grid, values = on_root(comm, lambda: _read(TextTable(path, MPI.COMM_SELF), name, is_field))
    if grid is None:
        return float(values[0])
    if (missing := np.isnan(values)).any():
        shape = surface and surface()
        if not shape or len(shape.patches) != len(grid.grids) or Footprint(grid, shape).area[missing].any():
            raise _no_grid(path, name)
        values = filled(grid, values, ~missing)
    field = Field(name, fem.Function(grid.function_space(comm), name=name), len(grid.grids))
    field.values = values
    field.push()
    return field.source


def _read(table: TextTable, name: str, is_field: bool) -> tuple[MaterialGrid | None, np.ndarray]:
    values = _column(table, _heading(name))
    if (values == values[0]).all() and not is_field:
        return None, values[:1]
    patch, du, dv = (
        np.nan_to_num(_column(table, key)) if key in map(str.lower, _names(table)) else np.zeros(len(values))
        for key in _PLACE[5:]
    )
    rows = np.column_stack([patch, _column(table, "u"), _column(table, "v"), du, dv, values])
    rows = rows[~np.isnan(values)]
    rows = rows[np.lexsort(rows.T[2::-1])]
    if (grid := _grid(rows[:, :3], rows[:, 3:5])) is None:
        raise _no_grid(table.path, name)
    chart = rows[:, 1:3] + rows[:, :1] * [2, 0]
    nodes, values = grid.node_at(chart), np.full(grid.size, np.nan)
    if not (np.diff(nodes) > 0).all() or not np.allclose(grid.nodes[nodes], chart, rtol=0, atol=1e-4):
        raise _no_grid(table.path, name)
    values[nodes] = rows[:, 5]
    return grid, values


def _no_grid(path: object, name: str) -> InputError:
    return InputError(
        f"{path}: the rows with a value of {name} are no whole grid. Give one finite value for each pair of "
        "u and v, both running from 0 to 1. Only nodes that do not touch a trimmed surface may be left out."
    )


def _names(table: TextTable) -> list[str]:
    """The headings, without the units that a user may have added."""
    return [split_unit(name)[0] for name in table.names]


def _column(table: TextTable, name: str) -> np.ndarray:
    # Spreadsheets may change the case of a heading, but a law may also have both T and t.
    exact = [k for k, known in enumerate(_names(table)) if known == name]
    found = exact or [k for k, known in enumerate(_names(table)) if known.lower() == name.lower()]
    if len(found) != 1:
        problem = "several columns" if found else "no column"
        raise InputError(f"{table.path} has {problem} {name}. {suggestion(name, _names(table))}")
    return table.read(found)[:, 0]


def _grid(place: np.ndarray, sizes: np.ndarray) -> MaterialGrid | None:
    """The coarsest mesh that may have the rows (patch, u, v) among its nodes, if there is one."""
    if not len(place) or not np.isfinite(place).all():
        return None
    piecewise_constant, grids = bool(sizes.any()), []
    for patch in range(len(np.unique(place[:, 0]))):
        here, lines = place[:, 0] == patch, []
        for along, size in zip(place[here, 1:].T, sizes[here].T, strict=True):
            line = np.unique(np.r_[along - size / 2, along + size / 2])
            if not len(line) or abs(line - 0.5).max() > 0.5 + _DIGITS:
                return None
            line = np.r_[0.0, line[abs(line - 0.5) < 0.5 - _DIGITS], 1.0]
            # Two elements agree on the side between them only as far as the table has digits.
            line = line[np.r_[True, np.diff(line) > piecewise_constant * size.min() / 10]]
            if np.diff(line).min(initial=1) < 1e-9 or line[-1] < 1:
                return None
            lines.append(line)
        grids.append((lines[0], lines[1]))
    grid = MaterialGrid(tuple(grids), piecewise_constant)
    return grid if grid.size <= 1000 * len(place) else None  # scattered points are no grid
