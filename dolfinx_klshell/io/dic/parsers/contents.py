"""What all parsers give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.arrays import Arrays
from dolfinx_klshell.io.dic.cells import number

#: Loads a stage when it is needed: as named columns, or as the text of a table.
Stage = Callable[[], Arrays | str]


@dataclass
class Contents:
    """The stages of a file by their numbers, and the name of its format if the parser knows it."""

    stages: dict[int, Stage]
    program: str | None = None


def numbered(labels: Sequence[float | None]) -> list[int]:
    """The file's own numbers of its stages if they are whole and rise, or else 1, 2, 3, …"""
    whole = [int(label) for label in labels if label is not None and abs(label) < 2**53 and label % 1 == 0]
    if len(whole) == len(labels) and all(a < b for a, b in pairwise(whole)):
        return whole
    return list(range(1, len(labels) + 1))


def numbers(words: Sequence[str], where: str) -> np.ndarray:
    """The numbers that words spell, with either decimal mark."""
    words = [word.replace(",", ".") for word in words]
    try:
        return np.array(words, np.float64)
    except ValueError:
        values = np.empty(len(words))
    for index, word in enumerate(words):
        try:
            values[index] = number(word, ".")
        except ValueError as error:
            raise InputError(f"{where}: {word[:40]!r} {error}") from None
    return values
