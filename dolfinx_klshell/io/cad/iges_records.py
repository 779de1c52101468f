"""The syntax of IGES: 80-column records, delimited parameters, and entities that point to each other."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from .model import numbers

# The section letter and the line's number in its section. Editors often strip or add blanks around them.
_TAIL = re.compile(r"([SGDPT])[ 0]{0,6}\d{1,7}$")
_STRING = re.compile(r" *(\d{1,6})H")


@dataclass(frozen=True)
class Entity:
    """An entity, known by the number of its first directory line."""

    number: int
    type: int
    form: int
    transform: int
    fields: list[str]

    def __str__(self) -> str:
        return f"entity {self.type} at D{self.number}"

    def reals(self, start: int, count: int) -> np.ndarray:
        """Parameters from `start` on, counted from 1 as in the standard. Empty ones are zero."""
        fields = self.fields[start : start + count]
        if count < 0 or len(fields) < count:
            raise InputError(f"The parameters of {self} end too early. Export the file again.")
        texts = [field.upper().replace("D", "E") or "0" for field in fields]
        values = numbers(texts, f"The parameters of {self}")
        if not (np.abs(values) < 1e50).all():
            raise InputError(f"The parameters of {self} must be finite.")
        return values

    def integers(self, start: int, count: int) -> list[int]:
        """As `reals`, for counts and pointers."""
        return [int(value) for value in self.reals(start, count)]


def is_iges(text: str) -> bool:
    """Whether the text begins as IGES does."""
    first = text.lstrip("\n")[:200].partition("\n")[0]
    return bool(re.match(r".{0,80}[SG][ 0]{6}1", first))


def parse(text: str) -> tuple[list[str], dict[int, Entity]]:
    """The global parameters, counted from 1 as in the standard, and the entities by their numbers."""
    sections = _sections(text)
    header = "".join(sections["G"])
    match = re.match(r" *(?:1H(.))?(?(1)\1|,) *(?:1H(.))?", header)
    if not match or len(sections["D"]) % 2 or not sections["T"]:
        raise InputError("This IGES file is cut short, or its header is damaged. Export it again.")
    comma, end = match[1] or ",", match[2] or ";"

    entities = {}
    for k in range(0, len(sections["D"]), 2):
        both = sections["D"][k] + sections["D"][k + 1]
        try:
            kind, start, transform, count, form = (
                int(both[8 * i : 8 * i + 8].strip() or 0) for i in (0, 1, 6, 12, 13)
            )
        except ValueError:
            raise InputError(f"Directory line D{k + 1} is damaged. Export the file again.") from None
        data = "".join(line[:64] for line in sections["P"][start - 1 : start - 1 + count])
        entities[k + 1] = Entity(k + 1, kind, form, transform, _fields(data, comma, end))
    return ["", *_fields(header, comma, end)], entities


def tidied(text: str) -> bytes:
    """The file with exact records of 80 bytes, which the kernel needs."""
    sections = _sections(text)
    lines = [f"{line[:72]}{s}{n:7}\n" for s in "SGDPT" for n, line in enumerate(sections[s], start=1)]
    return "".join(lines).encode("ascii", "replace")


def _sections(text: str) -> dict[str, list[str]]:
    """The first 72 columns of each record, by section letter."""
    lines = text.rstrip("\n\x1a ").split("\n")
    if len(lines) == 1:  # records of fixed length need no line ends
        lines = [lines[0][k : k + 80] for k in range(0, len(lines[0]), 80)]
    sections = defaultdict(list)
    for number, line in enumerate(map(str.rstrip, lines), start=1):
        if tail := _TAIL.search(line[-8:]):
            sections[tail[1]].append(line[: -len(tail[0])].ljust(72))
        elif line:
            raise InputError(
                f"Line {number} is no IGES record: it lacks its section letter. Export it again."
            )
    return sections


def _fields(data: str, comma: str, end: str) -> list[str]:
    """Split parameters. A string such as 3Ha,b is given by its length and may hold delimiters."""
    fields, position = [], 0
    delimiter = re.compile(f"[{re.escape(comma + end)}]|$")
    while True:
        string = _STRING.match(data, position)
        start, length = (string.end(), int(string[1])) if string else (position, 0)
        stop = delimiter.search(data, start + length)
        assert stop  # the end of the data always matches
        fields.append(data[start : stop.start()].strip())
        position = stop.end()
        if stop[0] != comma:
            return fields
