"""A series, from its files and its log to measurements."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, on_root
from dolfinx_klshell.inverse.data.measurement import Measurement, remarks
from dolfinx_klshell.inverse.data.positions import NEGLIGIBLE
from dolfinx_klshell.io.dic.coordinates import settle
from dolfinx_klshell.io.dic.field import Field
from dolfinx_klshell.io.dic.fields import Reader, answered
from dolfinx_klshell.io.dic.header import Column
from dolfinx_klshell.io.dic.layout import without_numbers
from dolfinx_klshell.io.dic.options import Options
from dolfinx_klshell.io.dic.remarks import Remarks
from dolfinx_klshell.io.dic.series import matching
from dolfinx_klshell.io.dic.series.frames import Frame, as_frames, is_pattern, matches, named_files
from dolfinx_klshell.io.dic.series.loads import Loads, from_list, from_log, with_unit
from dolfinx_klshell.io.dic.series.log import Log
from dolfinx_klshell.io.dic.series.picking import pick
from dolfinx_klshell.io.dic.series.settings import KEYS, MATCHING, PerFrame, Settings
from dolfinx_klshell.io.dic.stretch import even_share, main_stretch
from dolfinx_klshell.io.dic.units import length_unit

Files = str | PathLike[str] | Sequence[str | PathLike[str]]


def read_series(
    files: Files,
    loads: PerFrame = None,
    *,
    full_load: float | None = None,
    force_on: str | None = None,
    force_units: str | None = None,
    tare: bool | None = None,
    log_columns: Mapping[str, Column] | None = None,
    frame_rate: float | None = None,
    frame_times: PerFrame = None,
    frame_travel: PerFrame = None,
    grip_distance: float | None = None,
    reference_frame: int | None = None,
    start_time: float | None = None,
    frames: Sequence[int] | None = None,
    at_loads: Sequence[float] | None = None,
    frame_count: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    **options: Any,
) -> list[Measurement]:
    """Read the measurements of several load levels. Collective.

    A table of loads is typed by hand, or is the log of the camera's software or of the testing machine. It
    may have columns of reactions, named by edge and axis like `u1_x` or `right_y`. The reference image, and
    any level with no load, tells nothing about the material and is left out.

    Args:
        files: A table of loads that names the files or their images. Or a pattern such as "stage_*.csv",
            whose matches are ordered by the numbers in their names; a list of files; or a file of stages.
        loads: Unless `files` is the table: a load for each frame, or a table of loads.
        full_load: The load that is load factor 1. A model with no loads needs none beside `force_on`.
        force_on: The edge and axis on which the log's force is the reaction: "u1_x"; "-u0_x" negates it.
        force_units: The model's unit of force, to which a log is converted.
        tare: Whether to subtract the reading on the reference image. By default a log's is, if below 1 %.
        log_columns: The log's columns for some of load, force, time, travel, file and frame.
        frame_rate: Frames a second, to match them to a log in time by the numbers in their names.
        frame_times: Instead, the camera's table of time stamps, or each frame's time in the log.
        frame_travel: Instead, the camera's table of the machine's travel, or each frame's travel.
        grip_distance: Instead, the length between the grips: each frame's mean strain then gives its travel.
        reference_frame: The number of the reference image, if it is not among the frames.
        start_time: When, in the log, the reference image was taken. By default at its start.
        frames: The numbers of the frames to read. By default all are.
        at_loads: Instead, loads to which the nearest frames are read.
        frame_count: Instead, how many to read, at even steps up to the highest load.
        comm: The ranks to spread the points over.
        **options: Passed to `read_measurement` for each file.
    """
    arguments = locals()
    series = Series(files, loads, comm, **{key: arguments[key] for key in KEYS}, **options)
    series.settle()
    return series.measurements()


class Series:
    """The arguments are those of `read_series`. Construction and all methods are collective.

    Construction reads the log and the first frame. Only picked frames are read after that. Without
    `needs_loads`, frames whose `loads` are `None` count up in place of them.

    Attributes:
        frames: All that were found.
        log: The table of loads, if there is one.
        places: Where in it the frames were taken.
        loads: Their loads.
        starts_unloaded: Whether the first frame is the reference image.
        picked: The indices of the frames to fit.
    """

    def __init__(
        self, files: Files, loads: PerFrame, comm: MPI.Intracomm, *, needs_loads: bool = True, **options: Any
    ) -> None:
        listed = [Path(name) for name in ([files] if isinstance(files, str | PathLike) else files)]
        if not listed:
            raise InputError("A series needs at least one file.")
        self.place, self._comm, self.remarks = listed[0], comm, Remarks()
        for key in options.keys() & {"load_factor", "reactions", "frame"}:
            remedy = "pick with `frames`" if key == "frame" else "put it in the table of loads"
            raise InputError(f"{self.place}: `{key}` differs between the files of a series; {remedy}")
        self._placing = {key: options.pop(key) for key in ("crop", "max_distance") if key in options}
        own = {key: options.pop(key) for key in KEYS if key in options}
        self.settings, self._options = Settings(**own), Options(**options)
        self.settings.check(self.place)
        self._has_loads = needs_loads or loads is not None
        if needs_loads and loads is None and (len(listed) > 1 or is_pattern(self.place)):
            raise InputError(
                f"{self.place} is a pattern: set `loads` to the load factors, or to a table of them"
            )

        table = Path(loads) if isinstance(loads, str | PathLike) else None
        table = self.place if loads is None and needs_loads else table
        with agreed(comm):
            self.log = Log(table, self.settings.log_columns, self._options.decimal) if table else None
        self._reader = Reader(comm, self._options)
        self.frames = self._find_frames(listed, loads)
        self._fields: dict[int, Field] = {}
        self.starts_unloaded = False
        if on_root(comm, self.frames[0].path.exists):  # a table may list an unloaded stage that was not kept
            self._reader.adopt(self._field(0))
            self.starts_unloaded = self._is_unmoved(self._field(0))
        self.places, self.loads = self._match(loads)

        usable = np.isfinite(self.loads.values) & (self.loads.values != 0)
        usable[0] &= not self.starts_unloaded
        with agreed(comm):
            self.picked = pick(self.frames, self.loads.values, usable, self.settings, self.place)
        if beyond := int(np.isnan(self.loads.values).sum()):
            self.remarks.warnings.append(
                f"{beyond} of {len(self.frames)} frames lie beyond the log, and are left out. Check how "
                "they are matched."
            )

    def _find_frames(self, listed: list[Path], loads: PerFrame) -> list[Frame]:
        def paths() -> list[Path]:
            if loads is None and self.log is not None:
                if self.log.files is None:
                    raise InputError(
                        f"{self.place} has no column `file`; give the frames as the series, and their loads "
                        "as `loads`"
                    )
                return named_files(self.place, self.log.files)
            found = [path for pattern in listed for path in matches(pattern)]
            others = [self.log and self.log.path, self.settings.frame_times, self.settings.frame_travel]
            nodes = self._reader.base and self._reader.base.path
            if nodes and without_numbers(nodes.name) != without_numbers(found[-1].name):
                others.append(nodes)
            # The pattern may match these too.
            tables = {
                Path(name).name: Path(name).resolve() for name in others if isinstance(name, str | PathLike)
            }
            return [path for path in found if path.name not in tables or path.resolve() != tables[path.name]]

        found = on_root(self._comm, paths)
        if not found:
            raise InputError(f"{self.place} matches no frame")
        if len(found) == 1 and len(stages := self._reader.open(found[0]).frames) > 1:
            return [Frame(found[0], stage, stage) for stage in stages]
        return as_frames(found)

    def _field(self, index: int) -> Field:
        if index not in self._fields:
            self._fields[index] = self._reader.field(self.frames[index].path, self.frames[index].stage)
        return self._fields[index]

    def _is_unmoved(self, field: Field) -> bool:
        """Whether a frame is the reference image. It may show rounding errors, or the noise of the camera."""
        if not field.is_whole or not 0 < field.motion <= NEGLIGIBLE:
            return field.is_whole and not field.motion
        is_noise = even_share(*field.measurement().sample(2000)) < 0.25
        if not is_noise and field.motion > 1e-6:
            return False
        last = self._field(len(self.frames) - 1)
        return last.is_whole and field.motion <= (0.1 if is_noise else 1e-3) * last.motion

    def _match(self, loads: PerFrame) -> tuple[matching.Places | None, Loads]:
        log, settings, said, decimal = self.log, self.settings, self.remarks, self._options.decimal
        common = self.frames, self.starts_unloaded
        if log is None:
            for key in settings.given([*MATCHING, "log_columns", "force_units"]):
                raise InputError(f"{self.place}: `{key}` needs a table as `loads`; remove it")
            if not self._has_loads:
                return None, Loads(np.arange(len(self.frames)) + 1.0 - self.starts_unloaded)
            values = matching.listed(loads, self.frames, "loads", self.place)
            if not np.isfinite(values).all():
                raise InputError(f"{self.place}: `loads` must be finite numbers")
            return None, from_list(values, self.starts_unloaded, settings)
        strains = self._strains() if settings.grip_distance else None
        with agreed(self._comm):
            if strains is not None:
                unit = length_unit(self._options.units or "") or self._field(0).plan.scaling.unit
                places = matching.by_travel(log, strains * settings.grip_distance, unit)
            elif settings.frame_travel is not None:
                places = matching.by_travel(
                    log, *matching.travel_of(log, *common, settings.frame_travel, decimal, said)
                )
            elif settings.given(MATCHING):
                places = matching.by_time(log, *common, settings, decimal, said)
            else:
                places = matching.by_row(log, *common, said)
            return places, from_log(log, self.frames, places, settings, self._options.units, said)

    def _strains(self) -> np.ndarray:
        fields = [self._field(index) for index in range(len(self.frames))]
        if not all(field.is_whole and self._options.tracked for field in fields):
            raise InputError(f"{self.place}: `grip_distance` needs displacements; use `frame_travel`")
        settle(fields)
        self.remarks.warnings.append(
            "The travel is taken from the frames' mean strain. Slip, a soft machine or uneven strain "
            "beyond the field shift the loads; `frame_rate` or `frame_times` do not depend on those."
        )
        return np.array([main_stretch(*field.measurement().sample(2000))[0] - 1 for field in fields])

    @cached_property
    def fields(self) -> dict[int, Field]:
        """The picked frames by their indices, but for further copies of the reference image."""
        fields = {index: self._field(index) for index in self.picked}
        still = [k for k, field in fields.items() if field.is_whole and not field.motion]
        if len(still) == len(fields):
            return fields
        if still:
            self.remarks.notes.append(f"{len(still)} frames under load do not move at all, and are left out.")
        return {index: field for index, field in fields.items() if index not in still}

    def settle(self, others: Sequence[Field] = ()) -> None:
        """Decide which positions the frames hold. `others` are stages of the same specimen."""
        if self.settings.grip_distance is None:
            base = [self._reader.base] if self._reader.base else []
            first = [field for index, field in self._fields.items() if index == 0 and 0 not in self.picked]
            settle([*first, *self.fields.values()], [*base, *others])

    @property
    def full_load(self) -> float | None:
        """The load that is load factor 1, if the user has said."""
        are_factors = self.log.is_factor if self.log else self.settings.force_on is None
        return self.settings.full_load or (1.0 if are_factors else None)

    def measurements(self, *, strict: bool = True, preload: float = 0.0) -> list[Measurement]:
        """The picked frames.

        Args:
            strict: Whether to refuse them while something is left open.
            preload: The load factor that the model knows its reference shape to carry.
        """
        loads, said = self.loads, Remarks() + self.remarks
        full = self.full_load or loads.peak
        if self.full_load is None:
            if not loads.forces or (self.log and self.log.is_plain and not self.settings.force_on):
                said.questions.append(
                    "It gives loads: set `full_load` to the one that the model applies, or `force_on` to "
                    "the edge and axis on which they are the reaction."
                )
            else:
                said.notes.append(
                    f"Load factor 1 is the highest load, {full:.5g}; a model with loads needs `full_load`."
                )
        if said.questions and strict:
            raise InputError(f"{self.log.path if self.log else self.place}: {' '.join(said.questions)}")
        carried = loads.preload / full
        if carried:
            amount = with_unit(loads.preload, loads.unit)
            said.notes.append(f"The reference image carries a load of {amount}, and is not fitted.")
        if carried and abs(carried - preload) > 0.002:
            said.warnings.append(
                f"The reference image carries a load of {amount}, but the model takes it to be at load "
                f"factor {preload:g}. Set reference_load_factor = {carried:.4g} under [geometry], or "
                "tare = true if that reading is the sensor's zero."
            )

        measurements = []
        for index, field in self.fields.items():
            reactions: dict[str, dict[str, float]] = {}
            for (edge, axis), forces in loads.forces.items():
                if np.isfinite(forces[index]):
                    reactions.setdefault(edge, {})[axis] = float(forces[index])
            told: dict[str, Any] = {"frame": self.frames[index].number, "load": float(loads.values[index])}
            told |= (field.remarks + said).told() | ({"reference_load_factor": carried} if carried else {})
            field = answered(field) if strict else field
            factor = float(loads.values[index] / full)
            measurements.append(field.measurement(factor, told, reactions=reactions, **self._placing))
        return measurements

    def describe(self) -> dict[str, Any]:
        """How the series is understood, in plain values."""
        self.settle()
        data = self.measurements(strict=False)
        warnings = remarks(data, "warnings")
        frames = []
        for item in data:
            loads = {"load": item.source["load"], "load_factor": item.load_factor} if self._has_loads else {}
            frames.append({"frame": item.source["frame"], "file": item.name, **loads})
            frames[-1] |= {"points": item.count, "dropped": item.dropped}
            frames[-1] |= {"reactions": item.reactions} if item.reactions else {}
        log = self.log and {"file": str(self.log.path), "column": self.loads.name, "units": self.loads.unit}
        return {
            "kind": "series",
            **{key: data[-1].source[key] for key in ("format", "columns", "units", "coordinates")},
            "log": log,
            "frames_found": len(self.frames),
            "frames": frames,
            "notes": warnings + remarks(data, "notes"),
            "warnings": warnings,
        }
