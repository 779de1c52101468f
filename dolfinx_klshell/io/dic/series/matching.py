"""Find where in a log each frame was taken."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.layout import without_numbers
from dolfinx_klshell.io.dic.remarks import Remarks
from dolfinx_klshell.io.dic.series.frames import Frame, numbers_in, stem
from dolfinx_klshell.io.dic.series.log import DAY, Log
from dolfinx_klshell.io.dic.series.settings import PerFrame, Settings
from dolfinx_klshell.io.dic.units import METRES

_EPOCH = 1e8  # seconds, above which a stamp counts from 1970


class Unmatched(InputError):
    """A log has no row for each image, and nothing says how else to match them."""


@dataclass(frozen=True)
class Places:
    """Rows of a log, with fractions for instants between two.

    Attributes:
        frames: That of each frame; NaN if the log does not reach it.
        reference: That of the reference image, if it is known.
    """

    frames: np.ndarray
    reference: float | None


def by_row(log: Log, frames: Sequence[Frame], starts_unloaded: bool, said: Remarks) -> Places:
    """For a log with a row for each image: by the images' names, by their numbers, or else in order."""
    numbers, rows = [frame.number for frame in frames], None
    if log.files is not None and frames[0].stage is None:
        by_path = {log.path.parent / names[0].replace("\\", "/"): row for row, names in enumerate(log.files)}
        by_name = {stem(name): row for row, names in enumerate(log.files) for name in names}
        rows = [by_path.get(frame.path, by_name.get(stem(frame.path.name))) for frame in frames]
        if [log.path.parent / names[0].replace("\\", "/") for names in log.files] == [f.path for f in frames]:
            rows = [*range(len(frames))]  # a file may stand in several rows
    if rows is None or not any(row is not None for row in rows):
        own = numbers_in([names[0] for names in log.files]) if log.files else log.numbers
        if log.rows == len(frames):
            rows = [*range(len(frames))]
        elif log.rows == len(frames) + 1 and not starts_unloaded and _is_run(numbers) and not log.is_plain:
            rows = [*range(1, log.rows)]
            said.notes.append(
                f"{log.path.name} has one row more than there are frames: the reference image's."
            )
        elif own is not None and {*numbers} <= {*own} and len({*own}) == len(own):
            rows = [[*own].index(number) for number in numbers]
            said.notes.append(f"The frames are matched to the rows of {log.path.name} by their numbers.")
        else:
            names = ", ".join(frame.name for frame in frames[:3]) + ", …" * (len(frames) > 3)
            raise Unmatched(
                f"{log.path} has {log.rows} rows, but the series matches {len(frames)} files ({names}). For "
                "a log in time, set `frame_rate`, `frame_times`, `frame_travel` or `grip_distance`"
            )
    for frame, row in zip(frames, rows, strict=True):
        if row is None:
            raise InputError(f"{log.path} has no row for {frame.name}; add one, or narrow the pattern")
    places = np.array(rows, float)
    if starts_unloaded or log.is_plain:
        return Places(places, places[0] if starts_unloaded else None)
    # The camera's first image is the reference, though not one of its calibration.
    kinds = [without_numbers(names[0]) for names in log.files] if log.files else [""] * log.rows
    first = kinds.index(kinds[int(places[0])])
    return Places(places, float(first) if first < places[0] else None)


def _is_run(numbers: list[int]) -> bool:
    return numbers == [*range(numbers[0], numbers[0] + len(numbers))]


def by_time(
    log: Log,
    frames: Sequence[Frame],
    starts_unloaded: bool,
    settings: Settings,
    decimal: str | None,
    said: Remarks,
) -> Places:
    """For a log in time, by the frame rate or by the frames' time stamps."""
    if log.time is None:
        raise log.lacks("time", "the time")
    rows = np.flatnonzero(np.isfinite(log.time.values))
    time = log.time.values[rows]
    if len(rows) < 2 or (back := np.diff(time) < 0).any():
        place = log.where(rows[back.argmax() + 1]) if len(rows) > 1 else log.path
        raise InputError(f"{place}: the time does not go on; keep one test in a log, or check `log_columns`")
    start = settings.start_time
    if start is not None and log.time.unit == "clock":
        start += time[0]

    if settings.frame_rate is not None:
        first = _reference_number(log, frames, starts_unloaded, settings, said)
        since = (np.array([frame.number for frame in frames]) - first) / settings.frame_rate
    else:
        stamps, zero, kind = _stamps(log, frames, starts_unloaded, settings, decimal, said)
        since = stamps - (zero := time[0] if zero is None else zero)
        if start is None and kind == "clock" == log.time.unit:
            start = time[0] + (zero - time[0] + DAY / 2) % DAY - DAY / 2
        elif start is None and (kind == "own" or min(zero, time[0]) > _EPOCH):
            start = zero
        elif (
            start is None
            and kind != "clock"
            and time[0] + 0.01 * since.max() < zero
            and stamps.max() <= time[-1]
        ):
            raise InputError(
                f"{log.path} starts at {time[0]:g} s, and the images at {zero:g} s. Set start_time = "
                f"{zero:g} if they share a clock, or start_time = {time[0]:g} if they started together"
            )
    if start is None:
        start = time[0]
        said.notes.append(
            f"The reference image is taken to be at the start of {log.path.name}; see `start_time`."
        )
    # A machine at rest logs nothing, so the first row also stands for what comes before it.
    slack = 1e-9 * np.ptp(time)
    places = np.interp(start + since, [*time, time[-1] + slack], [*rows, rows[-1]], right=np.nan)
    return Places(places, float(np.interp(start, time, rows)))


