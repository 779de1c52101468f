"""What compiled functions can call beyond numba: vector registers, the stack, and prefetching.

A value of the type `lanes` is `LANES` doubles that are added and multiplied side by side, and mixes with
plain numbers. Code for one column of a matrix thus computes `LANES` columns when it is given lanes.

A function without a body is a declaration, which needs no numba. Its code is in `_intrinsics.py`.
"""

from typing import Any

from dolfinx_klshell._jit import inline
from dolfinx_klshell._native import processor

LANES = 8 if "+avx512f" in processor()[1] else 4  # the doubles in a vector register
CACHE_LINE = 64  # bytes
_AHEAD = 12  # points


def load(pointer: Any, index: int) -> Any:
    """The lanes from pointer[index] on."""


def row_lanes(field: Any, row: int, start: int) -> Any:
    """field[row, start : start + LANES] of a record's matrix. Shorter rows are filled up with zeros."""


def store(pointer: Any, index: int, value: Any) -> Any:
    """Write lanes there, or one number into all of them."""


def stack(count: int) -> Any:
    """A pointer to a constant number of zeros on the stack."""


def scratch(shape: tuple[int, ...], dtype: Any) -> Any:
    """A small `np.empty` on the stack. Make it outside any loop: it lasts until the function returns."""


def records(pointer: Any, count: int, dtype: Any) -> Any:
    """The array of `count` records at a pointer."""


def prefetch(place: Any, offset: int) -> Any:
    """Ask for the cache line `offset` bytes into a record or an array. No address is wrong: none is read."""


@inline
def fetch_ahead(strain: Any, tangent: Any, p: int) -> None:
    """For a law at point p. Its arrays are columns of a wide table, in which hardware finds no stream."""
    for offset in range(0, 2 * CACHE_LINE, CACHE_LINE):  # the stress follows the strain
        prefetch(strain, (p + _AHEAD) * strain.strides[0] + offset)
    if len(tangent):
        for offset in range(0, 5 * CACHE_LINE, CACHE_LINE):
            prefetch(tangent, (p + _AHEAD) * tangent.strides[0] + offset)
