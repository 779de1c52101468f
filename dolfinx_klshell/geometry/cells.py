"""Rectangular cells in chart coordinates, where patch k lies over [2k, 2k + 1] × [0, 1]."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .topology import numbered


def as_chart(uv: ArrayLike) -> np.ndarray:
    """Chart coordinates as a fresh (n, 2) array, as the compiled functions need them."""
    uv = np.array(uv, dtype=float, order="C", ndmin=2)
    if uv.ndim != 2 or uv.shape[1] != 2:
        raise InputError(f"Parameter coordinates must have shape (n, 2), not {uv.shape}.")
    return uv


def pairs(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """All pairs of an entry of u with one of v, v fastest: (nu, ...), (nv, ...) -> (nu nv, 2, ...)."""
    return np.stack([np.repeat(u, len(v), axis=0), np.concatenate([v] * len(u))], axis=1)


class Cells:
    """A tensor grid on each patch, given by its breaks in u and v.

    Attributes:
        numbers: The cell numbers of each patch, (nu, nv).
        patch: The patch of each cell.
        boxes: Chart coordinates, indexed [cell, direction, low or high].
    """

    def __init__(self, breaks: Sequence[Sequence[np.ndarray]]) -> None:
        self.numbers = numbered([(len(u) - 1, len(v) - 1) for u, v in breaks])
        self.patch = np.repeat(np.arange(len(breaks), dtype=np.int32), [n.size for n in self.numbers])
        ends = [[np.column_stack([b[:-1], b[1:]]) for b in both] for both in breaks]
        self.boxes = np.concatenate([pairs(u + 2 * k, v) for k, (u, v) in enumerate(ends)])
        # With v shifted as u is, one search per direction serves all patches.
        self._lows = [np.concatenate([both[d][:-1] + 2 * k for k, both in enumerate(breaks)]) for d in (0, 1)]
        self._shapes = np.array([n.shape for n in self.numbers])
        self._rows_before = np.cumsum(self._shapes, axis=0) - self._shapes
        self._first = np.array([n[0, 0] for n in self.numbers])

    def inner_sides(self) -> np.ndarray:
        """The sides that cells of one patch share: rows of cell, side, other cell, its side, and 0."""
        rows = [
            np.broadcast_arrays(table[:-1].ravel(), 2 * d + 1, table[1:].ravel(), 2 * d, 0)
            for numbers in self.numbers
            for d, table in enumerate([numbers, numbers.T])
        ]
        return np.hstack(rows).T

    def locate(self, uv: np.ndarray) -> np.ndarray:
        """The cell of each point, or the nearest one."""
        k = np.searchsorted(2.0 * np.arange(1, len(self.numbers)) - 0.5, uv[:, 0])
        i, j = (
            (np.searchsorted(self._lows[d], x, side="right") - 1 - self._rows_before[k, d]).clip(
                0, self._shapes[k, d] - 1
            )
            for d, x in enumerate([uv[:, 0], uv[:, 1] + 2 * k])
        )
        return self._first[k] + i * self._shapes[k, 1] + j
