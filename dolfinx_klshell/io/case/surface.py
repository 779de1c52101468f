"""`[geometry]`: a ready shape, a file or a fit, trimmed, and refined to the analysis mesh."""

import math
import os
from collections.abc import Sequence

from dolfinx_klshell import geometry
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.geometry.refinement import check_size, pairs_for
from dolfinx_klshell.io.cad import reading
from dolfinx_klshell.io.cad.meshes import is_mesh
from dolfinx_klshell.io.cad.reading import Reading
from dolfinx_klshell.io.case import schema
from dolfinx_klshell.io.case.fit import fitted
from dolfinx_klshell.io.case.measurements import Entry
from dolfinx_klshell.io.case.schema.trimming import Trimming
from dolfinx_klshell.io.case.source import Source
from dolfinx_klshell.io.case.trimming import trimmed

_FILE_KEYS = ("patches", "join", "units", "mid_surface", "tolerance")
_OTHER_KEYS = ("elements", "degree", "knots", "reference_load_factor", *Trimming.model_fields)
_NO_MESH = "[geometry] needs an analysis mesh, such as elements = [16, 16]."
_LEAST_BYTES = 15_000  # per element, for the tangent and its factors


def build_shape(source: Source, table: schema.Geometry, entries: Sequence[Entry]) -> Reading:
    """The surface with its analysis mesh, and what its user should know. Collective."""
    kinds = list(table.given(*_FILE_KEYS, *_OTHER_KEYS))
    with source.at(("geometry", "file")):
        path = None if table.file is None else source.file(table.file)
        is_scan = path is not None and on_root(source.comm, lambda: is_mesh(path))
    if len(kinds) != 1 and not (is_scan and set(kinds) == {"file", "fit"}):
        choices = ", ".join(name for name in type(table).model_fields if name not in _FILE_KEYS + _OTHER_KEYS)
        raise source.error(("geometry", *kinds[-1:]), f"[geometry] needs exactly one of: {choices}.")
    key, options = ("geometry", kinds[0]), table.given(*kinds, *_OTHER_KEYS)
    if path is None and options:
        name = next(iter(options))
        raise source.error(("geometry", name), f"{name} applies only to a geometry file. Remove it.")
    has_mesh = table.elements is not None or table.knots is not None
    if (path is None or is_scan) and not has_mesh:
        raise source.error(key[:1], _NO_MESH)

    if is_scan or table.fit is not None:
        shape, table = fitted(source, table, entries)
    elif path is not None:
        with source.at(key, {name: ("geometry", name) for name in options}):
            shape = on_root(source.comm, lambda: reading.read(path, **options))
    else:
        shape = Reading(source.call(getattr(geometry, kinds[0]), getattr(table, kinds[0]), key))

    surface = trimmed(source, table, shape.surface)
    if surface.is_trimmed and not has_mesh:  # a trimmed face is often one element, whatever its outline
        raise source.error(key[:1], _NO_MESH)
    knots = None if table.knots is None else (table.knots.u, table.knots.v)
    with source.at(("geometry", "elements"), {name: ("geometry", name) for name in ("degree", "knots")}):
        if table.elements is not None:
            _require_memory(source, pairs_for(table.elements, len(surface.patches)))
        shape.surface = surface.refined(table.elements, table.degree, knots)
    return shape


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
