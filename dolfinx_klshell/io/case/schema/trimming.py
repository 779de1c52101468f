"""The keys of `[geometry]` that trim a surface, and name parts of it."""

from typing import Annotated

from dolfinx_klshell.io.case.schema.table import Edges, Numbers, Pair, Points, Table, described


class Outline(Table):
    """A circle, a polygon or a drawing."""

    center: list[float] | None = None
    radius: Numbers | None = None
    polygon: Points | None = None
    file: str | None = None
    layer: str | None = None
    units: str | None = None
    angle: float = 0.0
    translation: Pair = [0.0, 0.0]
    name: str | None = None


class EdgePart(Table):
    of: Edges = "all"
    box: Annotated[dict[str, Numbers], described("a table of ranges, such as { x = [0, 2] }")] | None = None
    between: Points | None = None


class Trimming(Table):
    outer: Outline | None = None
    holes: list[Outline] | None = None
    edges: dict[str, EdgePart] | None = None
    regions: dict[str, Outline] | None = None
