"""A file as a table for each of its stages."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.io.dic.arrays import Arrays, ArrayTable
from dolfinx_klshell.io.dic.cells import is_value
from dolfinx_klshell.io.dic.header import Header, Table
from dolfinx_klshell.io.dic.limits import MAX_NODES
from dolfinx_klshell.io.dic.options import Options
from dolfinx_klshell.io.dic.parsers.contents import numbered
from dolfinx_klshell.io.dic.parsers.signatures import parser_of
from dolfinx_klshell.io.dic.table import TextTable


class Export:
    """An open file. Construction and `table` are collective; all but plain text is parsed on rank 0.

    Args:
        like: A file of the same series, whose layout this one probably has.

    Attributes:
        frames: The numbers of its stages.
        program: The name of its format, if more than its columns tells that.
    """

    def __init__(
        self, path: Path, comm: MPI.Intracomm, options: Options, like: "Export | None" = None
    ) -> None:
        options.check(path)
        self.path, self.comm, self._decimal = path, comm, options.decimal
        self._text: TextTable | None = None
        self._views: dict[int, Table] = {}
        self.frames, self.program = on_root(comm, self._parse)
        if not self.frames:
            self._text = TextTable(path, comm, options.decimal, like=like._text if like else None)
        if len(self.frames) < 2:
            table = self._text or self.table(self.frames[0])
            self._views = _by_stage(table, options) or {(self.frames or [1])[0]: table}
            self.frames = list(self._views)

    def table(self, frame: int) -> Table:
        if frame not in self.frames:
            first, last = self.frames[0], self.frames[-1]
            held = f"{len(self.frames)} frames, from {first} to {last}" if first < last else f"only {first}"
            raise InputError(f"{self.path} has no frame {frame}: it has {held}")
        if self._views:
            return self._views[frame]
        arrays: Arrays = {}
        found = on_root(self.comm, lambda: self._load(frame, arrays))
        if isinstance(found, str):
            return TextTable(self.path, self.comm, self._decimal, text=found)
        return ArrayTable(self.path, self.comm, found, arrays)

    def _parse(self) -> tuple[list[int], str | None]:
        if (parse := parser_of(self.path)) is None:
            return [], None
        with intact(self.path):
            self._contents = parse(self.path)
        return list(self._contents.stages), self._contents.program

    def _load(self, frame: int, arrays: Arrays) -> str | list[str]:
        """The text of a stage; or the names of its columns, which are put into `arrays`."""
        with intact(self.path):
            stage = self._contents.stages[frame]()
        if isinstance(stage, str):
            return stage
        if not stage:
            raise InputError(f"{self.path} holds no arrays of real numbers")
        arrays.update(stage)
        return list(stage)


@contextmanager
def intact(path: Path) -> Iterator[None]:
    """Each library fails in its own ways on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged, or holds more than plain arrays: {error}") from None


class _Rows:
    """The rows of a table that belong to one stage. All stages share what was parsed."""

    def __init__(self, table: Table, column: int, value: float, parsed: dict[tuple, np.ndarray]) -> None:
        self.path, self.comm, self.preamble = table.path, table.comm, table.preamble
        self.names, self.example = table.names, table.example
        self._table, self._column, self._value, self._parsed = table, column, value, parsed

    def read(self, columns: list[int], *, keep_empty: bool = False) -> np.ndarray:
        if (key := tuple(columns)) not in self._parsed:
            self._parsed[key] = self._table.read([*columns, self._column])
        rows = self._parsed[key]
        return rows[rows[:, -1] == self._value, :-1]


def _by_stage(table: Table, options: Options) -> dict[int, Table]:
    """Split a table at a column of stage numbers, if it has one that varies."""
    named = options.columns.get("frame") if isinstance(options.columns, dict) else None
    if named is None and not any(word in name.lower() for name in table.names for word in ("frame", "st")):
        return {}
    header = Header(table)
    usual = [c for c in header.find("frame|stage|loadstep") if is_value(table.example[c])]
    for column in usual if named is None else [header.column(named, "columns")]:
        labels = table.read([column])[:, 0]
        mine = np.unique(labels[np.isfinite(labels)])[: MAX_NODES + 1]
        values = np.unique(np.concatenate(table.comm.allgather(mine))).tolist()
        if len(values) > 1 and table.comm.allreduce(len(labels)) > len(
            values
        ):  # else it is one point's history
            parsed: dict[tuple, np.ndarray] = {}
            return {k: _Rows(table, column, v, parsed) for k, v in zip(numbered(values), values, strict=True)}
    return {}
