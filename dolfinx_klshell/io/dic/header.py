"""Tables, and the search among the names of their columns."""

import re
from pathlib import Path
from typing import Protocol

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.units import PIXEL, split_unit

#: A column by its name, or by its number counted from 1.
Column = str | int


class Table(Protocol):
    """Named columns of numbers, as `TextTable` describes them."""

    path: Path
    comm: MPI.Comm
    names: list[str]
    preamble: str
    example: list[str]

    def read(self, columns: list[int], *, keep_empty: bool = False) -> np.ndarray: ...


class Header:
    """The names of a table's columns, to search in. `program` is the format that a parser has found."""

    def __init__(self, table: Table, program: str | None = None) -> None:
        self.table, self.preamble, self.program = table, table.preamble, program
        self.bare = [split_unit(name)[0] for name in table.names]
        self.units = [split_unit(name)[1] for name in table.names]
        self.keys = [re.sub(r"[\W_]", "", name).lower() for name in self.bare]

    def find(self, pattern: str) -> list[int]:
        """The columns whose name, in lower case and without unit or punctuation, matches."""
        return [c for c, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def exactly(self, name: str) -> list[int]:
        """The columns of this name, letter case included."""
        return [c for c, bare in enumerate(self.bare) if bare == name]

    def roles(self, position: str, displacement: str = "~") -> dict[str, list[int]]:
        """Candidates by patterns in which @ is x, y, z; ~ is u, v, w; § is 1, 2, 3; and ° is 0, 1, 2."""
        found = {}
        for axis, *others in zip("xyz", "uvw", "123", "012", strict=True):
            signs = str.maketrans("@~§°", axis + "".join(others))
            found[axis] = self.find(position.translate(signs))
            found[f"u{axis}"] = self.find(displacement.translate(signs))
        return found

    def pixels(self, pattern: str) -> dict[int, str]:
        """The matching columns, as being in pixels."""
        return dict.fromkeys(self.find(pattern), PIXEL)

    def flags(self, pattern: str, value: float) -> dict[int, float]:
        """The matching columns, as marking invalid points by `value`."""
        return dict.fromkeys(self.find(pattern), value)

    def column(self, column: Column, key: str) -> int:
        """The index of a column that the option `key` names."""
        names, matches = self.table.names, []
        if isinstance(column, str):
            text = column.strip()
            matches = (
                [c for c, name in enumerate(names) if name == text]
                or self.exactly(text)
                or [c for c, name in enumerate(names) if text.lower() in (name.lower(), self.bare[c].lower())]
                or self.exactly(text.rpartition("/")[2] or text)  # struct/field
            )
        elif isinstance(column, int) and not isinstance(column, bool) and 1 <= column <= len(names):
            matches = [column - 1]
        if len(matches) != 1:
            problem = "names several columns" if matches else "is no column"
            raise InputError(
                f"{self.table.path}: {column!r} in `{key}` {problem}; {self.listing()}. Numbers count from 1"
            )
        return matches[0]

    def listing(self) -> str:
        names = self.table.names
        if not any(names):
            return f"its rows have {len(names)} cells, and no line above them has as many names"
        return f"it has {self.named(range(len(names)))}"

    def named(self, columns: range | list[int]) -> str:
        names = [repr(self.table.names[c][:50] or c + 1) for c in columns[:40]]
        return ", ".join(names) + (", …" if len(columns) > 40 else "")
