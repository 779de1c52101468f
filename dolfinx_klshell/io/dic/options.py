"""How to read a file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.header import Column
from dolfinx_klshell.io.dic.units import METRES, PIXEL, length_unit


@dataclass(frozen=True, kw_only=True)
class Options:
    """`read_measurement` describes each."""

    tracked: bool = True
    coordinates: str | None = None
    columns: Mapping[str, Column] | Sequence[Column] | None = None
    components: str | None = None
    units: str | None = None
    file_units: str | None = None
    pixel_size: float | None = None
    flip_y: bool | None = None
    reference: str | PathLike[str] | None = None
    format: str | None = None
    weights: Any = None
    decimal: str | None = None
    min_correlation: float = 0.8
    valid: str | Sequence[str] | None = None
    zeros: str | None = None

    def check(self, path: Path) -> None:
        """Refuse values that no file could be read with."""
        lengths, correlation = ", ".join(METRES), self.min_correlation
        positions = ("reference", "deformed", "eulerian")
        rules = {
            "coordinates": (lambda v: v in positions, '"reference", "deformed" or "eulerian"'),
            "components": (lambda v: isinstance(v, str) and v and set(v) <= set("xyz"), 'letters of "xyz"'),
            "units": (lambda v: length_unit(str(v)) in METRES, f"one of {lengths}"),
            "file_units": (lambda v: length_unit(str(v)), f"one of {lengths}, {PIXEL}"),
            "pixel_size": (is_positive, "a positive number"),
            "flip_y": (lambda v: isinstance(v, bool), "true or false"),
            "min_correlation": (lambda v: is_finite(v) and abs(correlation) <= 1, "in [-1, 1]"),
            "valid": (lambda v: isinstance(v, str | list | tuple), "a condition, or a list of them"),
            "zeros": (lambda v: v in ("keep", "drop"), '"keep" or "drop"'),
        }
        check_values(self, rules, path)


def check_values(options: Any, rules: Mapping[str, tuple[Any, str]], place: object) -> None:
    """Hold each field of a dataclass that does not have its default to a test."""
    for key, (holds, rule) in rules.items():
        if (value := getattr(options, key)) is not getattr(type(options), key) and not holds(value):
            raise InputError(f"{place}: {key} must be {rule}, not {value!r}")


def is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_positive(value: Any) -> bool:
    return is_finite(value) and value > 0


def is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
