"""Sizes far above any real measurement, beyond which a file is refused before it fills the memory."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path

from dolfinx_klshell._errors import InputError

MAX_POINTS = 10**8
MAX_FILE_BYTES = 2**35
MAX_LINE_BYTES = 2**20
#: What is held of a workbook or of MATLAB's structs. A small compressed file can unpack to any size.
MAX_UNPACKED_BYTES = 2**31
#: The cells and fields in a MATLAB file.
MAX_NODES = 10**6


def check_count(count: int, path: Path) -> None:
    """Refuse a file of `count` points if that is too many."""
    if count > MAX_POINTS:
        raise InputError(f"{path} has over {MAX_POINTS:,} points, which is the limit; export a coarser grid")


def check_shape(shape: Sequence[int], path: Path) -> None:
    """Refuse an array by its declared shape."""
    is_table = len(shape) > 1 and shape[-1] <= 100
    check_count(math.prod(shape[:-1] if is_table else shape), path)


def check_shapes(shapes: Collection[Sequence[int]], path: Path) -> None:
    """Refuse a file of plain arrays by their declared shapes."""
    for shape in shapes:
        check_shape(shape, path)
    check_unpacked(8 * sum(map(math.prod, shapes)), path, MAX_FILE_BYTES)


def check_unpacked(size: int, path: Path, limit: int | None = None) -> None:
    if size > (limit := limit or MAX_UNPACKED_BYTES):
        raise InputError(
            f"{path} is too large: it unpacks to over {limit / 2**30:g} GiB; export fewer stages"
        )


def check_nodes(count: int, path: Path) -> None:
    if count > MAX_NODES:
        raise InputError(
            f"{path} is too large: it has over {MAX_NODES:,} cells and fields; save fewer of them"
        )
