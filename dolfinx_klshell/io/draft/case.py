"""Write down what the exports tell, and mark the rest."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.geometry import Surface, fit_surface, rectangle
from dolfinx_klshell.io.cad import read_surface
from dolfinx_klshell.io.dic.series import Series
from dolfinx_klshell.io.dic.series.loads import to_model
from dolfinx_klshell.io.dic.series.log import Log
from dolfinx_klshell.io.dic.series.matching import Unmatched
from dolfinx_klshell.io.dic.series.settings import KEYS, PICKING
from dolfinx_klshell.io.dic.sorting import Sorted, as_pattern
from dolfinx_klshell.io.dic.stretch import main_stretch
from dolfinx_klshell.io.dic.units import METRES, NEWTONS, PIXEL
from dolfinx_klshell.io.draft import specimen
from dolfinx_klshell.io.draft.text import OPEN, Text

_LEVELS = 3
_SAMPLE = 20_000
_SMALL_STRAIN = 0.01


def draft_case(files: Sorted, geometry: Path | None, options: Mapping[str, Any], folder: Path) -> str:
    """The text of a case in `folder`. `options` are keys of `[[measurement]]`. Not collective."""
    return _Draft(files, geometry, options, folder).text()


class _Draft:
    def __init__(
        self, files: Sorted, geometry: Path | None, options: Mapping[str, Any], folder: Path
    ) -> None:
        self._files, self._geometry, self._out = files.frames, geometry, Text(folder)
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
        surface = self._surface()
        self._material(surface)
        self._measurement(self._loading(surface))
        out.table("[identify]")
        out.key("loss", "robust", "so that stray points do not steer the fit")
        return "\n".join(out.lines) + "\n"

    def _surface(self) -> Surface:
        out, box = self._out, specimen.filled_box(self._x)
        out.table("[geometry]")
        if self._geometry is not None:
            surface = read_surface(self._geometry, units=self._keys.get("units"))
            out.key("file", self._geometry, "in the frame of the measurements; or set align = true below")
            if "units" in self._keys:
                out.key("units", self._keys["units"])
        else:
            out.comment("A measured force acts on the whole width, so free edges must be the specimen's own.")
            if box is None or self._marks:
                surface = fit_surface(self._x).surface if box is None else rectangle(*box.tolist())
                out.key("fit", True, "a smooth surface through the points; it bridges holes")
            elif self._x[:, 2:].any():
                surface, (x, y) = rectangle(*box.tolist()), box.tolist()
                corners = [[x[i], y[j]] for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
                out.key("fit", {"outline": corners})
            else:
                surface = rectangle(*box.tolist())
                out.key("rectangle", dict(zip("xy", box.tolist(), strict=True)))
        # A material element should hold a few dozen points, and two analysis elements each way.
        lengths, patches = specimen.side_lengths(surface).clip(1e-300), len(surface.patches)
        most = np.sqrt(min(self._data.count / 40, 64) / patches * lengths / lengths[::-1])
        self._elements = np.rint(most).clip(1, 16).astype(int).tolist()
        out.key("elements", [max(4, 2 * count) for count in self._elements], "the analysis mesh")
        if self._geometry is None:
            out.key("degree", max(2, *surface.patches[0].degree) if box is None else 2)
        return surface

    def _material(self, surface: Surface) -> None:
        out, data = self._out, self._data
        is_small = data.tracked and data.components[:2] == "xy" and self._field.motion < _SMALL_STRAIN
        is_small = is_small and abs(main_stretch(self._x, self._u)[0] - 1) < _SMALL_STRAIN
        out.table("[material]")
        if is_small:
            out.key("law", "koiter", "linear elastic, since the strains are below 1 %")
        else:
            out.key("law", "compressible-neo-hooke", "hyperelastic, since the strains are large")
        out.key("elements", self._elements, "the mesh of the unknown field")
        out.key("E" if is_small else "mu", {}, 'an unknown field; { field = "constant" } is one number')
        out.key("nu", {"field": "constant"}, "unknown; or give its value")
        out.key("T", OPEN, f"the thickness, in {self._keys.get('units', 'the unit of the exports')}")

    def _loading(self, surface: Surface) -> dict[str, tuple[Any, str]]:
        """Write supports and loads, and give the keys that tie the log to them."""
        out, log, data = self._out, self._log, self._data
        load = log.load if log else None
        if log and load is None:
            raise log.lacks("load", "the load")
        peak = 1.0 if load is None else float(load.values[np.nanargmax(abs(load.values))])
        rise = specimen.bulge(surface, self._x, self._u)
        has_force = log is not None and bool(log.reactions or (log.force and not log.is_pressure))
        follows = data.tracked and data.components in ("xy", "xyz")
        out.table("[[support]]")
        if follows:
            out.key("type", "measured", "these edges move as the cameras saw them move")
        else:
            out.key("type", OPEN, '"clamped" or "pinned"')

        if not has_force and (log or abs(rise) > 1 or not follows):
            out.key("edges", "all")
            out.table("[[load]]")
            out.key("type", "pressure", "along the normal")
            if load is None or log is None or log.is_factor:
                out.key("value", OPEN, f"at load factor 1; {'positive' if rise >= 0 else 'negative'} here")
                return {} if log else self._typed("load_factor", "load factor")
            known = {"force_units": ("N", "")} if "units" in self._keys and load.unit else {}
            full = float(f"{peak * to_model(load.unit, 'N', self._keys.get('units')):.4g}")
            unit = f"N/{self._keys['units']}²" if known else load.unit or "the log's unit"
            out.key("value", abs(full) * (1 if rise >= 0 else -1), f"in {unit}, as the moduli will be")
            return {"full_load": (full, "the load that this pressure stands for"), **known}

        grips = specimen.grips(surface, self._x, self._u) if len(surface.patches) == 1 else None
        keys: dict[str, tuple[Any, str]] = {}
        if log and log.reactions:
            named = dict.fromkeys(edge for edge, _ in log.reactions)
            pairs = sorted({edge[:-1] + end for edge in named for end in "01"})
            out.key("edges", pairs if {*pairs} <= {*surface.edges} else OPEN, "those that the grips hold")
            keys = {} if log.is_factor else {"full_load": (peak, "the load that counts as load factor 1")}
            return keys
        out.key("edges", sorted(grips.edges) if grips else OPEN, "the cuts towards the grips")
        place: Any = OPEN
        if grips and grips.axis:
            place = f"{'-' * (grips.sign * peak < 0)}{grips.edges[1]}_{grips.axis}"
        if log is None and len(self._frames) == 1:
            edge, axis = (grips.edges[1], grips.axis or "x") if grips else (OPEN, "x")
            sense = "positive" if grips is None or grips.sign > 0 else "negative"
            return {"reactions": ([{"edge": edge, axis: OPEN}], f"the measured force, {sense} here")}
        keys["force_on"] = place, 'the edge and axis of the measured force, as "u1_x"; "-" negates it'
        if log and log.force and log.force.unit in NEWTONS:
            keys["force_units"] = "N", ""
        return keys if log else self._typed("", "force") | keys

    def _typed(self, single: str, what: str) -> dict[str, tuple[Any, str]]:
        if len(self._frames) == 1:
            return {single: (1.0, "")}
        return {
            "loads": (OPEN, f"a log's path, or the {what} at each of the {len(self._frames)} frames: [0, …]")
        }

    def _measurement(self, loading: dict[str, tuple[Any, str]]) -> None:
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
