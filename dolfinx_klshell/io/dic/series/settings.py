"""How the frames of a series get their loads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.header import Column
from dolfinx_klshell.io.dic.options import check_values, is_finite, is_positive, is_whole
from dolfinx_klshell.io.dic.series.reactions import reaction_of
from dolfinx_klshell.io.dic.units import NEWTONS, any_unit

#: A table's path, or a number for each frame.
PerFrame = str | PathLike[str] | Sequence[float] | None

LOG_ROLES = ("load", "force", "time", "travel", "file", "frame")
MATCHING = ("frame_rate", "frame_times", "frame_travel", "grip_distance")
PICKING = ("frames", "at_loads", "frame_count")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`read_series` describes each."""

    full_load: float | None = None
    force_on: str | None = None
    force_units: str | None = None
    tare: bool | None = None
    log_columns: Mapping[str, Column] | None = None
    frame_rate: float | None = None
    frame_times: PerFrame = None
    frame_travel: PerFrame = None
    grip_distance: float | None = None
    reference_frame: int | None = None
    start_time: float | None = None
    frames: Sequence[int] | None = None
    at_loads: Sequence[float] | None = None
    frame_count: int | None = None

    def check(self, place: object) -> None:
        """Refuse values that no series could be read with."""
        per_frame = (
            lambda v: isinstance(v, str | PathLike) or _all(is_finite, v),
            "a table's path, or numbers",
        )
        rules = {
            "full_load": (lambda v: is_finite(v) and v != 0, "a finite number other than zero"),
            "force_on": (
                lambda v: reaction_of(str(v).removeprefix("-")),
                'an edge and an axis, such as "u1_x"',
            ),
            "force_units": (lambda v: any_unit(str(v)) in NEWTONS, f"one of {', '.join(NEWTONS)}"),
            "tare": (lambda v: isinstance(v, bool), "true or false"),
            "log_columns": (
                lambda v: isinstance(v, Mapping) and v.keys() <= {*LOG_ROLES},
                f"a table with some of {', '.join(LOG_ROLES)}",
            ),
            "frame_rate": (is_positive, "a positive number of frames a second"),
            "frame_times": per_frame,
            "frame_travel": per_frame,
            "grip_distance": (is_positive, "a positive length"),
            "reference_frame": (is_whole, "a whole number"),
            "start_time": (is_finite, "a number of seconds"),
            "frames": (lambda v: _all(is_whole, v), "a list of frame numbers"),
            "at_loads": (lambda v: _all(is_finite, v), "a list of loads"),
            "frame_count": (lambda v: is_whole(v) and v > 0, "a positive whole number"),
        }
        check_values(self, rules, place)
        for keys in (MATCHING, PICKING):
            if len(given := self.given(keys)) > 1:
                raise InputError(f"{place}: {given[0]} and {given[1]} do the same job; keep one")
        for key, needs in (("start_time", MATCHING[:2]), ("reference_frame", MATCHING[:2])):
            if self.given([key]) and not self.given(needs):
                raise InputError(f"{place}: {key} goes with {' or '.join(needs)}; set one, or remove it")

    def given(self, keys: Sequence[str]) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]


KEYS = tuple(key.name for key in fields(Settings))


def _all(holds: Callable[[Any], bool], values: Any) -> bool:
    return (
        isinstance(values, list | tuple | range | np.ndarray) and len(values) > 0 and all(map(holds, values))
    )
