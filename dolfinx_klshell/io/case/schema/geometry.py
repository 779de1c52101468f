"""`[geometry]`."""

from typing import Annotated

from dolfinx_klshell.io.case.schema.table import (
    Counts,
    Knots,
    Numbers,
    Points,
    Switch,
    Table,
    described,
)


class Fit(Switch):
    file: str | None = None
    elements: Counts | None = None
    degree: Counts | None = None
    outline: Points | None = None
    smoothing: float | None = None


Shape = Annotated[dict[str, Numbers], described("a table of numbers, such as { x = [0, 2], y = 1 }")] | None


class Geometry(Table):
    rectangle: Shape = None
    cylinder_panel: Shape = None
    tube: Shape = None
    annular_sector: Shape = None
    sphere_segment: Shape = None
    sphere: Shape = None
    disc: Shape = None
    plate_with_hole: Shape = None
    file: str | None = None
    patches: list[int] | None = None
    join: bool | None = None
    units: str | None = None
    fit: Fit | None = None
    elements: Counts | None = None
    degree: Counts | None = None
    knots: Knots | None = None
    reference_load_factor: float | None = None