def _reference_number(
    log: Log, frames: Sequence[Frame], starts_unloaded: bool, settings: Settings, said: Remarks
) -> int:
    first = frames[0]
    if first.stage is None and numbers_in([frame.path.name for frame in frames]) is None:
        said.warnings.append(
            "No number counts through the names of the frames, so none is taken to be missing."
        )
    if settings.reference_frame is not None:
        return settings.reference_frame
    if starts_unloaded:
        return first.number
    if first.number > 1:
        raise InputError(
            f"{log.path}: the first frame, {first.name}, has moved already, so its time is not known. Add "
            "the unloaded frame to the series, or set `reference_frame` to its number, which is mostly 0 "
            "or 1"
        )
    said.warnings.append(
        f"The first frame has moved, so the reference image is taken to be the one before it. Set "
        f"reference_frame = {first.number - 1} to confirm that, or to the right number."
    )
    return first.number - 1


def _stamps(
    log: Log,
    frames: Sequence[Frame],
    starts_unloaded: bool,
    settings: Settings,
    decimal: str | None,
    said: Remarks,
) -> tuple[np.ndarray, float | None, str | None]:
    """The frames' times, that of the reference image, and their clock: "own" is the log's."""
    if not isinstance(settings.frame_times, str | PathLike):
        stamps = listed(settings.frame_times, frames, "frame_times", log.path)
        return stamps, stamps[0] if starts_unloaded else None, "own"
    camera = Log(Path(settings.frame_times), None, decimal)
    if camera.time is None:
        raise InputError(f"{camera.path} has no column `time`, which `frame_times` needs")
    places, time = by_row(camera, frames, starts_unloaded, said), camera.time.values
    row = places.reference
    if settings.reference_frame is not None:
        row = places.frames[0] - (frames[0].number - settings.reference_frame)
    elif row is None and places.frames[0] == 0:
        return (
            time[places.frames.astype(int)],
            time[0] if camera.time.unit == "clock" else 0.0,
            camera.time.unit,
        )
    return time[places.frames.astype(int)], time[int(np.clip(row or 0, 0, len(time) - 1))], camera.time.unit


def travel_of(
    log: Log,
    frames: Sequence[Frame],
    starts_unloaded: bool,
    given: PerFrame,
    decimal: str | None,
    said: Remarks,
) -> tuple[np.ndarray, str | None]:
    """The travel at each frame since the reference image, and its unit, from `frame_travel`."""
    if not isinstance(given, str | PathLike):
        travel = listed(given, frames, "frame_travel", log.path)
        return travel - travel[0] * starts_unloaded, None
    camera = Log(Path(given), None, decimal)
    if camera.travel is None:
        raise InputError(f"{camera.path} has no column `travel`, which `frame_travel` needs")
    places, travel = by_row(camera, frames, starts_unloaded, said), camera.travel.values
    origin = 0.0 if places.reference is None and places.frames[0] == 0 else travel[int(places.reference or 0)]
    return travel[places.frames.astype(int)] - origin, camera.travel.unit


def by_travel(log: Log, travel: np.ndarray, unit: str | None) -> Places:
    """Where the machine first reached each travel. Frames on the way back cannot be placed so."""
    if log.travel is None:
        raise log.lacks("travel", "the travel")
    rows = np.flatnonzero(np.isfinite(log.travel.values))
    if len(rows) < 2:
        raise log.lacks("travel", "the travel")
    if unit in METRES and log.travel.unit in METRES:
        travel = travel * METRES[unit] / METRES[log.travel.unit]
    reached, first = np.unique(
        np.maximum.accumulate(abs(log.travel.values - log.travel.values[rows[0]])[rows]), True
    )
    places = np.interp(abs(travel), reached, rows[first], right=np.nan)
    places[np.nan_to_num(abs(travel)).argmax() + 1 :] = np.nan
    return Places(places, float(rows[0]))


def listed(values: object, frames: Sequence[Frame], key: str, place: object) -> np.ndarray:
    """A key's list, which has a number for each frame."""
    try:
        numbers = np.array([float(value) for value in values])  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise InputError(f"{place}: `{key}` is a list of numbers or a table's path, not {values!r}") from None
    if len(numbers) != len(frames):
        names = ", ".join(frame.name for frame in frames[:6]) + ", …" * (len(frames) > 6)
        raise InputError(
            f"{place}: the series matches {len(frames)} files ({names}), but `{key}` has {len(numbers)}"
        )
    return numbers
