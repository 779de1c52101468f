"""`[[measurement]]`: a file or a series of files, in the surface's frame."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.geometry import Surface, align
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.io.case import schema
from dolfinx_klshell.io.case.lines import Key
from dolfinx_klshell.io.case.source import Source
from dolfinx_klshell.io.dic.coordinates import settle
from dolfinx_klshell.io.dic.field import Field
from dolfinx_klshell.io.dic.fields import Reader, answered
from dolfinx_klshell.io.dic.options import Options
from dolfinx_klshell.io.dic.series import Series
from dolfinx_klshell.io.dic.series.reactions import is_certain
from dolfinx_klshell.io.dic.series.settings import KEYS

_ALIGNED_POINTS = 5000
_PLACING = ("load_factor", "reactions", "crop", "max_distance")


class Entry:
    """One `[[measurement]]`. Its files are read when they are first needed. All methods are collective.

    Attributes:
        siblings: The entries of its experiment. Their stages help to tell which positions its files hold.
    """

    def __init__(self, source: Source, table: schema.Measurement, key: Key) -> None:
        self.source, self.table, self.key = source, table, key
        self.siblings: Sequence[Entry] = ()
        if (table.file is None) == (table.series is None):
            raise source.error(key, "A measurement needs either file or series. Give one of them.")
        for name in ("loads", *KEYS):
            if table.series is None and name in table.model_fields_set:
                raise source.error((*key, name), f"{name} belongs to a series. A file takes load_factor.")

    def _located(self) -> AbstractContextManager[None]:
        clues = {name: (*self.key, name) for name in self.table.given("file", "series", "align")}
        return self.source.at((*self.key, "series" if self.table.file is None else "file"), clues)

    def _options(self, *but: str) -> dict[str, Any]:
        options = self.table.given("file", "series", "align", *but)
        for name in ("reference", "loads", "frame_times", "frame_travel"):
            if isinstance(options.get(name), str):
                options[name] = self.source.file(options[name])
        return options

    @cached_property
    def series(self) -> Series | None:
        """Its frames and their loads, unless it is one file."""
        if (names := self.table.series) is None:
            return None
        files, options = (
            [*map(self.source.file, [names] if isinstance(names, str) else names)],
            self._options(),
        )
        with self._located():
            return Series(files, options.pop("loads", None), self.source.comm, **options)

    @cached_property
    def _stages(self) -> list[Field]:
        """Its fields. For a file, those that follow the first are only to compare with."""
        with self._located():
            if self.series is not None:
                return [*self.series.fields.values()]
            reader = Reader(self.source.comm, Options(**self._options("frame", *_PLACING)))
            field, companions = reader.single(self.source.file(self.table.file or ""), self.table.frame)
            return [field, *companions]

    @cached_property
    def as_read(self) -> list[Measurement]:
        """The measurements in their own frame."""
        source, table, stages = self.source, self.table, self._stages
        siblings = [entry for entry in self.siblings if entry is not self]
        others = [entry._stages[0] for entry in siblings[:1] + siblings[1:][-1:]]
        with self._located():
            if self.series is None:
                settle(stages[:1], stages[1:] + others)
                placing = {name: value for name, value in table.given().items() if name in _PLACING}
                placing["reactions"] = self._reactions()
                measurement = answered(stages[0]).measurement(**placing)
                # Experiments may have files of one name in several folders.
                measurement.name = measurement.name.replace(stages[0].path.name, table.file or "", 1)
                return [measurement]
            self.series.settle(others)
            if self.series.full_load is None and self._model_has_loads():
                raise source.error(
                    self.key,
                    "The model has loads or moves a support: set full_load to the load that this stands for.",
                )
            measurements = self.series.measurements(
                preload=source.data["geometry"].get("reference_load_factor", 0)
            )
        source.files += [Path(measurement.source["file"]) for measurement in measurements]
        return measurements

    def _model_has_loads(self) -> bool:
        data = self.source.data
        scopes = [data, data["experiment"][self.key[1]]] if self.key[0] == "experiment" else [data]
        moves = (
            any(support.get("displacement", ())) for scope in scopes for support in scope.get("support", ())
        )
        return any(scope.get("load") for scope in scopes) or any(moves)

    def _place_reactions(self, surface: Surface, measurement: Measurement) -> None:
        """A column of a log that only looks like a reaction is left out, with a warning."""
        for edge in [*measurement.reactions] if self.series else ():
            if _has_edge(surface, edge) or is_certain(f"{edge}_x") or edge in (self.table.force_on or ""):
                continue
            force = measurement.reactions.pop(edge)
            if _has_edge(surface, edge.lower()):
                measurement.reactions[edge.lower()] = force
                continue
            text = (
                f"The column {edge}_{next(iter(force))} is not used, since the surface has no edge {edge!r}; "
                f"it has {', '.join([*surface.groups, *surface.edges][:12])}."
            )
            for kind in ("notes", "warnings"):
                measurement.source[kind] = [*measurement.source[kind], text]
        surface.edge_names(list(measurement.reactions))

    def _reactions(self) -> dict[str, dict[str, float]]:
        forces: dict[str, dict[str, float]] = {}
        for number, reaction in enumerate(self.table.reactions):
            force, known = reaction.given("edge"), forces.setdefault(reaction.edge, {})
            if force.keys() & known.keys():
                message = f"The reaction on {reaction.edge} is given twice. Keep one."
                raise self.source.error((*self.key, "reactions", number), message)
            known |= force
        return forces

    def on(self, surface: Surface, crop: bool, notes: list[str]) -> list[Measurement]:
        """The measurements in the frame of `surface`. A series moves as one. `crop` is the default."""
        source, measurements, guess = self.source, self.as_read, self.table.align
        with source.at((*self.key, "force_on" if self.table.force_on else "reactions")):
            for measurement in measurements:
                self._place_reactions(surface, measurement)
                measurement.crop = crop if self.table.crop is None else self.table.crop
        if guess is None:
            return measurements
        options: dict = {}
        if guess.landmarks is not None:
            options["landmarks"] = guess.landmarks.measured, guess.landmarks.surface
        if guess.rotation is not None or guess.translation is not None:
            options["initial"] = guess.rotation or np.eye(3), guess.translation or np.zeros(3)
        points, _ = measurements[0].sample(_ALIGNED_POINTS)
        with source.at((*self.key, "align")):
            motion = on_root(source.comm, lambda: align(surface, points, **options))
            moved = [item.transformed(motion.rotation, motion.translation) for item in measurements]
        shift = np.linalg.norm(motion.translation)
        angle = np.degrees(np.arccos(np.clip((np.trace(motion.rotation) - 1) / 2, -1, 1)))
        notes.append(
            f"{moved[0].name} was turned by {angle:.3g}° and moved by {shift:.4g}. "
            f"Its rms distance from the surface is then {motion.rms:.3g}."
        )
        return moved


def _has_edge(surface: Surface, name: str) -> bool:
    try:
        return bool(surface.edge_names([name]))
    except InputError:
        return False
