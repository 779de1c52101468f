"""Tables of loads: typed by hand, from the camera's software, or from the testing machine."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.cells import is_value
from dolfinx_klshell.io.dic.export import intact
from dolfinx_klshell.io.dic.header import Column, Header
from dolfinx_klshell.io.dic.layout import without_numbers
from dolfinx_klshell.io.dic.parsers import excel
from dolfinx_klshell.io.dic.parsers.signatures import parser_of
from dolfinx_klshell.io.dic.series.frames import is_file_name
from dolfinx_klshell.io.dic.series.reactions import is_certain, is_quantity, reaction_of
from dolfinx_klshell.io.dic.table import TextTable
from dolfinx_klshell.io.dic.units import METRES, NEWTONS, PASCALS, SECONDS, any_unit, split_unit
from dolfinx_klshell.io.text import read_text

DAY = 86400.0

# Patterns for names in lower case without unit and punctuation.
_FORCE = r".*(?:force|(?<!un)(?<!pre)load|kraft|charge|fuerza|carga|forza|sila|siła).*|f[xyz]?"
_PRESSURE = r".*(?:pressure|druck|pression).*|p"
_NO_LOAD = r".*(?:rate|command|setpoint|target|step|cycle|stage|case|max|peak|error).*"
_TIME = r"t|.*(?:time|zeit|temps|tiempo|czas).*|elapsed|seconds?"
_TRAVEL = (
    r".*(?:displacement|extension|travel|stroke|crosshead|position|weg|traverse|elongation|placement).*|disp"
)
_FILE = r"file.*|path|.*(?:image|picture|datei|bild).*|name"
_FRAME = r"(?:frame|image|stage|picture|bild)(?:no|nr|number|index|id)?"
_HEADING = re.compile(r"(?i)force|load|kraft|charge|fuerza|carga|forza|pressure|druck")
_CLOCK = re.compile(r"(?:([0-9]{1,2}):)?([0-9]{1,2}):([0-9]{2}(?:[.,][0-9]+)?)\s*(?:([AP])M)?", re.IGNORECASE)
_UNIT_AT_END = re.compile(r"(.+?)(?: in |[/_, ] ?)(\w+)")


@dataclass(frozen=True)
class Channel:
    """A number for each row of a log."""

    name: str
    unit: str | None
    values: np.ndarray

    @property
    def title(self) -> str:
        return split_unit(self.name)[0]

    @property
    def peak(self) -> float:
        return peak(self.values)


def peak(values: np.ndarray) -> float:
    """The value of the greatest size."""
    return float(values[np.nan_to_num(abs(values), nan=-1).argmax()])


class Log:
    """A table of loads, or of the times of images. Not collective.

    Attributes:
        reactions: By edge and axis.
        is_plain: Whether it is typed in the project's terms, with a column `load` or `load_factor`.
    """

    def __init__(self, path: Path, columns: Mapping[str, Column] | None, decimal: str | None) -> None:
        self.path, self._table = (
            path,
            TextTable(path, MPI.COMM_SELF, decimal, text=_without_titles(_text(path))),
        )
        self._header = header = Header(self._table)
        self._given = {role: header.column(column, "log_columns") for role, column in (columns or {}).items()}
        for c, name in enumerate(header.bare):
            if header.units[c] is None and (end := _UNIT_AT_END.fullmatch(name)) and any_unit(end[2]):
                header.bare[c], header.units[c] = end[1], end[2]
                header.keys[c] = re.sub(r"[\W_]", "", end[1]).lower()
        header.units = [unit and (any_unit(unit) or unit) for unit in header.units]
        self._example = self._table.example + [""] * len(header.keys)
        self._numeric = [c for c in range(len(header.keys)) if is_value(self._example[c] or "nan")]
        self._used: set[int] = set()
        self._reactions = self._reaction_columns()
        self.reactions = {place: self._channel(c) for place, c in self._reactions.items()}
        self.is_factor = bool(header.find("loadfactor")) and "load" not in self._given
        is_typed = header.find("file|filename|path") or not self._find(f"{_TIME}|count")
        self.is_plain = self.is_factor or bool(header.find("load") and is_typed and "load" not in self._given)

    @property
    def rows(self) -> int:
        return len(self._cells)

    @property
    def has_positions(self) -> bool:
        return bool(self._header.find("x") and self._header.find("y"))

    @property
    def is_pressure(self) -> bool:
        load = self.load
        return load is not None and (
            load.unit in PASCALS or bool(re.fullmatch(_PRESSURE, load.title.lower()))
        )

    def where(self, row: int) -> str:
        return self._table.where(self._cells[row][0])

    @cached_property
    def load(self) -> Channel | None:
        """What the load factors follow from."""
        header = self._header
        if "load" in self._given:
            return self._channel(self._given["load"])
        if named := header.find("loadfactor") or [c for c in header.find("load") if header.units[c] != "V"]:
            return self._one("load", named)
        forces = [self._given["force"]] if "force" in self._given else self._of_kind(_FORCE, NEWTONS)
        return self._one("load", self._of_kind(_PRESSURE, PASCALS, by_unit=False) + forces) or self._one(
            "load", self._of_kind(_PRESSURE, PASCALS) or [*self._reactions.values()][:1]
        )

    @cached_property
    def force(self) -> Channel | None:
        """What the load cell reads."""
        if "force" in self._given:
            return self._channel(self._given["force"])
        if self.load is not None and self.load.unit in NEWTONS:
            return self.load
        forces = [c for c in self._of_kind(_FORCE, NEWTONS) if self._header.keys[c] != "loadfactor"]
        return self._one("force", [c for c in forces if self._header.keys[c] != "load"] or forces)

    @cached_property
    def travel(self) -> Channel | None:
        if "travel" in self._given:
            return self._channel(self._given["travel"])
        return self._one("travel", self._of_kind(_TRAVEL, METRES, by_unit=False))

    @cached_property
    def time(self) -> Channel | None:
        """In seconds. Its unit is "clock" for times of day."""
        found = [self._given["time"]] if "time" in self._given else self._find(_TIME)
        for c in sorted(found, key=lambda c: c not in self._numeric):
            if c in self._numeric:
                channel = self._channel(c)
                return Channel(channel.name, "s", channel.values * SECONDS.get(channel.unit or "s", 1.0))
            if _CLOCK.search(self._example[c]):
                seconds = np.array([self._time_of_day(row, c) for row in range(self.rows)])
                return Channel(self._table.names[c], "clock", np.unwrap(seconds, period=DAY))
        return None

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """Those of the frames."""
        found = [self._given["frame"]] if "frame" in self._given else self._find(_FRAME)
        return next((self._channel(c).values for c in found if c in self._numeric), None)

    @cached_property
    def files(self) -> list[list[str]] | None:
        """For each row, the name of its export or of its image from each camera."""
        named = self._header.find("file|filename|path")
        images = [
            c for c in self._header.find(_FILE) if c not in self._numeric and is_file_name(self._example[c])
        ]
        found = [self._given["file"]] if "file" in self._given else named or images
        found = found or [c for c in range(len(self._header.keys)) if is_file_name(self._example[c])]
        for row, (_, cells) in enumerate(self._cells if found else ()):
            if not cells[found[0]]:
                raise InputError(f"{self.where(row)}: the file or the load is missing")
        return [[cells[c] for c in found] for _, cells in self._cells] if found else None

    def unused(self) -> list[str]:
        """The columns that look like forces, and that nothing has asked for."""
        header, alike = self._header, self._header.find(f"{_FORCE}|.*(?:reaction|moment|torque).*")
        alike += [c for c, unit in enumerate(header.units) if unit in NEWTONS]
        used = {header.keys[c] for c in self._used}  # the same channel may be there in volts
        return [
            self._table.names[c] for c in sorted({*alike} & {*self._numeric}) if header.keys[c] not in used
        ]

    def lacks(self, role: str, what: str) -> InputError:
        return InputError(
            f"{self.path}: no column is known to hold {what}; {self._header.listing()}. "
            f"Give it by name, or by number from 1: log_columns = {{ {role} = … }}"
        )

    @cached_property
    def _cells(self) -> list[tuple[tuple[int, int], list[str]]]:
        return self._table.cells()

    def _find(self, pattern: str) -> list[int]:
        return [c for c in self._header.find(pattern) if c not in self._reactions.values()]

    def _of_kind(self, pattern: str, units: Mapping[str, float], by_unit: bool = True) -> list[int]:
        """The columns of a quantity: those in one of its units, or else those that are named for it."""
        header = self._header
        free = {*self._numeric} - {*self._reactions.values(), *header.find(_NO_LOAD)}
        named = [c for c in header.find(pattern) if c in free]
        in_units = [c for c in sorted(free) if header.units[c] in units]
        others = {*METRES, *NEWTONS, *PASCALS, *SECONDS, "%"}
        return (
            [c for c in named if c in in_units]
            or in_units * by_unit
            or [c for c in named if header.units[c] is None]
            or [c for c in named if header.units[c] not in others]
        )

    def _one(self, role: str, columns: list[int]) -> Channel | None:
        if len(columns) > 1:
            raise InputError(
                f"{self.path}: the {role} could be {self._header.named(columns)}; "
                f'choose one, as in log_columns = {{ {role} = "{self._table.names[columns[0]]}" }}'
            )
        return self._channel(columns[0]) if columns else None

    def _channel(self, column: int) -> Channel:
        self._used.add(column)
        return Channel(
            self._table.names[column], self._header.units[column], self._table.read([column])[:, 0]
        )

    def _reaction_columns(self) -> dict[tuple[str, str], int]:
        found: dict[tuple[str, str], int] = {}
        for c, name in enumerate(self._header.bare):
            place, unit = reaction_of(name), self._header.units[c]
            if c in self._given.values():
                continue
            if is_certain(name) and (place is None or place in found) and not self._given:
                raise InputError(
                    f"{self.path}, column {self._table.names[c]}: name each reaction once, by edge and "
                    "axis: u1_x"
                )
            likely = place and c in self._numeric and not is_quantity(place[0]) and unit in (None, *NEWTONS)
            if place and (is_certain(name) or likely):
                found.setdefault(place, c)
        return found

    def _time_of_day(self, row: int, column: int) -> float:
        """The date is left aside, since its order of day and month cannot be known."""
        if (found := _CLOCK.search(cell := self._cells[row][1][column])) is None:
            raise InputError(f"{self.where(row)}: {cell[:40]!r} is no time of day; correct it")
        hours = int(found[1] or 0) if found[4] is None else int(found[1] or 0) % 12 + 12 * (found[4] in "pP")
        return 3600 * hours + 60 * int(found[2]) + float(found[3].replace(",", "."))


def _text(path: Path) -> str:
    if (parse := parser_of(path)) is None:
        return read_text(path)
    if parse is not excel.parse:
        raise InputError(f"{path} is no table of loads; give the frames' loads as `loads`")
    with intact(path):
        sheets = excel.parse(path, rf".*(?:{_HEADING.pattern.removeprefix('(?i)')})").stages
        return max((str(load()) for load in sheets.values()), key=len)


def _without_titles(text: str) -> str:
    """Empty the lines that are not of the log itself, which keeps the numbers of the others.

    Testing machines put tables of settings and results above it, and some repeat their header within it.
    """
    lines = text.split("\n")

    def is_heading(line: str) -> bool:
        cells = [
            cell.strip(' "') for cell in re.split("[;\t,|]" if re.search("[;\t,|]", line) else " ", line)
        ]
        return bool(_HEADING.search(line)) and not any(is_value(cell) or is_file_name(cell) for cell in cells)

    seen: dict[str, int] = {}
    for index, line in enumerate(lines[:1000]):
        if (
            is_heading(line)
            and not line.lstrip().startswith("#")
            and re.search("[0-9]", "".join(lines[index + 1 :][:4]))
        ):
            seen.setdefault(line, index)
    if not seen:
        return text
    start = max(seen.values())
    words = [line for line in lines[: start + 2] if re.search("[A-DF-Za-df-z]", line)]
    if lines.count(lines[start]) > 1:
        repeated = {*map(without_numbers, words)}
        lines[start + 2 :] = [
            "" if without_numbers(line) in repeated else line for line in lines[start + 2 :]
        ]
    return "\n" * start + "\n".join(lines[start:])
