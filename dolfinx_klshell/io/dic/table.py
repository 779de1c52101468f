"""Text tables of any size. Each rank parses its own range of bytes, a block at a time."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, on_root, share
from dolfinx_klshell.io.dic.cells import COMMENT, is_switch, number, split
from dolfinx_klshell.io.dic.layout import Layout, find_layout, reuse_layout
from dolfinx_klshell.io.dic.limits import MAX_FILE_BYTES, MAX_LINE_BYTES, MAX_POINTS, check_count
from dolfinx_klshell.io.text import decode, line_ends, open_bytes, unicode_encoding

# Small enough to stay in cache, and for one odd cell to slow down few rows.
_BLOCK = 2**18
# How far to look for the first rows: a grid export may begin with a great many empty ones.
_HEADS = (2**18, 2**24)


class TextTable:
    """The columns of a text file. Construction is collective, and reads only the first lines.

    Args:
        text: What to read instead of the file, which messages then name.
        like: A table whose layout this one probably has. Finding it anew takes longer than parsing most.

    Attributes:
        names: The name of each column, with its unit if stated; empty where there is none.
        preamble: The text above the header.
        example: The cells of a typical row.
    """

    def __init__(
        self,
        path: Path,
        comm: MPI.Comm,
        decimal: str | None = None,
        *,
        text: str | None = None,
        like: "TextTable | None" = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f'{path}: decimal is "." or ",", not {decimal!r}')
        self.path, self.comm, self._decimal = path, comm, decimal
        self._content = None if text is None else text.encode()
        self._layout, self._encoding, self._start, self._size = on_root(comm, lambda: self._survey(like))
        self.names, self.preamble = self._layout.names, self._layout.preamble
        self.example = self._layout.example

    def read(self, columns: list[int], *, keep_empty: bool = False) -> np.ndarray:
        """This rank's rows of some columns, (rows, len(columns)), NaN where a value is missing. Collective.

        Args:
            columns: Their indices.
            keep_empty: Whether a line of bare delimiters is a row.
        """
        blocks, count = [np.empty((0, len(columns)))], 0
        switches = [c for c in columns if c < len(self.example) and is_switch(self.example[c])]
        with agreed(self.comm), self._open() as file:
            for offset, text in self._blocks(file):
                rows = _parse_quickly(
                    _as_digits(text) if switches else text, self._layout, columns, keep_empty
                )
                if rows is None:
                    cells = self._rows(text, offset, keep_empty)
                    values = [[self.number(row, c, place) for c in columns] for place, row in cells]
                    rows = np.array(values).reshape(-1, len(columns))
                if not text.endswith("\n") and len(self.names) - 1 in columns:
                    self._check_ending(file)
                blocks.append(rows)
                count += len(rows)
                check_count(count, self.path)
        check_count(self.comm.allreduce(count), self.path)
        return np.concatenate(blocks)

    def cells(self) -> list[tuple[tuple[int, int], list[str]]]:
        """This rank's rows as text, each with its place for `number`."""
        with self._open() as file:
            return [row for offset, text in self._blocks(file) for row in self._rows(text, offset, False)]

    def number(self, row: list[str], column: int, place: tuple[int, int]) -> float:
        """The number in a cell of the row at `place`."""
        if is_switch(row[column]) and is_switch(self.example[column]):
            return float(_as_digits(row[column]))
        try:
            return number(row[column], self._layout.decimal, certain=self._decimal is not None)
        except ValueError as error:
            name = self.names[column] or column + 1
            raise InputError(f"{self.where(place)}, column {name}: {row[column][:40]!r} {error}") from None

    def where(self, place: tuple[int, int]) -> str:
        """File and line of a place: the offset of a block and a line in it. Counted only for a message."""
        offset, line = place
        line += self._layout.start + 1
        with self._open() as file:
            for _, data in _spans(file, self._start, offset, self._encoding):
                line += len(line_ends(data, self._encoding))
        return f"{self.path}, line {line}"

    def _open(self) -> BinaryIO:
        return (
            open_bytes(self.path, MAX_FILE_BYTES)
            if self._content is None
            else _Named(self._content, self.path)
        )

    def _survey(self, like: "TextTable | None") -> tuple[Layout, str, int, int]:
        """The layout, the encoding, the offset of the first row and the size of the file."""
        with self._open() as file:
            encoding, mark = unicode_encoding(file.read(4096))
            size = file.seek(0, 2)
            for length in _HEADS if like is None else (like._start + 2**10, *_HEADS):
                stop = _next_line(file, min(mark + length, size), encoding)
                file.seek(mark)
                head = file.read(stop - mark)
                lines = decode(head, encoding, self.path).split("\n")
                try:
                    if like is not None and length not in _HEADS:
                        layout = reuse_layout(like._layout, lines, self._decimal)
                    else:
                        layout = find_layout(lines, self._decimal)
                except InputError:
                    raise
                except ValueError as error:
                    raise InputError(f"{self.path}: {error}") from None
                if layout is not None:
                    break
            else:
                why = "holds no rows of numbers" if head.strip() else "is empty"
                raise InputError(f"{self.path} {why}; export it again")
            if size > MAX_POINTS:
                file.seek(size // 8 * 4)
                check_count(len(line_ends(file.read(_BLOCK), encoding)) * (size // _BLOCK), self.path)
        start = mark + (int(line_ends(head, encoding)[layout.start - 1]) if layout.start else 0)
        return layout, encoding, start, size

    def _blocks(self, file: BinaryIO) -> Iterator[tuple[int, str]]:
        """This rank's lines in blocks, each with its offset."""
        mine = share(self.comm, self._size - self._start)
        start, stop = (
            _next_line(file, self._start + offset, self._encoding) if offset else self._start
            for offset in (mine.start, mine.stop)
        )
        for offset, data in _spans(file, start, stop, self._encoding):
            yield offset, decode(data, self._encoding, self.path)

    def _rows(self, text: str, offset: int, keep_empty: bool) -> Iterator[tuple[tuple[int, int], list[str]]]:
        width = len(self.names)
        for index, line in enumerate(text.rstrip("\x1a").split("\n")):
            if not line.strip() or COMMENT.match(line):
                continue
            row = split(line, self._layout.delimiter)
            if not any(row):
                if keep_empty:
                    yield (offset, index), [""] * width
            elif len(row) < width or any(row[width:]):
                raise InputError(
                    f"{self.where((offset, index))} has {len(row)} cells, but the table has {width} columns; "
                    "the line is damaged or cut short: correct or remove it"
                )
            else:
                yield (offset, index), row

    def _check_ending(self, file: BinaryIO) -> None:
        """Refuse a file that ends inside a number, where the fixed format of the others shows it."""
        file.seek(_next_line(file, max(self._size - 2**14, self._start), self._encoding))
        lines = decode(file.read(), self._encoding, self.path).split("\n")
        cells = [row[-1] for line in lines if (row := split(line, self._layout.delimiter))]
        if len(cells) < 10 or not cells[-1]:
            return
        *others, last = (
            re.sub("[0-9]", "0", cell.lstrip("+-0123456789")).replace("+", "-") for cell in cells
        )
        if len(set(others)) == 1 and len(others[0]) > max(len(last), 3) and others[0].startswith(last):
            raise InputError(
                f"{self.path} seems cut short in its last number, {cells[-1]!r}; "
                "copy it again, or end the last line if it is complete"
            )


class _Named(io.BytesIO):
    def __init__(self, content: bytes, name: Path) -> None:
        super().__init__(content)
        self.name = name


def _as_digits(text: str) -> str:
    return re.sub(r"(?i)\b(?:false|falsch|no)\b", "0", re.sub(r"(?i)\b(?:true|wahr|yes)\b", "1", text))


def _next_line(file: BinaryIO, offset: int, encoding: str) -> int:
    """The offset of the first line that starts after `offset`, or of the end of the file."""
    offset -= offset % len("\n".encode(encoding))
    for length in (2**12, MAX_LINE_BYTES):
        file.seek(offset)
        data = file.read(length)
        ends = line_ends(data, encoding)
        # A return at the edge of the window may be the first part of a longer line end.
        if len(ends) and (ends[0] < length - 8 or len(data) < length):
            return offset + int(ends[0])
        if len(data) < length:
            return offset + len(data)
    raise InputError(f"{file.name} is not a table: it has a line of over {MAX_LINE_BYTES:,} bytes")


def _spans(file: BinaryIO, start: int, stop: int, encoding: str) -> Iterator[tuple[int, bytes]]:
    """The bytes from `start` to `stop` in blocks of whole lines, each with its offset."""
    while start < stop:
        end = stop if start + _BLOCK >= stop else min(_next_line(file, start + _BLOCK, encoding), stop)
        file.seek(start)
        yield start, file.read(end - start)
        start = end


def _parse_quickly(text: str, layout: Layout, columns: list[int], keep_empty: bool) -> np.ndarray | None:
    """Parse a block with NumPy's C parser, or give `None` if any line needs a closer look."""
    delimiter, width = layout.delimiter, len(layout.names)
    if layout.decimal == ",":
        if delimiter == ",":
            return None
        text = text.replace(".", "!").replace(",", ".")
    lines = text.split("\n")
    if any(sign in text for sign in "#*%/`") or any(map(COMMENT.match, lines[-8:])):
        lines = [line for line in lines if not COMMENT.match(line)]
    # An open quote would swallow the lines that follow it.
    if '"' in text and any(line.count('"') % 2 for line in lines):
        return None

    # Unlike `usecols`, a field for every cell makes NumPy check the length of each row.
    kinds = ["f8" if c in columns else "U1" for c in range(width)] + ["U4"] * (len(layout.example) - width)
    rows = _load(lines, kinds, delimiter)
    if rows is None and delimiter is not None:
        rows = _load(_filled(lines, delimiter, len(kinds), keep_empty), kinds, delimiter)
    beyond = range(width, len(kinds))
    if rows is None or not all(np.isin(rows[f"f{c}"], ["", " ", "nan"]).all() for c in beyond):
        return None
    return np.column_stack([rows[f"f{c}"] for c in columns])


def _load(lines: list[str], kinds: list[str], delimiter: str | None) -> np.ndarray | None:
    if not any(map(str.strip, lines)):
        return None
    dtype = [(f"f{c}", kind) for c, kind in enumerate(kinds)]
    try:
        return np.loadtxt(lines, dtype, delimiter=delimiter, comments=None, quotechar='"', ndmin=1)
    except ValueError:
        return None


def _filled(lines: list[str], delimiter: str, fields: int, keep_empty: bool) -> list[str]:
    """The lines with "nan" in their empty cells: lost points are common, and should not slow reading."""
    skipped = "" if keep_empty else delimiter * (fields - 1)
    text = "\n" + "\n".join([line for line in lines if line and line != skipped]) + "\n"
    # Twice between delimiters, because neighbouring gaps overlap.
    for left, right in (("\n", delimiter), (delimiter, "\n"), *2 * [(delimiter, delimiter)]):
        text = text.replace(left + right, f"{left}nan{right}")
    return text.split("\n")
