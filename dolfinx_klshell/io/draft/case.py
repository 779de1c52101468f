"""Write down what the exports tell, and mark the rest."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.series import Series
from dolfinx_klshell.io.dic.series.loads import to_model
from dolfinx_klshell.io.dic.series.log import Log
from dolfinx_klshell.io.dic.series.matching import Unmatched
from dolfinx_klshell.io.dic.series.settings import KEYS, PICKING
from dolfinx_klshell.io.dic.sorting import Sorted, as_pattern
from dolfinx_klshell.io.dic.stretch import main_stretch
from dolfinx_klshell.io.dic.units import METRES, NEWTONS, PASCALS, PIXEL
from dolfinx_klshell.io.draft import geometry, specimen
from dolfinx_klshell.io.draft.text import OPEN, Text

_LEVELS = 3
_SAMPLE = 20_000
_SMALL_STRAIN = 0.01
_SENSE = {1: "positive", -1: "negative"}

#: Keys of `[[measurement]]`, each with its value and a comment.
_Keys = dict[str, tuple[Any, str]]


def draft_case(files: Sorted, model: Path | None, options: Mapping[str, Any], folder: Path) -> str:
    """The text of a case in `folder`. `model` is a geometry file, and `options` are keys of a measurement."""
    return _Draft(files, model, options, folder).text()


class _Draft:
    def __init__(self, files: Sorted, model: Path | None, options: Mapping[str, Any], folder: Path) -> None:
        self._files, self._model, self._out = files.frames, model, Text(folder)
        keys: dict[str, Any] = files.keys | dict(options)
        self._keys = keys
        self._marks: dict[str, str] = {}
        self._log = (
            Log(keys["loads"], keys.get("log_columns"), keys.get("decimal")) if "loads" in keys else None
        )

        # The middle frame has moved enough to show the loading, and the specimen is still whole.
        reading = {key: value for key, value in keys.items() if key not in ("loads", *KEYS)}
        series = self._look(reading)
        if series.fields[series.picked[0]].plan.scaling.unit == PIXEL and "pixel_size" not in keys:
            keys.setdefault("units", "mm")
            self._marks["pixel_size"] = f"the length of a pixel, in {keys['units']}"
            series = self._look(reading | {"pixel_size": 1.0, "units": keys["units"]})
        elif series.fields[series.picked[0]].plan.scaling.clashing and "units" not in keys:
            keys["units"] = "mm"
            series = self._look(reading | {"units": "mm"})
        self._frames, field = series.frames, series.fields[series.picked[0]]
        self._loaded = len(series.frames) - series.starts_unloaded
        if field.plan.scaling.unit in METRES:
            keys.setdefault("units", field.plan.scaling.unit)
        if field.remarks.questions and field.coordinates == "unknown":
            self._marks["coordinates"] = '"reference" or "deformed": which positions the files hold'
        elif field.remarks.questions:
            raise InputError(f"{field.path}: {' '.join(field.remarks.questions)}")
        self._field, self._data = field, field.measurement()
        self._x, self._u = self._data.sample(_SAMPLE)

    def _look(self, reading: Mapping[str, Any]) -> Series:
        series = Series(self._files, None, MPI.COMM_SELF, needs_loads=False, **reading)
        series.picked = [series.picked[len(series.picked) // 2]]
        series.settle()
        return series

    def text(self) -> str:
        out, unit = self._out, self._keys.get("units")
        out.comment(
            f'Written by klshell init. Replace each "{OPEN}", check the rest, and run klshell identify.'
        )
        out.comment(f"Lengths are in {unit or 'the unit of the exports'}.")
        out.key("format", 1)

        log, data, bulge = self._log, self._data, specimen.bulge(self._x, self._u)
        if log and log.load is None:
            raise log.lacks("load", "the load")
        follows = data.tracked and data.components in ("xy", "xyz")
        is_pulled = follows and np.linalg.norm(bulge) < 1
        if log is not None:
            is_pulled = bool(log.reactions or (log.force and not log.is_pressure))
        axis, sign = specimen.pull(self._x, self._u) if is_pulled else (None, 1)
        shape, ends = self._shape(bool(is_pulled), axis)

        out.table("[[support]]")
        if follows:
            out.key("type", "measured", "these edges move as the cameras saw them move")
        else:
            out.key("type", OPEN, '"clamped" or "pinned"')
        if is_pulled:
            self._measurement(self._grips(shape, ends, axis, sign))
        else:
            self._measurement(self._pressure(-1 if bulge @ specimen.normal(shape.surface) < 0 else 1))
        out.table("[identify]")
        out.key("loss", "robust", "so that stray points do not steer the fit")
        return "\n".join(out.lines) + "\n"

    def _shape(self, is_pulled: bool, axis: str | None) -> tuple[geometry.Shape, tuple[str, str] | None]:
        """Write geometry and material, and give the two edges that lie across the axis of the pull."""
        out, ends = self._out, None
        out.table("[geometry]")
        if self._model is not None:
            shape = geometry.from_file(out, self._model, self._keys.get("units"))
        else:
            shape = geometry.from_points(out, self._x, not self._marks, is_pulled)
        if axis and shape.has_sides:
            ends = specimen.sides_across(shape.surface, axis)
        elif axis and not self._marks:
            ends = geometry.name_ends(out, self._x, np.sqrt(shape.surface.area / self._data.count), axis)
        elements = geometry.material_mesh(shape, self._data.count)
        out.key("elements", [max(4, 2 * count) for count in elements], "the analysis mesh")
        if not is_pulled:
            out.key("degree", 3, "bending needs more than the default")
        self._material(elements, shape.thickness)
        return shape, ends

    def _material(self, elements: list[int], thickness: float | None) -> None:
        out, data = self._out, self._data
        is_small = data.tracked and self._field.motion < _SMALL_STRAIN
        is_small = is_small and abs(main_stretch(self._x, self._u)[0] - 1) < _SMALL_STRAIN
        out.table("[material]")
        if is_small:
            out.key("law", "koiter", "linear elastic, since the strains are below 1 %")
        else:
            out.key("law", "compressible-neo-hooke", "hyperelastic, since the strains are large")
        out.key("elements", elements, "the mesh of the unknown field")
        out.key("E" if is_small else "mu", {}, 'an unknown field; { field = "constant" } is one number')
        if data.tracked and data.components.startswith("xy"):
            out.key("nu", {"field": "constant"}, "unknown; or give its value")
        else:
            out.key("nu", OPEN, "Poisson's ratio, which only the motion in the plane could tell")
        out.key(
            "T", thickness or OPEN, f"the thickness, in {self._keys.get('units', 'the unit of the exports')}"
        )

    def _pressure(self, sign: int) -> _Keys:
        """Write the held edges and the load, and give the keys that tie the log to it."""
        out, log, units = self._out, self._log, self._keys.get("units")
        out.key("edges", "all")
        out.table("[[load]]")
        out.key("type", "pressure", "along the normal")
        if log is None or log.load is None or log.is_factor:
            out.key("value", OPEN, f"at load factor 1; {_SENSE[sign]} here")
            return {} if log else self._typed("load factor") if len(self._frames) > 1 else {}
        converts = units is not None and log.load.unit in PASCALS
        full = float(f"{log.load.peak * to_model(log.load.unit, 'N', units):.4g}")
        unit = f"N/{units}²" if converts else log.load.unit or "the log's unit"
        out.key("value", sign * abs(full), f"in {unit}, as the moduli will be")
        keys: _Keys = {"full_load": (full, "the load that this pressure stands for")}
        return keys | ({"force_units": ("N", "")} if converts else {})

    def _grips(
        self, shape: geometry.Shape, ends: tuple[str, str] | None, axis: str | None, sign: int
    ) -> _Keys:
        """Write the held edges, and give the keys that put the force on one of them."""
        out, log = self._out, self._log
        peak = log.load.peak if log and log.load else 1.0
        if log and log.reactions:
            pairs = sorted({edge[:-1] + end for edge, _ in log.reactions for end in "01"})
            are_edges = shape.has_sides and {*pairs} <= {*shape.surface.edges}
            out.key("edges", pairs if are_edges else OPEN, "those that the grips hold")
            return {} if log.is_factor else {"full_load": (peak, "the load that counts as load factor 1")}
        out.key("edges", ends or OPEN, "the cuts towards the grips")
        if log is None and len(self._frames) == 1:
            reaction = {"edge": ends[1] if ends else OPEN, axis or "x": OPEN}
            return {"reactions": ([reaction], f"the measured force, {_SENSE[sign]} here")}
        place = f"{'-' * (sign * peak < 0)}{ends[1]}_{axis}" if ends else OPEN
        keys: _Keys = {"force_on": (place, 'the edge and axis of the measured force; "-" negates it')}
        if log is None:
            return self._typed("force") | keys
        return keys | ({"force_units": ("N", "")} if log.force and log.force.unit in NEWTONS else {})

    def _typed(self, what: str) -> _Keys:
        comment = f"a log's path, or the {what} at each of the {len(self._frames)} frames: [0, …]"
        return {"loads": (OPEN, comment)}

    def _measurement(self, loading: _Keys) -> None:
        out, keys, source = self._out, self._keys, self._field.source
        out.table("[[measurement]]")
        columns = ", ".join(source["columns"].values())
        out.comment(f"Format {source['format']}, with {self._data.count} valid points: {columns}")
        if self._log is None and len(self._frames) == 1:
            out.key("file", self._files[0])
        else:
            several = as_pattern(self._files) or self._files if len(self._files) > 1 else self._files[0]
            out.key("series", several, f"{len(self._frames)} frame{'s' * (len(self._frames) > 1)}")
        if self._log is not None:
            try:
                Series(
                    self._files,
                    keys["loads"],
                    MPI.COMM_SELF,
                    **{k: v for k, v in keys.items() if k != "loads"},
                )
            except Unmatched:
                self._marks["frame_rate"] = "frames a second; the first is at the log's start"
        entries = {key: (value, "") for key, value in keys.items()}
        entries |= {key: entry for key, entry in loading.items() if key not in keys}
        entries |= {key: (OPEN, comment) for key, comment in self._marks.items()}
        if self._loaded > _LEVELS and not keys.keys() & {*PICKING}:
            entries["frame_count"] = _LEVELS, "at even steps of load; or frames = [ … ] by number"
        if not self._field.settled and "coordinates" not in entries and self._field.coordinates != "unknown":
            out.comment(f'Assumed, since nothing tells: coordinates = "{self._field.coordinates}"')
        for key in sorted(entries, key=lambda key: key != "loads"):
            out.key(key, *entries[key])
