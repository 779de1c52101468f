"""The variables of a MAT file of version 5 to 7.

SciPy's reader unpacks a whole struct before its size can be known, and can crash on a damaged one. This one
streams: it checks each size first, and skips the fields that are not wanted.
"""

import math
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dolfinx_klshell.io.dic import limits

#: Whether to load the field of this name, at this depth below the variables.
Wanted = Callable[[str, int], bool]

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CHARACTERS = {16: "u1", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _DOUBLE, _UINT64, _OPAQUE = 1, 2, 4, 6, 15, 17
_COMPLEX = 0x800
_CHUNK = 2**20


def load(path: Path, wanted: Wanted) -> dict[str, Any]:
    """Numbers as arrays, text as `str`, a cell array as a list, and a struct array as a list of dicts."""
    variables = {}
    with open(path, "rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        stream = _Stream(path, file, order, wanted)
        while tag := file.read(8):
            kind, length = struct.unpack(f"{order}II", tag)
            end = file.tell() + length
            stream.start(kind == _COMPRESSED)
            if kind == _COMPRESSED:
                kind, length = struct.unpack(f"{order}II", stream.read(8))
            name, value = stream.matrix(length, 0) if kind == _MATRIX else ("", None)
            if name and value is not None:
                variables[name] = value
                stream.finish()
            file.seek(end)
    return variables


class _Stream:
    def __init__(self, path: Path, file: BinaryIO, order: str, wanted: Wanted) -> None:
        self._path, self._file, self._order, self._wanted = path, file, order, wanted
        self._position = self._kept = self._nodes = 0

    def start(self, compressed: bool) -> None:
        self._inflate = zlib.decompressobj() if compressed else None

    def finish(self) -> None:
        """Reach the checksum that ends a compressed variable."""
        if self._inflate is not None and not self._inflate.eof:
            self._inflate.decompress(self._inflate.unconsumed_tail + self._file.read(64), 8)

    def read(self, count: int) -> bytes:
        parts, missing = [], count
        while missing > 0:
            if self._inflate is None:
                part = packed = self._file.read(missing)
            else:
                packed = b"" if self._inflate.eof else self._inflate.unconsumed_tail or self._file.read(2**14)
                part = self._inflate.decompress(packed, missing)
            if not (packed or part):
                raise ValueError("it is cut short")
            parts.append(part)
            missing -= len(part)
        self._position += count
        return b"".join(parts)

    def matrix(self, length: int, depth: int) -> tuple[str, Any]:
        """The name and the value of the array that begins here. Of a class that is not read, `None`."""
        if length == 0:
            return "", np.empty((0, 0))
        flags = int(self._element()[0])
        kind = flags & 0xFF
        if kind == _OPAQUE:
            return "", None
        shape, name = self._element().astype(np.int64).tolist(), self._element().tobytes().decode("latin-1")
        count = math.prod(shape)
        if min(shape) < 0:
            raise ValueError("an array has a negative size")
        if name and not self._wanted(name, depth):
            return name, None  # a variable; cells and fields have no names here
        if kind == _CELL:
            self._count(count)
            return name, [self._child(depth) for _ in range(count)]
        if kind == _STRUCT:
            width, table = int(self._element()[0]), self._element().tobytes().decode("latin-1")
            fields = [table[i : i + width].partition("\0")[0] for i in range(0, len(table), width or 1)]
            self._count(count * max(len(fields), 1))
            return name, [
                {field: self._child(depth + 1, self._wanted(field, depth + 1)) for field in fields}
                for _ in range(count)
            ]
        if kind == _CHAR:
            codes = self._element()[:200]
            text = (
                codes.tobytes().decode(errors="replace") if codes.itemsize == 1 else map(chr, codes.tolist())
            )
            return name, "".join(text)
        if not _DOUBLE <= kind <= _UINT64 or flags & _COMPLEX:
            return name, None
        limits.check_shape(shape, self._path)
        return name, self._element().reshape(shape, order="F")

    def _child(self, depth: int, wanted: bool = True) -> Any:
        kind, length = struct.unpack(f"{self._order}II", self.read(8))
        end = self._position + length
        if kind != _MATRIX:
            raise ValueError("a cell holds no array")
        value = self.matrix(length, depth)[1] if wanted else None
        if not self._position <= end <= limits.MAX_FILE_BYTES:
            raise ValueError("an array does not have its stated length")
        while self._position < end:
            self.read(min(end - self._position, _CHUNK))
        return value

    def _element(self) -> np.ndarray:
        tag = self.read(8)
        kind, length = struct.unpack(f"{self._order}II", tag)
        if kind >> 16:  # up to four bytes share the tag
            kind, data = kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        else:
            self._kept += length
            limits.check_unpacked(self._kept, self._path)
            data = self.read(length)
            self.read(-length % 8)
        return np.frombuffer(data, self._order + (_NUMBERS | _CHARACTERS)[kind])

    def _count(self, nodes: int) -> None:
        self._nodes += nodes
        limits.check_nodes(self._nodes, self._path)
