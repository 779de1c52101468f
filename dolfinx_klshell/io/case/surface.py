"""`[geometry]`: a ready shape, a CAD file or a fit, refined to the analysis mesh."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dolfinx_klshell import geometry
from dolfinx_klshell._parallel import agreed, on_root
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.geometry.fitting import MAX_FIT_POINTS
from dolfinx_klshell.geometry.refinement import check_size, pair
from dolfinx_klshell.io.cad import draw_surface, read_surface
from dolfinx_klshell.io.case import schema
from dolfinx_klshell.io.case.lines import Key
from dolfinx_klshell.io.case.measurements import Entry
from dolfinx_klshell.io.case.source import Source
from dolfinx_klshell.io.dic import read_measurement

_FILE_KEYS = ("patches", "join", "units")
_MESH_KEYS = ("elements", "degree", "knots", "reference_load_factor")
_LEAST_BYTES = 15_000  # per element, for the tangent and its factors


@dataclass
class Shape:
    """What `[geometry]` gives: the surface with its analysis mesh, and what its user should know."""

    surface: Surface
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def draw(self, path: Path) -> None:
        """A picture with the names of the edges."""
        draw_surface(self.surface, path)


def build_shape(source: Source, table: schema.Geometry, entries: Sequence[Entry]) -> Shape:
    """Collective."""
    notes: list[str] = []
    return Shape(build_surface(source, table, entries, notes), notes)


def build_surface(
    source: Source, table: schema.Geometry, entries: Sequence[Entry], notes: list[str]
) -> Surface:
    """The surface with its analysis mesh. Collective."""
    kinds = list(table.given(*_FILE_KEYS, *_MESH_KEYS))
    if len(kinds) != 1:
        choices = ", ".join(name for name in type(table).model_fields if name not in _FILE_KEYS + _MESH_KEYS)
        raise source.error(("geometry", *kinds[-1:]), f"[geometry] needs exactly one of: {choices}.")
    key, options = ("geometry", kinds[0]), table.given(*kinds, *_MESH_KEYS)
    if table.file is not None:
        with source.at(key, {name: ("geometry", name) for name in options}), agreed(source.comm):
            surface = read_surface(source.file(table.file), **options)
    elif options:
        name = next(iter(options))
        raise source.error(("geometry", name), f"{name} applies only to a geometry file. Remove it.")
    elif table.elements is None and table.knots is None:
        raise source.error(key[:1], "[geometry] needs an analysis mesh, such as elements = [16, 16].")
    elif table.fit is not None:
        surface = _fitted(source, table.fit, key, entries, notes)
    else:
        surface = source.call(getattr(geometry, kinds[0]), getattr(table, kinds[0]), key)

    knots = None if table.knots is None else (table.knots.u, table.knots.v)
    with source.at(("geometry", "elements"), {name: ("geometry", name) for name in ("degree", "knots")}):
        if table.elements is not None:
            _require_memory(source, [pair(table.elements, "elements")] * len(surface.patches))
        return surface.refined(table.elements, table.degree, knots)


def _require_memory(source: Source, counts: list[tuple[int, int]]) -> None:
    """Refuse at once a mesh for which the system would later kill the run."""
    check_size(counts)
    elements, comm = sum(map(math.prod, counts)), source.comm
    here = {os.uname().nodename: os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")}
    memory = sum({node: size for item in comm.allgather(here) for node, size in item.items()}.values())
    if elements * _LEAST_BYTES > memory:
        raise source.error(
            ("geometry", "elements"),
            f"A mesh of {elements:,} elements is too large: it needs over "
            f"{elements * _LEAST_BYTES / 1e9:,.0f} GB, and there are {memory / 1e9:,.0f}. "
            "Ask for fewer elements, or use more nodes.",
        )


def _fitted(
    source: Source, table: schema.Fit, key: Key, entries: Sequence[Entry], notes: list[str]
) -> Surface:
    named = [entry for entry in entries if table.file in (None, entry.table.file)]
    with source.at(key):
        if named:
            measurement = named[0].as_read[0]
        elif table.file is not None:
            measurement = read_measurement(source.file(table.file), comm=source.comm)
        else:
            raise source.error(key, 'A fit needs points: add a [[measurement]], or fit = { file = "…" }.')
        points, _ = measurement.sample(MAX_FIT_POINTS)
        fit = on_root(source.comm, lambda: geometry.fit_surface(points, **table.given("file")))
    notes.append(
        f"The surface is fitted to {measurement.name}. Of its points, {fit.inliers.mean():.0%} lie within "
        f"the edges and are no outliers; their distance is {fit.rms:.3g} (rms), and at most {fit.max:.3g}."
    )
    return fit.surface
