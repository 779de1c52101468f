"""VTK's XML files of points and cells: .vtu, .vtp and .vts, in any of their encodings."""

import base64
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.text import decode, open_bytes, unicode_encoding

#: The most that a file may hold, and that its arrays may unpack to.
MAX_BYTES = 2**30

_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
# By VTK's cell type, the number of corners, which come first. 0 stands for all nodes.
_CORNERS = {5: 3, 7: 0, 9: 4, 22: 3, 23: 4, 28: 4, 34: 3, 69: 3, 70: 4}
_STRIP, _PIXEL = 6, 8
_SOLIDS = [*range(10, 17), 24, 25, 26, 27, 29, 31, 32, 33, 37, 42, 71, 72, 73, 74]


class VtkFile:
    """A parsed file, whose arrays are decoded when they are asked for. Its pieces count as one.

    Attributes:
        names: Those of the arrays of numbers on its points.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path, self._unpacked = path, 0
        with open_bytes(path, MAX_BYTES) as file:
            data = file.read()
        encoding, start = unicode_encoding(data)
        self._appended = b""
        if found := re.search(rb"<AppendedData[^>]*>\s*_", data):  # raw bytes are no XML
            self._appended = data[found.end() :].rpartition(b"</AppendedData")[0]
            data = data[: found.end()] + b"</AppendedData></VTKFile>"
        text = decode(data[start:], encoding, path).strip()
        if "<!ENTITY" in text:
            raise InputError(f"{path} defines XML entities, which no VTK file does; export it again")
        with self._intact():
            self._root = fromstring(text)
        self._pieces = [piece for piece in self._root.iter("Piece") if piece.get("NumberOfPoints") != "0"]
        if not self._pieces or any(piece.find("Points/DataArray") is None for piece in self._pieces):
            raise InputError(
                f"{path} is a VTK file of type {self._root.get('type')} that lists no points; "
                "save one time step from ParaView as .vtu"
            )
        arrays = self._pieces[0].iterfind("PointData/DataArray")
        self.names = [array.get("Name", "") for array in arrays if array.get("type") != "String"]

    def points(self) -> np.ndarray:
        """The positions, (n, 3)."""
        with self._intact():
            return np.concatenate([self._points(piece) for piece in self._pieces])

    def point_data(self, name: str) -> np.ndarray:
        """One of `names`, as (n, components)."""
        with self._intact():
            arrays = [_named(piece, "PointData", name) for piece in self._pieces]
            width = int(arrays[0].get("NumberOfComponents") or 1)
            return np.concatenate([self._values(array).reshape(-1, width) for array in arrays])

    def triangles(self) -> np.ndarray:
        """The surface cells, split into triangles, as rows of `points`: (m, 3)."""
        parts, first = [np.empty((0, 3), np.int64)], 0
        with self._intact():
            for piece in self._pieces:
                count = len(self._points(piece))
                for part in self._triangles(piece):
                    if part.size and not 0 <= part.min() <= part.max() < count:
                        raise ValueError("a cell names a point that it does not have")
                    parts.append(first + part)
                first += count
        return np.concatenate(parts)

    def has_volume(self) -> bool:
        """Whether some cells are solids."""
        with self._intact():
            types = self._root.iterfind(".//Cells/DataArray[@Name='types']")
            return any(np.isin(self._values(array), _SOLIDS).any() for array in types)

    @contextmanager
    def _intact(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, ParseError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{self.path} is a damaged VTK file: {error}; export it again") from None

    def _points(self, piece: Element) -> np.ndarray:
        points = self._values(piece.findall("Points/DataArray")[0]).reshape(-1, 3)
        if len(points) != int(piece.get("NumberOfPoints", len(points))):
            raise ValueError(f"it has {len(points)} of its {piece.get('NumberOfPoints')} points")
        return points.astype(np.float64)

    def _triangles(self, piece: Element) -> Iterator[np.ndarray]:
        for tag, kind in (("Cells", None), ("Polys", 7), ("Strips", _STRIP)):
            if piece.find(f"{tag}/DataArray") is None or piece.get(f"NumberOf{tag}") == "0":
                continue
            nodes, ends = (
                self._values(_named(piece, tag, name)).astype(np.int64)
                for name in ("connectivity", "offsets")
            )
            kinds = np.full(len(ends), kind) if kind else self._values(_named(piece, tag, "types"))
            sizes = np.diff(ends, prepend=0)
            if (sizes < 0).any() or sizes.sum() > len(nodes):
                raise ValueError("its cells overlap")
            for cell, size in np.unique(np.column_stack([kinds, sizes]).astype(np.int64), axis=0):
                starts = (ends - sizes)[(kinds == cell) & (sizes == size)]
                yield nodes[starts[:, None, None] + _split(cell, size)].reshape(-1, 3)

    def _values(self, array: Element) -> np.ndarray:
        if array.get("format", "ascii") == "ascii":
            return np.array((array.text or "").split(), np.float64)
        if array.get("format") == "binary":
            data = _from_base64((array.text or "").encode())
        else:
            start = int(array.attrib["offset"])
            offsets = (int(other.get("offset", 0)) for other in self._root.iter("DataArray"))
            data = self._appended[start : min((o for o in offsets if o > start), default=None)]
            if self._root.findall("AppendedData")[0].get("encoding") == "base64":
                data = _from_base64(data)
        return np.frombuffer(self._payload(data), self._dtype(array.attrib["type"]))

    def _dtype(self, name: str) -> np.dtype:
        if not re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", name):
            raise ValueError(f"{name[:20]} is no type of number")
        return np.dtype(name.lower()).newbyteorder(
            ">" if self._root.get("byte_order") == "BigEndian" else "<"
        )

    def _payload(self, data: bytes) -> bytes:
        """The bytes of an array, after the header that gives their length or that of their blocks."""
        word, compressor = self._dtype(self._root.get("header_type", "UInt32")), self._root.get("compressor")
        first = int(np.frombuffer(data, word, 1)[0])
        if first > len(data) - word.itemsize:
            raise ValueError("an array is cut short")
        if not compressor:
            return data[word.itemsize : word.itemsize + first]
        if compressor not in _UNPACKERS:
            raise InputError(f"{self.path} is packed by {compressor}; save it with ZLib, or uncompressed")
        _, full, last, *lengths = np.frombuffer(data, word, 3 + first).tolist()
        sizes = ([full] * (first - 1) + [last or full])[:first]
        self._unpacked += sum(sizes)
        if self._unpacked > MAX_BYTES:
            raise InputError(f"{self.path} is too large: it unpacks to over {MAX_BYTES // 2**20:,} MiB")
        blocks, start = [], word.itemsize * (3 + first)
        for size, length in zip(sizes, lengths, strict=True):
            blocks.append(_UNPACKERS[compressor]().decompress(data[start : start + length], size + 1))
            start += length
            if len(blocks[-1]) != size:
                raise ValueError("a block does not have its stated size")
        return b"".join(blocks)


def _named(piece: Element, tag: str, name: str) -> Element:
    return {array.get("Name", ""): array for array in piece.iterfind(f"{tag}/DataArray")}[name]


def _from_base64(text: bytes) -> bytes:
    """Header and data may be encoded apart, each with its own padding."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _split(cell: int, size: int) -> np.ndarray:
    """The triangles of one cell, by its own nodes: (m, 3). Lines and solids have none."""
    if cell == _PIXEL:
        return np.array([[0, 1, 3], [0, 3, 2]])
    if cell == _STRIP:
        k = np.arange(size - 2)
        return np.column_stack([k + k % 2, k + 1 - k % 2, k + 2])
    k = np.arange(1, (_CORNERS.get(cell, 1) or size) - 1)
    return np.column_stack([0 * k, k, k + 1])
