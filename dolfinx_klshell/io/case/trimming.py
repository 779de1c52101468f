"""`[geometry]`'s `outer`, `holes`, `edges` and `regions`, applied to a surface."""

from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.geometry import Circle, Polygon, Surface
from dolfinx_klshell.io.cad import read_drawing
from dolfinx_klshell.io.case.lines import Key
from dolfinx_klshell.io.case.schema.trimming import Outline, Trimming
from dolfinx_klshell.io.case.source import Source


def trimmed(source: Source, table: Trimming, surface: Surface) -> Surface:
    """The surface cut to its outline, with the names of its edges' parts and of its regions."""
    drawn = stencils(source, table.outer, ("geometry", "outer")) if table.outer else []
    outer, holes = drawn[0] if drawn else None, drawn[1:]
    holes += [stencil(source, hole, ("geometry", "holes", k)) for k, hole in enumerate(table.holes or [])]
    if outer or holes:
        clues: dict[str, Key] = {outer.name or "outer": ("geometry", "outer")} if outer else {}
        with source.at(("geometry", "holes" if holes else "outer"), clues):
            surface = surface.trimmed(outer, holes)
    for name, part in (table.edges or {}).items():
        with source.at(("geometry", "edges", name)):
            surface = surface.with_edge(name, part.of, box=part.box, between=part.between)
    for name, outline in (table.regions or {}).items():
        key = ("geometry", "regions", name)
        if outline.name is not None:
            raise source.error(key, f"This region is called {name} by its key. Remove name.")
        with source.at(key):
            surface = surface.with_region(name, stencil(source, outline, key))
    return surface


def stencils(source: Source, table: Outline, key: Key) -> list[Circle | Polygon]:
    """The circle or polygon of the table at `key`; or a drawing's outline, then its holes. Collective."""
    shape = set(table.given("name"))
    if shape == {"polygon"} and table.polygon is not None:
        return [Polygon(table.polygon, name=table.name)]
    if shape == {"center", "radius"} and table.center is not None and table.radius is not None:
        return [Circle(table.center, table.radius, name=table.name)]
    if table.file is None or not shape <= {"file", "layer", "units", "angle", "translation"}:
        raise source.error(
            key, "An outline has either center and radius, or polygon, or the file of a drawing."
        )
    path = source.file(table.file)
    with source.at(key):
        drawing = on_root(source.comm, lambda: read_drawing(path, table.layer))
        drawing = drawing.placed(table.units, table.angle, table.translation)
    return [Polygon(drawing.outline, name=table.name), *map(Polygon, drawing.holes)]


def stencil(source: Source, table: Outline, key: Key) -> Circle | Polygon:
    """As `stencils`, where there can be only one."""
    first, *others = stencils(source, table, key)
    if others:
        raise source.error(key, "This drawing must be a single closed curve. Choose a layer that has one.")
    return first
