"""`[[measurement]]`: a file or a series of files, in the surface's frame."""

from functools import cached_property
from pathlib import Path

import numpy as np

from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.geometry import Surface, align
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.io.case import schema
from dolfinx_klshell.io.case.lines import Key
from dolfinx_klshell.io.case.source import Source
from dolfinx_klshell.io.dic import read_measurement, read_series

_ALIGNED_POINTS = 5000


class Entry:
    """One `[[measurement]]`. Its files are read when they are first needed. All methods are collective."""

    def __init__(self, source: Source, table: schema.Measurement, key: Key) -> None:
        self.source, self.table, self.key = source, table, key
        if (table.file is None) == (table.series is None):
            raise source.error(key, "A measurement needs either file or series. Give one of them.")
        for name in ("loads", "full_load"):
            if table.series is None and name in table.model_fields_set:
                raise source.error((*key, name), f"{name} belongs to a series. A file takes load_factor.")

    @cached_property
    def as_read(self) -> list[Measurement]:
        """The measurements in their own frame."""
        source, table, options = self.source, self.table, self.table.given("file", "series", "align")
        clues = {name: (*self.key, name) for name in options}
        for name in ("reference", "loads"):
            if isinstance(options.get(name), str):
                options[name] = source.file(options[name])
        if "reactions" in options:
            options["reactions"] = self._reactions()
        with source.at((*self.key, "series" if table.file is None else "file"), clues):
            if table.file is not None:
                measurement = read_measurement(source.file(table.file), comm=source.comm, **options)
                measurement.name = table.file  # experiments may have files of one name in several folders
                return [measurement]
            series = read_series(source.file(table.series or ""), comm=source.comm, **options)
        source.files += [Path(measurement.source["file"]) for measurement in series]
        return series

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
        with source.at((*self.key, "reactions")):
            for measurement in measurements:
                surface.edge_names(list(measurement.reactions))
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
