"""material.csv: the identified fields, in a table from which their meshes can be told.

Each mesh has a block of rows, patch by patch with v fastest. A field's cells are empty in the blocks of
other meshes, and a single number is repeated in every row. The rows of a piecewise-constant field are the
middles of its elements, whose sizes stand in `du` and `dv`.
"""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.material import Field, MaterialGrid
from dolfinx_klshell.inverse.result import Estimate
from dolfinx_klshell.io.text import read_table
from dolfinx_klshell.materials.law import suggestion

MATERIAL = "material.csv"
_PLACE = ("u", "v", "x", "y", "z", "patch", "du", "dv")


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
    return columns


class MaterialTable:
    """A material.csv as it was written, or sorted and saved again, or typed."""

    def __init__(self, path: Path) -> None:
        names, values = read_table(path)
        self._path, self._columns = path, dict(zip(names, values.T, strict=True))

    def _column(self, name: str) -> np.ndarray:
        # Spreadsheets may change the case of a heading, but a law may also have both T and t.
        alike = [known for known in self._columns if known.lower() == _heading(name).lower()]
        if len(alike) != 1 and _heading(name) not in alike:
            raise InputError(f"{self._path} has no column {name}. {suggestion(name, list(self._columns))}")
        return self._columns[alike[0] if len(alike) == 1 else _heading(name)]

    def _optional(self, name: str) -> np.ndarray:
        present = name in map(str.lower, self._columns)
        return np.nan_to_num(self._column(name)) if present else np.zeros(len(self._column("u")))

    def parameter(self, name: str, comm: MPI.Intracomm, is_field: bool = False) -> float | fem.Function:
        """A column as a `Function`; as a number if it holds only one, unless `is_field`. Collective."""
        column = self._column(name)
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) == len(column) > 0 and (column == column[0]).all() and not is_field:
            return float(column[0])
        place = np.column_stack([self._optional("patch"), self._column("u"), self._column("v")])[rows]
        order = np.lexsort(place.T[::-1])
        rows, place = rows[order], place[order]
        grid = _grid(place, np.column_stack([self._optional("du"), self._optional("dv")])[rows])
        if grid is None:
            raise InputError(
                f"{self._path}: the rows with a value of {name} are no whole grid. Give one value for "
                "each pair of u and v, both running from 0 to 1."
            )
        field = Field(name, fem.Function(grid.function_space(comm), name=name), len(grid.grids))
        field.values = column[rows]
        field.push()
        return field.source


def _grid(place: np.ndarray, sizes: np.ndarray) -> MaterialGrid | None:
    """The mesh whose nodes are the sorted rows (patch, u, v), if there is one."""
    if not len(place) or not np.isfinite(place).all():
        return None
    piecewise_constant, grids = bool(sizes.any()), []
    for patch in range(len(np.unique(place[:, 0]))):
        here, lines = place[:, 0] == patch, []
        for along, size in zip(place[here, 1:].T, sizes[here].T, strict=True):
            nodes, first = np.unique(along, return_index=True)
            line = np.r_[0.0, nodes + size[first] / 2] if piecewise_constant else nodes
            if (
                len(line) < 2
                or not np.allclose(line[[0, -1]], [0, 1], atol=1e-5)
                or np.diff(line).min() < 1e-9
            ):
                return None
            lines.append(np.r_[0.0, line[1:-1], 1.0])
        grids.append((lines[0], lines[1]))
    grid = MaterialGrid(tuple(grids), piecewise_constant)
    chart = place[:, 1:] + place[:, :1] * [2, 0]
    return grid if grid.size == len(place) and np.allclose(grid.nodes, chart, rtol=0, atol=1e-4) else None
