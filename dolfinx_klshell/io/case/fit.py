"""`[geometry]`'s `fit`: the surface through a measurement's points, or through a scan."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.geometry.fitting import MAX_FIT_POINTS
from dolfinx_klshell.geometry.triangles import Triangles
from dolfinx_klshell.io.cad import reading
from dolfinx_klshell.io.cad.meshes import is_mesh
from dolfinx_klshell.io.cad.reading import Reading
from dolfinx_klshell.io.cad.scans import Scan
from dolfinx_klshell.io.case.lines import Key
from dolfinx_klshell.io.case.measurements import Entry
from dolfinx_klshell.io.case.schema.geometry import Fit, FitHole, Geometry
from dolfinx_klshell.io.case.source import Source
from dolfinx_klshell.io.case.trimming import stencil, stencils
from dolfinx_klshell.io.dic import read_measurement

_KEY = ("geometry", "fit")


def fitted(source: Source, table: Geometry, entries: Sequence[Entry]) -> tuple[Reading, Geometry]:
    """The fit, and the table without the keys that it has used up. Collective."""
    fit = table.fit or Fit()
    options: dict[str, Any] = ({} if table.file is None else {"trim": True}) | fit.given(
        "file", "outline", "holes"
    )
    if fit.holes is not None:
        options["holes"] = [_hole(source, hole, (*_KEY, "holes", k)) for k, hole in enumerate(fit.holes)]
    elif table.holes:
        options["holes"] = []  # they are known, so none is guessed
    outline, key = fit.outline, (*_KEY, "outline")
    if outline is not None and outline.model_fields_set == {"polygon"}:
        options["outline"] = outline.polygon
    elif drawn := outline or (table.outer if options.get("trim") else None):
        # The fit must reach out to the outline, even where there are no points.
        options["outline"], *holes = stencils(source, drawn, key if outline else ("geometry", "outer"))
        if drawn.file is not None:
            options["holes"] = options.get("holes", []) + holes
        table = table if outline else table.model_copy(update={"outer": None})

    clues: dict[str, Key] = {
        name: ("geometry", name) for name in ("patches", "mid_surface") if name in table.model_fields_set
    }
    with source.at(_KEY if table.fit else ("geometry", "file"), clues):
        name, scan = _scan(source, table, fit, entries)
        return on_root(source.comm, lambda: reading.fitted(name, None, scan, options)), table


def _scan(source: Source, table: Geometry, fit: Fit, entries: Sequence[Entry]) -> tuple[str, Scan]:
    """What is to be fitted, and its name."""
    if table.file is not None and fit.file is not None:
        raise source.error((*_KEY, "file"), "The scan is named by file already. Remove one of the two.")
    name = table.file or fit.file
    named = [entry for entry in entries if table.file is None and name in (None, entry.table.file)]
    if name is None:  # the points of an untracked one lie on the deformed surface
        named = [entry for entry in named if entry.table.tracked is not False]
    if named:
        measurement = named[0].as_read[0]
    elif name is None:
        raise source.error(
            _KEY, 'A fit needs points of the unloaded shape: add a [[measurement]], or fit = { file = "…" }.'
        )
    else:
        path = source.file(name)
        if on_root(source.comm, lambda: is_mesh(path)):
            arguments = table.units, table.patches, bool(table.mid_surface)
            return name, on_root(source.comm, lambda: reading.read_scan(path, *arguments))
        measurement = read_measurement(path, comm=source.comm)
    return measurement.name, Scan(
        Triangles(measurement.sample(MAX_FIT_POINTS)[0], np.empty((0, 3), dtype=int))
    )


def _hole(source: Source, table: FitHole, key: Key) -> Any:
    return table.gap if table.model_fields_set == {"gap"} else stencil(source, table, key)
